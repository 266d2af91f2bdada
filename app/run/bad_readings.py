"""Finds the bad readings of each frame, and keeps the worst of a whole stream.

A reading is bad if it is far from its prediction, in units of the stated or measured noise. A model's own error does
that too, frame after frame. So a second witness must speak against it: the stream's mean or filter, the robust
weights, or the test of the electrodes. Frames that state their errors need none, and nor does the final estimate's.
"""

from collections import Counter
from pathlib import PurePath
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from dirgnm.data.frame import Frame
from dirgnm.inversion import Inversion
from dirgnm.methods.outliers import OUTLYING
from dirgnm.results.files import Arrays
from dirgnm.results.readings import (
    BAD,
    bad_rows,
    deviations_in,
    far_out,
    label_of,
    stored_bad_readings,
    thinned,
)
from dirgnm.run import outputs
from dirgnm.stateful import padded

MOST_WAITING = 2**18  # values of frames that no step has seen


class BadReadings:
    """The bad readings of an inversion's frames. Every rank has the same, and makes the same calls."""

    def __init__(self, inversion: Inversion, stored: dict[str, Any] | None = None) -> None:
        self._inversion, stored = inversion, stored or {}
        self._rows: list[list[Any]] = stored.get("rows", [])
        self._count: int = stored.get("count", 0)
        self._origin: list[Any] | None = stored.get("origin")  # the latest frame's number, time and file
        self._waiting: list[tuple[list[Any], np.ndarray]] = []
        self._states_errors = False
        self._channels: tuple[Any, dict[str, Any]] = (None, {})

    def note_frame(self, frame: Frame) -> None:
        """Take the frame that the inversion has just received."""
        inversion, origin = self._inversion, frame.origin
        if len(self._waiting) * inversion.frame_size > MOST_WAITING:
            self.judge()
        self._origin = [origin.number, np.nan if frame.time is None else frame.time, origin.label]
        self._states_errors = frame.errors is not None
        if not inversion.problem.quantities.cumulative:
            self._waiting.append((self._origin, inversion.observed.latest))

    def judge(self, predicted: np.ndarray | None = None) -> None:
        """Judge the frames that wait, by what a step has `predicted` for them; or else by the stream's mean."""
        waiting, self._waiting = self._waiting, []
        if waiting and self._inversion.observed.has_values:
            rows, count = self._found(waiting, predicted, self._states_errors and self._inversion.stepper.settled)
            self._rows += rows
            self._count += count
            if len(self._rows) > 2 * BAD.most:
                self._rows = _kept(self._rows)

    def _found(
        self, frames: list[tuple[list[Any], np.ndarray]], predicted: np.ndarray | None, unaided: bool
    ) -> tuple[list[list[Any]], int]:
        inversion, observed = self._inversion, self._inversion.observed
        quantities, scale = inversion.problem.quantities, inversion.case.data.scale
        values = np.array([padded(each, observed.size, np.nan) for _, each in frames])
        sigma = np.where(observed.measurement.used, outputs.noise_levels(inversion, values), np.nan)
        values = quantities.as_written(values) / scale

        def far_from(expected: np.ndarray) -> np.ndarray:
            return far_out(deviations_in({"observed": values, "predicted": expected}, sigma))

        target = inversion.target()
        mean = np.where(np.isfinite(target.errors.noise), target.values, np.nan)
        mean = quantities.as_written(observed.as_read(mean)) / scale
        witnessed, predicted = far_from(mean), mean if predicted is None else predicted
        if len(frames) > 1 and inversion.stream.moving and witnessed.any():  # the earlier frames are of another target
            witnessed[:-1] &= far_from(median_filter(values, (3, 1), mode="mirror"))[:-1]
        witnessed[-1] |= unaided | observed.dropped | (observed.inflation > OUTLYING)
        if not witnessed.any():
            return [], 0
        bad = witnessed & far_from(predicted)
        rows = []
        for index in np.flatnonzero(bad.any(axis=1)):
            table = self._table() | {"observed": values[index], "predicted": predicted}
            number, when, label = frames[index][0]
            deviations = deviations_in(table, np.broadcast_to(sigma, values.shape)[index])
            rows += bad_rows(table, deviations, bad[index], number, when, PurePath(label).name)
        return rows, int(bad.sum())

    def _table(self) -> dict[str, Any]:
        problem = self._inversion.problem
        if self._channels[0] is not problem.channels:
            self._channels = problem.channels, problem.quantities.channel_table()
        return self._channels[1]

    def details(self, fit: dict[str, Any], final: bool) -> Arrays:
        """Return the arrays of `details.npz`, given the table of `fit.csv`. It leaves the record as it is."""
        inversion, quantities = self._inversion, self._inversion.problem.quantities
        deviations, rows, count = quantities.deviations(fit), self._rows, self._count
        if self._origin and quantities.cumulative:
            bad = far_out(deviations)
            rows, count = bad_rows(fit, deviations, bad, self._origin[0], np.nan, ""), int(bad.sum())
        elif self._origin and final and inversion.last:
            earlier = [row for row in rows if row[0] != self._origin[0]]
            last, found = self._found([(self._origin, inversion.observed.latest)], outputs.predicted(inversion), True)
            rows, count = earlier + last, count - len(rows) + len(earlier) + found
        stored = stored_bad_readings(_kept(rows), count, label_of(fit, len(deviations)))
        return stored | {"deviations": thinned(deviations)}

    def state(self) -> dict[str, Any]:
        """Return the record, for a checkpoint."""
        self.judge()
        return {"rows": self._rows, "count": self._count, "origin": self._origin}


def _kept(rows: list[list[Any]]) -> list[list[Any]]:
    """Each channel's worst reading comes before any one's second, so that a lasting fault pushes out no other."""
    if len(rows) <= BAD.most:
        return rows
    seen, ranked = Counter[str](), list[tuple[int, int, int]]()
    for index in sorted(range(len(rows)), key=lambda index: -abs(rows[index][-1])):
        seen[rows[index][3]] += 1
        ranked.append((seen[rows[index][3]], len(ranked), index))
    return [rows[index] for index in sorted(index for *_, index in sorted(ranked)[: BAD.most])]
