"""One survey from two files, which hold its normal and its reciprocal readings."""

from dataclasses import replace
from typing import Any

import numpy as np

from dirgnm.data.quadrupoles import match
from dirgnm.resistivity.survey import BY_READING, Survey


def joined(first: Survey, second: Survey) -> Survey | None:
    """Return the survey with the readings of both; None unless most are reciprocals of the other's, and no repeats."""
    assert first.electrodes is not None and second.electrodes is not None
    electrodes, ours, theirs = first.electrodes, first.quadrupoles, second.quadrupoles
    if not np.array_equal(electrodes, second.electrodes):
        if first.numbered or second.numbered or first.buried is not None:
            return None
        electrodes, rows = np.unique(np.vstack([electrodes, second.electrodes]), axis=0, return_inverse=True)
        numbers = np.split(rows.ravel() + 1, [len(first.electrodes)])
        ours, theirs = np.r_[0, numbers[0]][ours], np.r_[0, numbers[1]][theirs]
    reciprocals, repeats = (np.count_nonzero(match(each, ours)[0] >= 0) for each in (theirs[:, [2, 3, 0, 1]], theirs))
    alike = first.apparent == second.apparent and len({first.ip_unit, second.ip_unit} - {""}) < 2
    if not alike or reciprocals <= min(len(ours), len(theirs)) / 2 or repeats > reciprocals / 2:
        return None
    halves, arrays = (replace(first, quadrupoles=ours), replace(second, quadrupoles=theirs)), dict[str, Any]()
    for name in BY_READING:
        if any(getattr(half, name) is not None for half in halves):
            parts = ((getattr(half, name), np.full(len(half.values), np.nan)) for half in halves)
            arrays[name] = np.concatenate([blank if own is None else own for own, blank in parts])
    unused = tuple(dict.fromkeys(first.unused + second.unused))
    return replace(first, electrodes=electrodes, ip_unit=first.ip_unit or second.ip_unit, unused=unused, **arrays)
