"""What to distrust in a fit, in plain words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from dirgnm.methods.stopping import MISFIT_RATIO
from dirgnm.steps import Step

if TYPE_CHECKING:
    from dirgnm.core.estimator import Estimator

ALPHA_RATIO = 10  # how far from the rule's α an estimate begins to suffer


def about_the_steps(estimator: "Estimator", last: Step) -> Iterator[str]:
    stop, automatic = estimator.stop.reason, estimator.schedule.automatic
    if last.length < 1 and estimator.stop_reason != "converged":
        yield (
            "The last step had to be shortened or refused, so the estimate has not converged: the start is far "
            "off, α is too small, or the derivatives are wrong."
        )
    elif estimator.stop_reason == "steps" != stop:
        # Under the paper's schedule, method.steps alone asks for exactly that many.
        keeping = ', and set method.stop = "rule" to keep that rule' if stop == "rule" and not automatic else ""
        yield f"The steps ran out before the stopping rule was met. Raise method.steps{keeping}."
    if automatic or estimator.stream.exact:
        return
    ratio = estimator.supported_alpha() / last.net_alpha
    if ratio > ALPHA_RATIO:
        fewer = " or method.steps" if stop == "steps" and estimator.classical_count else ""
        yield (
            f"α is {ratio:.2g} times smaller than the data support, so the estimate fits noise and may have "
            f'diverged. Set method.schedule = "auto", or raise method.alpha0, or lower method.beta{fewer}.'
        )
    elif ratio < 1 / ALPHA_RATIO:
        yield f"α is {1 / ratio:.2g} times larger than the data need, so the estimate is too smooth."


def about_the_misfit(estimator: "Estimator", last: Step) -> Iterator[str]:
    if last.misfit > MISFIT_RATIO * last.noise and not estimator.stream.exact:
        yield (
            f"The misfit is {last.misfit / last.noise:,.1f} times what noise alone would leave. The model misses "
            "part of the data, or the noise is larger than stated: distrust the estimate, above all its fine detail."
        )
