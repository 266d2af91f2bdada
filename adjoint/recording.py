"""Record a model on a tape of its own, and read its equations back."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import pyadjoint
import ufl
from firedrake.adjoint_utils.blocks import GenericSolveBlock, SolveVarFormBlock

from dirgnm.adjoint.replay import FaithfulTape, assigning_plain_numbers, has_null_space
from dirgnm.errors import InputError
from dirgnm.forward_models.model import Model
from dirgnm.numerics.algebra import naming_options


class UnsuitableTapeError(InputError):
    """A back end cannot serve this tape. The next one may take its `recording`."""

    recording: "RecordedTape | None" = None


@dataclass(frozen=True)
class Equation:
    """`residual(state, u) = 0` with boundary conditions."""

    residual: Any
    state: Any
    bcs: tuple[Any, ...]


@dataclass(frozen=True)
class RecordedTape:
    """The tape of one run of a model, with its inputs and outputs."""

    tape: FaithfulTape
    controls: list[Any]  # pyadjoint's variables for u and for the states
    outputs: list[Any]

    def dependent_blocks(self) -> Iterator[tuple[Any, set[Any]]]:
        """The blocks that depend on u, each with the variables through which it does."""
        varying = set(self.controls)
        for block in self.tape.get_blocks():
            if inputs := varying.intersection(block.get_dependencies()):
                varying.update(block.get_outputs())
                yield block, inputs


def record(model: Model, controls: list[Any], boundaries: bool = False) -> RecordedTape:
    """Run the model at `controls` on a new tape. With `boundaries`, it keeps the Dirichlet values of each solve.

    Annotation is on only in here, so no tape grows during an inversion.
    """
    variables, annotating = [each.create_block_variable() for each in controls], pyadjoint.annotate_tape()
    tape = FaithfulTape(not model.always_assembles, boundaries)
    with pyadjoint.set_working_tape(tape), assigning_plain_numbers(), naming_options():
        pyadjoint.continue_annotation()
        try:
            states = model.states(*controls)
        finally:
            if not annotating:
                pyadjoint.pause_annotation()
    recording = RecordedTape(tape, variables, [state.block_variable for state in checked_states(model, states)])
    for block, _ in recording.dependent_blocks():
        if any(isinstance(variable.output, fd.Constant) for variable in block.get_outputs()):
            raise InputError('the tape cannot follow u through a Constant: use a Function of the space "R"')
    return recording


def checked_states(model: Model, states: Any) -> list[Any]:
    """What `model.states` returned, as a list; `InputError` unless these are distinct Functions of one space."""
    listed = isinstance(states, (list, tuple)) and states and all(isinstance(s, fd.Function) for s in states)
    if not listed or any(s.function_space() != states[0].function_space() for s in states):
        raise InputError(f"{type(model).__name__}.states must return a list of Functions of one space")
    if len({id(state) for state in states}) < len(states):
        raise InputError(f"{type(model).__name__}.states returns one Function twice: return copies of it")
    return list(states)


@contextmanager
def recording_without_solving(model: Any) -> Iterator[None]:
    """In this block `model.solve` only puts its equation on the tape, which spares making Firedrake's solver."""

    def note(residual: Any, state: Any, bcs: Any = None) -> None:
        pyadjoint.get_working_tape().add_block(block := SolveVarFormBlock(residual == 0, state, bcs))
        block.add_output(state.create_block_variable())

    model.solve = note
    try:
        yield
    finally:
        del model.solve


def read_equations(model: Model, controls: list[Any]) -> list[Equation]:
    """The equation of each state, from the solve blocks on the model's tape."""
    # Other models may keep the result of a solve that does not depend on u.
    with recording_without_solving(model) if model.always_assembles else nullcontext():
        recording = record(model, controls, boundaries=not model.always_assembles)
    try:
        return _independent_equations(recording)
    except UnsuitableTapeError as error:
        error.recording = None if model.always_assembles else recording
        raise


def _independent_equations(recording: RecordedTape) -> list[Equation]:
    equations = {}
    for block, inputs in recording.dependent_blocks():
        if not isinstance(block, GenericSolveBlock):
            raise UnsuitableTapeError(f"u passes through a {type(block).__name__}")
        if not inputs <= set(recording.controls):
            raise UnsuitableTapeError("a solve depends on another solve")
        equations[block.get_outputs()[0]] = _equation(block, recording.tape)
    if any(output not in equations for output in recording.outputs):
        raise UnsuitableTapeError("a state is not the direct result of a solve that depends on u")
    return [equations[output] for output in recording.outputs]


def residual_of(block: Any, state: Any) -> Any:
    """The residual of a solve block at `state`, or `UnsuitableTapeError` if only the tape can differentiate it."""
    residual = ufl.action(block.lhs, state) - block.rhs if block.linear else block.lhs
    if not isinstance(residual, ufl.Form) or not all(isinstance(bc, fd.DirichletBC) for bc in block.bcs):
        raise UnsuitableTapeError("a solve is not a plain form with Dirichlet conditions")
    if has_null_space(block):
        raise UnsuitableTapeError("a solve has a null space")
    return residual


def _equation(block: Any, tape: FaithfulTape) -> Equation:
    state, residual = block.func, residual_of(block, block.func)
    # A coefficient that was overwritten later must keep the value that this solve saw.
    overwritten = {
        variable.output: variable.saved_output
        for variable in block.get_dependencies()
        if isinstance(variable.output, fd.Function)
        and variable.output is not state
        and variable.output.block_variable is not variable
    }
    overwritten |= {each: fd.Constant(seen.reshape(each.ufl_shape)) for each, seen in tape.outdated(block).items()}
    return Equation(ufl.replace(residual, overwritten), state, tuple(block.bcs))
