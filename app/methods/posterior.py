"""The Laplace approximation of the posterior, low-rank in the directions that the data inform."""

from typing import Any

import numpy as np
import scipy.linalg

from dirgnm.methods.error_model import Target
from dirgnm.methods.spectrum import BLOCK
from dirgnm.methods.step import GaussNewton
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import own_channels, total
from dirgnm.priors.penalty import GaussianPrior

LEAST_INFORMATION = 1e-2  # λ / α below which a mode is left at its prior variance
VARIANCE_DRAWS = 200  # where the prior's variance is not known: a standard deviation good to 5 %
SAMPLE_STREAM = 4  # keeps samples unrelated to other uses of the same seed


class Posterior:
    """x has covariance (σ² / α) (C − C Zᵀ (Z C Zᵀ + α)⁻¹ Z C), where Z's rows are Jᵀ of the leading modes.

    That is exact for the data projected on those modes, however old they are, so it can only err wide.
    Results are Functions, or lists of them if the start was a list.
    """

    @event("Posterior")
    def __init__(self, solver: GaussNewton, target: Target, prior: GaussianPrior, alpha: float) -> None:
        linear, modes = solver.linearise(target.weighting), solver.subproblem.spectrum
        self._prior, self._alpha, self._comm = prior, alpha, modes.comm
        self._modes, self._channels, self._unknowns = modes, len(linear.weighting.root), solver.operator.unknowns
        self._mode, self._field_at = solver.deviation, solver.field_at
        self.scale = np.sqrt(solver.with_noise_floor(target).variance / alpha)
        informed = int(np.sum(modes.values > LEAST_INFORMATION * alpha))
        count = max(1, min(informed, linear.rows_within(solver.options.memory) // 2))
        self._duals = np.empty((count, len(self._mode)))
        self._fields = np.empty_like(self._duals)
        for start in range(0, count, BLOCK):
            block = slice(start, min(start + BLOCK, count))
            self._duals[block] = linear.adjoint(modes.whole_vectors(block))
            self._fields[block] = prior.covariance(self._duals[block])
        gram = total(self._comm, self._duals @ self._fields.T)
        sizes = np.sqrt(np.diag(gram) + alpha)  # they span many decades
        values, vectors = scipy.linalg.eigh((gram + alpha * np.eye(count)) / np.outer(sizes, sizes))
        self._root = (vectors / np.sqrt(np.maximum(values, 1e-15))).T / sizes  # rootᵀ root = (Z C Zᵀ + α)⁻¹

    def std(self) -> Any:
        """The pointwise standard deviation of u: half of what it spans while x spans ± its own."""
        spread = self.standard_deviation()
        span = self._field_at(self._mode + spread) - self._field_at(self._mode - spread)
        return self._unknowns.like_start(span / 2, "_std")

    def sample(self, index: int = 0, seed: int = 0) -> Any:
        """A draw of u. It depends on `index` and `seed`, and not on the number of ranks."""
        drawn = self._mode + self.deviation((SAMPLE_STREAM, seed, index))
        return self._unknowns.like_start(self._field_at(drawn), f"_sample_{index + 1}")

    def deviation(self, seed: tuple[int, ...]) -> np.ndarray:
        """A draw of x less its mean, as this rank's values. It depends only on `seed`."""
        draw = self._prior.draw((*seed, 0))
        # Drawn by channel, since the modes' signs depend on rounding, and so on the number of ranks.
        white = np.random.default_rng((*seed, 1)).standard_normal(self._channels)
        own = white[own_channels(self._channels, self._comm)]
        noise = np.sqrt(self._alpha) * self._modes.coefficients(own)[: len(self._root)]
        seen = total(self._comm, self._duals @ draw) + noise
        return self.scale * (draw - (self._root @ seen) @ self._root @ self._fields)

    def standard_deviation(self) -> np.ndarray:
        """The pointwise standard deviation of x, as this rank's values."""
        variance = self._prior.variance()
        if variance is None:
            return np.sqrt(sum(self.deviation((0, 0, index)) ** 2 for index in range(VARIANCE_DRAWS)) / VARIANCE_DRAWS)
        for start in range(0, len(self._root), BLOCK):
            variance -= np.sum((self._root[start : start + BLOCK] @ self._fields) ** 2, axis=0)
        return self.scale * np.sqrt(np.maximum(variance, 0))
