"""Priors that hold what is known of a field: zones with levels of their own, and values that were measured in it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from dirgnm.forward_models.observation import Observation
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import total
from dirgnm.priors.penalty import GaussianPrior

ROUNDING = 1e-10  # of an eigenvalue, against the largest


class Zoned(GaussianPrior):
    """A `field` at the values where it `varies`, plus a normal multiple of each row of `levels`.

    A zone that has only a level is uniform, and one that has neither is fixed. So C may be singular.
    """

    def __init__(self, field: GaussianPrior, varies: np.ndarray, levels: np.ndarray, comm: Any) -> None:
        self._field, self._varies, self._levels, self._comm = field, varies, levels, comm
        self.size, self.stated, self.space = field.size, field.stated, field.space

    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """C z for each row z."""
        in_levels = total(self._comm, duals @ self._levels.T) @ self._levels
        return self._varies * self._field.covariance(self._varies * duals) + in_levels

    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """A draw of the field, plus one of each level."""
        return self.draws([seed])[0]

    def draws(self, seeds: Sequence[tuple[int, ...]]) -> np.ndarray:
        """The `draw` of each seed, as rows."""
        return self._varies * self._field.draws(seeds) + _normal(seeds, 7, len(self._levels)) @ self._levels

    def levels(self) -> np.ndarray:
        """The zones' levels."""
        return self._levels


class Conditioned(GaussianPrior):
    """A `prior` given the values H x of an `observation`, with independent `errors`: the covariance of kriging.

    That is C − C Hᵀ (H C Hᵀ + R)⁻¹ H C. Its mean is no longer 0: add `kriged` to u_0.
    """

    def __init__(self, prior: GaussianPrior, observation: Observation, errors: np.ndarray) -> None:
        self._prior, self._observation, self._errors, self._comm = prior, observation, errors, observation.comm
        self.size, self.stated, self.space = prior.size, prior.stated, prior.space
        self._reach = prior.covariance(observation.matrix.toarray())  # H C
        self._among = observation.of(self._reach)
        self._root = np.linalg.cholesky(self._among + np.diag(errors**2))
        self._rows = self._whitened(self._reach)

    def _whitened(self, columns: np.ndarray) -> np.ndarray:
        return scipy.linalg.solve_triangular(self._root, columns, lower=True)

    def kriged(self, values: np.ndarray) -> np.ndarray:
        """The mean of x where H x is measured as `values`, or as each of their rows."""
        return self._whitened(values.T).T @ self._rows

    @event("Prior")
    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """C z for each row z."""
        return self._prior.covariance(duals) - total(self._comm, duals @ self._rows.T) @ self._rows

    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """A draw of the prior, less what kriging makes of its noisy values."""
        return self.draws([seed])[0]

    def draws(self, seeds: Sequence[tuple[int, ...]]) -> np.ndarray:
        """The `draw` of each seed, as rows."""
        fields = self._prior.draws(seeds)
        return fields - self.kriged(self._observation.of(fields) + self._errors * _normal(seeds, 8, len(self._errors)))

    def levels(self) -> np.ndarray:
        """The part of C that goes with the prior's levels and with H x, whose errors no learnt scale may shrink."""
        own, count = self._prior.levels(), len(self._errors)
        felt = self._observation.of(own)
        before = np.block([[np.eye(len(own)), felt], [felt.T, self._among]])
        known = self._whitened(before[-count:])
        regression = scipy.linalg.pinvh(before, rtol=ROUNDING) @ np.vstack([own, self._reach])
        variances, turns = self._comm.bcast(np.linalg.eigh(before - known.T @ known))
        return np.sqrt(np.maximum(variances, 0))[:, None] * turns.T @ regression


def _normal(seeds: Sequence[tuple[int, ...]], stream: int, count: int) -> np.ndarray:
    return np.array([np.random.default_rng((*seed, stream)).standard_normal(count) for seed in seeds])
