"""Find a change of the target that no single frame shows, and tell it from drift."""

import numpy as np

from dirgnm.noise.screening import student_limit

LEAST_BATCHES = 16
LEAST_FRAMES_BEFORE = 4
LEAST_FRAMES_AFTER = 8
SIGNIFICANCE = 6.5
# A step explains 3 to 5 times what it leaves of a linear or sinusoidal drift.
EXPLAINED_OVER_LEFT = 10.0


def find_step(gram: np.ndarray, lengths: np.ndarray, channels: float) -> int | None:
    """The first batch after a step between two steady levels, if the batch means show one.

    The batch before it may hold frames of both levels, and is left out of the test. `channels` is the
    number of independent ones.
    """
    count = lengths.size
    if count < LEAST_BATCHES:
        return None
    index = np.arange(count)
    before, after = (index < index[:, None]) * lengths, (index > index[:, None]) * lengths
    allowed = (before.sum(axis=1) >= LEAST_FRAMES_BEFORE) & (after.sum(axis=1) >= LEAST_FRAMES_AFTER)
    before, after, mixed = before[allowed], after[allowed], index[allowed]
    frames_before, frames_after = before.sum(axis=1), after.sum(axis=1)
    contrast = after / frames_after[:, None] - before / frames_before[:, None]
    explained = _squared_norms(contrast, gram) / (1 / frames_before + 1 / frames_after)
    left = (
        (before + after) @ gram.diagonal()
        - _squared_norms(before, gram) / frames_before
        - _squared_norms(after, gram) / frames_after
    )
    best = int(np.argmin(left - explained))
    dof = count - 3
    scatter = max(left[best] / dof, 1e-9 * explained[best])
    steady = np.delete(_neighbour_scatter(gram, lengths), [mixed[best] - 1, mixed[best]])
    noise = max(float(steady.mean()), 1e-9 * explained[best])
    if noise <= 0:
        return None

    # Scatter beyond that between neighbours means correlated batches, whose means differ more by chance.
    chance = scatter * max(2 * scatter / noise - 1, 1) * _chi_square_limit(channels, dof)
    unexplained = max(scatter - noise, 0) * dof + 2 * noise * np.sqrt(dof / channels)
    if explained[best] > max(chance, EXPLAINED_OVER_LEFT * unexplained):
        return int(mixed[best]) + 1
    return None


def _squared_norms(combinations: np.ndarray, gram: np.ndarray) -> np.ndarray:
    return ((combinations @ gram) * combinations).sum(axis=1)


def _neighbour_scatter(gram: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    squares = gram.diagonal()
    return (squares[:-1] + squares[1:] - 2 * gram.diagonal(1)) / (1 / lengths[:-1] + 1 / lengths[1:])


def _chi_square_limit(channels: float, dof: int) -> float:
    """Laurent and Massart's bound on a mean of squares. It holds however the channels are correlated."""
    modes = np.sqrt(channels)
    square = float(student_limit(SIGNIFICANCE, np.array(dof * modes))) ** 2
    return float(1 + (np.sqrt(2 * square) + square) / modes)
