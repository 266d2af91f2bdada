"""The Laplace approximation of the posterior, low-rank in the directions that the data inform."""

import numpy as np
import scipy.linalg

from dirgnm.adjoint.algebra import event
from dirgnm.forward_models.parallel import total
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.spectrum import BLOCK, Spectrum, own_channels
from dirgnm.priors.penalty import GaussianPrior

LEAST_INFORMATION = 1e-2  # λ / α below which a mode is left at its prior variance
VARIANCE_DRAWS = 200  # where the prior's variance is not known: a standard deviation good to 5 %


class Posterior:
    """x has covariance (level / α) (C − C Zᵀ (Z C Zᵀ + α)⁻¹ Z C), where Z's rows are Jᵀ of the leading modes.

    That is exact for the data projected on those modes, however old they are, so it can only err wide.
    """

    @event("Posterior")
    def __init__(
        self,
        linear: Linearisation,
        prior: GaussianPrior,
        modes: Spectrum,
        alpha: float,
        level: float,
        gigabytes: float,
    ) -> None:
        self._prior, self._alpha, self._comm = prior, alpha, modes.comm
        self._modes, self._channels = modes, len(linear.weighting.root)
        self.scale = np.sqrt(level / alpha)
        informed = int(np.sum(modes.values > LEAST_INFORMATION * alpha))
        count = max(1, min(informed, linear.rows_within(gigabytes) // 2))
        self._duals = np.empty((count, linear.operator.u.dof_dset.size))
        self._fields = np.empty_like(self._duals)
        for start in range(0, count, BLOCK):
            block = slice(start, min(start + BLOCK, count))
            self._duals[block] = linear.adjoint(np.hstack(self._comm.allgather(modes.vectors[block])))
            self._fields[block] = prior.covariance(self._duals[block])
        gram = total(self._comm, self._duals @ self._fields.T)
        sizes = np.sqrt(np.diag(gram) + alpha)  # they span many decades
        values, vectors = scipy.linalg.eigh((gram + alpha * np.eye(count)) / np.outer(sizes, sizes))
        self._root = (vectors / np.sqrt(np.maximum(values, 1e-15))).T / sizes  # rootᵀ root = (Z C Zᵀ + α)⁻¹

    def deviation(self, seed: tuple[int, ...]) -> np.ndarray:
        """A draw of x less its mean."""
        draw = self._prior.draw((*seed, 0))
        # Drawn by channel, since the modes' signs depend on rounding, and so on the number of ranks.
        white = np.random.default_rng((*seed, 1)).standard_normal(self._channels)
        own = white[own_channels(self._channels, self._comm)]
        noise = np.sqrt(self._alpha) * self._modes.coefficients(own)[: len(self._root)]
        seen = total(self._comm, self._duals @ draw) + noise
        return self.scale * (draw - (self._root @ seen) @ self._root @ self._fields)

    def standard_deviation(self) -> np.ndarray:
        variance = self._prior.variance()
        if variance is None:
            return np.sqrt(sum(self.deviation((0, 0, index)) ** 2 for index in range(VARIANCE_DRAWS)) / VARIANCE_DRAWS)
        for start in range(0, len(self._root), BLOCK):
            variance -= np.sum((self._root[start : start + BLOCK] @ self._fields) ** 2, axis=0)
        return self.scale * np.sqrt(np.maximum(variance, 0))
