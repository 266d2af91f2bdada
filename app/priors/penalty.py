"""What the Gauss-Newton step needs of a penalty."""

from abc import ABC, abstractmethod

import numpy as np


class Penalty(ABC):
    """½ ‖x‖²_X for the deviation x = u − u_0, known by its covariance C, the inverse of the norm's matrix."""

    @abstractmethod
    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """C z for each row z."""

    def reweight(self, deviation: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """A penalty that is not quadratic fits its norm to `deviation` here. Returns C⁻¹ `deviation`."""
        return dual


class GaussianPrior(Penalty):
    """A penalty that is the density of a random field with a finite variance at each point."""

    @abstractmethod
    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """A field with covariance C, the same on any number of ranks."""

    def variance(self) -> np.ndarray | None:
        """The diagonal of C, where it is cheap to know."""
        return None
