"""The frames so far, as the target of a step: checked, calibrated and weighted."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dirgnm.core.calibration import Calibration, Sensing, readings
from dirgnm.core.stream import Stream
from dirgnm.data.limits import without_overloads
from dirgnm.errors import InputError
from dirgnm.methods.mass_weighting import MassWeighting
from dirgnm.methods.outliers import OUTLYING, inflation
from dirgnm.methods.spectrum import Spectrum
from dirgnm.methods.weighting import Target, Weighting
from dirgnm.stateful import State

FRAMES_FOR_A_MAJORITY = 3
FRAMES_ON_PROBATION = 8  # after so many more, the frame of the calibration is no longer in doubt


class Observed:
    """No screening can judge a first frame. So its calibration is made again if later frames expose it."""

    calibration: Calibration

    def __init__(self, stream: Stream, sensing: Sensing, size: int) -> None:
        self.stream, self._sensing, self._size = stream, sensing, size
        self._quadrature = np.ones(size) if sensing.mass is None else sensing.mass.sum(axis=1)
        self.frames, self.latest = 0, np.full(size, np.nan)
        self.weighting: Weighting | None = None
        self.inflation = np.ones(size)  # of the variances of outliers
        self._calibrated_on: np.ndarray | None = None
        self._calibrated_at = 0  # that frame's number
        self._refusals: list[InputError] = []
        self._target: Target | None = None
        stream.reset(size)

    @property
    def has_values(self) -> bool:
        return self._calibrated_on is not None

    @property
    def first(self) -> np.ndarray:
        """The frame of the calibration."""
        assert self._calibrated_on is not None
        return self._calibrated_on

    def add(self, values: ArrayLike, time: float | None) -> bool:
        """Returns whether there is a new calibration."""
        self.latest = self._checked(values, time)
        frame = readings(self.latest, self._sensing.used, self._sensing.offsets)
        frame = self._sensing.scale.of(frame) if self._sensing.scale else frame
        self.frames, self._target = self.frames + 1, None
        self.stream.add(frame, time)
        if not np.isfinite(frame).any():
            return False
        if self.has_values:
            on_probation = self.frames <= self._calibrated_at + FRAMES_ON_PROBATION
            distrusted = self.stream.distrusted() if on_probation else set()
            if self._calibrated_at not in distrusted or self.frames in distrusted:
                return False
        try:
            self._calibrate(frame, self.frames)
        except InputError as refusal:
            self._refusals.append(refusal)
            if len(self._refusals) >= FRAMES_FOR_A_MAJORITY:
                raise self._refusals[0] from None
            return False
        return True

    def as_read(self, frame: np.ndarray) -> np.ndarray:
        """What the instrument would have written in its latest frame, where the model gives `frame`."""
        measured, offsets = self.calibration.as_measured(frame), self._sensing.offsets
        measured = self._sensing.scale.back(measured) if self._sensing.scale else measured
        return (
            measured + np.nan_to_num(offsets(np.where(self._sensing.used, self.latest, np.nan)))
            if offsets
            else measured
        )

    def raise_refusal(self) -> None:
        """Why no frame has served for a calibration, if one was tried."""
        if self._refusals and not self.has_values:
            raise self._refusals[0]

    def _checked(self, values: ArrayLike, time: float | None) -> np.ndarray:
        if time is not None and not (isinstance(time, Real) and np.isfinite(time)):
            raise InputError(f"the time of frame {self.frames + 1} must be a finite number, not {time!r}")
        try:
            frame = np.asarray(values, dtype=float).ravel()
        except (TypeError, ValueError) as error:
            raise InputError(f"frame {self.frames + 1} is not an array of numbers: {error}") from None
        if len(frame) != self._size:
            raise InputError(f"frame {self.frames + 1} has {len(frame)} values; expected {self._size}")
        if np.isinf(frame).any():
            raise InputError(f"frame {self.frames + 1} has an infinite value; NaN marks a missing one")
        return without_overloads(frame)

    def _calibrate(self, frame: np.ndarray, number: int) -> None:
        self.calibration = self._sensing.calibrate(frame)
        self._calibrated_on, self._calibrated_at, self.weighting = frame, number, None

    def target(self) -> Target:
        if self._target is None:
            values, variance = self.stream.data()
            known = self.calibration
            values = values * known.gain - known.offset
            variance = (
                np.where(np.isfinite(values), (variance + known.variance) * known.gain**2, np.inf) * self.inflation
            )
            if not np.isfinite(variance).any():
                raise InputError("no channel has a value in both the frames and the reference")
            if self.weighting is None or not self.weighting.suits(variance, self._sensing.weighted, self.stream.moving):
                self.weighting = self._weigh(variance)
            typical = self.weighting.mean_variance(variance)
            self._target = Target(np.nan_to_num(values), self.weighting, typical, self.stream.guessed)
        return self._target

    def reweigh(self, residual: np.ndarray, spectrum: Spectrum, alpha: float) -> bool:
        """By a weighted residual. Returns whether that has changed the weights."""
        target = self.target()
        residual = np.where(target.weighting.root > 0, residual, np.nan)
        self.inflation, self._target = inflation(residual, spectrum, alpha, target.variance, self.inflation), None
        return self.target().weighting is not target.weighting

    @property
    def outliers(self) -> int:
        """In the latest frame."""
        return int(np.sum((self.inflation > OUTLYING) & np.isfinite(self.latest)))

    def _weigh(self, variance: np.ndarray) -> Weighting:
        if self._sensing.weighted:
            shared = [np.zeros((0, self._size)), *(each.rows for each in self.calibration.nuisances.values())]
            return Weighting.statistical(self._quadrature, variance, np.concatenate(shared))
        if self._sensing.mass is not None:
            return MassWeighting.of(self._sensing.mass, variance)
        return Weighting.plain(self._quadrature, variance)

    def nuisance_estimates(self, frame: np.ndarray) -> dict[str, Any]:
        """The most probable drifts, where the model gives `frame`."""
        wanted = {name: each for name, each in self.calibration.nuisances.items() if each.unit is not None}
        if not wanted or not self._sensing.weighted:
            return {}
        target = self.target()
        whitened_twice = target.weighting.transposed(target.residual(frame)) / target.variance
        return {name: np.squeeze(each.rows @ whitened_twice * each.unit).tolist() for name, each in wanted.items()}

    def caveats(self) -> list[str]:
        found = [*self.calibration.warnings, *self.stream.caveats()]
        if missing := int(np.sum(self._sensing.used & np.isnan(self.stream.data()[0]))):
            found.append(f"{missing} of {self._size} channels have no value; the estimate is weaker near them.")
        if self.outliers:
            found.append(f"{self.outliers} of the last frame's values are outliers, and were given little weight.")
        return found

    def state(self) -> dict[str, Any]:
        return {
            "frames": self.frames,
            "latest": self.latest,
            "inflation": self.inflation,
            "calibrated_on": self._calibrated_on,
            "calibrated_at": self._calibrated_at,
            "weighted_for": self.weighting.variance if self.weighting else np.zeros(0),
        }

    def restore(self, state: State) -> None:
        self.frames, self.latest, self._target = state["frames"], state["latest"], None
        self.inflation = state.get("inflation", self.inflation)
        self._calibrate(without_overloads(state["calibrated_on"]), state["calibrated_at"])
        if len(state["weighted_for"]):
            self.weighting = self._weigh(state["weighted_for"])
