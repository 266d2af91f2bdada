"""Empirical-Bayes estimates of many variances from few samples each.

The true variances, divided by a known shape, are taken to be scaled inverse-χ². Their spread is what is left
of the spread of the sample variances once sampling has been allowed for.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from dirgnm.noise.settings import SCREENING


class Shrunk(NamedTuple):
    """Variances by channel, pulled towards a pooled level."""

    variance: np.ndarray
    prior_dof: float
    """How many samples the pooled level is worth to each channel."""


def shrink(sample: np.ndarray, dof: np.ndarray, shapes: Sequence[np.ndarray]) -> Shrunk | None:
    """Pull sample variances towards a multiple of whichever shape suits them best.

    Channels without degrees of freedom get the pooled level. None if there is too little to pool.
    """
    known = (dof > 0) & (sample > 0)
    own_dof = dof[known]
    if own_dof.sum() < SCREENING.least_pooled_dof:
        return None
    spreads = _true_spreads(sample[known] / np.array(shapes)[:, known], own_dof)
    spread, shape = float(spreads.min()), shapes[int(spreads.argmin())]
    ratio = sample[known] / shape[known]

    # The second term inverts trigamma(prior_dof / 2) = spread to within a few per cent.
    prior_dof = min(50 + 10 * float(own_dof.mean()), (1 + np.sqrt(1 + 4 * spread)) / max(spread, 1e-12))
    pooled = float(np.median(ratio))
    for _ in range(6):  # the likelihood equation of the level, as a fixed point
        weights = own_dof / (prior_dof * pooled + own_dof * ratio)
        pooled = float(weights @ ratio / weights.sum())
    blended = (prior_dof * pooled + own_dof * ratio) / (prior_dof + own_dof)

    # A lone odd channel hardly moves the spread, so keep each within its own confidence interval.
    reach = 1 + 4 * np.sqrt(2 / own_dof) + 12 / own_dof
    relative = np.full(sample.shape, pooled)
    relative[known] = np.clip(blended, ratio / reach, ratio * reach * np.exp(20 / own_dof))
    return Shrunk(relative * shape, float(prior_dof))


def _true_spreads(ratios: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Each row's variance of log(true variance), less two standard errors so that equal channels stay equal."""
    half = dof / 2
    distinct, counts = np.unique(half, return_counts=True)  # mostly one; the function is slow
    sampling = float(scipy.special.zeta(2, distinct) @ counts / len(half))  # trigamma
    error = sampling * np.sqrt((2 + 4 / dof.mean()) / len(dof))
    return np.maximum(np.var(np.log(ratios * half) - scipy.special.digamma(half), axis=1) - sampling - 2 * error, 0.0)
