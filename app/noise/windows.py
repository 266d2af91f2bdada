"""The means of ever longer windows that end at one frame, and their blend into an estimate of that frame's signal."""

from functools import reduce
from itertools import accumulate, pairwise
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from dirgnm.noise.modes import Modes
from dirgnm.noise.settings import MOTION
from dirgnm.stateful import State, Stateful


class Windows(NamedTuple):
    """The means of ever longer runs of frames, which all end, or all begin, at one frame."""

    means: np.ndarray  # [window, channel]; the first is the frame itself
    lengths: np.ndarray


class _Block(NamedTuple):
    """Consecutive frames."""

    frames: float
    first: float  # the times of its ends
    last: float
    sums: np.ndarray  # by channel
    counts: np.ndarray


class History(Stateful):
    """Sums of consecutive frames, the newest first. Their number grows as the logarithm of the stream's.

    Neighbours merge once they span less time than has passed since. So after a gap, all before it is one distant mean.
    """

    def __init__(self, size: int) -> None:
        self._size, self._blocks = size, list[_Block]()

    def __len__(self) -> int:
        return len(self._blocks)

    def add(self, mean: np.ndarray, present: np.ndarray, time: float, frames: int = 1) -> None:
        """Add the `mean` of so many `frames`, up to `time`. Channels that are not `present` were filled in."""
        blocks = self._blocks
        ripe = [newer.last - older.first + 1 <= time - newer.last for newer, older in pairwise(blocks)] + [False]
        for k in reversed(range(len(blocks) - 1)):
            if ripe[k] and not ripe[k + 1]:
                newer, older = blocks[k], blocks.pop(k + 1)
                totals = newer.sums + older.sums, newer.counts + older.counts
                blocks[k] = _Block(newer.frames + older.frames, older.first, newer.last, *totals)
        blocks.insert(0, _Block(frames, time - frames + 1, time, frames * mean, float(frames) * present))

    def assume(self, channels: np.ndarray, values: np.ndarray) -> None:
        """Take channels that had no value so far to have had these."""
        for block in self._blocks:
            block.sums[channels] = block.frames * values[channels]

    @property
    def latest(self) -> np.ndarray:
        """The newest frame."""
        return self._blocks[0].sums / self._blocks[0].frames

    def windows(self) -> Windows:
        """The means of the windows that end at the newest frame."""
        lengths = np.array(list(accumulate(block.frames for block in self._blocks)), dtype=float)
        sums = np.array(list(accumulate(block.sums for block in self._blocks)))
        return Windows(sums / lengths[:, None], lengths)

    def counts(self, window: int) -> np.ndarray:
        """How many of each channel's values in one of the `windows` were measured, and not filled in."""
        return reduce(np.add, (block.counts for block in self._blocks[: window + 1]))

    def state(self) -> dict[str, Any]:
        """The blocks, for a checkpoint."""
        sums, counts = (np.reshape([block[k] for block in self._blocks], (-1, self._size)) for k in (3, 4))
        return {"sums": sums, "counts": counts, "spans": np.reshape([block[:3] for block in self._blocks], (-1, 3))}

    def restore(self, state: State) -> None:
        """Continue from a `state()`."""
        columns = *np.transpose(state["spans"]).tolist(), np.array(state["sums"]), np.array(state["counts"])
        self._blocks = list(map(_Block, *columns))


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
    steps, spreads = means[1:] - means[:-1], np.sqrt(white)[:, None]
    fit = modes.fit(np.concatenate([steps / spreads, means[:1] - modes.whitened(baseline)]))
    values, signal, moves = np.append(modes.values, 0), float(fit.motion[-1]), spreads * fit.coefficients[:-1]

    excess, ahead = np.zeros((2, len(values)))  # the blend's variance over the window's; how far the window is from it
    colour, lag, offset = 1.0, 0.0, 0.0  # the noise over white noise; the window's error from motion, and from leaps
    weights, reached = np.zeros((len(steps), len(values))), 0  # the share of each step that a mode has taken
    for k, (step, noise, motion) in enumerate(np.array([white, fit.noise[:-1], fit.motion[:-1]]).T.tolist()):
        # Correlated noise and drift raise c gradually. What leaps, or comes with motion, is error of the window.
        plausible = colour * (1 if motion else MOTION.fastest_rise)
        offset += sqrt(step * (noise - plausible)) if noise > 2 * plausible else 0
        lag += sqrt(step * motion)
        # Frames that differ from this one as much as two unrelated targets would say nothing of it.
        likeness = 1.0 if lag == 0 else 1 - lag**2 / (2 * signal) if lag**2 < 2 * signal else 0.0
        if not likeness or offset**2 > 4 * (excess[-1] + colour / lengths[k]):
            break
        colour, reached = max(min(noise, plausible), 1.0), k + 1
        gain, bias = excess + colour * step, (lag / likeness) ** 2 * values + offset**2
        ahead[:-1] += moves[k]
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
    coefficients = (weights[:, :-1] * moves).sum(axis=0)
    rest, evidence = weights[:, -1] @ steps, float(fit.evidence[:-1].max(initial=0))
    return Blend(coefficients, rest - (weights[:, -1] @ moves) @ modes.vectors, variances, signal, evidence, frames)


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
