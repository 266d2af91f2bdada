"""Find a change of the target that no single frame shows, and tell it from drift."""

from typing import NamedTuple

import numpy as np

from dirgnm.noise.screening import student_limit
from dirgnm.noise.settings import CHANGE


class Change(NamedTuple):
    """A new steady level among the batch means."""

    batch: int
    """The first batch of the new level."""
    certain: bool
    """False for a shift that is real, but too small to be told from drift."""


def find_change(gram: np.ndarray, lengths: np.ndarray, channels: float) -> Change | None:
    """A new steady level, if the batch means show one.

    `channels` is the number of independent ones.
    """
    if lengths.size < CHANGE.least_batches:
        return None
    return _find_settling(gram, lengths, channels) or _find_step(gram, lengths, channels)


def _find_step(gram: np.ndarray, lengths: np.ndarray, channels: float) -> Change | None:
    """Two steady levels. The batch between them may hold frames of both, and is left out of the test."""
    count = lengths.size
    index = np.arange(count)
    before, after = (index < index[:, None]) * lengths, (index > index[:, None]) * lengths
    allowed = (before.sum(axis=1) >= CHANGE.least_frames_before) & (after.sum(axis=1) >= CHANGE.least_frames_after)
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
    neighbours = np.delete(_neighbour_scatter(gram, lengths), [mixed[best] - 1, mixed[best]])
    noise = max(float(neighbours.mean()), 1e-9 * explained[best])
    if noise <= 0:
        return None

    # Scatter beyond that between neighbours means correlated batches, whose means differ more by chance.
    chance = scatter * max(2 * scatter / noise - 1, 1) * _chi_square_limit(channels, dof)
    if explained[best] <= chance:
        return None
    if explained[best] > CHANGE.explained_over_left * _unexplained(scatter, noise, dof, channels):
        return Change(int(mixed[best]) + 1, certain=True)
    # Once the new level has lasted as long as the old one, waiting brings little more evidence.
    lasted = frames_after[best] >= frames_before[best]
    steady = scatter <= noise * (1 + 1 / np.sqrt(dof * channels))
    if lasted and steady and explained[best] > _explained_by_line(gram, before[best] + after[best], lengths):
        return Change(int(mixed[best]) + 1, certain=False)
    return None


def _explained_by_line(gram: np.ndarray, weights: np.ndarray, lengths: np.ndarray) -> float:
    times = np.cumsum(lengths) - lengths / 2
    times -= weights @ times / weights.sum()
    return float((weights * times) @ gram @ (weights * times) / (weights @ times**2))


def _find_settling(gram: np.ndarray, lengths: np.ndarray, channels: float) -> Change | None:
    """A target that moved over many frames, and has now been at rest for at least as many."""
    count = lengths.size
    index = np.arange(count)
    noise = float(_neighbour_scatter(gram, lengths)[count // 2 :].mean())
    after = (index >= index[: count // 2 + 1, None]) * lengths
    dof = count - 1 - index[: len(after)]
    scatter = (after @ gram.diagonal() - _squared_norms(after, gram) / after.sum(axis=1)) / dof
    first = int(np.argmax(scatter <= noise * (1 + 2 / np.sqrt(dof * channels))))
    if first < 2:
        return None
    before, since = lengths - after[first], after[first]
    contrast = since / since.sum() - before / before.sum()
    explained = contrast @ gram @ contrast / (1 / before.sum() + 1 / since.sum())
    if explained > CHANGE.settled_over_left * _unexplained(scatter[first], noise, dof[first], channels):
        return Change(first, certain=True)
    return None


def _unexplained(scatter: float, noise: float, dof: int, channels: float) -> float:
    """An upper estimate of the movement that is left within the levels."""
    # A random walk in few channels often looks like a step by chance.
    caution = 1 + 8 / np.sqrt(channels)
    return float(caution * max(scatter - noise, 0) * dof + 2 * noise * np.sqrt(dof / channels))


def _squared_norms(combinations: np.ndarray, gram: np.ndarray) -> np.ndarray:
    return ((combinations @ gram) * combinations).sum(axis=1)


def _neighbour_scatter(gram: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    squares = gram.diagonal()
    return (squares[:-1] + squares[1:] - 2 * gram.diagonal(1)) / (1 / lengths[:-1] + 1 / lengths[1:])


def _chi_square_limit(channels: float, dof: int) -> float:
    """Laurent and Massart's bound on a mean of squares. It holds however the channels are correlated."""
    modes = np.sqrt(channels)
    square = float(student_limit(CHANGE.significance, np.array(dof * modes))) ** 2
    return float(1 + (np.sqrt(2 * square) + square) / modes)
