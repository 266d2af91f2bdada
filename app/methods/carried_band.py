"""`CarriedBand`: the band of one estimate, for the later ones that a fast stream has no time to give their own."""

from dataclasses import dataclass

import numpy as np

from dirgnm.methods.discrepancy import DISCREPANCY
from dirgnm.methods.iterate import Iterate
from dirgnm.methods.laplace import Laplace
from dirgnm.results.patterns import DEVIATIONS


@dataclass(frozen=True)
class CarriedBand:
    """The prior's scale follows the signal. So the band grows with the estimate, up to that of the nominal prior.

    It grows as fast as it would for the roughest truth, and never shrinks.

    Attributes:
        reach: how far the farther limit of x lay from the estimate, at this rank's values.
        std: the root mean square distance of x from the estimate.
        most_growth: the factor that takes `reach` to the nominal prior's, or 1.
        size: the estimate's Σ x².
    """

    reach: np.ndarray
    std: np.ndarray
    most_growth: np.ndarray
    size: float

    @classmethod
    def of(cls, laplace: Laplace) -> "CarriedBand":
        """Return the band of the estimate that `laplace` is about."""
        deviation = laplace.problem.deviation
        reach = np.maximum(DEVIATIONS * laplace.spread + np.abs(laplace.centre - deviation), 1e-150)
        most_growth = np.maximum(DEVIATIONS * laplace.nominal_spread() / reach, 1)
        return cls(reach, laplace.standard_deviation(), most_growth, laplace.unknowns.squares(deviation).sum())

    def about(self, iterate: Iterate) -> np.ndarray:
        """Return the lower limit, the upper limit and the `std` of u at a later `iterate`, as rows. Collective."""
        x, field_at = iterate.deviation, iterate.field_at
        size = iterate.operator.unknowns.squares(x).sum()
        ratio = min(size / (self.size + 1e-150), 1e30)
        growth = np.minimum(max(ratio ** (0.5 / min(DISCREPANCY.rougher)), 1), self.most_growth)
        reach, std = growth * self.reach, growth * self.std
        return np.array([field_at(x - reach), field_at(x + reach), (field_at(x + std) - field_at(x - std)) / 2])
