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
        smooth = RATIOS[:, None] * self.values
        self._noise_shares = 1 / (1 + np.vstack([smooth, smooth**MOTION.rougher]))
        self._volumes = -np.log(self._noise_shares).sum(axis=1) + np.repeat([0, MOTION.price_of_rougher], len(RATIOS))
        self._noise_left: dict[int, np.ndarray] = {}  # by candidate: few ever win, and each is as large as a frame

    def whitened(self, frames: np.ndarray) -> np.ndarray:
        """The seen channels of each frame, in units of their noise."""
        return frames.compress(self.seen, axis=-1) / self.sigma

    def fit(self, rows: np.ndarray) -> MotionFit:
        """Fit noise and motion to whitened differences of frames, scaled so that white noise gives c = 1."""
        coefficients = rows @ self.vectors.T
        squares, count = coefficients**2, len(self.sigma) + MOTION.white_dof
        rest = np.maximum((rows**2).sum(axis=1) - squares.sum(axis=1), 0)
        noise = (squares @ self._noise_shares.T + (rest + MOTION.white_dof)[:, None]) / count
        deviance = count * np.log(noise) + self._volumes
        evidence = deviance[:, 0] - deviance.min(axis=1)
        best = deviance.argmin(axis=1) * (evidence > MOTION.significant)
        # Few channels cannot give much evidence, however large the motion. Once white noise is ruled out, less will do.
        if len(self.sigma) < MOTION.few_channels:
            evidence[noise[:, 0] > MOTION.not_white] *= min(MOTION.few_channels / len(self.sigma), 2)
        noise = noise[np.arange(len(rows)), best]
        return MotionFit(coefficients, noise, RATIOS[best % len(RATIOS)] * noise, evidence, best)

    def less_motion(self, row: np.ndarray, fit: MotionFit) -> tuple[np.ndarray, np.ndarray]:
        """A whitened row less the motion of its `fit`; and the share of each channel's noise variance that is left."""
        shares = 1 - self._noise_shares[best := fit.candidate[0]]
        if best not in self._noise_left:
            self._noise_left[best] = np.maximum(1 - np.einsum("m,mc,mc->c", shares, self.vectors, self.vectors), 1e-6)
        return row - (shares * fit.coefficients[0]) @ self.vectors, self._noise_left[best]

    def completed(self, row: np.ndarray, missing: np.ndarray) -> tuple[np.ndarray, MotionFit]:
        """A whitened row with the most probable values for its `missing` channels, and its fit."""
        row = np.where(missing, 0.0, row)
        if not missing.any():
            return row, self.fit(row[None])
        # Blanks look like noise until they are filled, so begin with a guess that lets the motion in.
        best, known, vectors = len(RATIOS) // 3, self.vectors @ row, self.vectors[:, missing]
        for _ in range(3):
            row[missing] = _most_probable(vectors, 1 - self._noise_shares[best], known)
            fit = self.fit(row[None])
            best = fit.candidate[0]
        return row, fit._replace(
            noise=fit.noise * (len(row) + MOTION.white_dof) / (np.sum(~missing) + MOTION.white_dof)
        )


def _most_probable(vectors: np.ndarray, shares: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The values on the channels of `vectors`, where the others give the modes the coefficients `known`."""
    shape = (vectors.shape[1],) * 2
    precision = LinearOperator(shape, lambda x: x - (shares * (vectors @ x)) @ vectors, dtype=float)
    return cg(precision, (shares * known) @ vectors, rtol=1e-8, maxiter=100)[0]
