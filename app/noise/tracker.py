"""The signal of the latest frame, and the noise, when the target may move."""

from typing import Any, NamedTuple

import numpy as np

from dirgnm.noise.modes import Modes, MotionFit
from dirgnm.noise.screening import student_limit
from dirgnm.noise.settings import MOTION, SCREENING
from dirgnm.noise.shrinkage import shrink
from dirgnm.noise.stated import StatedNoise
from dirgnm.noise.windows import History, Windows, blend, effective_variance, joined
from dirgnm.stateful import State, Stateful, under, within

MOST_ROUNDS = 12  # of taking spikes out of one frame
MEDIAN_OF_CHI_SQUARE = 0.455  # with one degree of freedom


class SignalEstimate(NamedTuple):
    """The latest frame without its noise, and the variance of that estimate."""

    values: np.ndarray
    variance: np.ndarray
    frames: float  # how many it rests on
    evidence: float  # of motion


class Tracker(Stateful):
    """Estimates signal and noise from frames of `size` values. Times count in usual intervals between frames.

    It needs the signal subspace before the second frame.
    """

    STORED = (
        *("squares", "dof", "sigma", "differences", "next_review"),
        *("refused", "baseline", "measured", "seen", "limit"),
    )

    def __init__(self, size: int, stated: StatedNoise) -> None:
        self.size, self._stated, self._options, self.history = size, stated, stated.options, History(size)
        self._squares, self._dof, self.sigma, self._baseline = np.zeros((4, size))
        self._differences, self._next_review, self._refused, self._limit = 0, 1, 0, np.inf
        self.measured = np.zeros(size)  # how many values each channel has had
        self._signal, self._seen = np.zeros((0, size)), np.zeros(size, dtype=bool)
        self._covered: np.ndarray = np.ones(size, dtype=bool)  # the channels that the signal subspace has values for
        self._modes: Modes | None = None

    def expect(self, variance: np.ndarray, dof: float) -> None:
        """Begin with the noise that other frames of the instrument have shown."""
        known = np.isfinite(variance)
        self._dof = np.where(known, dof / SCREENING.dof_per_difference, 0.0)
        self._squares = np.where(known, variance, 0) * self._dof

    def set_signal_subspace(self, signal: np.ndarray, baseline: np.ndarray) -> None:
        """Take rows with signalᵀ signal = F' C F'ᵀ, as for `Modes`, and the frame of u_0."""
        self._baseline = np.nan_to_num(baseline)
        if self.has_new_channels or signal.tobytes() != self._signal.tobytes():  # quick steps keep theirs for long
            self._signal, self._covered, self._modes = signal, np.isfinite(signal).all(axis=0), None
            self._seen = (self.measured > 0) & self._covered

    @property
    def has_subspace(self) -> bool:
        """Whether it has a signal subspace over some channels."""
        return len(self._signal) > 0 and bool(self._seen.any())

    @property
    def has_new_channels(self) -> bool:
        """Whether channels that the signal subspace leaves out have since had values."""
        return bool(self.measured[self._covered & ~self._seen].any())

    @property
    def modes(self) -> Modes:
        """The signal subspace in units of the present noise."""
        self._modes = self._modes or Modes(self._signal, self.sigma, self._seen)
        return self._modes

    def add(self, frame: np.ndarray, time: float, hold: bool = False) -> tuple[bool, float]:
        """Take a frame. Returns whether it held a spike, and the evidence that it has moved from the one before.

        Missing values follow the others' motion, or with `hold` keep their last. Where most are missing in each frame,
        as under loads that take turns, filled ones would feed on each other and look like motion.
        """
        present = np.isfinite(frame)
        if not len(self.history):
            if self._stated.given and not self._dof.any():
                self.expect(self._stated.variance(frame), MOTION.stated_dof)
            self._review(frame)
        if not len(self.history) or not self.has_subspace:
            self._take(np.nan_to_num(frame), present, time)
            return False, 0.0
        modes, previous = self.modes, self.history.latest
        unknown = ~present[modes.seen]
        difference, fit = modes.completed(modes.whitened(frame - previous) / np.sqrt(2), unknown)
        outliers, garbled, difference, fit = self._screen(difference, fit, unknown, hold)
        self._refused = self._refused + 1 if garbled else 0
        if self._refused >= self._options.change_frames:  # the instrument has changed, or the frame before was wrong
            self.history, self._refused = History(len(frame)), 0
        elif garbled:
            return True, 0.0
        else:
            present[modes.seen] &= ~outliers
        filled = previous.copy()
        filled[modes.seen] += np.sqrt(2) * difference * modes.sigma * ~(unknown & hold)
        self._take(np.where(present, frame, filled), present, time)
        return bool(outliers.any()) and not garbled, float(fit.evidence[0])

    def restart(self, mean: np.ndarray, frames: int, time: float) -> None:
        """Take the `frames` frames before `time` to have been at rest, at `mean`."""
        self.history = History(len(mean))
        self.history.add(np.nan_to_num(mean), np.isfinite(mean), time - 1, frames)

    def estimate(self, future: Windows | None = None) -> SignalEstimate:
        """The latest frame's signal. A smoother gives the windows that begin with that frame as `future`."""
        modes, windows = self.modes, self.history.windows()
        found = blend(windows, modes, self._baseline)
        if future:
            future.means[0] = windows.means[0]  # the same frame, unless this pass has screened it otherwise
            found = joined(found, blend(future, modes, self._baseline))
        values = windows.means[0].copy()
        values[modes.seen] += modes.sigma * (found.coefficients @ modes.vectors + found.rest)
        share, frames = effective_variance(found, modes)
        span = min(int(windows.lengths.searchsorted(frames * 0.999)), len(windows.lengths) - 1)
        measured = np.maximum(self.history.counts(span) / windows.lengths[span], MOTION.least_measured)
        variance = self.sigma**2 * share / measured + self._stated.model_variance(values)
        return SignalEstimate(np.where(self.measured > 0, values, np.nan), variance, frames, found.evidence)

    def wander(self) -> float:
        """How many times more the windows differ than white noise would make them, in variance."""
        means, lengths = self.history.windows()
        squares = np.mean(np.diff(self.modes.whitened(means), axis=0) ** 2, axis=1)
        return float(np.max(squares / -np.diff(1 / lengths), initial=0))

    def _take(self, values: np.ndarray, present: np.ndarray, time: float) -> None:
        if len(self.history) and (first := present & (self.measured == 0)).any():
            self.history.assume(first, values)
        self.history.add(values, present, time)
        self.measured += present
        if self._differences >= self._next_review:
            self._review(values)

    def _screen(
        self, difference: np.ndarray, fit: MotionFit, unknown: np.ndarray, hold: bool
    ) -> tuple[np.ndarray, bool, np.ndarray, MotionFit]:
        """A spike is an innovation that no motion explains: in a few channels, or in the whole frame.

        Returns those channels, whether it is the whole frame, and the difference and its fit without them.
        The rest is noise, and joins the sums. With `hold` so does the motion, which so few values would overrate.
        """
        modes, spiked = self.modes, np.zeros_like(unknown)
        limit = self._limit if self._options.screen else np.inf
        innovations, typical, left = self._innovations(difference, fit, unknown)
        squares, weights = (difference**2, ~unknown) if hold else (innovations, left)
        added = np.minimum(squares, self._limit) * weights * modes.sigma**2
        self._squares[modes.seen] = MOTION.memory * self._squares[modes.seen] + added
        self._dof[modes.seen] = MOTION.memory * self._dof[modes.seen] + weights
        self._differences += 1
        for _ in range(MOST_ROUNDS):  # the largest first, since a spike bends the fit and so taints sound channels
            if not (worst := innovations > max(limit * max(typical, 1), innovations.max() / 2)).any():
                break
            spiked |= worst
            difference, fit = modes.completed(difference, unknown | spiked)
            innovations, typical, left = self._innovations(difference, fit, unknown | spiked)
        return spiked, bool(typical > limit and innovations @ left > 0.1 * (difference @ difference)), difference, fit

    def _innovations(
        self, difference: np.ndarray, fit: MotionFit, unknown: np.ndarray
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """The squares of what the motion leaves, over their variances; their usual size; and those variances."""
        (noise, left), known = self.modes.less_motion(difference, fit), ~unknown
        innovations = noise**2 / left * known
        ordered = np.sort(innovations[known])  # several times as fast as `np.median`
        median = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2 if len(ordered) else 0.0
        return innovations, median / MEDIAN_OF_CHI_SQUARE, left * known

    def _review(self, values: np.ndarray) -> None:
        assumed, dof = self._stated.variance(values), SCREENING.dof_per_difference * self._dof
        sample, sizes = self._squares / np.maximum(self._dof, 1e-300), np.nan_to_num(values) ** 2
        shrunk = shrink(
            sample, np.where(dof > 0.05, dof, 0), [assumed, np.ones_like(assumed), sizes + 0.01 * sizes.mean() + 1e-300]
        )
        self.sigma, self._modes = np.sqrt(assumed if shrunk is None else shrunk.variance), None
        self._limit = (
            float(student_limit(self._options.spike_threshold, np.median(dof[dof > 0]))) ** 2 if shrunk else np.inf
        )
        self._next_review = self._differences + min(max(self._differences // 2, 1), 200)

    def state(self) -> dict[str, Any]:
        """The noise, the signal subspace and the windows, for a checkpoint."""
        return super().state() | {"signal": self._signal, **under("history", self.history.state())}

    def restore(self, state: State) -> None:
        """Continue from a `state()`."""
        super().restore(state)
        self.history.restore(within("history", state))
        self._signal, self._modes = np.array(state["signal"]), None
        self._covered = np.all(np.isfinite(self._signal), axis=0)
        if self.sigma.any():  # appended channels begin with the usual noise
            self.sigma[self.sigma == 0] = np.median(self.sigma[self.sigma > 0])
