"""Record a model on a tape of its own, and read its equations back."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import pyadjoint
import ufl
from firedrake.adjoint_utils.blocks import GenericSolveBlock

from dirgnm.forward_models.errors import InputError
from dirgnm.forward_models.model import ForwardModel

# When only the forms are wanted, the recorded solves need not be carried out.
NO_SOLVE = {"snes_type": "ksponly", "mat_type": "matfree", "ksp_type": "preonly", "pc_type": "none"}


class UnsuitableTapeError(InputError):
    """The tape is more than a set of independent solves."""


@dataclass(frozen=True)
class Equation:
    """`residual(state, u) = 0` with boundary conditions."""

    residual: Any
    state: Any
    bcs: tuple[Any, ...]


@dataclass(frozen=True)
class Recording:
    tape: Any
    control: Any  # pyadjoint's variables for u and for the states
    outputs: list[Any]


def record(model: ForwardModel, u: Any) -> Recording:
    """Annotation is on only in here, so no tape grows during a run."""
    control = u.create_block_variable()
    with pyadjoint.set_working_tape() as tape:
        pyadjoint.continue_annotation()
        try:
            states = model.states(u)
        finally:
            pyadjoint.pause_annotation()
    return Recording(tape, control, [state.block_variable for state in checked(model, states)])


def checked(model: ForwardModel, states: Any) -> list[Any]:
    listed = isinstance(states, (list, tuple)) and states and all(isinstance(s, fd.Function) for s in states)
    if not listed or any(s.function_space() != states[0].function_space() for s in states):
        raise InputError(f"{type(model).__name__}.states must return a list of Functions of one space")
    if len({id(state) for state in states}) < len(states):
        raise InputError(f"{type(model).__name__}.states returns one Function twice: return copies of it")
    return list(states)


def read_equations(model: ForwardModel, u: Any) -> list[Equation]:
    """The equation of each state, from the solve blocks on the model's tape."""
    parameters, model.solver_parameters = model.solver_parameters, NO_SOLVE
    try:
        recording = record(model, u)
    finally:
        model.solver_parameters = parameters
    varying = {recording.control}
    equations = {}
    for block in recording.tape.get_blocks():
        inputs = varying.intersection(block.get_dependencies())
        if not isinstance(block, GenericSolveBlock):
            if inputs:
                raise UnsuitableTapeError(f"u passes through a {type(block).__name__}")
            continue
        if inputs != {recording.control}:
            raise UnsuitableTapeError("a solve depends on another solve, or not on u")
        (output,) = block.get_outputs()
        varying.add(output)
        equations[output] = _equation(block)
    if any(output not in equations for output in recording.outputs):
        raise UnsuitableTapeError("a state is not the direct result of a solve")
    return [equations[output] for output in recording.outputs]


def _equation(block: Any) -> Equation:
    state = block.func
    residual = ufl.action(block.lhs, state) - block.rhs if block.linear else block.lhs
    if not isinstance(residual, ufl.Form) or not all(isinstance(bc, fd.DirichletBC) for bc in block.bcs):
        raise UnsuitableTapeError("a solve is not a plain form with Dirichlet conditions")
    # A coefficient that was overwritten later must keep the value that this solve saw.
    overwritten = {
        variable.output: variable.saved_output
        for variable in block.get_dependencies()
        if isinstance(variable.output, fd.Function)
        and variable.output is not state
        and variable.output.block_variable is not variable
    }
    return Equation(ufl.replace(residual, overwritten), state, tuple(block.bcs))
