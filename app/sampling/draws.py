"""`Draws`: a `Posterior` whose intervals are the quantiles of stored draws."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from dirgnm.methods.laplace import Laplace
from dirgnm.methods.posterior import Interval, Posterior
from dirgnm.numerics.parallel import total
from dirgnm.results.patterns import DEVIATIONS, TAILS

HALVINGS = 14  # of the bracket of a mixture's quantile


class Draws(Posterior):
    """The posterior as equally likely `deviations`, `[draw, this rank's values of x]`, with their `frames`.

    Args:
        laplace: the approximation about the same estimate. It supplies what draws of one scale cannot: the noise of a
            new reading and, if `reserved`, the prior's reserve for what lies out of sight.
        figures: what the summary says of the draws.
        doubt: why they cannot be trusted, if so.
    """

    def __init__(
        self,
        laplace: Laplace,
        deviations: np.ndarray,
        frames: np.ndarray,
        figures: dict[str, Any],
        doubt: str | None,
        reserved: bool,
    ) -> None:
        super().__init__(laplace.unknowns, laplace.estimate)
        self.laplace, self.deviations, self.frames = laplace, deviations, frames
        self.figures, self.doubt, self._reserved = figures, doubt, reserved

    def _each_field(self) -> Iterable[np.ndarray]:
        return map(self.laplace.problem.field_at, self.deviations)

    @cached_property
    def _hidden(self) -> np.ndarray | float:
        return self.laplace.hidden_variance() if self._reserved else 0.0

    def mean_values(self) -> np.ndarray:
        """Return the mean of the draws of u."""
        return sum(self._each_field(), np.zeros_like(self.estimate)) / len(self.deviations)

    def std_values(self) -> np.ndarray:
        """Return the root mean square distance of the draws from the estimate."""
        squares = sum((field - self.estimate) ** 2 for field in self._each_field()) / len(self.deviations)
        return np.sqrt(squares + self.laplace.problem.linear.slope**2 * self._hidden)

    def band_values(self) -> Interval:
        """Return the u of the quantiles of x."""
        return Interval.around(
            self.estimate, *map(self.laplace.problem.field_at, _limits(self.deviations, self._hidden))
        )

    def draw_values(self, index: int, seed: int) -> np.ndarray:
        """Return one of the draws, in an order that `seed` shuffles. They repeat once all are used."""
        order = np.random.default_rng(seed).permutation(len(self.deviations))
        return self.laplace.problem.field_at(self.deviations[order[index % len(order)]])

    def interval(self, functional: Callable[[Any], Any], draws: int | None = None) -> Interval:
        """Return the interval of any number that depends on u, from its values for so many `draws`; by default all."""
        return super().interval(functional, min(draws or len(self.deviations), len(self.deviations)))

    def weighted_sum(self, weights: np.ndarray) -> Interval:
        """Return the interval of Σ weights · u."""
        sums = total(self.unknowns.comm, [weights @ self.estimate, *(weights @ field for field in self._each_field())])
        hidden = self.laplace.hidden_variance(weights)[0] if self._reserved else 0.0
        return Interval(*map(float, Interval.around(sums[0], *_limits(sums[1:], hidden))))

    def reading_limits(self, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the limits of new readings: each draw's, with the shared errors that it implies, and noise."""
        target = self.laplace.problem.target
        hidden = self.laplace.hidden_in_readings() if self._reserved else 0.0
        spread = np.sqrt(self.laplace.reading_variance(excess) + hidden)
        return _mixture_limits(self.frames + target.shared_part(target.values - self.frames), spread)

    def shared_errors(self, names: Iterable[str]) -> dict[str, Interval]:
        """Return the intervals of the `ErrorModel`'s shared errors with these `names`, in their standard deviations."""
        target, found = self.laplace.problem.target, {}
        fitted = target.shared_errors(self.laplace.problem.frame)
        factor = self.laplace.target.variance / target.variance
        for name in names:
            whitened = target.weighting.apply(target.errors.shared[name])
            own = np.maximum(1 - np.sum(whitened**2, axis=1) / target.variance, 0) * factor
            implied = target.residual(self.frames) @ whitened.T / target.variance
            found[name] = Interval.around(fitted[name], *_mixture_limits(implied, np.sqrt(own)))
        return found


def _limits(draws: np.ndarray, variance: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The limits along the first axis, widened by a further `variance`. A new draw lies between them in 95 %."""
    low, middle, high = np.quantile(draws, [TAILS[0], 0.5, TAILS[1]], axis=0, method="weibull")
    further = DEVIATIONS * np.sqrt(variance)
    return middle - np.hypot(middle - low, further), middle + np.hypot(high - middle, further)


def _mixture_limits(means: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The limits of an equal mixture of normal variables, `[draw, variable]`, by bisection."""
    limits = []
    for tail in TAILS:
        low, high = (extreme + ndtri(tail) * spread for extreme in (means.min(axis=0), means.max(axis=0)))
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            is_below = np.mean(ndtr((middle - means) / np.maximum(spread, 1e-150)), axis=0) < tail
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        limits.append((low + high) / 2)
    return limits[0], limits[1]
