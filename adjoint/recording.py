"""Record a model on a tape of its own, and read its equations back."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import pyadjoint
import ufl
from firedrake.adjoint_utils.blocks import GenericSolveBlock, SolveVarFormBlock
from firedrake.petsc import PETSc

from dirgnm.adjoint.interception import intercepted
from dirgnm.adjoint.replay import FaithfulTape, boundary_function, has_null_space, split_off_loads
from dirgnm.errors import InputError, NumericalError
from dirgnm.forward_models.model import Model
from dirgnm.numerics.algebra import naming_options
from dirgnm.numerics.dofs import own_values
from dirgnm.numerics.parallel import together


class UnsuitableTapeError(InputError):
    """A back end cannot serve this tape."""


@dataclass(frozen=True)
class Equation:
    """`residual(state, u) = 0`, where the conditions `bcs` give the state this rank's `boundary` values."""

    residual: Any
    state: Any
    bcs: tuple[Any, ...]
    boundary: np.ndarray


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

    def varying(self) -> set[Any]:
        """The variables that depend on u."""
        return {*self.controls, *(variable for block, _ in self.dependent_blocks() for variable in block.get_outputs())}

    def states(self) -> list[Any]:
        """The states, as Functions."""
        return [output.saved_output for output in self.outputs]


@contextmanager
def solving(model: Model) -> Iterator[None]:
    """Turn the failure of a model's own solver into a `NumericalError`. Any error is raised on every rank."""
    with together(model.space.comm), model.explaining():
        try:
            with naming_options():
                yield
        except (fd.ConvergenceError, PETSc.Error) as error:
            cause = f"PETSc error {error.ierr}" if isinstance(error, PETSc.Error) else " ".join(str(error).split())
            raise NumericalError(f"the forward problem was not solved: {cause}") from None


@pyadjoint.no_annotations
def plain_states(model: Model, controls: list[Any]) -> list[Any]:
    """The model's states at `controls`, from its own solver and with no tape."""
    with solving(model):
        return checked_states(model, model.states(*controls))


def record(model: Model, controls: list[Any], tape: FaithfulTape | None = None) -> RecordedTape:
    """Run the model at `controls` on a new `tape`.

    Annotation is on only in here, so no tape grows during an inversion.
    """
    tape = tape or FaithfulTape(not model.always_assembles, adopted=bool(model.reduced_functional))
    if reduced := model.reduced_functional:
        plain_states(model, controls)  # which brings the values on its tape up to date
        for block in reduced.tape.get_blocks():
            tape.add_block(copy(block))
        return RecordedTape(
            tape, [each.block_variable for each in reduced.controls], [reduced.functional.block_variable]
        )
    # Leaving `stop_annotating` puts the user's own switch back.
    with (
        pyadjoint.stop_annotating(),
        pyadjoint.set_working_tape(tape),
        intercepted(tape.first_values) as variable_of,
        solving(model),
    ):
        pyadjoint.continue_annotation()
        variables = [each.create_block_variable() for each in controls]
        states = checked_states(model, model.states(*controls))
        recording = RecordedTape(tape, variables, [variable_of(state) for state in states])
    for block, _ in recording.dependent_blocks():
        if any(isinstance(variable.output, fd.Constant) for variable in block.get_outputs()):
            raise InputError('the tape cannot follow u through a Constant: use a Function of the space "R"')
    return recording


def checked_states(model: Model, states: Any) -> list[Any]:
    """What `model.states` returned, as a list; `InputError` unless these are distinct Functions."""
    if not (isinstance(states, (list, tuple)) and states and all(isinstance(s, fd.Function) for s in states)):
        raise InputError(f"{model.label} must return a list of Functions")
    if len({id(state) for state in states}) < len(states):
        raise InputError(f"{model.label} returns one Function twice: return copies of it")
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
    """The equation of each state of a built-in model. They go on reading its coefficients, which may change."""
    with recording_without_solving(model):
        blocks = _lone_solves(record(model, controls))
    boundaries = (own_values(boundary_function(block.function_space, block.bcs)) for block in blocks)
    return [
        Equation(_lone_residual(block, block.func), block.func, tuple(block.bcs), boundary)
        for block, boundary in zip(blocks, boundaries, strict=True)
    ]


def copied_equations(recording: RecordedTape, controls: list[Any]) -> list[Equation]:
    """The equation of each state in terms of `controls`. They hold copies of all else, as each solve saw it."""
    copies: dict[Any, Any] = dict(zip(recording.controls, controls, strict=True))

    def shared_copy(key: Any, original: Any) -> Any:  # so that equal matrices are seen to be equal
        if key not in copies:
            copies[key] = original.copy(deepcopy=True) if isinstance(original, fd.Function) else fd.Constant(original)
        return copies[key]

    equations = []
    for block in _lone_solves(recording):
        state = block.get_outputs()[0].saved_output.copy(deepcopy=True)
        fields = (each for each in block.get_dependencies() if isinstance(each.output, fd.Function))
        own = {each.output: shared_copy(each, each.saved_output) for each in fields}
        for constant, seen in recording.tape.constants(block).items():
            own[constant] = shared_copy((constant, seen.tobytes()), seen.reshape(constant.ufl_shape))
        residual = ufl.replace(_lone_residual(block, state), own if block.linear else own | {block.func: state})
        bcs = tuple(bc.reconstruct(g=0) for bc in block.bcs)
        equations.append(Equation(residual, state, bcs, recording.tape.boundary_values(block)))
    return equations


def residual_of(block: Any, state: Any) -> tuple[Any, list[tuple[Any, Any]]]:
    """The residual of a solve block, as a form and weighted Cofunctions. A linear one is taken at `state`."""
    is_linear = len(block.lhs.arguments()) == 2
    form, loads = split_off_loads(ufl.action(block.lhs, state) - block.rhs if is_linear else block.lhs)
    if not isinstance(form, ufl.Form) or not all(isinstance(bc, fd.DirichletBC) for bc in block.bcs):
        raise UnsuitableTapeError("a solve is not a plain form with Dirichlet conditions")
    if any(each.ufl_element().family() == "Real" for each in block.function_space.subspaces):
        raise UnsuitableTapeError('a solve has a state of the space "R"')
    return form, loads


def _lone_solves(recording: RecordedTape) -> list[Any]:
    """The solve of each state, if u enters nothing else."""
    solves = {}
    for block, inputs in recording.dependent_blocks():
        if not isinstance(block, GenericSolveBlock) or not inputs <= set(recording.controls):
            raise UnsuitableTapeError("the solves feed each other")
        solves[block.get_outputs()[0]] = block
    if not solves.keys() >= set(recording.outputs):
        raise UnsuitableTapeError("a state is not the direct result of a solve that depends on u")
    blocks = [solves[output] for output in recording.outputs]
    if any(block.function_space != blocks[0].function_space for block in blocks):
        raise UnsuitableTapeError("the states have different spaces")
    return blocks


def _lone_residual(block: Any, state: Any) -> Any:
    form, loads = residual_of(block, state)
    if loads or has_null_space(block):
        raise UnsuitableTapeError("a solve has a Cofunction or a null space")
    return form
