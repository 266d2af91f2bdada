"""Choose the back end, or run a model with none."""

import logging
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.assembled import AssembledOperator
from dirgnm.adjoint.chained import ChainedOperator
from dirgnm.adjoint.equations import NEWTON
from dirgnm.adjoint.model_operator import ModelOperator
from dirgnm.adjoint.point_operator import PointOperator
from dirgnm.adjoint.recording import UnsuitableTapeError, checked_states
from dirgnm.adjoint.tape import TapeOperator
from dirgnm.errors import InputError, NumericalError
from dirgnm.forward_models.model import Model
from dirgnm.forward_models.points import PointModel
from dirgnm.numerics.algebra import naming_options, solver_options
from dirgnm.numerics.dofs import own_values
from dirgnm.numerics.parallel import total

log = logging.getLogger(__name__)

SAME_STATE = 1e-5  # relative; a model's own iterative solver may leave a hundredth of this


def operator_of(
    model: Model, start: Any, backend: str = "auto", linear: str = "auto", gigabytes: float = 2.0
) -> ModelOperator | PointOperator:
    """The operator F of `model`, with u_0 = `start`.

    `backend` is "assembled", "tape", or "auto" for the first where it reproduces the model. `linear` chooses the PDE's
    solver, and `gigabytes` bounds the stored states, factors and Jacobian rows.
    """
    _choose_solver(model, linear)
    if backend != "tape":
        try:
            return _assembled(model, start, linear, gigabytes)
        except UnsuitableTapeError as reason:
            if backend == "assembled":
                raise InputError(f'solver.derivatives: "assembled" cannot serve, since {reason}; use "tape"') from None
            log.info("The tape supplies the derivatives, since %s", reason)
    return TapeOperator(model, start)


def _assembled(model: Model, start: Any, linear: str, gigabytes: float) -> ModelOperator | PointOperator:
    if isinstance(model, PointModel):
        return PointOperator(model, start, linear, gigabytes)
    try:
        return _verified(AssembledOperator(model, start, linear))
    except UnsuitableTapeError as error:
        recording = error.recording
    chained = ChainedOperator(model, start, linear, gigabytes, recording)
    del recording  # its states would stay in memory beside those of the plain run
    return _verified(chained)


def _verified(operator: ModelOperator) -> ModelOperator:
    """`operator`, if it agrees with a plain run. Away from the recorded u, whatever escaped the tape shows."""
    unknowns, model = operator.unknowns, operator.model
    if model.always_assembles:
        return operator
    u = unknowns.start + 0.1 * np.abs(unknowns.smooth_direction(0))  # upwards, so that a positive coefficient stays so
    try:
        plain = _plain_states(model, unknowns.functions(u))
        if len(plain) != operator.state_count:
            raise UnsuitableTapeError("the number of states depends on u")
        unknowns.assign(operator.controls, u)
        pairs = ((ours, own_values(plain[index])) for index, ours in operator.each_state())
        squares = [np.sum([(ours - theirs) ** 2, theirs**2], axis=1) for ours, theirs in pairs]
        operator.refresh()  # a symmetry of the start may be gone
    except (NumericalError, fd.ConvergenceError) as error:
        raise UnsuitableTapeError(f"it could not be compared with the model: {error}") from None
    differences, sizes = total(operator.comm, squares).T
    if not np.all(differences <= SAME_STATE**2 * sizes):
        raise UnsuitableTapeError("the recorded equations do not give the model's own states")
    return operator


def run_plainly(model: Model, u: Any, linear: str = "auto") -> np.ndarray:
    """The frame for a function or formula `u`, or a list of them, from Firedrake's own solver and with no tape."""
    _choose_solver(model, linear)
    states = _plain_states(model, u if isinstance(u, list) else [u])
    observation = model.observation(states[0].function_space())
    return model.readout(observation.of(np.array([own_values(state) for state in states])))


def _plain_states(model: Model, controls: list[Any]) -> list[Any]:
    try:
        with naming_options():
            return checked_states(model, model.states(*controls))
    except fd.ConvergenceError as error:
        raise NumericalError(f"the forward problem was not solved: {error}") from None


def _choose_solver(model: Model, linear: str) -> None:
    model.solver_parameters = model.solver_parameters or {**NEWTON, **solver_options(model.space, False, linear)}
