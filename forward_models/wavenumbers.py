"""The sum over wavenumbers that takes a section's potentials to those of a body that is long across it."""

from functools import cache

import numpy as np
import scipy
from scipy.special import k0, k1

TOLERANCE, MOST = 3e-3, 16


@cache
def wavenumbers(nearest: float, furthest: float) -> tuple[np.ndarray, np.ndarray]:
    """The fewest k and weights w with Σ w K₀(k r) = 1 / r between the two distances.

    Readings are differences of differences, so two derivatives must be right as well.
    """
    distances = np.geomspace(1, furthest / nearest, 80)[:, None]

    def terms(logarithms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share of each wavenumber in the three, and its derivative by ln k."""
        k, weights = np.exp(np.clip(logarithms, -40, 40).reshape(2, -1))
        x, scale = k * distances, np.vstack([weights * distances] * 3)
        zeroth, first = k0(x), x * k1(x)
        second = x**2 * zeroth
        shares = np.vstack([zeroth, first, (second + first) / 2])
        return scale * shares, scale * np.vstack([-first, -second, (second - x**2 * first) / 2])

    for count in range(4, MOST + 1):
        start = np.linspace(np.log(0.4 * nearest / furthest), np.log(4), count)
        fit = scipy.optimize.least_squares(
            lambda x: terms(x)[0].sum(axis=1) - 1,
            np.r_[start, start + np.log(2 / np.pi * (start[1] - start[0]))],
            lambda x: np.hstack(terms(x)[::-1]),
            method="lm",
        )
        if np.abs(fit.fun).max() < TOLERANCE:
            break
    k, weights = np.exp(fit.x.reshape(2, -1)) / nearest
    return k, weights
