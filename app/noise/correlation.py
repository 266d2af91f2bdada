"""How the error of a mean depends on its length: white noise, AR(1) noise and drift, fitted to blocking.

Each octave of the blocking curve is close to an independent χ² variable, so the likelihood is explicit. It is
searched on a grid, which cannot fail to converge. A richer model must earn its parameters, which keeps white
noise exactly white.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from dirgnm.noise.blocking import BLOCK_LENGTHS
from dirgnm.noise.settings import CORRELATION


class NoiseModel(NamedTuple):
    """White noise, AR(1) noise and drift. Variances are in units of the frames' sample variance."""

    white: float = 1.0
    correlated: float = 0.0
    rho: float = 0.0
    walk: float = 0.0
    """The variance that a random walk gains in one frame."""
    slope: float = 0.0
    """The square of a linear drift's step in one frame."""
    drift_evidence: float = 0.0
    """The deviance that drift explains and noise of short memory does not."""

    @property
    def frame_variance(self) -> float:
        """The variance of one frame, without drift."""
        return self.white + self.correlated

    def error(self, length: float) -> float:
        """The mean square distance of the mean of `length` frames from the signal at their start."""
        stationary = self.white / length + self.correlated * _variance_of_ar1_mean(self.rho, length)
        return float(stationary + self.walk * (length - 1) / 3 + self.slope * (length - 1) ** 2 / 4)


def fit_noise_model(curve: np.ndarray, pairs: np.ndarray, modes: float) -> NoiseModel:
    """The most probable model for a blocking `curve` with so many `pairs` of blocks in each octave.

    `modes` is how many independent samples one frame is worth.
    """
    if np.count_nonzero(curve) < 2:
        return NoiseModel()
    parameters, prices, inverse, logarithm = _candidates()
    dof = pairs * modes / (1 + pairs * modes / CORRELATION.most_dof)
    scales = inverse @ (dof * curve) / dof.sum()
    deviance = dof.sum() * np.log(scales) + logarithm @ dof
    # A short record says nothing about a memory much longer than itself.
    rho, drifts = parameters[:, 2], parameters[:, 3] + parameters[:, 4] > 0
    deviance[rho > np.clip(CORRELATION.long_memory, 1 - 16 / pairs[0], 1 - 1 / (4 * pairs[0]))] = np.inf
    best = int(np.argmin(deviance + prices))
    if best == 0:
        return NoiseModel()
    white, correlated, _, walk, slope = (parameters[best] * scales[best]).tolist()
    evidence = deviance[~drifts & (rho <= CORRELATION.long_memory)].min() - deviance[best] if drifts[best] else 0
    return NoiseModel(white, correlated, float(rho[best]), walk, slope, max(float(evidence), 0.0))


def _variance_of_ar1_mean(rho: float | np.ndarray, length: float | np.ndarray) -> float | np.ndarray:
    return ((1 + rho) / (1 - rho) - 2 * rho * (1 - rho**length) / (length * (1 - rho) ** 2)) / length


@cache
def _candidates() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each model's parameters, its price, and the inverse and logarithm of its curve. White comes first."""
    times = np.geomspace(1.1, 1000, 64)
    rhos = (times - 1) / (times + 1)
    shares = (1, 0.9, 0.75, 0.5, 0.3, 0.15, 0.07, 0.03, 0.01, 0.003)
    fine = [(1, 0, 0), *((1 - share, share, rho) for share, rho in product(shares, rhos))]
    coarse = [
        (1, 0, 0),
        *((1 - share, share, rho) for share, rho in product(shares[::3], rhos[rhos < CORRELATION.long_memory][::2])),
    ]
    drifts = [(walk, 0) for walk in np.geomspace(1e-8, 1e2, 34)]
    drifts += [(0, slope) for slope in np.geomspace(1e-13, 1e4, 40)]
    parameters = np.array([(*noise, 0, 0) for noise in fine] + [n + d for n, d in product(coarse, drifts)])

    white, correlated, rho, walk, slope = parameters.T[:, :, None]
    m = BLOCK_LENGTHS
    allan = (
        white / m
        + 2 * correlated * (_variance_of_ar1_mean(rho, m) - _variance_of_ar1_mean(rho, 2 * m))
        + walk * (2 * m**2 + 1) / (6 * m)
        + slope * m**2 / 2
    )
    prices = (
        CORRELATION.price_of_correlation * (correlated > 0)
        + CORRELATION.price_of_mixture * (correlated * white > 0)
        + CORRELATION.price_of_long_memory * (rho > CORRELATION.long_memory)
        + CORRELATION.price_of_drift * (walk + slope > 0)
    )
    return parameters, prices.ravel(), 1 / (m * allan), np.log(m * allan)
