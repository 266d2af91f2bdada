"""Tell outliers from noise, with limits that allow for how little is known about the noise."""

import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from dirgnm.noise.batches import independent_channels
from dirgnm.noise.settings import SCREENING
from dirgnm.noise.shrinkage import Shrunk, shrink

RAREST = 20.0  # standard deviations, beyond which probabilities come near underflow
# Scatter below this fraction of a value is rounding, and says nothing about noise.
ROUNDING = 1e-13


def student_limit(threshold: float, dof: ArrayLike) -> np.ndarray:
    """The t value that is as rare as `threshold` Gaussian standard deviations."""
    reachable = min(threshold, RAREST)
    distinct, places = np.unique(np.maximum(dof, 1.0), return_inverse=True)
    widening = np.abs(scipy.special.stdtrit(distinct, scipy.special.ndtr(-reachable))) / reachable
    return threshold * np.fmin(widening, SCREENING.most_widening)[places].reshape(np.shape(dof))


def squared_limits(
    sample: np.ndarray, dof: np.ndarray, shrunk: Shrunk, channels: float, threshold: float
) -> np.ndarray:
    """The squared deviation beyond which each channel is an outlier."""
    # Channels that move together cannot lend one another degrees of freedom.
    borrowed = min(shrunk.prior_dof, dof.max() * (np.sqrt(channels) - 1))
    return np.maximum(sample, shrunk.variance) * student_limit(threshold, dof + borrowed) ** 2


def screen_first_frames(frames: np.ndarray, assumed: np.ndarray, threshold: float) -> np.ndarray:
    """Which of a few frames are outliers. `assumed` is the stated or default variance.

    The majority nearest to the median is trusted, and the rest join it one by one while they fit.
    """
    count = len(frames)
    outliers = np.zeros(count, dtype=bool)
    if count < 3:
        return outliers
    distance = np.abs(frames - _median(frames))
    typical = _median(distance)
    scale = typical + (np.median(typical[typical > 0]) if (typical > 0).any() else np.sqrt(assumed))
    order = np.argsort(np.fmax.reduce(distance / scale, axis=1), kind="stable")
    for trusted in range(count // 2 + 1, count):
        rest = order[trusted:]
        beyond = _beyond_limits(frames[np.sort(order[:trusted])], frames[rest], assumed, threshold)
        if beyond[0]:
            outliers[rest[beyond]] = True
            break
    return outliers


def _median(rows: np.ndarray) -> np.ndarray:
    """By channel, ignoring NaN; far quicker than `np.nanmedian` on short columns."""
    ordered, counts = np.sort(rows, axis=0), np.isfinite(rows).sum(axis=0)
    columns = np.arange(rows.shape[1])
    return (ordered[(counts - 1) // 2, columns] + ordered[counts // 2, columns]) / 2


def _beyond_limits(trusted: np.ndarray, others: np.ndarray, assumed: np.ndarray, threshold: float) -> np.ndarray:
    counts = np.isfinite(trusted).sum(axis=0)
    mean = np.nansum(trusted, axis=0) / np.maximum(counts, 1)
    deviations = np.nan_to_num(trusted - mean)
    sample = (deviations**2).sum(axis=0) / np.maximum(counts - 1, 1)
    dof = np.where(sample > (ROUNDING * mean) ** 2, counts - 1.0, 0.0)
    shrunk = shrink(sample, dof, [assumed, np.ones_like(assumed)])
    if shrunk is None:
        limits = np.maximum(sample * SCREENING.most_widening**2, assumed) * threshold**2
    else:
        channels = independent_channels((deviations / shrunk.variance) @ deviations.T, mean.size)
        limits = squared_limits(sample, dof, shrunk, channels, threshold)
    # The trusted frames were picked for lying close together, and correlated frames do so anyway.
    limits = np.where(counts > 1, limits * (1 + 10 / np.maximum(counts, 1)), np.inf)
    return ((others - mean) ** 2 > limits).any(axis=1)
