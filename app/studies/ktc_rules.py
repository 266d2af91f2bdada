"""The Kuopio Tomography Challenge 2023: its patterns, its levels of missing data and its score."""

from pathlib import Path

import numpy as np
import scipy.io

ELECTRODES, PIXELS = 32, 256
LEVELS = range(1, 8)
MILLIAMPERES = 1.5
WINDOW, C1, C2 = 80, 1e-4, 9e-4


def currents() -> np.ndarray:
    """Return the challenge's currents `[pattern, electrode]` in mA.

    Every other electrode is driven: against the next, then against four sinks.
    """
    driven, each = range(0, ELECTRODES, 2), np.eye(ELECTRODES)
    pairs = [(source, (source + 2) % ELECTRODES) for source in driven]
    pairs += [(source, sink) for sink in driven[::4] for source in driven if source != sink]
    return MILLIAMPERES * np.array([each[source] - each[sink] for source, sink in pairs])


def write_reference(path: Path, frame: np.ndarray) -> None:
    """Write a frame in the layout of the challenge's `ref.mat`."""
    neighbours = np.eye(ELECTRODES, ELECTRODES - 1) - np.eye(ELECTRODES, ELECTRODES - 1, -1)
    scipy.io.savemat(path, {"Injref": currents().T, "Mpat": neighbours, "Uelref": frame[:, None]})


def at_level(frame: np.ndarray, level: int) -> np.ndarray:
    """Blank the first 2 (level − 1) channels of a frame, and the patterns that drive as many first electrodes."""
    dropped, values = 2 * (level - 1), frame.reshape(-1, ELECTRODES - 1).copy()
    values[:, :dropped] = np.nan
    values[currents()[:, :dropped].any(axis=1)] = np.nan
    return values.ravel()


def score(labels: np.ndarray, truth: np.ndarray) -> float:
    """The mean structural similarity of the two classes' masks: 1 at best."""
    return float(np.mean([_similarity(labels == label, truth == label) for label in (1, 2)]))


def _similarity(a: np.ndarray, b: np.ndarray) -> float:
    """The structural similarity of two masks, under a Gaussian window."""
    apart = np.abs(np.arange(PIXELS)[:, None] - np.arange(PIXELS))
    window = np.exp(-(apart**2) / (2 * WINDOW**2)) * (apart <= 2 * WINDOW)
    window /= window.sum(axis=1, keepdims=True)
    mean_a, mean_b, both = (window @ image @ window.T for image in (a, b, a & b))
    variances = mean_a - mean_a**2 + mean_b - mean_b**2  # a mask is its own square
    brightness = (2 * mean_a * mean_b + C1) / (mean_a**2 + mean_b**2 + C1)
    return float(np.mean(brightness * (2 * (both - mean_a * mean_b) + C2) / (variances + C2)))
