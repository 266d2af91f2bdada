"""The electrodes and the readings that all surveys of a site have between them."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from dirgnm.core.calibration import Wiring
from dirgnm.data.quadrupoles import match, union
from dirgnm.errors import InputError
from dirgnm.numerics.neighbours import search_tree
from dirgnm.resistivity.survey import AT_INFINITY, Survey

SAME_PLACE, CLOSEST = 0.01, 0.25  # of the usual spacing: for one electrode, and for a new one
MOST_MOVE = 0.45  # of an electrode's distance from the next, so that it cannot be taken for that


class Network:
    """The electrodes and readings of all surveys at a site. Electrodes keep the first survey's numbers."""

    def __init__(self, first: Survey) -> None:
        assert first.electrodes is not None
        self.first, self.electrodes, self.quadrupoles = first, first.electrodes, first.quadrupoles
        used = np.unique(first.quadrupoles[first.quadrupoles > 0])
        distances, nearest = search_tree(self.electrodes[used - 1]).query(self.electrodes[used - 1], 2)
        self._spacing = float(np.median(distances[:, 1]))
        if len(faulty := np.flatnonzero(distances[:, 1] <= SAME_PLACE * self._spacing)):
            one, other = sorted(used[nearest[faulty[0]]])
            raise InputError(
                f"{first.label}: electrodes {one} and {other} are both at {_at(self.electrodes[one - 1])}."
            )

    @property
    def distinct(self) -> np.ndarray:
        """The electrodes that have a place of their own."""
        apart = search_tree(self.electrodes).query(self.electrodes, 2)[0][:, 1] > SAME_PLACE * self._spacing
        return apart & ~np.isin(np.abs(self.electrodes[:, :2]), AT_INFINITY).any(axis=1)

    @property
    def most_moves(self) -> np.ndarray:
        """How far each electrode may move."""
        return MOST_MOVE * search_tree(self.electrodes).query(self.electrodes, 2)[0][:, 1]

    def extend(self, survey: Survey) -> None:
        """Add a survey's readings, and before the mesh is made also its electrodes.

        A list of electrodes may bring more if it is not just the known one with some moved, nor of another site.
        """
        assert survey.electrodes is not None
        known = self.electrodes
        new = search_tree(known).query(survey.electrodes)[0] > CLOSEST * self._spacing
        if not survey.numbered or (len(new) != len(self.first.electrodes) and new.mean() < 0.5):  # type: ignore[arg-type]
            self.electrodes = np.concatenate([known, survey.electrodes[new]])
        try:
            self.adopt(survey)
        except InputError:
            self.electrodes = known
            raise

    def adopt(self, survey: Survey) -> tuple[Survey, np.ndarray, np.ndarray]:
        """The survey in the network's numbers, and each reading's place and sign. New readings join `quadrupoles`."""
        rows = self._rows_of(survey)[0]
        quadrupoles = np.r_[0, rows + 1][survey.quadrupoles]
        if (match(quadrupoles, self.quadrupoles)[0] < 0).any():
            self.quadrupoles = union([self.quadrupoles, quadrupoles])
        return replace(survey, quadrupoles=quadrupoles), *match(quadrupoles, self.quadrupoles)

    def places_in(self, survey: Survey) -> np.ndarray:
        """The network's electrodes, with those that a survey uses at its own places."""
        assert survey.electrodes is not None
        (rows, used), places = self._rows_of(survey), self.electrodes.copy()
        places[rows[used]] = survey.electrodes[used]
        return places

    def _rows_of(self, survey: Survey) -> tuple[np.ndarray, np.ndarray]:
        """The network's row for each of a survey's electrodes, and which of those it uses."""
        assert survey.electrodes is not None
        tree = search_tree(self.electrodes)
        reach = np.full(len(survey.electrodes), CLOSEST * self._spacing)  # beyond which an electrode may be a new one
        distances, rows = tree.query(survey.electrodes)
        if survey.numbered and len(rows) == len(self.electrodes):
            in_order = np.linalg.norm(survey.electrodes - self.electrodes, axis=1) <= SAME_PLACE * self._spacing
            rows = np.where(in_order, np.arange(len(rows)), rows)
            reach[rows == np.arange(len(rows))] = np.inf
        allowed = np.minimum(self.most_moves[rows], reach)
        used = np.unique(survey.quadrupoles[survey.quadrupoles > 0]) - 1
        if len(faulty := used[(distances > np.maximum(allowed, SAME_PLACE * self._spacing))[used]]):
            row = faulty[0]
            raise InputError(
                f"{survey.label}: the layout has changed. Its electrode {row + 1} is at {_at(survey.electrodes[row])}, "
                f"too far from any of {self.first.label} for a move. Give each layout a run of its own."
            )
        if len(faulty := np.flatnonzero(np.bincount(rows[used]) > 1)):
            row = faulty[0]
            one, other = used[rows[used] == row][:2] + 1
            raise InputError(f"{survey.label}: electrodes {one} and {other} are both at {_at(self.electrodes[row])}.")
        return rows, used


def wiring_of(quadrupoles: np.ndarray) -> Wiring:
    """Return which of these readings each electrode takes part in."""
    numbers = np.arange(1, quadrupoles.max() + 1)[:, None, None]
    return Wiring(
        *(sparse.csr_array((each == numbers).any(axis=2) * 1.0) for each in (quadrupoles, quadrupoles[:, 2:]))
    )


def _at(place: np.ndarray) -> str:
    return f"({', '.join(f'{x:.10g}' for x in place)})"
