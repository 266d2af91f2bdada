"""Titles that say more than an order: the electrodes of each reading, or the parts of complex ones."""

from collections.abc import Callable, Sequence

import numpy as np

from dirgnm.data.names import find_all_or_none, in_numbered_order, without_unit
from dirgnm.data.phasors import find_phasors, is_second_part
from dirgnm.data.quadrupoles import Arrangement, check_pairs, electrodes_in
from dirgnm.data.request import Request
from dirgnm.errors import InputError

Combine = Callable[[np.ndarray], np.ndarray]


def titled_quadrupoles(header: Sequence[str], label: str) -> tuple[list[int], np.ndarray] | None:
    """Return the columns whose titles name four electrodes, and those electrodes; None if too few do."""
    named = {column: found for column, title in enumerate(header) if (found := electrodes_in(without_unit(title)))}
    if len(named) < max(len(header) - 8, len(header) / 2):
        return None
    if any(is_second_part(header[column]) for column in named):
        raise InputError(f"{label}: some readings have a column for only one of their two parts.")
    quadrupoles = np.array(list(named.values()))
    check_pairs(quadrupoles, [f"{label}, column {header[column].strip()[:40]!r}" for column in named])
    return list(named), quadrupoles


def titled_columns(header: Sequence[str], label: str, request: Request) -> tuple[list[int], Combine] | None:
    """The columns to read, and what makes a frame of them. None for an ordinary header."""
    known = request.protocol.quadrupoles if request.protocol else None
    phasors = find_phasors(header)
    names = phasors.names if phasors else header
    named = titled_quadrupoles(names, label) if known is not None else None
    if named and known is not None:
        chosen, arrange = named[0], Arrangement(named[1], known, label)
        if not phasors:
            return chosen, arrange
        return phasors.columns, lambda values: arrange(phasors.real(values, request.options.part)[chosen])
    if not phasors or (request.names and find_all_or_none(header, request.names, label)):
        return None
    order = find_all_or_none(names, request.names, label) or in_numbered_order(names, list(range(len(names))))
    if len(order) != request.size:
        return None
    return phasors.columns, lambda values: phasors.real(values, request.options.part)[order]
