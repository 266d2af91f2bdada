"""From a case's keys to the parts of an `Estimator`."""

from typing import Any

import numpy as np

from dirgnm.case.effects import idle_keys
from dirgnm.case.inference import Prior
from dirgnm.case.schema import Case
from dirgnm.core.iteration import DEFAULT_STEPS
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import bounding_box
from dirgnm.methods.schedules import AutoSchedule, LevenbergMarquardt, PaperSchedule, Schedule
from dirgnm.methods.stopping import AllSteps, Converged, Discrepancy, Stop
from dirgnm.methods.subproblem import SolverOptions
from dirgnm.priors.joint import Normal
from dirgnm.priors.kernel import Matern, kernel_grid
from dirgnm.priors.parametrisation import Bounded, LevelSet, Parametrisation
from dirgnm.priors.penalty import GaussianPrior, Lengths, Penalty, WithUnknownMean, lengths_by_axis
from dirgnm.priors.sobolev import sobolev
from dirgnm.priors.spde import MaternSpde, spde_nu, spde_power
from dirgnm.priors.total_variation import TotalVariation

LEVEL = 2.0  # the uncertainty of a fitted background, against that of the field


def penalty(case: Case, space: Any, usual_length: Lengths, stretch: np.ndarray | None = None) -> Penalty:
    """Return the penalty that the case's `prior` describes.

    `usual_length` holds where the case gives no length. `stretch` multiplies an SPDE prior's length at each node.
    """
    prior = case.prior
    if prior.space == "number":
        number = Normal(prior.variance**0.5 if case.variance_stated else None)
        number.size = int(space.comm.rank == 0)
        return number
    found = _field_penalty(case, space, prior.length or usual_length, stretch)
    found.own_scale = bool(case.unknowns) and not case.variance_stated
    return found


def _field_penalty(case: Case, space: Any, length: Lengths, stretch: np.ndarray | None) -> Penalty:
    prior, linear = case.prior, case.solver.linear
    if prior.kind in ("l2", "h1"):
        return sobolev(space, length if prior.kind == "h1" else 0, linear)
    if prior.kind == "tv":
        return TotalVariation(space, length, linear)
    field: GaussianPrior
    if prior.form == "spde":
        dimension = space.mesh().geometric_dimension
        usual = spde_nu(prior.nu, dimension) if stretch is None else 2 - dimension / 2  # the ground is rough
        field = MaternSpde(
            space, prior.variance, prior.nu if "nu" in prior.model_fields_set else usual, length, linear, stretch
        )
    else:
        _check_kernel(case, bounding_box(space.mesh()), length)
        field = Matern(space, length, prior.variance, prior.nu, prior.resolution)
    field.stated = case.variance_stated
    return field


def check_prior(case: Case) -> None:
    """Refuse a Matérn prior that cannot be made, if the mesh's shape shows that before the mesh is built."""
    prior, mesh = case.prior, case.mesh
    if prior.kind != "matern" or "mesh.shape" in idle_keys(case):
        return
    round_body = np.array([[-mesh.radius, -mesh.radius, 0], [mesh.radius, mesh.radius, mesh.height]])
    low, high = {"box": np.array([mesh.lower, mesh.upper]), "disc": round_body[:, :2], "cylinder": round_body}[
        mesh.shape
    ]
    if prior.form == "kernel" and prior.length:
        _check_kernel(case, (low, high), prior.length)
    elif prior.form == "spde" and "nu" in prior.model_fields_set:
        spde_power(prior.nu, len(low))


def _check_kernel(case: Case, bounds: tuple[np.ndarray, np.ndarray], length: Lengths) -> None:
    """Where the kernel's grid is too large, the advice names all that the SPDE needs of this case."""
    prior, dimension = case.prior, len(bounds[0])
    lengths_by_axis(length, dimension)
    try:
        kernel_grid(bounds, length, prior.nu, prior.resolution)
    except InputError as error:
        nu = spde_nu(prior.nu, dimension)
        further = [f"prior.nu = {nu:g}"] if "nu" in prior.model_fields_set and nu != prior.nu else []
        further += ['prior.space = "nodes"'] if prior.space != "nodes" else []
        raise InputError(" and ".join([str(error), *further])) from None


def open_ground(case: Case, space: Any, usual_lengths: list[float], distances: np.ndarray) -> Penalty:
    """Return the case's penalty for unbounded ground, whose background value is uncertain too.

    Its lengths grow with the nodes' `distances` from the instrument, as does the least that can be resolved there.
    """
    field = penalty(case, space, usual_lengths, 1 + distances / usual_lengths[0])
    return (
        WithUnknownMean(field, LEVEL * case.prior.variance**0.5, space.comm)
        if isinstance(field, GaussianPrior)
        else field
    )


def keywords(case: Case) -> dict[str, Any]:
    """Return the keyword arguments of the case's `Estimator`."""
    method, solver = case.method, case.solver
    return {
        "parametrisation": [*map(_parametrisation, case.unknowns.values())] or _parametrisation(case.prior),
        "schedule": _schedule(case),
        "stop": _stop(case),
        "method": method.name,
        "steps": DEFAULT_STEPS if method.steps is None else method.steps,
        "effort": SolverOptions(
            solver.rtol, solver.memory, solver.rank, method.quick, solver.classical_rtol, method.repeats, method.damping
        ),
    }


def _parametrisation(prior: Prior) -> Parametrisation | None:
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
