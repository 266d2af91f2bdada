"""What to distrust in a fit, in plain words."""

from dirgnm.methods.schedules import Schedule
from dirgnm.methods.stopping import MISFIT_RATIO, Stop
from dirgnm.steps import Step

ALPHA_RATIO = 10  # how far from the rule's α an estimate begins to suffer


def about_the_steps(last: Step, stop_reason: str | None, stop: Stop, schedule: Schedule) -> list[str]:
    """A warning if the steps ended before they had converged."""
    if last.length < 1 and stop_reason != "converged":
        return [
            "The last step had to be shortened or refused, so the estimate has not converged: the start is far "
            "off, α is too small, or the derivatives are wrong."
        ]
    if stop_reason != "steps" or stop.reason == "steps":
        return []
    # Under the paper's schedule, method.steps alone asks for exactly that many.
    by_alpha = stop.reason == "rule" and not schedule.automatic
    keeping = ', and set method.stop = "rule" to keep that rule' if by_alpha else ""
    return [f"The steps ran out before the stopping rule was met. Raise method.steps{keeping}."]


def about_alpha(ratio: float, counted_steps: bool) -> list[str]:
    """A warning if the rule's α is a `ratio` far from 1 times the last. `counted_steps`: method.steps led there."""
    if ratio > ALPHA_RATIO:
        fewer = " or method.steps" if counted_steps else ""
        return [
            f"α is {ratio:.2g} times smaller than the data support, so the estimate fits noise and may have "
            f'diverged. Set method.schedule = "auto", or raise method.alpha0, or lower method.beta{fewer}.'
        ]
    if ratio < 1 / ALPHA_RATIO:
        return [f"α is {1 / ratio:.2g} times larger than the data need, so the estimate is too smooth."]
    return []


def about_the_misfit(last: Step) -> list[str]:
    """A warning if the step has left much more misfit than noise would."""
    if last.misfit <= MISFIT_RATIO * last.noise:
        return []
    return [
        f"The misfit is {last.misfit / last.noise:,.1f} times what noise alone would leave. The model misses "
        "part of the data, or the noise is larger than stated: distrust the estimate, above all its fine detail."
    ]
