"""The operator of a model, or a run of it with none."""

from typing import Any

import numpy as np
from pyadjoint import no_annotations

from dirgnm.adjoint.assembled import AssembledOperator
from dirgnm.adjoint.checked import CheckedOperator
from dirgnm.adjoint.choice import Chooser
from dirgnm.adjoint.point_operator import PointOperator
from dirgnm.adjoint.recording import plain_states
from dirgnm.adjoint.tape import TapeOperator
from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.forward_models.model import Model
from dirgnm.forward_models.points import PointModel
from dirgnm.numerics.algebra import solver_options

NEWTON = {"snes_linesearch_type": "bt", "snes_rtol": 1e-11, "snes_stol": 1e-11, "snes_max_it": 50}


@no_annotations
def operator_of(model: Model, start: Any, backend: str = "auto", linear: str = "auto", gigabytes: float = 2.0) -> Any:
    """The operator F of `model`, with u_0 = `start`. That of a user's model is tested against plain runs.

    `backend` is "assembled", "tape", or "auto" for the first where it reproduces the model. `linear` chooses the PDE's
    solver, and `gigabytes` bounds the stored states, factors and Jacobian rows.
    """
    _choose_solver(model, linear)
    if not model.always_assembles:
        return CheckedOperator(Chooser(model, Unknowns(start), backend, linear, gigabytes))
    if backend == "tape":
        return TapeOperator(model, start)
    if isinstance(model, PointModel):
        return PointOperator(model, start, linear, gigabytes)
    return AssembledOperator(model, start, linear, gigabytes=gigabytes)


@no_annotations
def run_plainly(model: Model, u: Any, linear: str = "auto") -> np.ndarray:
    """The frame for a function or formula `u`, or a list of them, from Firedrake's own solver and with no tape."""
    _choose_solver(model, linear)
    return model.frame_of(plain_states(model, u if isinstance(u, list) else [u]))


def _choose_solver(model: Model, linear: str) -> None:
    if not model.solver_parameters:
        model.solver_parameters = NEWTON | solver_options(model.space, False, linear, any_matrix=True)
