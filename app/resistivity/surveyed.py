"""Surveyed places for the electrodes of a file that has its own, such as pegs along a tape."""

from dataclasses import replace

import numpy as np

from dirgnm.errors import InputError
from dirgnm.resistivity.halfspace import factors
from dirgnm.resistivity.survey import Survey
from dirgnm.resistivity.tables import ElectrodeTable

SLACK = 0.25  # by which the spacing in a table that was only found may differ from the tape's


def with_surveyed_places(survey: Survey, table: ElectrodeTable | None) -> Survey:
    """Return the survey with its electrodes where the `table` has them.

    One that the case has not stated serves only where it clearly gives a level tape its heights. A doubt says which.
    """
    own = survey.electrodes
    if table is None or own is None or own is table.places:
        return survey
    rows = None if table.fault else _rows_in(table, survey)
    if rows is None and table.stated:
        raise InputError(f"{survey.label} uses {len(own)} electrodes, but {table.name} has {len(table.places)}.")
    if rows is not None and not table.stated and np.allclose(own, table.places[rows]) and table.buried is None:
        return survey
    if rows is None or (not table.stated and not _gives_heights(own, table.places[rows])):
        why = table.fault or "It does not fit their layout. To use it all the same, set electrodes.file."
        return survey.with_doubts(f"{table.name} was not used, and the electrodes are where the surveys say. {why}")
    if not table.stated:
        survey = survey.with_doubts(f"The electrodes' places were taken from {table.name}.")
    elif not survey.numbered and not _is_a_tape(own):
        survey = survey.with_doubts(f"The rows of {table.name} were matched to the electrodes in the order of x, y, z.")
    if survey.apparent:  # by the places that the instrument knew
        with np.errstate(all="ignore"):
            values = survey.values / factors(own, survey.quadrupoles)
        survey = replace(survey, values=np.where(values == 0, np.nan, values), apparent=False)
    quadrupoles = np.where(np.r_[True, table.remote[rows]][survey.quadrupoles], 0, survey.quadrupoles)
    buried = None if table.buried is None else table.buried[rows]
    places, topography = table.places[rows], np.zeros((0, 3))
    return replace(survey, quadrupoles=quadrupoles, electrodes=places, buried=buried, topography=topography)


def _rows_in(table: ElectrodeTable, survey: Survey) -> np.ndarray | None:
    """The table's row for each of the survey's electrodes, which may leave some pegs out."""
    own, near = survey.electrodes, np.flatnonzero(~table.remote)
    assert own is not None
    if len(near) == len(own):
        return near
    if survey.numbered:
        return np.arange(len(own)) if len(table.places) == len(own) else None
    if not _is_a_tape(own):
        return None
    pegs = (own[:, 0] - own[0, 0]) / np.diff(own[:, 0]).min(initial=np.inf)
    fits = np.allclose(pegs, np.rint(pegs), atol=0.01) and round(pegs[-1]) == len(near) - 1
    return near[np.rint(pegs).astype(int)] if fits else None


def _is_a_tape(places: np.ndarray) -> bool:
    return not np.ptp(places[:, 1]) and bool(np.all(np.diff(places[:, 0]) > 0))


def _gives_heights(own: np.ndarray, surveyed: np.ndarray) -> bool:
    if not _is_a_tape(own) or np.ptp(own[:, 2]) or len(own) < 2:
        return False
    ratios = np.linalg.norm(np.diff(surveyed, axis=0), axis=1) / np.diff(own[:, 0])
    return bool(abs(np.median(ratios) - 1) < SLACK)
