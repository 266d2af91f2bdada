"""The phase of a complex coefficient, from the phases of its readings: one linear problem with the real one's Jacobian.

A coefficient exp(u + iφ) gives the readings F(u) + i F'(u) φ. The next term of their phase is of third order in φ. To
first order, a chargeability acts in the same way (Oldenburg and Li, Geophysics 59, 1994).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.methods.data_basis import DataBasis
from dirgnm.methods.error_model import ErrorModel, Target
from dirgnm.methods.laplace import Laplace, PriorDraws
from dirgnm.methods.linear_problem import LEAST_INFORMATION, LinearProblem
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.outliers import NORMAL_MEDIAN, OUTLIERS, inflation
from dirgnm.methods.patterns import error_patterns
from dirgnm.methods.posterior import Interval
from dirgnm.methods.rules import likelihood
from dirgnm.methods.spectral_data import SpectralData
from dirgnm.methods.spectrum import reweighted, sketch_of
from dirgnm.methods.subproblem import SolverOptions
from dirgnm.results.patterns import DEVIATIONS, ErrorPatterns


@dataclass(frozen=True)
class PhaseSettings:
    """How the errors of phases, and of their image, are learnt. All are empirical."""

    least_readings: int = 8
    in_a_bin: int = 40  # readings, whose median then gives a standard deviation to a fifth
    most_bins: int = 12
    floor: float = 0.01  # of a phase: what the real model's Jacobian and the linearisation may cost
    wild: float = 25  # the factor on its variance beyond which an outlier soon counts for nothing
    most_passes: int = 8
    settled: float = 0.1  # the rms change in the logarithms of the errors that ends the passes
    blur: float = 0.25  # of the prior's length: the standard deviation of the place of an edge


PHASES = PhaseSettings()


class Phases(NamedTuple):
    """The data, with a value for each of the operator's outputs.

    Attributes:
        values: the apparent phases, in any unit, which is then that of φ. NaN for one that is not to be fitted.
        errors: their standard deviations as far as those are known, and else NaN.
        responses: the F'(u) φ that each reading has if its apparent phase is 1.
        strengths: the sizes of the signals, by which errors are learnt.
    """

    values: np.ndarray
    errors: np.ndarray
    responses: np.ndarray
    strengths: np.ndarray


@dataclass(frozen=True)
class PhaseFit:
    """The posterior of φ, and what it makes of each reading.

    Attributes:
        band: the mean of φ and its limits, at this rank's values.
        sigma: each reading's error, with what the fit has added.
        weights: 1, or less for an outlier, and 0 for a reading that was not fitted.
        scatter: the geometric mean of the variances, on the scale of the operator's outputs.
    """

    band: Interval
    predicted: np.ndarray
    sigma: np.ndarray
    weights: np.ndarray
    scatter: float
    laplace: Laplace

    def patterns(self) -> ErrorPatterns:
        """Return how the errors of φ go together."""
        return error_patterns(self.laplace, None, self.scatter)


def median_by(values: np.ndarray, covariate: np.ndarray) -> np.ndarray:
    """Return for each of the positive `values` the median of those with a like `covariate`. NaN do not count.

    Its logarithm is a parabola through those of bins, which can follow a power law and a floor.
    """
    known = np.flatnonzero(np.isfinite(values + covariate))
    count = int(np.clip(len(known) // PHASES.in_a_bin, 1, PHASES.most_bins))
    bins = np.array_split(known[np.argsort(covariate[known], kind="stable")], count)
    middles, medians = (np.array([np.median(each[rows]) for rows in bins]) for each in (covariate, values))
    places = (np.clip(np.r_[middles, covariate], middles[0], middles[-1]) - middles[0]) / (np.ptp(middles) or 1)
    powers, logarithms = np.vander(places, min(count, 3)), np.log(medians + 1e-30)
    smooth = powers[count:] @ np.linalg.lstsq(powers[:count], logarithms, rcond=1e-2)[0]
    return np.exp(np.clip(smooth, logarithms.min(), logarithms.max()))


def fit_phases(
    operator: Operator,
    draws: PriorDraws,
    data: Phases,
    options: SolverOptions,
    steepness: Callable[[np.ndarray], np.ndarray],
) -> PhaseFit | None:
    """Return φ for the u at which `operator` was last evaluated; None if there are too few readings. Collective.

    The prior of the `draws` must have a variance of 1, and a level. Its scale, the errors beyond the known ones and
    the weights of outliers are learnt in turn. That scale is a mean over the body, and too small where the image is
    steep, as a blurred edge is. So the band also grows with the `steepness`: a field's change over the prior's length.
    """
    used = np.isfinite(data.values * data.responses)
    if used.sum() < PHASES.least_readings or not data.values[used].any():
        return None
    values, responses = np.where(used, data.values, np.nan), np.where(used, data.responses, 1)
    middle = float(np.nanmedian(values))
    size = np.hypot(middle, 2 * np.nanmedian(np.abs(values - middle)) / NORMAL_MEDIAN) or np.nanmax(np.abs(values))
    slope = np.full(len(operator.unknowns.start), size)

    def errors_for(predicted: np.ndarray, leverage: np.ndarray | float) -> np.ndarray:
        floor = PHASES.floor * np.hypot(predicted, size / 10)
        return np.hypot(_learnt(np.abs(values - predicted) / np.sqrt(1 - leverage), predicted, data), floor)

    def target_for(sigma: np.ndarray, factors: np.ndarray) -> Target:
        noise = np.where(used, (sigma * responses) ** 2, np.inf)
        errors = ErrorModel(noise, inflation=factors * np.maximum(factors / PHASES.wild, 1))
        return Target(np.nan_to_num(values * responses), errors, errors.whitening(np.ones(len(used))))

    sigma = errors_for(np.full(len(used), middle), 0)
    target = target_for(sigma, np.fmax(((values - middle) / (OUTLIERS.threshold * sigma)) ** 2, 1))
    linear = Linearisation(operator, draws.prior, target.weighting, slope)
    spectrum, is_last = sketch_of(linear, target.variance, options.rank), False
    for number in range(PHASES.most_passes + 1):
        while True:
            vectors, whitened = spectrum.whole_vectors(slice(None)), target.weighting.apply(target.values)
            coefficients = vectors @ whitened
            rest = float(np.sum((whitened - coefficients @ vectors) ** 2))
            alpha = likelihood(SpectralData.of(spectrum.values, coefficients, rest, target), 1)
            if spectrum.unresolved <= alpha / 2 or spectrum.cost >= min(options.rank, used.sum()):
                break
            spectrum = sketch_of(linear, min(alpha / 8, spectrum.unresolved / 4), options.rank)
        if is_last or number == PHASES.most_passes:
            break
        filters = spectrum.values / (spectrum.values + alpha)
        fitted, before = (filters * coefficients) @ vectors, target
        sigma = errors_for(target.weighting.undone(fitted) / responses, np.minimum(filters @ vectors**2, 0.99))
        target = target_for(sigma, inflation(whitened - fitted, spectrum, alpha, before))
        changes = np.log(target.errors.diagonal[used] / before.errors.diagonal[used])
        is_last = np.sqrt(np.mean(np.clip(changes / 2, -1, 1) ** 2)) < PHASES.settled
        spectrum, linear = (
            reweighted(spectrum, before.weighting, target.weighting),
            replace(linear, weighting=target.weighting),
        )

    informed = max(int(np.sum(spectrum.values > LEAST_INFORMATION * min(alpha, target.variance))), 1)
    problem = LinearProblem(linear, target, 0 * slope, np.zeros(len(used)), lambda x: slope * x, options)
    laplace = Laplace(problem, draws, DataBasis(spectrum.comm, spectrum.vectors[:informed], len(used)))
    mean = size * laplace.centre
    reach = DEVIATIONS * np.hypot(size * laplace.spread, PHASES.blur * steepness(mean))
    with np.errstate(all="ignore"):
        predicted = linear.changes(laplace.centre[None])[0] / data.responses
    return PhaseFit(
        Interval(mean, mean - reach, mean + reach),
        predicted,
        np.where(used, sigma * np.sqrt(laplace.target.errors.scale), np.nan),
        used / target.errors.inflation,
        float(np.exp(np.mean(np.log(target.errors.noise[used])))),
        laplace,
    )


def _learnt(deviations: np.ndarray, predicted: np.ndarray, data: Phases) -> np.ndarray:
    """The known errors, raised to what the `deviations` show among readings of a like strength and a like phase."""
    strengths = np.log(np.nan_to_num(data.strengths) + 1e-300)
    shown = median_by(deviations, strengths)
    shown *= median_by(deviations / shown, np.abs(predicted)) / NORMAL_MEDIAN
    known = np.nan_to_num(data.errors)
    usual = median_by(np.where(np.isnan(deviations), np.nan, known), strengths)
    return np.sqrt(known**2 + np.maximum(shown**2 - usual**2, 0))
