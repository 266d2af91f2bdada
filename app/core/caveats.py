"""The checks that any estimate goes through, and the warnings that are no failures.

Each test takes an `Estimator`. An application adds its own in its `checks.py`. docs/verdict.md describes them all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from dirgnm.adjoint.unknowns import is_scalar
from dirgnm.core.checks import Criterion
from dirgnm.methods.scales import SCALES
from dirgnm.methods.stopping import MISFIT_RATIO
from dirgnm.numerics.parallel import largest
from dirgnm.priors.penalty import WeightedSum


@dataclass(frozen=True)
class CheckSettings:
    """When an estimate fails. `benchmarks/false_alarms.py` measures how often sound ones do."""

    false_alarm_rate: float = 1e-3  # of the χ² test of the misfit, which matters where there are few channels
    most_noise: float = 0.1  # of the signal: up to that, a misfit may be noise whose level was only guessed
    rough_ratio: float = 4  # of the misfit to the noise, under a rough model; a chest at rest gives up to 2.6
    missed_share: float = 0.8  # of the signal, under a rough model; Montreal's right pictures leave up to 0.6
    alpha_ratio: float = 10  # how far from the rule's α an estimate begins to suffer
    outlier_share: float = 0.1  # of the readings; noise alone makes less than one in a million
    prior_deviations: float = 5  # a normal value lies beyond them once in 1.7 million


CHECKS = CheckSettings()
Causes = Callable[[np.ndarray], str]  # from each channel's share of a misfit: where it lies, and what to look at


def usual_criteria() -> list[Criterion]:
    """The checks of an `Estimator` that knows nothing of its application."""
    return [MOTION, CONVERGENCE, DIVERGENCE, misfit_criterion(lambda _: "Check the noise level and the model.")]


def misfit_criterion(causes: Causes, guess: float = 0.01, rough: bool = False) -> Criterion:
    """The test that the data are fitted to their noise, without that having to be raised much.

    Args:
        causes: names the place and the cure.
        guess: the share of the signal that is taken for noise where nothing is known of it.
        rough: the model is known to be rough, and the rule for α leaves much of the signal unfitted on purpose.
    """

    def test(estimator: Any) -> str | None:
        if (ratio := estimator.judge.noise_ratio(estimator)) <= (CHECKS.rough_ratio if rough else MISFIT_RATIO):
            return None
        target = estimator.target()
        count = target.weighting.count
        chance = np.sqrt(chdtri(count, CHECKS.false_alarm_rate) / count)
        if ratio <= max(chance, CHECKS.most_noise / guess if estimator.noise_source == "default" else 0):
            return None
        if rough and estimator.last.misfit < CHECKS.missed_share * target.misfit(estimator.solver.frame_at_start):
            return None
        return f"{_about_the_ratio(ratio)} {causes(target.residual(estimator.solver.frame) ** 2)}"

    or_so = ", or as far as a rough model allows" if rough else ""
    return Criterion("misfit", test, f"The data are fitted to their noise{or_so}.", "step")


def is_unfitted(estimator: Any) -> bool:
    """Whether the last step has left much more misfit than noise would."""
    last = estimator.last
    return bool(last and not estimator.stream.exact and last.misfit > MISFIT_RATIO * last.noise)


def about_the_misfit(estimator: Any) -> list[str]:
    """A warning if the data are not fitted, whether or not that is enough to fail a check."""
    if not is_unfitted(estimator):
        return []
    ratio = estimator.judge.noise_ratio(estimator)
    if estimator.judge.failures(estimator).get("misfit"):
        return [_about_the_ratio(ratio)]
    return [
        f"The misfit is {ratio:,.1f} times what noise alone would leave. A rough model or a rough noise level "
        "explains that much, but do not rely on the estimate's fine detail."
    ]


def _about_the_ratio(ratio: float) -> str:
    return (
        f"The misfit is {ratio:,.1f} times what noise alone would leave. The model misses part of the data, or the "
        "noise is larger than assumed: distrust the estimate, above all its fine detail."
    )


def _unconverged(estimator: Any) -> str | None:
    reason, stop = estimator.stop_reason, estimator.stop
    if estimator.last.length < 1 and reason != "converged":
        return (
            "The last step had to be shortened or refused, so the estimate has not converged: the start is far "
            "off, α is too small, or the derivatives are wrong. Check prior.mean, and run dirgnm check."
        )
    if reason != "steps" or stop.reason == "steps":
        return None
    # Under the paper's schedule, method.steps alone asks for exactly that many.
    by_alpha = stop.reason == "rule" and not estimator.schedule.automatic
    keeping = ', and set method.stop = "rule" to keep that rule' if by_alpha else ""
    return f"The steps ran out before the stopping rule was met. Raise method.steps{keeping}."


def _alpha_ratio(estimator: Any) -> float:
    """The α that the data support over the estimate's; 1 where α follows the data, or they have no noise."""
    if estimator.last is None or estimator.schedule.automatic or estimator.stream.exact:
        return 1.0
    return estimator.supported_alpha() / estimator.last.net_alpha


def _diverged(estimator: Any) -> str | None:
    # Asking the rule may renew the spectrum, which would change the steps that are still to come.
    if estimator.stop_reason is None:
        return None
    return _about_a_small_alpha(estimator, _alpha_ratio(estimator))


def _about_a_small_alpha(estimator: Any, ratio: float) -> str | None:
    if ratio <= CHECKS.alpha_ratio:
        return None
    counted_steps = estimator.stop.reason == "steps" and estimator.classical_count > 0
    fewer = " or method.steps" if counted_steps else ""
    return (
        f"α is {ratio:.2g} times smaller than the data support, so the estimate fits noise and may have "
        f'diverged. Set method.schedule = "auto", or raise method.alpha0, or lower method.beta{fewer}.'
    )


def about_alpha(estimator: Any) -> list[str]:
    """A warning if the estimate's α is far from the one that the data support, on either side."""
    ratio = _alpha_ratio(estimator)
    if ratio < 1 / CHECKS.alpha_ratio:
        return [f"α is {1 / ratio:.2g} times larger than the data need, so the estimate is too smooth."]
    too_small = _about_a_small_alpha(estimator, ratio)
    return [too_small] if too_small else []


def about_the_scales(estimator: Any) -> list[str]:
    """A warning for each field whose scale was to come from data that do not show it."""
    prior, spaces = estimator.penalty, estimator.unknowns.spaces
    if not (isinstance(prior, WeightedSum) and len(prior.terms) == len(spaces)):
        return []
    return [
        f"The data do not show that unknown {index + 1} ({field.title}) differs from its start, or another unknown "
        "explains them as well. Where they see, its band is only what they could have missed. State its variance."
        for index, field in enumerate(estimator.fields())
        if prior.evidence[index] < SCALES.least_evidence
        and not (prior.least_weights[index] or is_scalar(spaces[index]))
    ]


def outlier_criterion(causes: Causes) -> Criterion:
    """The test that few values have lost their weight."""

    def test(estimator: Any) -> str | None:
        observed = estimator.observed
        count, present = observed.outliers, int(np.isfinite(observed.latest).sum())
        if count <= max(CHECKS.outlier_share * present, 2):
            return None
        return (
            f"{count:,} of {present:,} values contradict the others, and were given little weight. So many are no "
            f"accidents, but a misfit of the model. {causes(observed.inflation - 1)}"
        )

    return Criterion("outliers", test, "Few values contradict the others.", "step")


def prior_criterion(variance: float, causes: str) -> Criterion:
    """The test that the first unknown stays within reach of a prior of that `variance`. `causes` says what to check."""

    def test(estimator: Any) -> str | None:
        change = estimator.solver.start - estimator.observed.calibration.start  # since a baseline
        furthest = largest(estimator.comm, np.abs(estimator.solver.deviation + change)[estimator.unknowns.slices[0]])
        if furthest <= CHECKS.prior_deviations * np.sqrt(variance):
            return None
        return (
            f"The estimate lies up to {furthest / np.sqrt(variance):.1f} standard deviations out in its prior, so it "
            f"is probably making up for a wrong model. {causes} If such contrasts are real, raise prior.variance."
        )

    return Criterion("prior", test, "The estimate lies within its prior.", "step")


def _calibration_warnings(estimator: Any) -> dict[str, str]:
    return {text: text for text in estimator.observed.calibration.warnings}


def _blurred(estimator: Any) -> str | None:
    return estimator.stream.unfollowed_motion()


CONVERGENCE = Criterion("convergence", _unconverged, "The last step was taken whole, and the steps have not run out.")
DIVERGENCE = Criterion("divergence", _diverged, "α is not far below what the data support.")
MOTION = Criterion("motion", _blurred, "The estimate is not the mean of a target that has moved.")
SETUP = Criterion("setup", _calibration_warnings, "The first frame suits the layout and the mesh.")
