"""One step of an estimator: its α, whether it may be a quick one, and its repeats."""

from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from dirgnm.errors import InputError
from dirgnm.methods.weighting import Target
from dirgnm.numerics.parallel import together
from dirgnm.steps import Step

if TYPE_CHECKING:
    from dirgnm.core.estimator import Estimator

FIRST_CHANGE = 0.05  # later estimates are compared with the first, so that one is repeated until it changes by less


def next_step(estimator: "Estimator") -> Step:
    """In the estimator's present phase."""
    last, phase, started = estimator.last, estimator.phase, perf_counter()
    with together(estimator.comm):
        target, done = _attempt(estimator)
        for left in reversed(range(estimator.effort.repeats if phase == "dynamic" else 1)):
            settled = estimator.solver.held and (last is not None or done["change"] <= FIRST_CHANGE)
            if (not _reweighed(estimator, done["alpha"]) and (settled or not done["length"])) or not left:
                break
            spent, (target, done) = done["iterations"], _attempt(estimator)
            done["iterations"] += spent
    net = 1 / (1 / last.net_alpha + 1 / done["alpha"]) if last and estimator.schedule.recentres else done["alpha"]
    done |= {"noise": target.noise, "seconds": perf_counter() - started, "net_alpha": net}
    return Step(estimator.steps + 1, phase, estimator.frames, **done)


def _reweighed(estimator: "Estimator", alpha: float) -> bool:
    """By what the linear problem has left, since the model's curvature makes no outlier."""
    solver, observed = estimator.solver, estimator.observed
    alpha /= 1 - solver.damping
    if changed := estimator.sensing.robust and observed.reweigh(solver.left, solver.subproblem.spectrum, alpha):
        solver.subproblem.age.due = True
    return changed


def _attempt(estimator: "Estimator") -> tuple[Target, dict[str, Any]]:
    solver, target, effort, schedule = estimator.solver, estimator.target(), estimator.effort, estimator.schedule
    if estimator.stream.moving and solver.misfit(target) > solver.misfit(target, solver.frame_at_start):
        # After a jump the old picture is a worse start than none: its objects hide what lies in their place.
        solver.move_to(0 * solver.deviation, 0 * solver.dual)
        solver.subproblem.age.due = True
        estimator.quick.begin_again()
    alpha = schedule.alpha(estimator)
    if alpha is not None and not 0 < alpha < np.inf:
        raise InputError(f"the schedule gave α = {alpha}, which is not a positive number")
    choice = estimator.supported_choice() if alpha is None else float(alpha)
    if estimator.parametrisation.advance(estimator):
        solver.move_to(solver.deviation, solver.dual)
        solver.subproblem.age.due = True  # du/dx has changed too much for the old spectrum
    if estimator.phase == "classical":
        return target, solver.step(target, choice, effort.classical_rtol or effort.rtol / 100, schedule.recentres)
    plain = alpha is None and not schedule.recentres and not estimator.sensing.robust
    if effort.quick and plain and estimator.quick.possible:
        return target, estimator.quick.step(target, choice, effort.rtol)
    return target, solver.step(target, choice, effort.rtol, schedule.recentres, coast=solver.operator.lags)
