"""`Posterior`: what the data and the prior leave open of the unknowns, as intervals that hold 95 %."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np

from dirgnm.adjoint.unknowns import Unknowns, is_scalar
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import node_coordinates, node_volumes
from dirgnm.numerics.parallel import total
from dirgnm.results.patterns import TAILS


class Interval(NamedTuple):
    """A value at the estimate, and the limits that hold the true one with a probability of 95 %."""

    value: Any
    low: Any
    high: Any

    @classmethod
    def around(cls, value: Any, low: Any, high: Any) -> "Interval":
        """Return the interval between two limits, widened if it does not hold the `value`."""
        return cls(value, np.minimum(low, value), np.maximum(high, value))

    def mapped(self, function: Callable[[Any], Any]) -> "Interval":
        """Return the interval of a rising or falling function of the quantity."""
        value, one, other = map(function, self)
        return Interval(value, np.minimum(one, other), np.maximum(one, other))


class Posterior(ABC):
    """The distribution of u, given the data. All ranks must make the same calls.

    Results are Functions, or lists of them if the start was a list. A subclass works on this rank's values.
    """

    def __init__(self, unknowns: Unknowns, estimate: np.ndarray) -> None:
        self.unknowns, self.estimate = unknowns, estimate

    def mean(self) -> Any:
        """Return the posterior mean of u."""
        return self.unknowns.like_start(self.mean_values(), "_mean")

    def std(self) -> Any:
        """Return the root mean square distance of u from the estimate, at each point."""
        return self.unknowns.like_start(self.std_values(), "_std")

    def band(self) -> tuple[Any, Any]:
        """Return the lower and the upper limit of u at each point."""
        _, low, high = self.band_values()
        return self.unknowns.like_start(low, "_low"), self.unknowns.like_start(high, "_high")

    def sample(self, index: int = 0, seed: int = 0) -> Any:
        """Return a draw of u. It depends on `index` and `seed`, and not on the number of ranks."""
        return self.unknowns.like_start(self.draw_values(index, seed), f"_sample_{index + 1}")

    def mean_over(self, region: Callable[..., Any] | None = None, unknown: int = 0) -> Interval:
        """Return the mean of an unknown over a region, or the value of one that is a number.

        Of a vector or a tensor, it holds arrays with an entry for each component.

        Args:
            region: takes an array for each coordinate and says which points lie inside, as in
                `lambda x, y: x**2 + y**2 < 0.1`. Default: the whole mesh.
            unknown: its index, if there are several.
        """
        space = self.unknowns.spaces[unknown]
        volumes = 1.0 if is_scalar(space) else node_volumes(space)
        if region is not None and not is_scalar(space):
            volumes = volumes * region(*node_coordinates(space).T)
        means = []
        for component in self.unknowns.components:
            if component.unknown == unknown % len(self.unknowns.spaces):
                weights = np.zeros(len(self.estimate))
                weights[component.own] = volumes
                if not (size := float(total(self.unknowns.comm, weights.sum()))):
                    raise InputError("the region holds no node of the mesh")
                means.append(self.weighted_sum(weights / size))
        return Interval(*np.transpose(means)) if space.value_shape else means[0]

    def interval(self, functional: Callable[[Any], Any], draws: int = 400) -> Interval:
        """Return the interval of any number that depends on u, from its values for so many `draws`.

        `functional` takes u as the estimate is given, and returns a number or a form such as `exp(u) * dx`.
        """

        def value_at(values: np.ndarray) -> float:
            found = functional(self.unknowns.like_start(values))
            return float(fd.assemble(found) if isinstance(found, fd.Form) else found)

        low, high = np.quantile([value_at(self.draw_values(index, 0)) for index in range(draws)], TAILS)
        return Interval(*map(float, Interval.around(value_at(self.estimate), low, high)))

    def shared_errors(self, names: Iterable[str]) -> dict[str, Interval]:
        """Return the intervals of those shared errors of the `ErrorModel` that it knows, in standard deviations."""
        return {}

    @abstractmethod
    def mean_values(self) -> np.ndarray:
        """Return this rank's values of `mean`."""

    @abstractmethod
    def std_values(self) -> np.ndarray:
        """Return this rank's values of `std`."""

    @abstractmethod
    def band_values(self) -> Interval:
        """Return this rank's values of the estimate and of its `band`."""

    @abstractmethod
    def draw_values(self, index: int, seed: int) -> np.ndarray:
        """Return this rank's values of `sample`."""

    @abstractmethod
    def weighted_sum(self, weights: np.ndarray) -> Interval:
        """Return the interval of Σ weights · u over all ranks."""

    @abstractmethod
    def reading_limits(self, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the limits of new outputs of the operator, whose variance exceeds that of the data by `excess`."""
