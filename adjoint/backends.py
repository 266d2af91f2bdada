"""Choose the back end, or run a model with none."""

import logging
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.algebra import solver_options
from dirgnm.adjoint.assembled import AssembledOperator
from dirgnm.adjoint.equations import NEWTON
from dirgnm.adjoint.operator import ForwardOperator
from dirgnm.adjoint.recording import UnsuitableTapeError, checked
from dirgnm.adjoint.tape import TapeOperator
from dirgnm.forward_models.errors import InputError, NumericalError
from dirgnm.forward_models.model import ForwardModel
from dirgnm.forward_models.observation import own_values

log = logging.getLogger(__name__)


def differentiate(
    model: ForwardModel, space: Any, start: np.ndarray, backend: str = "auto", method: str = "auto"
) -> ForwardOperator:
    """The operator of `model` for coefficients in `space`. "auto" is `assembled` where the tape allows it."""
    _choose_solver(model, method)
    if backend != "tape":
        try:
            return AssembledOperator(model, space, start, method)
        except UnsuitableTapeError as reason:
            if backend == "assembled":
                raise InputError(f'solver.derivatives: "assembled" cannot serve, since {reason}; use "tape"') from None
            log.info("The tape is not a set of independent solves: %s", reason)
    return TapeOperator(model, space, start)


def run_plainly(model: ForwardModel, u: Any, method: str = "auto") -> np.ndarray:
    """The frame for a function or formula `u`, from Firedrake's own solver and with no tape."""
    _choose_solver(model, method)
    try:
        states = checked(model, model.states(u))
    except fd.ConvergenceError as error:
        raise NumericalError(f"the forward problem was not solved: {error}") from None
    observation = model.observation(states[0].function_space())
    return model.readout(observation.of(np.array([own_values(state) for state in states])))


def _choose_solver(model: ForwardModel, method: str) -> None:
    model.solver_parameters = model.solver_parameters or {
        **NEWTON,
        **solver_options(model.space, False, method),
    }
