"""The means of ever longer windows that end at one frame, and their blend into an estimate of that frame's signal."""

from typing import Any, NamedTuple

import numpy as np

from dirgnm.noise.modes import Modes
from dirgnm.noise.settings import MOTION
from dirgnm.stateful import State, Stateful


class Windows(NamedTuple):
    """The means of ever longer runs of frames, which all end, or all begin, at one frame."""

    means: np.ndarray  # [window, channel]; the first is the frame itself
    lengths: np.ndarray
    counts: np.ndarray  # [window, channel]: how many of the values were measured, and not filled in


class History(Stateful):
    """Sums of consecutive frames, the newest first. Their number grows as the logarithm of the stream's.

    Neighbours merge once they span less time than has passed since. So after a gap, all before it is one distant mean.
    """

    def __init__(self, size: int) -> None:
        self._sums, self._counts = np.zeros((0, size)), np.zeros((0, size))
        self._spans = np.zeros((0, 3))  # frames, and the times of the first and the last

    def __len__(self) -> int:
        return len(self._spans)

    def add(self, mean: np.ndarray, present: np.ndarray, time: float, frames: int = 1) -> None:
        """Add the `mean` of so many `frames`, up to `time`. Channels that are not `present` were filled in."""
        spans = np.vstack([[frames, time - frames + 1, time], self._spans])
        sums, counts = np.vstack([frames * mean, self._sums]), np.vstack([frames * present, self._counts])
        ripe = np.flatnonzero(spans[1:-1, 2] - spans[2:, 1] + 1 <= time - spans[1:-1, 2]) + 1
        if len(ripe):
            newer = ripe[np.r_[np.diff(ripe) > 1, True]]
            sums[newer] += sums[newer + 1]
            counts[newer] += counts[newer + 1]
            spans[newer, 0] += spans[newer + 1, 0]
            spans[newer, 1] = spans[newer + 1, 1]
            sums, counts, spans = (np.delete(table, newer + 1, axis=0) for table in (sums, counts, spans))
        self._sums, self._counts, self._spans = sums, counts, spans

    def assume(self, channels: np.ndarray, values: np.ndarray) -> None:
        """Take channels that had no value so far to have had these."""
        self._sums[:, channels] = np.outer(self._spans[:, 0], values[channels])

    @property
    def latest(self) -> np.ndarray:
        """The newest frame."""
        return self._sums[0] / self._spans[0, 0]

    def windows(self) -> Windows:
        """The means of the windows that end at the newest frame."""
        lengths = np.cumsum(self._spans[:, 0])
        return Windows(np.cumsum(self._sums, axis=0) / lengths[:, None], lengths, np.cumsum(self._counts, axis=0))

    def state(self) -> dict[str, Any]:
        """The sums, for a checkpoint."""
        return {"sums": self._sums, "counts": self._counts, "spans": self._spans}

    def restore(self, state: State) -> None:
        """Continue from a `state()`."""
        self._sums, self._counts, self._spans = (np.array(state[name]) for name in ("sums", "counts", "spans"))


class Blend(NamedTuple):
    """A signal's estimate in units of the noise, less the frame itself. The last variance is for what no mode holds."""

    coefficients: np.ndarray
    rest: np.ndarray
    variances: np.ndarray
    signal: float  # the size s of the target's departure from u_0: its variance is s λ_i
    evidence: float  # of motion
    frames: np.ndarray  # [mode]: how many frames it rests on


def blend(windows: Windows, modes: Modes, baseline: np.ndarray) -> Blend:
    """Go from the frame to ever longer windows, in each mode as far as their noise falls faster than their lag grows.

    With no motion this ends at the mean of all frames. `baseline` is the frame of u_0.
    """
    means, lengths = modes.whitened(windows.means), windows.lengths
    white = 1 / lengths[:-1] - 1 / lengths[1:]  # the variance of the step from one window to the next
    steps = np.diff(means, axis=0)
    fit = modes.fit(np.vstack([steps / np.sqrt(white)[:, None], means[0] - modes.whitened(baseline)]))
    values, signal = np.append(modes.values, 0), float(fit.motion[-1])

    excess, ahead = np.zeros((2, len(values)))  # the blend's variance over the window's; how far the window is from it
    colour, lag, offset = 1.0, 0.0, 0.0  # the noise over white noise; the window's error from motion, and from leaps
    weights, reached = np.zeros((len(steps), len(values))), 0  # the share of each step that a mode has taken
    for k, (noise, motion) in enumerate(zip(fit.noise[:-1], fit.motion[:-1], strict=True)):
        # Correlated noise and drift raise c gradually. What leaps, or comes with motion, is error of the window.
        plausible = colour * (1 if motion else MOTION.fastest_rise)
        offset += np.sqrt(white[k] * (noise - plausible)) if noise > 2 * plausible else 0
        lag += np.sqrt(white[k] * motion)
        # Frames that differ from this one as much as two unrelated targets would say nothing of it.
        likeness = 1.0 if lag == 0 else 1 - lag**2 / (2 * signal) if lag**2 < 2 * signal else 0.0
        if not likeness or offset**2 > 4 * (excess[-1] + colour / lengths[k]):
            break
        colour, reached = max(min(noise, plausible), 1.0), k + 1
        gain, bias = excess + colour * white[k], (lag / likeness) ** 2 * values + offset**2
        ahead[:-1] += np.sqrt(white[k]) * fit.coefficients[k]
        if lag:  # the modes are those of another estimate, so one may hold far more motion than its λ says
            bias = np.maximum(bias, MOTION.wariness * ahead**2 - gain)
        taken = gain / (gain + bias)
        ahead *= 1 - taken
        weights[: k + 1] += taken * (1 - weights[: k + 1])
        excess = bias * taken
    variances, frames = excess + colour / lengths[reached], 1 / (1 - white @ weights)
    # Weaker modes could be averaged further. But they hardly count, and must go on showing the step any model error.
    enough = 2 / (_mode_weights(signal, variances, modes) @ (1 / frames[:-1]))
    weights[lengths[:-1] >= enough] = 0
    coefficients = np.sum(weights[:, :-1] * np.sqrt(white)[:, None] * fit.coefficients[:-1], axis=0)
    rest, evidence = weights[:, -1] @ steps, float(np.max(fit.evidence[:-1], initial=0))
    return Blend(coefficients, rest - (modes.vectors @ rest) @ modes.vectors, variances, signal, evidence, frames)


def joined(past: Blend, future: Blend) -> Blend:
    """Join a blend of earlier frames and one of later frames by their precisions. They share one frame."""
    one, other = 1 / past.variances, 1 / future.variances
    precision = np.maximum(one + other - 1, np.maximum(one, other))
    coefficients = (one[:-1] * past.coefficients + other[:-1] * future.coefficients) / precision[:-1]
    rest = (one[-1] * past.rest + other[-1] * future.rest) / precision[-1]
    return Blend(coefficients, rest, 1 / precision, past.signal, past.evidence, past.frames + future.frames - 1)


def effective_variance(found: Blend, modes: Modes) -> tuple[float, float]:
    """The variance and the number of frames that stand for a blend, since a step takes one variance."""
    weights = _mode_weights(found.signal, found.variances, modes)
    return float(weights @ found.variances[:-1]), float(1 / (weights @ (1 / found.frames[:-1])))


def _mode_weights(signal: float, variances: np.ndarray, modes: Modes) -> np.ndarray:
    """Weights on the modes in which signal and error are about level: α matters to those alone."""
    ratios = max(signal, variances[-2]) * modes.values / variances[:-1]
    weights = ratios / (1 + ratios) ** 2
    return weights / weights.sum()
