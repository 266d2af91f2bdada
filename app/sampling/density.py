"""`Density`: the posterior that the samplers draw from. It has the model itself, and Laplace's noise and prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dirgnm.methods.error_model import Target
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.step import GaussNewton
from dirgnm.numerics.parallel import total
from dirgnm.priors.penalty import GaussianPrior, Penalty


class ScaledPrior(GaussianPrior):
    """A `prior` with its standard deviation times `scale`. As in `Laplace`, its levels keep at least theirs."""

    def __init__(self, prior: GaussianPrior, scale: float, size: int, comm: Any) -> None:
        self._prior, self._scale, self._comm, self.size = prior, scale, comm, size
        levels = prior.levels()
        self._reserve = np.sqrt(max(1 - scale**2, 0)) * levels.reshape(len(levels), size)

    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """C z for each row z."""
        reserve = total(self._comm, duals @ self._reserve.T) @ self._reserve if len(self._reserve) else 0
        return self._scale**2 * self._prior.covariance(duals) + reserve

    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """A field with covariance C, the same on any number of ranks."""
        return self.draws([seed])[0]

    def draws(self, seeds: Sequence[tuple[int, ...]]) -> np.ndarray:
        """The `draw` of each seed, as rows."""
        levels = np.array([np.random.default_rng((*seed, 2)).standard_normal(len(self._reserve)) for seed in seeds])
        return self._scale * self._prior.draws([(*seed, 1) for seed in seeds]) + levels @ self._reserve


@dataclass(frozen=True)
class Density:
    """exp(−‖S (W − F(u(x)))‖² / 2σ²) times the `prior` of x, where `target` has W, S and σ².

    Attributes:
        fit: holds the estimate, with the operator, the penalty and the parametrisation. It is never moved.
        prior: a multiple of the penalty, or of what stands in for one that is not Gaussian.
    """

    fit: GaussNewton
    prior: ScaledPrior
    target: Target

    @classmethod
    def of(cls, fit: GaussNewton, prior: GaussianPrior, scale: float, target: Target) -> "Density":
        """Return the density with that `scale` on the standard deviation of `prior`."""
        return cls(fit, ScaledPrior(prior, scale, len(fit.start), fit.operator.comm), target)

    def linearised(self, penalty: Penalty) -> tuple[Linearisation, np.ndarray]:
        """Solve at the estimate, and return J there with the frame."""
        fit = self.fit
        frame = fit.operator.evaluate(fit.field_at(fit.deviation))
        slope = fit.parametrisation.slope(fit.start, fit.deviation)
        return Linearisation(fit.operator, penalty, self.target.weighting, slope), frame
