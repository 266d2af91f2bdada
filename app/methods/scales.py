"""The weights of a prior C = Σ w_k C_k, by marginal likelihood: a scale for each of several unknowns or parts.

The linearised data r have the covariance σ² I + Σ w_k G_k, where G_k = J C_k Jᵀ. If the other terms count as noise,
one weight is found as α is for a single prior. So the weights are chosen in turn until they rest. Each search covers
16 decades about what the data can show, so no unit matters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from dirgnm.errors import InputError
from dirgnm.methods.discrepancy import noise_floor
from dirgnm.methods.error_model import Target
from dirgnm.methods.linear_problem import LinearProblem
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.rules import likelihood
from dirgnm.methods.spectral_data import SpectralData
from dirgnm.methods.spectrum import decompose
from dirgnm.methods.step import GaussNewton
from dirgnm.methods.subproblem import SolverOptions
from dirgnm.numerics.parallel import on_root
from dirgnm.priors.penalty import GaussianPrior, WeightedSum
from dirgnm.steps import Progress


@dataclass(frozen=True)
class ScaleSettings:
    """How exactly and how often the weights are learnt. A setting that names no other source is empirical."""

    tolerance: float = 0.02  # of ln w, from one sweep to the next
    most_sweeps: int = 30
    allowed_rise: float = 1  # of −2 log likelihood at a weight's upper limit: one standard deviation
    least_evidence: float = 5.4  # for a term; one that is absent gains as much once in 100 times
    change: float = 0.01  # of x in a classical step, beyond which the weights are learnt again
    most_renewals: int = 12  # in the classical steps, so that the weights and the estimate cannot chase each other
    longest_wait: int = 256  # dynamic steps


SCALES = ScaleSettings()
ROUNDING = 1e-13  # of an eigenvalue, against the largest


class Weights(NamedTuple):
    """What the data say of each term's weight."""

    likeliest: np.ndarray
    upper: np.ndarray  # one standard deviation above that, with the others at their likeliest
    evidence: np.ndarray  # by how much the term lowers −2 log likelihood


def fit_weights(factors: Sequence[np.ndarray], data: np.ndarray, target: Target, least: np.ndarray) -> Weights:
    """Return the weights of at least `least` for the weighted data r, where G_k is `factors[k]`ᵀ `factors[k]`.

    The noise is that of `target`, times the `noise_floor` that the fit shows.
    """
    rest, stacked = 0.0, np.vstack(factors)
    if len(stacked) < len(data):  # all else is noise
        basis = np.linalg.qr(stacked.T)[0]
        rest = float(np.sum((data - basis @ (data @ basis)) ** 2))
        factors, data = [each @ basis for each in factors], data @ basis
    grams = np.array([each.T @ each for each in factors])
    # At first each term alone would explain the data.
    weights = np.maximum(max(data @ data, target.variance) / np.trace(grams, axis1=1, axis2=2), least)
    upper, evidence = np.zeros((2, len(weights)))
    for _ in range(SCALES.most_sweeps):
        before, noise = weights.copy(), _noise(np.tensordot(weights, grams, 1), data, rest, target)
        for k, factor in enumerate(factors):
            others = np.tensordot(np.where(np.arange(len(weights)) == k, 0, weights), grams, 1)
            alone = _against(others + noise * np.eye(len(data)), factor, data)
            weights[k], deviances = max(1 / likelihood(alone, 1), least[k]), alone.deviances(1.0)
            rise = deviances - deviances.min() - SCALES.allowed_rise
            beyond = np.where(np.arange(len(rise)) < deviances.argmin(), -SCALES.allowed_rise, rise)
            upper[k], evidence[k] = max(1 / alone.first_crossing(beyond), weights[k]), deviances[0] - deviances.min()
        if np.abs(np.log(weights / before)).max() < SCALES.tolerance:
            break
    return Weights(weights, upper, evidence)


def _noise(gram: np.ndarray, data: np.ndarray, rest: float, target: Target) -> float:
    values, vectors = _modes(gram)
    coefficients = vectors @ data
    rest += float(np.sum((data - coefficients @ vectors) ** 2))
    return max(target.variance * noise_floor(SpectralData.of(values, coefficients, rest, target)), ROUNDING * values[0])


def _against(noise: np.ndarray, factor: np.ndarray, data: np.ndarray) -> SpectralData:
    """The data in the modes of one term, in the norm that whitens `noise`."""
    whitened = scipy.linalg.solve_triangular(np.linalg.cholesky(noise), np.vstack([factor, data]).T, lower=True).T
    values, turns = _modes(whitened[:-1] @ whitened[:-1].T)
    return SpectralData(values, (turns @ (whitened[:-1] @ whitened[-1])) ** 2 / values, 0.0, len(values), 1.0)


def _modes(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = scipy.linalg.eigh(gram, driver="evd")
    kept = np.flatnonzero(values > ROUNDING * values[-1])[::-1]
    return values[kept], vectors.T[kept]


def weights_for(linear: Linearisation, data: np.ndarray, target: Target, options: SolverOptions) -> Weights:
    """Return `fit_weights` for the prior of `linear`, a `WeightedSum`. It takes a spectrum of each term.

    A term that has no effect on the data here, as a coefficient may at the start, keeps its weight.
    """
    prior = linear.penalty
    assert isinstance(prior, WeightedSum)
    factors = []
    for term, weight in zip(prior.terms, prior.weights, strict=True):
        modes = decompose(replace(linear, penalty=term), target.variance / weight / 2, options.memory, options.rank)
        factors.append(np.sqrt(modes.values)[:, None] * modes.whole_vectors(slice(None)))
    if not (acting := [k for k, factor in enumerate(factors) if len(factor)]):
        raise InputError("the data do not depend on the unknowns: the model needs a source or boundary values")
    found, least = np.array([prior.weights, prior.weights, np.zeros(len(factors))]), prior.least_weights[acting]
    found[:, acting] = on_root(
        linear.operator.comm, lambda: fit_weights([factors[k] for k in acting], data, target, least)
    )
    return Weights(*found)


def learn_weights(solver: GaussNewton, target: Target, progress: Progress) -> bool:
    """Give the solver's prior its likeliest weights, if it learns them and that is due. Returns whether it has."""
    prior = solver.penalty
    if not (isinstance(prior, WeightedSum) and prior.own_scale and _is_due(progress)) or solver.parametrisation.sharp:
        return False
    solver.dual = prior.reweight(solver.deviation, solver.dual)
    found = weights_for(*solver.linear_problem(target), target, solver.options)
    iterate = prior.carried(found.likeliest, solver.deviation, solver.dual)
    prior.weights, prior.evidence = found.likeliest, found.evidence
    solver.move_to(*iterate)
    solver.subproblem.expire()
    return True


def _is_due(progress: Progress) -> bool:
    """In a stream, ever more rarely. In the classical steps, for as long as they move the linearisation."""
    if progress.last is None:
        return True
    if progress.phase == "dynamic":
        return progress.last.step.bit_count() == 1 or progress.last.step % SCALES.longest_wait == 0
    count = progress.classical_count
    return count == 0 or (count < SCALES.most_renewals and progress.change > SCALES.change)


def with_upper_weights(problem: LinearProblem) -> LinearProblem:
    """Return the problem of a posterior, in which each learnt weight is at its upper limit.

    At its likeliest weight, a term that the data do not show would be known to be absent.
    """
    linear, prior = problem.linear, problem.linear.penalty
    if not (isinstance(prior, WeightedSum) and prior.own_scale) or problem.fixed_scale:
        return problem
    cautious = prior.with_weights(weights_for(linear, problem.data, problem.target, problem.options).upper)
    assert isinstance(cautious, GaussianPrior)
    cautious.stated = True  # or the posterior would lower them all again
    return replace(problem, linear=replace(linear, penalty=cautious))
