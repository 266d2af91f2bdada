"""`Observed`: the frames so far, checked, filtered and calibrated, as the data of a step with their `ErrorModel`."""

from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from dirgnm.core.calibration import Calibration, MeasurementModel, readings
from dirgnm.core.drift import CarriedDrift
from dirgnm.core.electrodes import ElectrodeScreen
from dirgnm.core.stream import Stream
from dirgnm.data.frame import Frame, as_numbers
from dirgnm.data.limits import without_overloads
from dirgnm.errors import InputError
from dirgnm.methods.error_model import ErrorModel, Target
from dirgnm.methods.mass_weighting import MassWeighting
from dirgnm.methods.outliers import OUTLYING, inflation
from dirgnm.methods.spectrum import Spectrum
from dirgnm.methods.weighting import Weighting
from dirgnm.stateful import State, padded, under, within

FRAMES_FOR_A_MAJORITY = 3  # that the calibration refuses, before its error is raised
FRAMES_ON_PROBATION = 8  # after so many more, the frame of the calibration is no longer in doubt


class Observed:
    """Passes frames of `size` values through `stream`, which it resets. Until one has values, u_0 is `start`.

    No screening can judge a first frame. So its calibration is made again if later frames expose it.
    """

    def __init__(
        self,
        stream: Stream,
        measurement: MeasurementModel,
        size: int,
        start: np.ndarray,
        screen: ElectrodeScreen | None = None,
    ) -> None:
        self._screen, self.faults = screen, dict[str, str]()  # of the latest frame's electrodes, by their numbers
        self.dropped = np.zeros(size, dtype=bool)  # their channels
        self.stream, self.measurement, self.size = stream, measurement, size
        self._quadrature = np.ones(size) if measurement.mass is None else measurement.mass.sum(axis=1)
        self.frames, self.latest = 0, np.full(size, np.nan)  # their count, and the last as it was read
        self.calibration, self.has_values = Calibration(start), False
        self.first, self._calibrated_at = self.latest, 0  # the frame of the calibration, and its number
        self.weighting: Weighting | None = None
        self.drift: CarriedDrift | None = None
        self.inflation = np.ones(size)  # of the variances of outliers
        self._refusals: list[InputError] = []
        self._target: Target | None = None
        stream.reset(size)
        if measurement.noise:
            stream.expect_noise(*measurement.noise)

    def add(self, frame: Frame, predicted: np.ndarray | None = None) -> bool:
        """Check a frame and pass it to the stream. Returns whether there is a new calibration.

        `predicted` is the model's frame at the estimate, once there are values.
        """
        read, time = self._checked(frame)
        values, calibration = self._screened(read, frame.errors, predicted)
        self.stream.receive(replace(frame, values=values, time=time))
        self.frames, self.latest, self._target = self.frames + 1, read, None
        if not np.isfinite(values).any():
            return False
        calibrated = self._calibrate_if_due(values, calibration)
        if self.drift:
            self._follow_drift(self.drift, time)
        return calibrated

    def _follow_drift(self, drift: CarriedDrift, time: float | None) -> None:
        was_free = drift.is_free
        if self.frames <= FRAMES_ON_PROBATION and self.stream.distrusted():  # an early spike is still in the data
            drift = self.drift = CarriedDrift(self.calibration)
        else:
            noise = self.stream.describe().sigma * self.calibration.gain
            drift.add(self._calibrated(self.stream.data()[0]), noise**2, time)
        if drift.is_free != was_free:
            self.weighting = None

    def _calibrate_if_due(self, values: np.ndarray, calibration: Calibration | None) -> bool:
        if self.has_values:
            on_probation = self.frames <= self._calibrated_at + FRAMES_ON_PROBATION
            distrusted = self.stream.distrusted() if on_probation else set()
            if self._calibrated_at not in distrusted or self.frames in distrusted:
                return False
        try:
            self._calibrate(values, self.frames, calibration)
        except InputError as refusal:
            self._refusals.append(refusal)
            if len(self._refusals) >= FRAMES_FOR_A_MAJORITY:
                raise self._refusals[0] from None
            return False
        return True

    def _screened(
        self, read: np.ndarray, errors: np.ndarray | None, predicted: np.ndarray | None
    ) -> tuple[np.ndarray, Calibration | None]:
        """The frame's readings, less those of faulty electrodes; and their calibration, if that had to be made."""
        screen, wiring = self._screen, self.measurement.wiring
        self.faults, self.dropped = {}, np.zeros(self.size, dtype=bool)
        if not (screen and wiring):
            return self._readings(read), None

        def without(faults: dict[int, str]) -> tuple[np.ndarray, Calibration | None]:
            if faults or self.faults:
                self.faults = {str(each + 1): fault for each, fault in faults.items()}
                self.dropped = wiring.channels_of(list(faults))
            values = self._readings(read)
            if not self.has_values and np.isfinite(values).any():
                with suppress(InputError):  # `add` comes to that
                    return values, self.measurement.calibrate(values)
            return values, None

        dead = dict.fromkeys(wiring.dead(np.where(self.measurement.used, read, np.nan)), "reads zero")
        values, made = without(dead)
        # A calibration with warnings, as of a wrong order, would put the blame on sound electrodes.
        calibration = self.calibration if self.has_values and not self.calibration.warnings else made
        if not (calibration and (noisy := screen.noisy(values, errors, calibration, predicted))):
            return values, made
        values, made = without(dead | dict.fromkeys(noisy, "contradicts the others"))
        return without(dead) if made and made.warnings else (values, made)

    def _readings(self, frame: np.ndarray) -> np.ndarray:
        measurement = self.measurement
        values = readings(frame, measurement.used & ~self.dropped, measurement.offsets)
        return measurement.scale.of(values) if measurement.scale else values

    def _checked(self, frame: Frame) -> tuple[np.ndarray, float | None]:
        """Its values and its time."""
        name, time, errors = f"frame {self.frames + 1}", frame.time, frame.errors
        if time is not None and not (isinstance(time, Real) and np.isfinite(time)):
            raise InputError(f"the time of {name} must be a finite number, not {time!r}")
        values = as_numbers(frame.values, name, self.size)
        if np.isinf(values).any():
            raise InputError(f"{name} has an infinite value; NaN marks a missing one")
        if errors is not None and (errors.shape != values.shape or np.any(errors[np.isfinite(values)] <= 0)):
            raise InputError(f"{name} must state a positive error for each of its {self.size} values")
        # Frames that were not selected leave a gap too.
        return without_overloads(values), (frame.origin.number or None) if time is None else time

    def _calibrate(self, frame: np.ndarray, number: int, made: Calibration | None = None) -> None:
        self.calibration = made or self.measurement.calibrate(frame)
        self.has_values, self.first, self._calibrated_at, self.weighting = True, frame, number, None
        self.drift = CarriedDrift(self.calibration) if self.calibration.medium and self.measurement.weighted else None

    def _calibrated(self, values: np.ndarray) -> np.ndarray:
        return values * self.calibration.gain - self.calibration.offset

    @property
    def _carried(self) -> np.ndarray | float:
        return self.drift.frame if self.drift else 0.0

    @property
    def carried_sizes(self) -> dict[str, np.ndarray]:
        """The nuisances that no step fits, since they are carried from frame to frame; in standard deviations."""
        return self.drift.sizes if self.drift else {}

    def raise_refusal(self) -> None:
        """Raise the reason why no frame has served for a calibration, if one was tried."""
        if self._refusals and not self.has_values:
            raise self._refusals[0]

    def require_values(self, action: str) -> None:
        """Raise an `InputError` that names `action`, unless a frame with values has come."""
        self.raise_refusal()
        if not self.has_values:
            raise InputError(f"there is nothing to {action}: no frame with a value has come")

    def as_read(self, frame: np.ndarray) -> np.ndarray:
        """What the instrument would have written in its latest frame, where the model gives `frame`."""
        measured, measurement = self.calibration.as_measured(frame + self._carried), self.measurement
        if measurement.scale:
            measured = measurement.scale.back(measured)
        if measurement.offsets:
            offsets = measurement.offsets(np.where(measurement.used & ~self.dropped, self.latest, np.nan))
            measured += np.where(np.isnan(offsets), 0, offsets)
        return measured

    def target(self) -> Target:
        """The calibrated data, their errors and their norm. The norm is kept while it suits the errors."""
        if self._target is None:
            self.require_values("fit")
            (values, variance), known = self.stream.data(), self.calibration
            values, guessed = self._calibrated(values) - self._carried, self.stream.guessed
            if guessed and self.measurement.noise and known.medium and known.medium.is_current:
                # The reference has shown the noise of these very frames, and its variance has the model's error.
                shown = self.measurement.noise[0] + known.variance
                variance, guessed = np.where(shown > 0, shown, variance), False
            errors = ErrorModel(
                noise=np.where(present := np.isfinite(values), variance * known.gain**2, np.inf),
                reference=known.variance * known.gain**2,
                inflation=self.inflation,
                shared=self._shared_errors(),
                guessed=guessed,
            )
            if not np.isfinite(errors.diagonal).any():
                raise InputError("no channel has a value in both the frames and the reference")
            weighted, moving = self.measurement.weighted, self.stream.moving
            if self.weighting is None or not self.weighting.suits(errors.diagonal, weighted, moving):
                self.weighting = self._norm(errors)
            self._target = Target(np.where(present, values, 0), errors, self.weighting)
        return self._target

    def whitened_target(self) -> Target:
        """The `target` in the norm that whitens its errors, whichever norm the steps use."""
        target = self.target()
        if self.measurement.weighted:
            return target
        return replace(target, weighting=target.errors.whitening(np.ones(self.size)))

    def excess_of_a_frame(self) -> np.ndarray:
        """By how much the variance of a new reading exceeds that of the data, on the operator's scale."""
        return self.stream.excess_of_a_frame() * self.calibration.gain**2

    def scatter(self) -> float:
        """The geometric mean of the variances of the data's random errors, on the operator's scale."""
        variances = self.stream.scatter() * self.calibration.gain**2
        known = variances[(variances > 0) & (variances < np.inf)]
        return float(np.exp(np.log(known).sum() / len(known))) if len(known) else 0.0

    def _shared_errors(self) -> dict[str, np.ndarray]:
        """What is carried is no error. It keeps its rows, as zeros."""
        rows = {name: each.rows for name, each in self.calibration.nuisances.items()}
        return rows | {name: np.zeros(rows[name].shape) for name in self.carried_sizes}

    def _norm(self, errors: ErrorModel) -> Weighting:
        if self.measurement.weighted:
            return errors.whitening(self._quadrature)
        if self.measurement.mass is not None:
            return MassWeighting.of(self.measurement.mass, errors.diagonal)
        return Weighting.plain(self._quadrature, errors.diagonal)

    def reweigh(self, residual: np.ndarray, spectrum: Spectrum, alpha: float) -> bool:
        """Inflate the variances of the outliers in a step's weighted `residual`. Returns whether the norm changed."""
        target = self.target()
        self.inflate(inflation(residual, spectrum, alpha, target))
        return self.target().weighting is not target.weighting

    def inflate(self, factors: np.ndarray) -> None:
        """Put these `factors` on the variances of the data, in place of the last."""
        self.inflation, self._target = factors, None

    @property
    def outliers(self) -> int:
        """How many values of the latest frame count as outliers."""
        return int(np.sum((self.inflation > OUTLYING) & np.isfinite(self.latest) & ~self.dropped))

    def nuisance_estimates(self, frame: np.ndarray) -> dict[str, Any]:
        """The most probable values of the nuisances that have a unit, where the model gives `frame`."""
        units = {name: each.unit for name, each in self.calibration.nuisances.items() if each.unit is not None}
        if not units or not self.measurement.weighted:
            return {}
        estimates = self.target().shared_errors(frame) | self.carried_sizes
        return {name: np.squeeze(estimates[name] * unit).tolist() for name, unit in units.items()}

    def with_shared_errors(self, frame: np.ndarray) -> np.ndarray:
        """The model's `frame` plus the most probable nuisances, such as drift: what the fit expects to read."""
        nuisances = {name: each.rows for name, each in self.calibration.nuisances.items() if each.predicted}
        if not nuisances or not self.measurement.weighted:
            return frame
        estimates = self.target().shared_errors(frame)
        return frame + sum(estimates[name] @ rows for name, rows in nuisances.items())

    def caveats(self) -> list[str]:
        """What to distrust in the calibration and the frames."""
        found = [*self.calibration.warnings, *self.calibration.mended, *self.stream.caveats()]
        missing = int(np.sum(self.measurement.used & np.isnan(self.stream.data()[0])))
        if missing and not self.calibration.forecasts:
            found.append(f"{missing} of {self.size} channels have no value; the estimate is weaker near them.")
        if self.outliers:
            found.append(f"{self.outliers} of the last frame's values are outliers, and were given little weight.")
        return found

    def state(self) -> dict[str, Any]:
        """All but the stream's state, for a checkpoint."""
        return {
            "frames": self.frames,
            "latest": self.latest,
            "inflation": self.inflation,
            "faults": dict(self.faults),
            "calibrated_on": self.first,
            "calibrated_at": self._calibrated_at,
            "weighted_for": self.weighting.variance if self.weighting else np.zeros(0),
            **under("drift", self.drift.state() if self.drift else {}),
        }

    def restore(self, state: State) -> None:
        """Continue from a `state()`, and calibrate again. Channels that it lacks have had no value."""
        self.frames, self.latest = state["frames"], padded(state["latest"], self.size, np.nan)
        self.inflation = padded(state.get("inflation", self.inflation), self.size, 1)
        self.faults = dict(state.get("faults", {}))
        if self.faults and self.measurement.wiring:
            self.dropped = self.measurement.wiring.channels_of([int(number) - 1 for number in self.faults])
        first = padded(without_overloads(state["calibrated_on"]), self.size, np.nan)
        if np.isfinite(first).any():
            self._calibrate(first, state["calibrated_at"])
        if self.drift and (drift := within("drift", state)):
            self.drift.restore(drift)
        else:  # earlier releases let each step fit the drift, and their runs go on in that way
            self.drift = None
        if len(state["weighted_for"]):
            variance = padded(state["weighted_for"], self.size, np.inf)
            self.weighting = self._norm(ErrorModel(variance, shared=self._shared_errors()))
