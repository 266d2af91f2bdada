"""`ErrorModel`, the covariance of the errors in a step's data, and `Target`, those data with it.

The filter makes one for every step. The step's norm whitens it, the rules for α take their noise from it, and so does
the posterior. What only the fit can show of the model's error is estimated in `discrepancy.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dirgnm.methods.weighting import Weighting


@dataclass(frozen=True)
class ErrorModel:
    """Cov(W − F(u†)) = scale · (diag(inflation · (noise + reference)) + Lᵀ L), where L has the rows of `shared`.

    Attributes:
        noise: the variance that the stream gives W, with the errors that the case or the frames state. It is
            infinite for a channel without a value.
        reference: the variance of the reference that was taken off W. It does not average out.
        inflation: the factor on the variance of each outlier.
        shared: errors that many channels have in common, by name. A row is one standard deviation of one cause.
        scale: the factor by which a fit has shown all this to be off; see `discrepancy.noise_floor`.
        guessed: `noise` was neither stated nor measured, so a fit may lower it as well as raise it.
    """

    noise: np.ndarray
    reference: np.ndarray | float = 0.0
    inflation: np.ndarray | float = 1.0
    shared: Mapping[str, np.ndarray] = field(default_factory=dict)
    scale: float = 1.0
    guessed: bool = False

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The variance of each channel's own error, before `scale`; infinite where it has no value."""
        return np.where(np.isinf(self.noise), np.inf, (self.noise + self.reference) * self.inflation)

    @cached_property
    def low_rank(self) -> np.ndarray:
        """L: the rows of all shared errors."""
        return np.concatenate([np.zeros((0, len(self.noise))), *self.shared.values()])

    def whitening(self, quadrature: np.ndarray) -> Weighting:
        """The norm in which these errors are white. For equal variances it has the weights `quadrature`."""
        return Weighting.statistical(quadrature, self.diagonal, self.low_rank)


@dataclass(frozen=True)
class Target:
    """The data W of a step, with their errors and the norm ‖·‖_Y of their misfit.

    The norm may have been made for earlier errors, since renewing it costs a Jacobian. The paper's ignores them.
    """

    values: np.ndarray  # 0 where there is none
    errors: ErrorModel
    weighting: Weighting

    @cached_property
    def variance(self) -> float:
        """The mean variance of a weighted channel."""
        return self.errors.scale * self.weighting.mean_variance(self.errors.diagonal)

    @property
    def noise(self) -> float:
        """The misfit that the errors alone would leave."""
        return float(np.sqrt(self.variance * self.weighting.count))

    def residual(self, frame: np.ndarray) -> np.ndarray:
        """The weighted difference S (W − `frame`)."""
        return self.weighting.apply(self.values - frame)

    def misfit(self, frame: np.ndarray) -> float:
        """‖W − `frame`‖_Y."""
        return float(np.linalg.norm(self.residual(frame)))

    def unexplained_variance(self, frame: np.ndarray) -> float:
        """The variance of a weighted channel if all that `frame` leaves were noise, but no less than `variance`."""
        return max(self.variance, self.misfit(frame) ** 2 / self.weighting.count)

    def shared_errors(self, frame: np.ndarray) -> dict[str, np.ndarray]:
        """The most probable size of each shared error, in standard deviations, where the model gives `frame`."""
        precision_times_residual = self.weighting.transposed(self.residual(frame)) / self.variance
        return {name: rows @ precision_times_residual for name, rows in self.errors.shared.items()}

    def shared_part(self, differences: np.ndarray) -> np.ndarray:
        """What the shared errors most probably make up of each row of `differences` between frames."""
        rows, weighting = self.errors.low_rank, self.weighting
        return weighting.apply(differences) @ weighting.apply(rows).T / self.variance @ rows
