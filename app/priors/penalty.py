"""What the Gauss-Newton step needs of a penalty."""

from abc import ABC, abstractmethod

import numpy as np

from dirgnm.errors import InputError
from dirgnm.stateful import Stateful


class Penalty(Stateful, ABC):
    """½ ‖x‖²_X = ½ xᵀ C⁻¹ x for the deviation x from u_0. It is known by C alone, which is never inverted.

    Vectors are NumPy arrays of this rank's own values.
    """

    size: int | None = None  # how many of those it takes, if it knows

    @abstractmethod
    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """C z for each row z. C must be symmetric and positive definite."""

    def reweight(self, deviation: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """A penalty that is not quadratic fits C to `deviation` here, before each step. Returns C⁻¹ `deviation`."""
        return dual

    @property
    def quadratic(self) -> bool:
        return type(self).reweight is Penalty.reweight


class GaussianPrior(Penalty):
    """A penalty whose C is the covariance of a random field with a finite variance. It gives a posterior."""

    @abstractmethod
    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """A field with covariance C, the same on any number of ranks."""

    def variance(self) -> np.ndarray | None:
        """The diagonal of C, where it is cheap to know."""
        return None


def require_positive(**numbers: float | None) -> None:
    for name, number in numbers.items():
        if number is not None and not 0 < number < np.inf:
            raise InputError(f"{name} must be a positive number, not {number}")
