"""The Laplace approximation: the exact posterior of the problem that is linearised at the estimate.

It takes from the estimate only the point of linearisation. Its noise and its prior's scale come from the data, so it
is the same whichever rule or schedule has chosen α. docs/internals/intervals.md has the formulas.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dirgnm.errors import NumericalError
from dirgnm.methods.data_basis import DataBasis
from dirgnm.methods.discrepancy import alpha_within_prior, unexplained_by_prior
from dirgnm.methods.linear_problem import LinearProblem
from dirgnm.methods.posterior import Interval, Posterior
from dirgnm.methods.prior_scale import ModeMoments, moments_of
from dirgnm.methods.spectral_data import SpectralData
from dirgnm.methods.spectrum import leading_modes, rows_at_once
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import joined, total
from dirgnm.priors.penalty import GaussianPrior
from dirgnm.results.patterns import DEVIATIONS

PRIOR_DRAWS = 32  # for variances that the prior cannot give: a standard deviation good to an eighth
NEAR = 0.7  # standard deviations between the estimate and the mean, within which the linear model is taken to hold
MOST_CHORD_STEPS = 5
SAMPLE_STREAM = 4  # keeps samples unrelated to other uses of the same seed


class PriorDraws:
    """A few draws of a prior, which serve all its posteriors."""

    def __init__(self, prior: GaussianPrior) -> None:
        self.prior = prior

    @cached_property
    def fields(self) -> np.ndarray:
        """`[draw, this rank's values]`."""
        return self.prior.draws([(SAMPLE_STREAM, 0, 0, index) for index in range(PRIOR_DRAWS)])


class _Loads(NamedTuple):
    """Linear functions of x, as their values on each mode and level, and the prior's variance outside the modes."""

    modes: np.ndarray  # [mode, function]
    levels: np.ndarray  # [level, function]
    unseen: np.ndarray
    shortfall: np.ndarray | float = 1.0  # the nominal prior's variance over that of `prior`


class Laplace(Posterior):
    """x = Σ a_j ψ_j plus a part that the data do not see, where the ψ_j are the modes that they inform.

    The data are projected on `basis`, which need not be exact: leaving some out can only widen the intervals.

    Attributes:
        target: the data, with the noise that the fit shows.
        scale: the factor on the prior's standard deviation.
        centre: this rank's part of the mean of x.
    """

    @event("Posterior")
    def __init__(self, problem: LinearProblem, draws: PriorDraws, basis: DataBasis) -> None:
        super().__init__(problem.linear.operator.unknowns, problem.field_at(problem.deviation))
        self.problem, self.prior, self._draws, self._comm = problem, draws.prior, draws, self.unknowns.comm
        self._find_modes(basis)
        levels = self.prior.levels()
        self._levels = levels.reshape(len(levels), len(problem.deviation))
        self._levels_seen = total(self._comm, self._duals @ self._levels.T)  # [mode, level]: as coefficients a_j
        self._condition(np.zeros(len(problem.frame)))

    def _condition(self, missed: np.ndarray) -> None:
        """Take in the data, where the linear model is known to fall short of F by `missed`."""
        problem, target = self.problem, self.problem.target
        self._frame, self._whitened = problem.frame + missed, problem.data - target.weighting.apply(missed)
        self._coefficients = self._basis.coefficients(self._whitened)
        # What an inexact basis misses of the signal is not in the estimate's residual.
        rest = self._basis.squared_rest(target.residual(self._frame))
        self._data = SpectralData.of(self._values, self._coefficients, rest, target)
        self._moments = self._moments_of(self._data)
        errors = replace(target.errors, scale=target.errors.scale * self._moments.noise / target.variance)
        self.target, self.scale = replace(target, errors=errors), float(np.sqrt(self._moments.scale))
        self.centre = self._mean(self._moments, _Loads(self._fields, self._levels, np.zeros(0)))

    def recentred(self, frame_at: Callable[[np.ndarray], np.ndarray]) -> "Laplace":
        """Return it after chord steps from the estimate to its mean, if that is far. Call this before all else.

        `frame_at` gives F for an x, and leaves the derivatives as they are. The steps end once they do not shrink.
        """
        problem, best = self.problem, self

        def distance(one: np.ndarray, other: np.ndarray) -> float:
            squares = np.sum(((one - other) / np.maximum(self.spread, 1e-150)) ** 2)
            return float(np.sqrt(total(self._comm, squares) / self.unknowns.count))

        fresh = copy(self)  # before it has cached anything
        moved = 0 if problem.fixed_scale else distance(self.centre, problem.deviation)
        with suppress(NumericalError), np.errstate(all="ignore"):
            for _ in range(MOST_CHORD_STEPS):
                if moved < NEAR:
                    break
                linearised = problem.frame + problem.linear.changes((best.centre - problem.deviation)[None])[0]
                (trial := copy(fresh))._condition(frame_at(best.centre) - linearised)
                if not (further := distance(trial.centre, best.centre)) < moved:
                    break
                best, moved = trial, further
        return best

    def _find_modes(self, basis: DataBasis) -> None:
        """The Rayleigh-Ritz method. `_fields` has the ψ_j, and `_duals` C⁻¹ ψ_j, which give any field's a_j."""
        duals = self._in_blocks(lambda rows: self.problem.linear.adjoint(joined(self._comm, rows)), basis.rows)
        fields = self._in_blocks(self.prior.covariance, duals)
        gram = total(self._comm, duals @ fields.T) + 1e-300 * np.eye(len(duals))  # one mode stays, even if J = 0
        self._values, turns = leading_modes(gram, self._comm, 1e-13)
        self._basis, turns = replace(basis, rows=turns @ basis.rows), turns / np.sqrt(self._values)[:, None]
        duals = turns @ duals  # which frees the first before the next is made
        self._duals, self._fields = duals, turns @ fields

    def _in_blocks(self, function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray) -> np.ndarray:
        """A `function` of rows that takes solves, between which the work can be stopped."""
        size, found = rows_at_once(self.problem.linear.operator), []
        for start in range(0, len(rows), size):
            self.problem.stop_if_asked()
            found.append(function(rows[start : start + size]))
        return np.concatenate(found)

    def _moments_of(self, data: SpectralData) -> ModeMoments:
        if self.problem.fixed_scale:
            noise = unexplained_by_prior(data) if data.variance_is_guess else alpha_within_prior(data)
            scales = np.ones((1, len(self._values) + 1))
            return ModeMoments.at(self._values, self._coefficients, noise, scales, np.ones(1))
        return moments_of(data, self._coefficients, self.prior.stated)

    # A scale below 1 is learnt where the data see. It says nothing of the levels, which were fitted beforehand, nor of
    # what lies out of sight. So each of those keeps the `reserve` that brings its prior back to the nominal one.

    def _reserves(self, moments: ModeMoments, loads: _Loads) -> tuple[np.ndarray, np.ndarray]:
        """The levels' reserves as independent variables with a variance of 1: their means, and the loads on them."""
        seen = np.sqrt(max(1 - moments.leading_scale, 0) * self._values)[:, None] * self._levels_seen
        root = np.linalg.cholesky(np.eye(seen.shape[1]) + seen.T @ (moments.precision[:, None] * seen))
        felt = np.sqrt(max(1 - moments.leading_scale, 0)) * loads.levels - (moments.gain * seen.T) @ loads.modes
        return np.linalg.solve(root, moments.precision * self._coefficients @ seen), np.linalg.solve(root, felt)

    def _mean(self, moments: ModeMoments, loads: _Loads) -> np.ndarray:
        means, felt = self._reserves(moments, loads)
        return (moments.gain * self._coefficients) @ loads.modes + means @ felt

    def _nominal(self, moments: ModeMoments, loads: _Loads) -> tuple[np.ndarray, np.ndarray]:
        """The variance that the data would leave of the nominal prior; and that prior's own, without the levels.

        Both are divided by the `shortfall`.
        """
        left, squares = moments.noise / (self._values[:, None] * loads.shortfall + moments.noise), loads.modes**2
        missed, whole = np.einsum("mn,mn->n", left, squares) + loads.unseen, squares.sum(axis=0) + loads.unseen
        return missed, np.maximum(whole - np.sum(loads.levels**2, axis=0), 0)

    def _hidden(self, moments: ModeMoments, loads: _Loads) -> np.ndarray:
        """A function is out of sight by as much as the nominal prior's variance is more unseen than seen."""
        missed, whole = self._nominal(moments, loads)
        return np.maximum(loads.shortfall - moments.scale, 0) * np.clip(2 * missed - whole, 0, whole)

    def _variance(self, moments: ModeMoments, loads: _Loads) -> np.ndarray:
        drawn = moments.scale * loads.unseen + moments.variance @ loads.modes**2
        return drawn + self._hidden(moments, loads) + np.sum(self._reserves(moments, loads)[1] ** 2, axis=0)

    def seen_share(self) -> np.ndarray:
        """Return the share of the nominal prior's variance that the data resolve, at this rank's values."""
        missed, whole = self._nominal(self._moments, self.values_of_x())
        return np.clip(1 - missed / np.maximum(whole, 1e-300), 0, 1)

    def hidden_variance(self, weights: np.ndarray | None = None) -> np.ndarray:
        """Return the reserve for what lies out of sight, which no draw has: of each value of x, or of Σ weights · u."""
        loads = self.values_of_x() if weights is None else self._loads_of((weights * self.problem.linear.slope)[None])
        return self._hidden(self._moments, loads)

    def hidden_in_readings(self) -> np.ndarray:
        """Return the `hidden_variance` of each of the operator's outputs."""
        return joined(self._comm, self._hidden(self._moments_of_readings, self._outputs[0]))

    def variance_parts(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return what gives the interval of any new reading without the fit: rows of changes of u, weights, a factor.

        The three rows of weights sum the squares of the reading's changes to: its variance; what the data leave of the
        nominal prior's; and all of that prior's. The factor is that on the variance which is `_hidden`. The last
        change, which has no weight, leads from the estimate to the mean.
        """
        moments, unseen = self._moments_of_readings, self._unseen_draws / np.sqrt(PRIOR_DRAWS)
        loads = _Loads(self._fields, self._levels, np.zeros(0))
        parts: list[tuple[np.ndarray, list]] = [
            (self._fields, [moments.variance, moments.noise / (self._values + moments.noise), 1]),
            (self._levels, [0, 0, -1]),
            (unseen, [moments.scale, 1, 1]),
            (self._reserves(moments, loads)[1], [1, 0, 0]),
            ((self._mean(moments, loads) - self.problem.deviation)[None], [0, 0, 0]),
        ]
        weights = np.hstack([[np.broadcast_to(each, len(rows)) for each in own] for rows, own in parts])
        return np.vstack([rows for rows, _ in parts]) * self.problem.linear.slope, weights, max(1 - moments.scale, 0)

    def modes(self) -> tuple[np.ndarray, DataBasis, np.ndarray, np.ndarray]:
        """Return the eigenvalues λ_j, their eigenvectors among the data, and as rows the ψ_j and the C⁻¹ ψ_j."""
        return self._values, self._basis, self._fields, self._duals

    def _loads_of(self, duals: np.ndarray) -> _Loads:
        """Of the functions Σ dual · x, for each row."""
        modes, levels = (total(self._comm, rows @ duals.T) for rows in (self._fields, self._levels))
        parts = duals * self.prior.covariance(duals)
        whole, nominal = total(self._comm, [parts.sum(axis=1), np.sum(parts * self.prior.shortfall, axis=1)])
        shortfall = np.divide(nominal, whole, out=np.ones_like(whole), where=whole > 0)
        return _Loads(modes, levels, np.maximum(whole - np.sum(modes**2, axis=0), 0), shortfall)

    @cached_property
    def _unseen_draws(self) -> np.ndarray:
        """Draws of the prior, less their parts in the modes."""
        return self._draws.fields - total(self._comm, self._draws.fields @ self._duals.T) @ self._fields

    def prior_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a few draws of the prior as rows, whole and less their parts in the modes."""
        return self._draws.fields, self._unseen_draws

    def standardised_errors(self, in_modes: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Return a draw of x less its mean, over its standard deviation, for each of the `prior_draws`.

        `in_modes` are those draws' coefficients. The reserve for what lies out of sight is spread as the prior is.
        """
        moments, loads, draws = self._moments, self.values_of_x(), self._draws.fields
        felt, hidden = self._reserves(moments, loads)[1], self._hidden(moments, loads)
        errors = self.scale * self._unseen_draws + np.sqrt(moments.variance) * in_modes @ self._fields
        errors += random.standard_normal((len(draws), len(felt))) @ felt
        errors += np.roll(draws, 1, axis=0) * np.sqrt(hidden / (np.mean(draws**2, axis=0) + 1e-300))
        return errors / np.maximum(self.spread, 1e-150)

    def values_of_x(self) -> _Loads:
        """Return the modes and the levels at each of this rank's values, and the prior's variance outside the modes."""
        if (variance := self.prior.variance()) is None:
            unseen = np.mean(self._unseen_draws**2, axis=0)
        else:
            unseen = np.maximum(variance - np.einsum("mn,mn->n", self._fields, self._fields), 0)
        return _Loads(self._fields, self._levels, unseen, self.prior.shortfall)

    @cached_property
    def spread(self) -> np.ndarray:
        """The standard deviation of x about its mean, at this rank's values."""
        return np.sqrt(self._variance(self._moments, self.values_of_x()))

    def nominal_spread(self) -> np.ndarray:
        """Return the `spread` that the prior would give at a scale of 1."""
        return np.sqrt(self._nominal(self._moments, self.values_of_x())[0])

    def standard_deviation(self) -> np.ndarray:
        """Return the root mean square distance of x from the estimate's, as this rank's values."""
        return np.hypot(self.spread, self.centre - self.problem.deviation)

    def deviation(self, seed: tuple[int, ...]) -> np.ndarray:
        """Return a draw of x less its mean, as this rank's values. It depends only on `seed`."""
        moments, random = self._moments, np.random.default_rng((*seed, 1))
        draw = self.prior.draw((*seed, 0))
        seen = total(self._comm, self._duals @ draw)
        white = self._basis.white_noise(random)
        _, felt = self._reserves(moments, _Loads(self._fields, self._levels, np.zeros(0)))
        in_modes = np.sqrt(moments.variance) * white - self.scale * seen
        return self.scale * draw + in_modes @ self._fields + random.standard_normal(len(felt)) @ felt

    def mean_values(self) -> np.ndarray:
        """Return the u of the mean of x."""
        return self.problem.field_at(self.centre)

    def std_values(self) -> np.ndarray:
        """Return half of what u spans while x spans its `standard_deviation` on either side of the estimate."""
        deviation, spread = self.problem.deviation, self.standard_deviation()
        return (self.problem.field_at(deviation + spread) - self.problem.field_at(deviation - spread)) / 2

    def band_values(self) -> Interval:
        """Return the u of the limits of x."""
        limits = (self.centre + side * DEVIATIONS * self.spread for side in (-1, 1))
        return Interval.around(self.estimate, *map(self.problem.field_at, limits))

    def draw_values(self, index: int, seed: int) -> np.ndarray:
        """Return the u of a draw of x."""
        return self.problem.field_at(self.centre + self.deviation((SAMPLE_STREAM, seed, index)))

    def weighted_sum(self, weights: np.ndarray) -> Interval:
        """Return the interval of Σ weights · u, by one product with the prior's covariance."""
        value, mean = total(self._comm, [weights @ self.estimate, weights @ self.mean_values()])
        loads = self._loads_of((weights * self.problem.linear.slope)[None])
        reach = DEVIATIONS * np.sqrt(self._variance(self._moments, loads)[0])
        return Interval(*map(float, Interval.around(value, mean - reach, mean + reach)))

    def reading_limits(self, excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the limits of new readings, whose variance exceeds that of the data by `excess`."""
        (loads, _, at_zero), moments = self._outputs, self._moments_of_readings
        mean, variance = joined(
            self._comm, np.array([at_zero + self._mean(moments, loads), self._variance(moments, loads)])
        )
        reach = DEVIATIONS * np.sqrt(variance + self.reading_variance(excess))
        return mean - reach, mean + reach

    @cached_property
    def _moments_of_readings(self) -> ModeMoments:
        return self._moments_of(replace(self._data, variance_is_guess=True))

    def reading_variance(self, excess: np.ndarray) -> np.ndarray:
        """Return the variance of new readings for a given x. The data's errors count as the fit shows them.

        They may be less than stated. The `excess` of one frame's scatter over theirs is no matter of the fit.
        """
        target, own = self.problem.target, self._outputs[1]
        stated = target.errors.diagonal / target.errors.inflation
        known = np.isfinite(stated + excess)
        stated, excess = (np.where(known, each, np.median(each[known])) for each in (stated, excess))
        return self._moments_of_readings.noise / target.variance * (stated + own) + excess

    def shared_errors(self, names: Iterable[str]) -> dict[str, Interval]:
        """Return the intervals of the `ErrorModel`'s shared errors with these `names`, in their standard deviations."""
        target, found = self.problem.target, {}
        fitted = target.shared_errors(self.problem.frame)
        for name in names:
            whitened = target.weighting.apply(target.errors.shared[name]) / np.sqrt(target.variance)
            # A field whose readings resemble the error takes from it, and leaves it less certain.
            loads = self._loads_of(-self.problem.linear.adjoint(whitened) / np.sqrt(target.variance))
            mean = whitened @ self._whitened / np.sqrt(target.variance) + self._mean(self._moments, loads)
            own = np.maximum(1 - np.sum(whitened**2, axis=1), 0) * self._moments.noise / target.variance
            reach = DEVIATIONS * np.sqrt(own + self._variance(self._moments, loads))
            found[name] = Interval.around(fitted[name], mean - reach, mean + reach)
        return found

    @cached_property
    def _outputs(self) -> tuple[_Loads, np.ndarray, np.ndarray]:
        """The operator's outputs, with the shared errors that the data imply for each x.

        Returns the loads, the variance that the errors keep, and the outputs at x = 0. The first and the last are of
        this rank's channels.
        """
        problem, target, channels = self.problem, self.problem.target, self._basis.own
        fields, shared = np.vstack([problem.deviation, self._levels]), target.errors.low_rank

        def unshared(changes: np.ndarray) -> np.ndarray:
            return changes - target.shared_part(changes) if len(shared) else changes

        def own_changes(deviations: np.ndarray) -> np.ndarray:
            return unshared(problem.linear.changes(deviations))[:, channels].copy()

        # Only products can predict a blank channel. Where they take no solve, they also serve an old basis better.
        if target.weighting.count < len(problem.frame) or problem.linear.operator.holds_jacobian:
            groups = (fields, self._fields, self._unseen_draws)
            others, modes, unseen = (self._in_blocks(own_changes, each) for each in groups)
        else:  # J ψ_j = √λ_j times its eigenvector, and the rest is below the noise
            modes = self._basis.mapped(lambda rows: unshared(target.weighting.undone(rows)))
            modes *= np.sqrt(self._values)[:, None]
            others, unseen = total(self._comm, fields @ self._duals.T) @ modes, np.zeros_like(modes[:1])
        whitened = target.weighting.apply(shared)
        kept = np.eye(len(shared)) - whitened @ whitened.T / target.variance
        own = np.maximum(np.sum(shared * (kept @ shared), axis=0), 0)
        at_zero = (self._frame + target.shared_part(target.values - self._frame))[channels] - others[0]
        return _Loads(modes, others[1:], np.mean(unseen**2, axis=0)), own, at_zero
