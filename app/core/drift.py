"""`CarriedDrift`: tells the drift of a body's own medium from its signal.

Water that warms changes the readings as a faint body would. But it is slow, and nearly the same everywhere. So drift is
measured while the body rests, and only where the data show that no body has made the change. Otherwise it is held.
Only in a tank that has not yet changed may each step fit it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dirgnm.core.calibration import Calibration
from dirgnm.methods.spectral_data import SpectralData
from dirgnm.methods.weighting import Weighting
from dirgnm.noise.settings import DRIFT, MOTION
from dirgnm.stateful import State, Stateful


class _Split(NamedTuple):
    """A change of the frame, as drift and as a change of the body."""

    drift: np.ndarray  # of each row, in standard deviations
    evenness: float  # the deviance that a level of its own gains: positive if the change is too even for a body
    is_too_quick: bool  # whether it is too uneven for the drift of so short a time


class _Modes:
    """The `rows` of the drift, the level first. With a variance of its own, they stand for any smooth change of a body.

    The norm whitens the noise, of that `variance`, and the instrument's `others`.
    """

    def __init__(self, rows: np.ndarray, others: np.ndarray, variance: np.ndarray) -> None:
        weighting = Weighting.statistical(np.ones(len(variance)), variance, others)
        self.weighting = replace(weighting, root=variance**-0.5)
        turns, sizes, self._vectors = np.linalg.svd(self.weighting.apply(rows), full_matrices=False)
        self._rows = turns * sizes  # [row, mode]
        self._grid = grid = SpectralData(sizes**2 + 1e-300, np.zeros_like(sizes), 0.0, self.weighting.count, 1.0)
        self._precision = 1 + grid.residual_factors @ self._rows[0] ** 2  # of a level that drifts on its own
        self._volumes = np.array([grid.log_determinants, grid.log_determinants + np.log(self._precision)])

    def split(self, change: np.ndarray, seconds: float = np.inf) -> _Split:
        """Fit the variance of the rows by marginal likelihood: alone, and beside a level that drifts on its own."""
        whitened, level, precision = self.weighting.apply(change), self._rows[0], self._precision
        coefficients, factors, count = self._vectors @ whitened, self._grid.residual_factors, self._grid.count
        rest = max(float(whitened @ whitened - coefficients @ coefficients), 0)
        least, pull = factors @ coefficients**2 + rest, factors @ (level * coefficients)
        # One more unknown, by Sherman and Morrison's formula. A misfit beyond the noise raises that.
        objectives = np.array([least, least - pull**2 / precision])
        noise = np.maximum(objectives / count, 1)
        deviances = count * np.log(noise) + objectives / noise + self._volumes
        alone, beside, variances = deviances[0], deviances[1], noise[1] / self._grid.alphas
        best = beside.argmin()
        own = pull[best] / precision[best]
        left = factors[best] * (coefficients - own * level)
        drift = min(variances[best], 1) / noise[1, best] * (self._rows @ left)  # any further variance is the body's
        drift[0] += own
        stated, timely = (variances <= max(most, variances[0]) for most in (1, min(seconds / DRIFT.horizon, 1)))
        is_too_quick = beside[timely].min() - beside[best] > MOTION.evidence
        return _Split(drift, float(alone.min() - beside[stated].min()), bool(is_too_quick))


class CarriedDrift(Stateful):
    """The drift of a calibration's `medium`, from frame to frame: held while the body moves, and measured at rest.

    The stream cannot say which it does: drift is motion to it, and once it has seen motion it follows that for good.

    Attributes:
        is_free: each step fits the drift itself. That holds for a tank until it moves: from the start if the reference
            is of another time, and else once it has long stayed as it was there.
    """

    STORED = (
        *("is_free", "sizes", "variance", "time", "rested"),
        *("recent", "recent_sizes", "recent_age", "anchor", "anchor_sizes"),
    )

    def __init__(self, calibration: Calibration) -> None:
        assert calibration.medium
        medium, others = calibration.medium, {name: each.rows for name, each in calibration.nuisances.items()}
        self._names, self._reference = (medium.level, medium.uneven), medium.reference
        self._rows = np.concatenate([others.pop(name) for name in self._names])
        self._others = DRIFT.leeway * np.concatenate([self._rows[:0], *others.values()])
        self.is_free, self._time = not (medium.is_current or medium.is_alive), np.nan
        self._is_alive = medium.is_alive
        # The frame with which the body came to rest, and a recent one; each with its drift, and its age in seconds.
        self._anchor = self._recent = self._reference if medium.is_current else np.full_like(self._reference, np.nan)
        self._sizes = self._anchor_sizes = self._recent_sizes = np.zeros(len(self._rows))
        self._rested = self._recent_age = 0.0
        self._variance = np.full_like(self._reference, np.inf)  # that the modes were made for
        self._modes: _Modes | None = None

    @property
    def frame(self) -> np.ndarray:
        """What the carried drift adds to the model's frame."""
        return self._sizes @ self._rows

    @property
    def sizes(self) -> dict[str, np.ndarray]:
        """The carried drift by the names of its nuisances, in standard deviations. Empty while it `is_free`."""
        return {} if self.is_free else dict(zip(self._names, (self._sizes[:1], self._sizes[1:]), strict=True))

    def add(self, values: np.ndarray, variance: np.ndarray, time: float | None) -> None:
        """Take the calibrated data after a frame, the variance of one frame's noise, and the frame's time."""
        time = np.nan if time is None else float(time)
        seconds, self._time = float(np.fmax(time - self._time, 1)), time
        self._rested, self._recent_age = self._rested + seconds, self._recent_age + seconds
        if np.isnan(self._anchor).all():
            self._anchor = self._recent = values
        if not (known := np.isfinite(values + self._recent + self._anchor + self._reference) & (variance > 0)).any():
            return
        modes = self._modes_for(np.where(known, 2 * variance, np.inf))  # of the difference of two frames
        lately = modes.split(values - self._recent, max(self._recent_age, DRIFT.lately))
        moved = lately.is_too_quick or abs(lately.drift[0]) > DRIFT.sudden
        if self.is_free and (moved or self._has_crept(values, modes)):
            at_rest = self._recent if moved else self._anchor
            self.is_free, self._recent_sizes, moved = False, modes.split(at_rest - self._reference).drift, True
        if moved:  # since the recent frame, so the drift stays as it was there
            self._sizes = self._anchor_sizes = self._recent_sizes
            self._anchor, self._rested = values, 0.0
        elif self._rested >= DRIFT.lately and not self.is_free:
            self._measure(values, modes)
        if moved or self._recent_age >= DRIFT.lately:
            self._recent, self._recent_sizes, self._recent_age = values, self._sizes, 0.0

    def _has_crept(self, values: np.ndarray, modes: _Modes) -> bool:
        """Whether the body has changed while it seemed to rest. A long rest allows all the stated drift."""
        seconds = max(self._rested, DRIFT.lately) if self._rested < DRIFT.lifeless else np.inf
        since = modes.split(values - self._anchor, seconds)
        return since.is_too_quick and since.evenness < 0

    def _measure(self, values: np.ndarray, modes: _Modes) -> None:
        """From the reference if the body is as it was there, and else from where it came to rest. Or set it free."""
        # Steady drift gathers with the time, and so its variance with the square of that.
        whole = modes.split(values - self._reference, max(self._rested, DRIFT.lifeless**2 / DRIFT.lately))
        if self._rested >= DRIFT.lifeless and not (self._is_alive or whole.is_too_quick):
            self.is_free, self._sizes = True, np.zeros_like(self._sizes)
            return
        if whole.evenness > DRIFT.evenness:
            self._sizes = whole.drift
            return
        # The level is a factor on all readings, and so on the signal of what rests in the body too.
        signal, row, reference = np.nan_to_num([self._anchor - self._reference, self._rows[0], self._reference])
        factor = modes.split(values - self._anchor).drift[0] * (row @ reference) / (reference @ reference)
        if (since := modes.split(values - self._anchor - factor * signal)).evenness > DRIFT.evenness:
            self._sizes = self._anchor_sizes + since.drift

    def _modes_for(self, variance: np.ndarray) -> _Modes:
        if not (self._modes and self._modes.weighting.suits(variance, statistical=True, moving=False)):
            self._variance, self._modes = variance, _Modes(self._rows, self._others, variance)
        return self._modes

    def restore(self, state: State) -> None:
        """Continue from a `state()`."""
        super().restore(state)
        if np.isfinite(self._variance).any():
            self._modes_for(self._variance)
