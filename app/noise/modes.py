"""Tell motion from noise by its shape.

In units of the noise, noise is equally strong in every direction of a frame, whatever it does in time. A change of the
target is not: it has variance a λ_i in the eigenvectors of G = J C Jᵀ, whose λ_i fall off by many decades. So any
difference of frames is fitted as c + a λ_i, and the directions that no body can reach tell c.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg

from dirgnm.noise.settings import MOTION

RATIOS = np.r_[0, np.logspace(-0.5, 14, 44)]  # the candidates for a λ_1 / c


class MotionFit(NamedTuple):
    """The fit of c + a λ_i to each of several rows. `candidate` indexes `RATIOS`, smooth ones first, then rougher."""

    coefficients: np.ndarray
    noise: np.ndarray  # c
    motion: np.ndarray  # a, for λ_1 = 1
    evidence: np.ndarray
    candidate: np.ndarray


class Modes:
    """The signal subspace in units of the noise `sigma`, over the channels that are `seen`. G is signalᵀ signal."""

    def __init__(self, signal: np.ndarray, sigma: np.ndarray, seen: np.ndarray) -> None:
        self.seen, self.sigma = seen, sigma[seen]
        scaled = signal[:, self.seen] / self.sigma
        values, turns = scipy.linalg.eigh(scaled @ scaled.T, driver="evd")
        kept = values > 1e-13 * values[-1]
        self.vectors = (turns[:, kept] / np.sqrt(values[kept])).T @ scaled
        self.values = values[kept] / values[-1]
        self._squared = self.vectors**2
        smooth = RATIOS[:, None] * self.values
        self._noise_shares = 1 / (1 + np.vstack([smooth, smooth**MOTION.rougher]))
        self._volumes = -np.log(self._noise_shares).sum(axis=1) + np.repeat([0, MOTION.price_of_rougher], len(RATIOS))

    def whitened(self, frames: np.ndarray) -> np.ndarray:
        """The seen channels of each frame, in units of their noise."""
        return frames[..., self.seen] / self.sigma

    def fit(self, rows: np.ndarray) -> MotionFit:
        """Fit noise and motion to whitened differences of frames, scaled so that white noise gives c = 1."""
        coefficients = rows @ self.vectors.T
        rest = np.sum((rows - coefficients @ self.vectors) ** 2, axis=1, keepdims=True)
        count = len(self.sigma) + MOTION.white_dof
        noise = (coefficients**2 @ self._noise_shares.T + rest + MOTION.white_dof) / count
        deviance = count * np.log(noise) + self._volumes
        evidence = deviance[:, 0] - deviance.min(axis=1)
        best = np.where(evidence > MOTION.significant, deviance.argmin(axis=1), 0)
        # Few channels cannot give much evidence, however large the motion. Once white noise is ruled out, less will do.
        evidence *= np.where(noise[:, 0] > MOTION.not_white, np.clip(MOTION.few_channels / len(self.sigma), 1, 2), 1)
        noise = noise[np.arange(len(rows)), best]
        return MotionFit(coefficients, noise, RATIOS[best % len(RATIOS)] * noise, evidence, best)

    def motion_shares(self, fit: MotionFit) -> np.ndarray:
        """How much of each mode of the first row is motion."""
        return 1 - self._noise_shares[fit.candidate[0]]

    def less_motion(self, row: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """A whitened row, less these `shares` of its modes."""
        return row - (shares * (self.vectors @ row)) @ self.vectors

    def noise_left(self, shares: np.ndarray) -> np.ndarray:
        """The share of each channel's noise variance that `less_motion` leaves."""
        return np.maximum(1 - shares @ self._squared, 1e-6)

    def completed(self, row: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, MotionFit]:
        """A whitened row with the most probable values for its `missing` channels, and its fit."""
        row = np.where(missing, 0.0, row)
        if not missing.any():
            return row, self.fit(row[None])
        # Blanks look like noise until they are filled, so begin with a guess that lets the motion in.
        shares = 1 - self._noise_shares[len(RATIOS) // 3]
        for _ in range(3):
            row[missing] = 0
            row[missing] = self._most_probable(missing, shares, -self.less_motion(row, shares)[missing])
            fit = self.fit(row[None])
            shares = self.motion_shares(fit)
        return row, fit._replace(
            noise=fit.noise * (len(row) + MOTION.white_dof) / (np.sum(~missing) + MOTION.white_dof)
        )

    def _most_probable(self, missing: np.ndarray, shares: np.ndarray, load: np.ndarray) -> np.ndarray:
        vectors = self.vectors[:, missing]
        precision = LinearOperator((len(load),) * 2, lambda x: x - (shares * (vectors @ x)) @ vectors, dtype=float)
        return cg(precision, load, rtol=1e-8, maxiter=100)[0]
