"""The forward map near one iterate, between the penalty's space and the weighted data space."""

from dataclasses import dataclass

import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.methods.weighting import Weighting
from dirgnm.priors.penalty import Penalty


@dataclass(frozen=True)
class Linearisation:
    """J = S F' du/dx, and with it G = J C Jᵀ. All act on rows."""

    operator: Operator
    penalty: Penalty
    weighting: Weighting
    slope: np.ndarray

    def tangent(self, deviations: np.ndarray) -> np.ndarray:
        return self.weighting.apply(self.operator.tangent(self.slope * deviations))

    def adjoint(self, weighted: np.ndarray) -> np.ndarray:
        return self.slope * self.operator.adjoint(self.weighting.transposed(weighted))

    def gram(self, weighted: np.ndarray) -> np.ndarray:
        return self.tangent(self.penalty.covariance(self.adjoint(weighted)))

    def spread(self, duals: np.ndarray) -> np.ndarray:
        """The covariance of u, not of x, times each row."""
        return self.slope * self.penalty.covariance(self.slope * duals)

    def rows_within(self, gigabytes: float) -> int:
        """How many fields fit a memory budget that all ranks share."""
        return int(gigabytes * 1e9 / (8 * self.operator.unknowns.count))
