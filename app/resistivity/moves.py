"""Electrodes that have been surveyed anew. Their readings are reduced to the places of the first survey."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.interpolate import RBFInterpolator

from dirgnm.data.frame import Frame
from dirgnm.errors import InputError
from dirgnm.numerics.dofs import cell_nodes, local_values, set_local_values
from dirgnm.numerics.neighbours import search_tree
from dirgnm.numerics.parallel import on_root, total
from dirgnm.resistivity.dated_places import dated_places
from dirgnm.resistivity.halfspace import factors
from dirgnm.resistivity.layout import SurveyLayout
from dirgnm.resistivity.survey import Survey
from dirgnm.stateful import State, padded

LEAST_MOVE = 0.002  # of a spacing; every reading's error allows for as much
UNCERTAIN = 0.1  # of a shift, since the estimate is not the ground; over two layers it errs by 0.02 to 0.05
LEAST_VOLUME = 0.05  # that a cell must keep, as a share of its own


class Moves:
    """What the moves of a `Site`'s electrodes do to its latest survey. All ranks must make the same calls.

    The mesh is drawn along with the electrodes, and the estimate's readings there are compared with those on the
    mesh as it was. Their difference is taken off the data, so the mesh's own error cancels, and nothing else need know.

    Attributes:
        shifts: that difference in each channel, on the scale on which readings are fitted.
    """

    def __init__(self, site: Any) -> None:
        self._site, self._operator, self.shifts = site, None, np.zeros(0)
        self._coordinates: np.ndarray | None = None  # of the moved mesh, until the shifts are found

    def note(self, survey: Survey) -> Survey:
        """Make `survey` the next one. It is returned with any apparent resistivities by the first places' factors."""
        site, layout = self._site, self._site.layout
        network = site.readings.network
        places = network.places_in(survey)
        moves = filed = self._moves_to(places)  # a file's factors know only its own places
        if file := site.case.ground.moves:
            dated = on_root(site.comm, lambda: dated_places(file, network, survey))
            moves = self._moves_to(np.where(np.isnan(dated), places, dated))
        if moves.any():
            self._coordinates = self._moved_mesh(moves, survey.label)
        else:
            self._coordinates, self.shifts = None, np.zeros(0)
        if not (survey.apparent and filed.any()):
            return survey
        quadrupoles = layout.numbers[network.adopt(survey)[0].quadrupoles]
        before, after = (factors(each, quadrupoles, layout.depths) for each in (layout.points, layout.points + filed))
        with np.errstate(invalid="ignore"):
            return replace(survey, values=survey.values * before / after)

    def _moves_to(self, places: np.ndarray) -> np.ndarray:
        layout, first = self._site.layout, self._site.readings.network.electrodes
        modelled = layout.numbers[1:] > 0
        if np.array_equal(places, first):
            return np.zeros_like(layout.points)
        moves = layout.projection(places[modelled]) - layout.projection(first[modelled])
        moves[np.linalg.norm(moves, axis=1) <= LEAST_MOVE * layout.spacings] = 0
        return moves

    def _moved_mesh(self, moves: np.ndarray, label: str) -> np.ndarray:
        coordinates = self._site.domain.mesh.coordinates
        before, cells = local_values(coordinates), cell_nodes(coordinates.function_space())
        after = before + _spread(moves, self._site.layout, before)
        old, new = (np.linalg.det(np.diff(each[cells], axis=1)) for each in (before, after))
        if total(self._site.comm, np.sum(new / old < LEAST_VOLUME)):
            raise InputError(
                f"{label}: the layout has changed. Its electrodes have moved too far towards each other or the "
                "surface for the mesh to follow. Give each layout a run of its own."
            )
        return after

    def compare(self, frame: Frame, estimate: np.ndarray) -> Frame:
        """Find the `shifts` of the survey that was noted last, and return its `frame` with their errors added."""
        if self._coordinates is None or frame.errors is None:
            return frame
        site, model = self._site, self._site.model
        operator = self._operator = self._operator or site.differentiated("assembled")  # the steps' keeps its fields
        before, usual = local_values(model.mesh.coordinates), operator.responses_at(estimate)
        try:
            set_local_values(model.mesh.coordinates, self._coordinates)
            moved = operator.responses_at(estimate)
        finally:
            set_local_values(model.mesh.coordinates, before)
        after, first = (model.scale.of(model.gains * (model.pairs @ each)) for each in (moved, usual))
        self._coordinates, self.shifts = None, after - first
        return replace(frame, errors=np.hypot(frame.errors, UNCERTAIN * self.shifts))

    def offsets(self, frame: np.ndarray) -> np.ndarray:
        """Return what the moves have added to each reading of the latest survey."""
        if not len(self.shifts):
            return np.zeros(len(frame))
        scale = self._site.scale
        return frame - scale.back(scale.of(frame) - padded(self.shifts, len(frame), 0))

    def state(self) -> dict[str, Any]:
        """Return its entry in a checkpoint."""
        return {"moves": self.shifts}

    def restore(self, state: State) -> None:
        """Continue from a `state()`."""
        self._coordinates, self.shifts = None, np.array(state.get("moves", ()))


def _spread(moves: np.ndarray, layout: SurveyLayout, places: np.ndarray) -> np.ndarray:
    """The moves of `places`. Above electrodes that lie below the surface, that keeps its height."""
    origin, points = layout.points.mean(axis=0), layout.points
    tops = np.unique((points + np.outer(layout.depths, np.eye(points.shape[1])[-1])).round(6), axis=0)
    tops = tops[search_tree(points).query(tops)[0] > LEAST_MOVE * np.median(layout.spacings)]
    across = RBFInterpolator(points - origin, moves[:, :-1], kernel="linear")
    upright = RBFInterpolator(np.vstack([points, tops]) - origin, np.pad(moves[:, -1], (0, len(tops))), kernel="linear")
    return np.column_stack([across(places - origin), upright(places - origin)])
