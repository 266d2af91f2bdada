"""The forward map near one iterate, between the penalty's space and the weighted data space."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.methods.weighting import Weighting
from dirgnm.numerics.parallel import total
from dirgnm.priors.penalty import Penalty

MOST_REMEMBERED = 16  # products, each of which holds two fields
EPSILON = np.finfo(float).eps


class Image(NamedTuple):
    """What a vector λ of the weighted data space gives in the penalty's space and in a frame."""

    deviation: np.ndarray  # x = C Jᵀ λ
    dual: np.ndarray  # C⁻¹ x
    change: np.ndarray  # of the frame by that x, before it is weighted


@dataclass(frozen=True)
class Linearisation:
    """J = S F' du/dx, and with it G = J C Jᵀ. All act on rows."""

    operator: Operator
    penalty: Penalty
    weighting: Weighting
    slope: np.ndarray

    def tangent(self, deviations: np.ndarray) -> np.ndarray:
        """J x for each row x."""
        return self.weighting.apply(self.changes(deviations))

    def changes(self, deviations: np.ndarray) -> np.ndarray:
        """The change of the frame by each row x, before it is weighted."""
        return self.operator.tangent(self.slope * deviations)

    def adjoint(self, weighted: np.ndarray) -> np.ndarray:
        """Jᵀ y for each row y."""
        return self.slope * self.operator.adjoint(self.weighting.transposed(weighted))

    def gram(self, weighted: np.ndarray) -> np.ndarray:
        """G y for each row y."""
        return self.tangent(self.penalty.covariance(self.adjoint(weighted)))

    def image(self, weights: np.ndarray) -> Image:
        """The `Image` of one vector λ."""
        dual = self.adjoint(weights[None])
        deviation = self.penalty.covariance(dual)
        return Image(deviation[0], dual[0], self.changes(deviation)[0])

    def spread(self, duals: np.ndarray) -> np.ndarray:
        """The covariance of u, not of x, times each row."""
        return self.slope * self.penalty.covariance(self.slope * duals)

    def rows_within(self, gigabytes: float) -> int:
        """How many fields fit a memory budget that all ranks share."""
        return int(gigabytes * 1e9 / (8 * self.operator.unknowns.count))


class Products:
    """The products with G of one Krylov solve. Its solution is a sum of their inputs, so its image takes no solve."""

    def __init__(self, linear: Linearisation) -> None:
        self._linear, self._inputs, self._images = linear, list[np.ndarray](), list[Image]()

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        """G times one vector."""
        image = self._linear.image(weights)
        if len(self._inputs) < MOST_REMEMBERED and weights.any():
            self._inputs.append(weights.copy())
            self._images.append(image)
        return self._linear.weighting.apply(image.change)

    def image(self, weights: np.ndarray) -> Image:
        """The `Image` of one vector: a sum of remembered ones if that is exact, and else a new product."""
        if (shares := self._shares(weights)) is None:
            return self._linear.image(weights)
        return Image._make(sum(map(np.multiply, shares, parts)) for parts in zip(*self._images, strict=True))

    def _shares(self, weights: np.ndarray) -> np.ndarray | None:
        """Of each input in `weights`; None unless that sum is as exact as a new product."""
        if not 0 < len(self._inputs) < MOST_REMEMBERED:
            return None
        sizes = np.linalg.norm(self._inputs, axis=1)
        basis = np.transpose(self._inputs) / sizes
        shares = np.linalg.lstsq(basis, weights, rcond=None)[0]
        error = np.linalg.norm(basis @ shares - weights) + EPSILON * np.abs(shares).sum()
        inexact = error > 16 * EPSILON * np.linalg.norm(weights)
        return None if total(self._linear.operator.comm, inexact) else shares / sizes
