"""The frames so far, as the data of a step: averaged, calibrated and weighted."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dirgnm.errors import InputError
from dirgnm.methods.mass_weighting import MassWeighting
from dirgnm.methods.weighting import Target, Weighting
from dirgnm.noise.average import FrameAverage
from dirgnm.problem.calibration import Calibration, Calibrator, read_reference
from dirgnm.problem.problem import Problem

MOST_EVENTS_OF_A_KIND = 50  # more are only counted, so that memory does not grow with the stream


class Observed:
    calibration: Calibration  # made from the first frame that has a value

    def __init__(self, problem: Problem) -> None:
        case, auto = problem.case, problem.case.method.schedule == "auto"
        self._problem = problem
        self._statistical = auto if case.method.weighted is None else case.method.weighted
        self.reference = read_reference(problem)
        self._calibrator = Calibrator(problem, self.reference)
        self.forget()

    def forget(self) -> None:
        """Drop the frames, and keep what the reference showed."""
        case, auto = self._problem.case, self._problem.case.method.schedule == "auto"
        self.average = FrameAverage(self._problem.frame_size, case.noise, case.data.sigma, adaptive=auto)
        self.first_frame: np.ndarray | None = None
        self.weighting: Weighting | None = None
        self.events: list[dict[str, Any]] = []
        self.event_counts: Counter[str] = Counter()

    @property
    def has_values(self) -> bool:
        return self.first_frame is not None

    def add(self, values: ArrayLike) -> None:
        frame, number = np.asarray(values, dtype=float).ravel(), self.average.frames + 1
        if len(frame) != self._problem.frame_size:
            raise InputError(f"frame {number} has {len(frame)} values; expected {self._problem.frame_size}")
        if np.isinf(frame).any():
            raise InputError(f"frame {number} has an infinite value; NaN marks a missing one")
        frame = np.where(self._problem.used_channels, frame, np.nan)
        if not self.has_values and np.isfinite(frame).any():
            self.calibrate(frame)
        for event in self.average.add(frame):
            self.event_counts[event.kind] += 1
            if self.event_counts[event.kind] <= MOST_EVENTS_OF_A_KIND:
                self.events.append(asdict(event))

    def calibrate(self, first_frame: np.ndarray) -> None:
        self.calibration = self._calibrator.calibrate(first_frame)
        self.first_frame = first_frame

    def all_events(self) -> tuple[list[dict[str, Any]], Counter[str]]:
        """The events and their counts by kind, with those that later frames could still have explained."""
        pending = self.average.unreported()
        return [*self.events, *map(asdict, pending)], self.event_counts + Counter(e.kind for e in pending)

    def target(self) -> Target:
        values = self.average.mean - self.calibration.offset
        variance = np.where(np.isfinite(values), self.average.variance + self.calibration.variance, np.inf)
        if not np.isfinite(variance).any():
            raise InputError("no channel has a value in both the frames and the reference")
        if self.weighting is None or not self.weighting.suits(variance, self._statistical):
            self.weigh(variance)
        assert self.weighting
        guessed = self.average.source == "default"
        return Target(np.nan_to_num(values), self.weighting, self.weighting.noise_level(variance), guessed)

    def weigh(self, variance: np.ndarray) -> None:
        quadrature = self._problem.quadrature
        if self._statistical:
            self.weighting = Weighting.statistical(quadrature, variance, self.calibration.nuisance)
        elif self._problem.data_mass is not None:
            self.weighting = MassWeighting.of(self._problem.data_mass, variance)
        else:
            self.weighting = Weighting.plain(quadrature, variance)

    def nuisance_estimates(self, target: Target, frame: np.ndarray) -> dict[str, Any]:
        """The most probable drifts, where the model gives `frame`."""
        wanted = {name: each for name, each in self.calibration.unknowns.items() if each.unit is not None}
        if not wanted or not self._statistical:
            return {}
        whitened_twice = target.weighting.transposed(target.residual(frame)) / target.level
        return {name: np.squeeze(each.rows @ whitened_twice * each.unit).tolist() for name, each in wanted.items()}
