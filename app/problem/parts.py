"""From a case's keys to the parts of an `Estimator`."""

from typing import Any

from dirgnm.case.schema import Case
from dirgnm.core.estimator import DEFAULT_STEPS
from dirgnm.core.tracked import Tracked
from dirgnm.methods.schedules import AutoSchedule, LevenbergMarquardt, PaperSchedule, Schedule
from dirgnm.methods.stopping import AllSteps, Converged, Discrepancy, Stop
from dirgnm.methods.subproblem import Effort
from dirgnm.priors.kernel import Matern
from dirgnm.priors.parametrisation import Bounded, LevelSet, Parametrisation
from dirgnm.priors.penalty import Penalty
from dirgnm.priors.sobolev import sobolev
from dirgnm.priors.spde import MaternSpde
from dirgnm.priors.total_variation import TotalVariation


def penalty(case: Case, space: Any, longest_side: float) -> Penalty:
    prior, linear = case.prior, case.solver.linear
    length = prior.length or longest_side / 15
    if prior.kind in ("l2", "h1"):
        return sobolev(space, length if prior.kind == "h1" else 0, linear)
    if prior.kind == "tv":
        return TotalVariation(space, length, linear)
    if prior.form == "spde":
        return MaternSpde(space, prior.variance, prior.nu, length, linear)
    return Matern(space, length, prior.variance, prior.nu, prior.resolution)


def keywords(case: Case) -> dict[str, Any]:
    """The estimator's keyword arguments."""
    method, solver = case.method, case.solver
    return {
        "parametrisation": _parametrisation(case),
        "stream": Tracked(case.data.sigma, case.noise, adaptive=method.schedule == "auto"),
        "schedule": _schedule(case),
        "stop": _stop(case),
        "method": method.name,
        "steps": DEFAULT_STEPS if method.steps is None else method.steps,
        "effort": Effort(solver.rtol, solver.memory, solver.rank, method.quick),
    }


def _parametrisation(case: Case) -> Parametrisation | None:
    prior = case.prior
    if prior.materials:
        return LevelSet(prior.materials, prior.transition)
    return Bounded(*prior.bounds) if prior.bounds else None


def _schedule(case: Case) -> Schedule:
    method = case.method
    schedule: Schedule = AutoSchedule(method.rule, method.tau)
    if method.schedule == "paper":
        schedule = PaperSchedule(method.alpha0, method.beta, method.decay, method.rule, method.tau)
    return LevenbergMarquardt(schedule) if method.step == "levenberg-marquardt" else schedule


def _stop(case: Case) -> Stop | None:
    method, auto = case.method, case.method.schedule == "auto"
    stop = method.stop or ("rule" if auto or method.steps is None else "steps")
    if stop == "rule":
        return Converged(method.tolerance) if auto else None
    return Discrepancy(method.tau) if stop == "discrepancy" else AllSteps()
