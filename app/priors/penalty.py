"""What the Gauss-Newton step needs of a penalty."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from dirgnm.errors import InputError
from dirgnm.numerics.parallel import total
from dirgnm.stateful import Stateful

Lengths = float | Sequence[float]  # one for all axes, or one each


class Penalty(Stateful, ABC):
    """½ ‖x‖²_X = ½ xᵀ C⁻¹ x for the deviation x from u_0. It is known by C alone, which is never inverted.

    Vectors are NumPy arrays of this rank's own values.
    """

    size: int | None = None  # how many of those it takes, if it knows
    space: Any = None  # the function space that it was made for, if it knows
    own_scale = False  # whether, beside other penalties, the factor on its C is to be learnt from the data

    @abstractmethod
    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """C z for each row z. C must be symmetric and positive definite."""

    def reweight(self, deviation: np.ndarray, dual: np.ndarray) -> np.ndarray:
        """A penalty that is not quadratic fits C to `deviation` here, before each step. Returns C⁻¹ `deviation`."""
        return dual

    @property
    def quadratic(self) -> bool:
        """Whether C stays as it is, because `reweight` is not overridden."""
        return type(self).reweight is Penalty.reweight


class GaussianPrior(Penalty):
    """A penalty whose C is the covariance of a random field with a finite variance. It gives a posterior."""

    stated = True  # whether the user gave its variance, which a posterior then never lowers

    @property
    def shortfall(self) -> np.ndarray | float:
        """By what factor the data have lowered the nominal variance, for each of this rank's values or for all."""
        return 1.0

    @abstractmethod
    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """A field with covariance C, the same on any number of ranks."""

    def draws(self, seeds: Sequence[tuple[int, ...]]) -> np.ndarray:
        """The `draw` of each seed, as rows. A subclass may make them together, where that is cheaper."""
        return np.array([self.draw(seed) for seed in seeds])

    def variance(self) -> np.ndarray | None:
        """The diagonal of C, where it is cheap to know."""
        return None

    def levels(self) -> np.ndarray:
        """Rows L such that LᵀL is the part of C for fitted backgrounds and scalars. All ranks have as many."""
        return np.zeros((0, self.size or 0))


class WeightedSum(Penalty):
    """C = Σ w_k C_k, whose weights `methods/scales.py` learns from the data if `own_scale` is set.

    Attributes:
        terms: the C_k, each on all the unknowns.
        weights: the w_k.
        least_weights: their lower bounds, such as 1 for a variance that was stated.
        evidence: for each term, by how much it lowered −2 log likelihood when its weight was last learnt.
    """

    terms: Sequence[Penalty]
    weights: np.ndarray
    least_weights: np.ndarray
    evidence: np.ndarray

    def with_weights(self, weights: np.ndarray) -> Self:
        """The same terms with other `weights`."""
        made = copy(self)
        made.weights = weights
        return made

    @abstractmethod
    def carried(self, weights: np.ndarray, deviation: np.ndarray, dual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An x near `deviation`, with its C⁻¹ x under other `weights`. `dual` is that under the present ones."""


class WithUnknownMean(GaussianPrior):
    """A field plus an unknown constant, whose standard deviation is `spread`."""

    def __init__(self, field: GaussianPrior, spread: float, comm: Any) -> None:
        self._field, self._spread, self._comm, self.size = field, spread, comm, field.size
        self.stated, self.space = field.stated, field.space

    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """The field's C z plus spread² Σ z, for each row z."""
        return self._field.covariance(duals) + self._spread**2 * total(self._comm, duals.sum(axis=1, keepdims=True))

    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """A draw of the field, plus one of the constant."""
        return self.draws([seed])[0]

    def draws(self, seeds: Sequence[tuple[int, ...]]) -> np.ndarray:
        """The `draw` of each seed, as rows."""
        constants = np.array([np.random.default_rng((*seed, 7)).standard_normal() for seed in seeds])
        return self._field.draws(seeds) + self._spread * constants[:, None]

    def levels(self) -> np.ndarray:
        """The field's levels, and a row for the constant."""
        of_field = self._field.levels()
        return np.vstack([of_field, np.full(of_field.shape[1], self._spread)])

    def variance(self) -> np.ndarray | None:
        """The field's variance plus spread², if the field knows its own."""
        return None if (own := self._field.variance()) is None else own + self._spread**2


def lengths_by_axis(length: Lengths, dimension: int) -> np.ndarray:
    """One positive length for each axis, from one for all or one each; else an `InputError`."""
    lengths = np.asarray(length, dtype=float)
    if lengths.size not in (1, dimension) or lengths.ndim > 1:
        raise InputError(f"the prior has {lengths.size} lengths; give one, or one for each of the {dimension} axes")
    for each in lengths.flat:
        require_positive(length=each)
    return np.broadcast_to(lengths, dimension)


def require_positive(**numbers: float | None) -> None:
    """Raise an `InputError` that names the first argument which is neither None nor positive and finite."""
    for name, number in numbers.items():
        if number is not None and not 0 < number < np.inf:
            raise InputError(f"{name} must be a positive number, not {number}")
