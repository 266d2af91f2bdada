"""What Firedrake would leave off the tape, or put on it wrongly. Its methods are replaced while a model is recorded."""

import operator
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import firedrake as fd
import numpy as np
import pyadjoint
import ufl
from firedrake.adjoint_utils.blocks import FunctionMergeBlock, GenericSolveBlock, SolveLinearSystemBlock
from ufl.algorithms import extract_coefficients

from dirgnm.adjoint.unknowns import is_scalar
from dirgnm.numerics.dofs import constant_values, own_values
from dirgnm.numerics.parallel import total

FIELDS = (fd.Function, fd.Cofunction)
IN_PLACE = {"__iadd__": operator.add, "__isub__": operator.sub, "__imul__": operator.mul}
IN_PLACE["__itruediv__"] = operator.truediv


@contextmanager
def intercepted(first_values: dict[Any, Any]) -> Iterator[Callable[[Any], Any]]:
    """In this block the tape gets what Firedrake misses, and shares no variable with a tape of the user's.

    Yields a function that gives an object's variable on this tape, as a block that reads it would get it.
    `first_values` gets those of each Constant that is read as a number, or None for one that is assigned first.
    """
    ours: set[Any] = set()
    theirs: list[Any] = []
    create, depend = pyadjoint.OverloadedType.create_block_variable, pyadjoint.Block.add_dependency
    assign_constant = fd.Constant.assign

    def create_variable(target: Any) -> Any:
        if (earlier := target._block_variable()) is not None and earlier not in ours:
            theirs.append(earlier)
        ours.add(variable := create(target))
        return variable

    def prepare(source: Any, may_be_overwritten: bool = True) -> None:
        if source.block_variable not in ours or (may_be_overwritten and _was_written_past_the_tape(source)):
            source.create_block_variable()
        if isinstance(source, fd.DirichletBC):
            source._ad_args = source.function_space(), _taped_datum(source), source.sub_domain

    def add_dependency(block: Any, source: Any, no_duplicates: bool = False) -> None:
        prepare(source, not isinstance(block, FunctionMergeBlock))  # which comes after its part has been written
        depend(block, source, no_duplicates)

    def variable_of(source: Any) -> Any:
        prepare(source)
        if source._ad_floating_active:  # one of `subfunctions` gets its block only when it is read
            source._ad_will_add_as_dependency()
        return source.block_variable

    def assign_number(constant: Any, value: Any, **options: Any) -> Any:
        """Firedrake would fail to record an int or a tuple."""
        first_values.setdefault(constant, None)
        plain = {} if isinstance(value, pyadjoint.OverloadedType) else {"annotate": False}
        return assign_constant(constant, value, **plain)

    def noting(read: Any) -> Any:
        def method(constant: Any, *arguments: Any) -> Any:
            first_values.setdefault(constant, constant_values(constant))
            return read(constant, *arguments)

        return method

    with ExitStack() as stack:
        for name in ("__float__", "values", "evaluate"):
            stack.enter_context(_replaced(fd.Constant, name, noting(getattr(fd.Constant, name))))
        stack.enter_context(_replaced(pyadjoint.OverloadedType, "create_block_variable", create_variable))
        stack.enter_context(_replaced(pyadjoint.Block, "add_dependency", add_dependency))
        stack.enter_context(_replaced(fd.Constant, "assign", assign_number))
        stack.enter_context(_replaced(SolveLinearSystemBlock, "__init__", _linear_system))
        stack.enter_context(_replaced(fd.LinearSolver, "solve", _as_linear_system(fd.LinearSolver.solve)))
        stack.enter_context(_replaced(fd.DirichletBC, "apply", _as_interpolation(fd.DirichletBC.apply)))
        for name, operation in IN_PLACE.items():
            stack.enter_context(_replaced(fd.Function, name, _as_assignment(getattr(fd.Function, name), operation)))
        try:
            yield variable_of
        finally:
            for variable in theirs:
                variable.output.block_variable = variable


@contextmanager
def _replaced(owner: type, name: str, method: Any) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, method)
    try:
        yield
    finally:
        setattr(owner, name, original)


def _as_assignment(in_place: Any, operation: Any) -> Any:
    """Firedrake records `p += q` after the sum, and so may store the new p as the old one."""

    def method(function: Any, other: Any) -> Any:
        return function.assign(operation(function, other)) if pyadjoint.annotate_tape() else in_place(function, other)

    return method


def _as_interpolation(apply: Any) -> Any:
    """Firedrake does not record `bc.apply(p)`. Where values are those at nodes, an interpolation does the same."""

    def method(bc: Any, target: Any, *arguments: Any, **options: Any) -> Any:
        space = bc.function_space()
        is_plain = isinstance(target, fd.Function) and not (arguments or options) and target.function_space() == space
        if not (pyadjoint.annotate_tape() and is_plain and space.ufl_element().family() in ("Lagrange", "Q")):
            return apply(bc, target, *arguments, **options)
        with pyadjoint.stop_annotating():
            bc.zero(free := fd.Function(space).assign(1))
            apply(bc, known := fd.Function(space))
        datum = _taped_datum(bc)
        datum = datum if isinstance(datum, fd.Function) else known
        return target.assign(fd.Function(space).interpolate(datum + ufl.elem_mult(free, target - datum)))

    return method


def _linear_system(block: Any, matrix: Any, state: Any, load: Any, *arguments: Any, **options: Any) -> None:
    """Firedrake fails to record `solve(A, p, b)` with an assembled matrix. This records the matrix's form."""
    GenericSolveBlock.__init__(block, matrix.a, load, state, list(matrix.bcs), *arguments, **options)


def _as_linear_system(solve: Any) -> Any:
    """So it does for a `LinearSolver` whose matrix has Dirichlet conditions."""

    def method(solver: Any, state: Any, load: Any) -> None:
        if not pyadjoint.annotate_tape():
            return solve(solver, state, load)
        block = SolveLinearSystemBlock(solver.A, state, load, **solver._ad_kwargs)
        pyadjoint.get_working_tape().add_block(block)
        pyadjoint.no_annotations(solve)(solver, state, load)
        return block.add_output(state.create_block_variable())

    return method


def _was_written_past_the_tape(source: Any) -> bool:
    """Whether a field differs from the tape's copy, as one does that is filled from an array at each time step."""
    variable = source.block_variable
    if not isinstance(source, FIELDS) or source._ad_floating_active or variable.checkpoint is None:
        return False
    is_same = np.array_equal(own_values(variable.saved_output), own_values(source), equal_nan=True)
    return bool(total(source.function_space().comm, not is_same))


def _taped_datum(bc: Any) -> Any:
    """The value of a Dirichlet condition. Firedrake follows only a Function of its space, so others become one."""
    datum = bc._original_arg
    is_field = isinstance(datum, fd.Function) and not is_scalar(datum.function_space())
    if is_field or not isinstance(datum, ufl.core.expr.Expr) or not extract_coefficients(datum):
        return datum
    return fd.Function(bc.function_space()).interpolate(datum)
