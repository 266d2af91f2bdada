"""A tape whose blocks feed each other, as steps between numbered variables. The first variables are the unknowns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.adjoint_utils import blocks
from ufl.algorithms import extract_coefficients

from dirgnm.adjoint.equations import boundary_key
from dirgnm.adjoint.recording import RecordedTape, UnsuitableTapeError, residual_of
from dirgnm.adjoint.replay import constants_of
from dirgnm.adjoint.templates import EquationTemplate, InterpolationTemplate, Template, as_form
from dirgnm.adjoint.unknowns import is_scalar, slices_of
from dirgnm.numerics.dofs import own_values

WHOLE = slice(None)


class Term(NamedTuple):
    """`weight` times the part `source` of a variable, to be added to the part `target` of another."""

    variable: int
    weight: float = 1.0
    source: slice = WHOLE
    target: slice = WHOLE


@dataclass(frozen=True)
class LinearCombination:
    """A step that adds up parts of variables: an assignment, or the way into or out of a mixed space."""

    output: int
    size: int
    terms: tuple[Term, ...]
    offset: float = 0.0

    @property
    def inputs(self) -> tuple[int, ...]:
        """The variables that it reads."""
        return tuple(term.variable for term in self.terms)


@dataclass(frozen=True)
class TemplateStep:
    """A solve or an interpolation: a template with this step's inputs. A nonlinear solve's last is its first guess."""

    output: int
    template: Template
    inputs: tuple[int, ...]
    constants: tuple[np.ndarray, ...]
    boundary: np.ndarray | None = None  # the values at an equation's fixed nodes


@dataclass
class Chain:
    """The steps from the unknowns to the variables `outputs`, which are the model's states."""

    steps: list[LinearCombination | TemplateStep] = field(default_factory=list)
    given: dict[int, np.ndarray] = field(default_factory=dict)  # the variables that do not depend on u
    spaces: list[Any] = field(default_factory=list)  # of each variable
    outputs: list[int] = field(default_factory=list)


def read_chain(recording: RecordedTape, method: str) -> Chain:
    """The steps that the states need, or `UnsuitableTapeError`. `method` chooses the equations' linear solver."""
    reader = _Reader(recording, method)
    for block, _ in recording.dependent_blocks():
        reader.read(block)
    chain = reader.chain
    chain.outputs = [reader.number(output) for output in recording.outputs]
    needed, steps = set(chain.outputs), []
    for step in reversed(chain.steps):
        if step.output in needed:
            needed.update(step.inputs)
            steps.append(step)
    if unsuitable := needed & reader.unsuitable.keys():
        raise UnsuitableTapeError(reader.unsuitable[min(unsuitable)])
    if needed.isdisjoint(range(len(recording.controls))):
        raise UnsuitableTapeError("no state depends on u")
    chain.steps, chain.given = steps[::-1], {number: chain.given[number] for number in needed & chain.given.keys()}
    return chain


class _Reader:
    def __init__(self, recording: RecordedTape, method: str) -> None:
        self._tape, self._method, self.chain = recording.tape, method, Chain()
        self._numbers: dict[Any, int] = {}
        self._templates: dict[Any, Template] = {}
        self._seen: dict[Any, int] = {}
        self.unsuitable: dict[int, str] = {}  # which matters only if a state needs the variable
        for control in recording.controls:
            self._new(control)

    def _new(self, variable: Any) -> int:
        function = variable.output if isinstance(variable.output, fd.Function) else None
        self.chain.spaces.append(None if function is None else function.function_space())
        self._numbers[variable] = len(self.chain.spaces) - 1
        return self._numbers[variable]

    def number(self, variable: Any) -> int:
        if variable not in self._numbers:
            self.chain.given[self._new(variable)] = own_values(variable.saved_output)
        return self._numbers[variable]

    def read(self, block: Any) -> None:
        inputs, output = {id(each.output): each for each in block.get_dependencies()}, block.get_outputs()[0]
        try:
            for variable in block.get_dependencies():
                if (reason := self.unsuitable.get(self._numbers.get(variable, -1))) is not None:
                    raise UnsuitableTapeError(reason)
            self._read(block, inputs, output)
        except UnsuitableTapeError as error:
            self.unsuitable |= {self._new(each): str(error) for each in block.get_outputs()}

    def _read(self, block: Any, inputs: dict[int, Any], output: Any) -> None:
        if isinstance(block, blocks.GenericSolveBlock):
            self._solve(block, inputs, output)
        elif isinstance(block, blocks.AssembleBlock) and isinstance(block.form, ufl.Interpolate):
            self._interpolation(block, block.form.ufl_operands[0], inputs, output)
        elif isinstance(block, blocks.FunctionAssignBlock):
            self._assignment(block, inputs, output)
        elif isinstance(block, blocks.SubfunctionBlock):
            (whole,) = block.get_dependencies()
            self._sum(output, Term(self.number(whole), source=slices_of(whole.output.subfunctions)[block.sub_idx]))
        elif isinstance(block, blocks.FunctionMergeBlock):
            new, old = map(self.number, block.get_dependencies())
            part = slices_of(output.output.subfunctions)[block.sub_idx]
            others = slice(part.start), slice(part.stop, None)
            self._sum(output, Term(new, target=part), *(Term(old, 1, each, each) for each in others))
        else:
            raise UnsuitableTapeError(f"u passes through a {type(block).__name__}")

    def _sum(self, output: Any, *terms: Term, offset: float = 0.0) -> None:
        self.chain.steps.append(LinearCombination(self._new(output), len(own_values(output.output)), terms, offset))

    def _assignment(self, block: Any, inputs: dict[int, Any], output: Any) -> None:
        expression = block.get_dependencies()[0].output if block.expr is None else block.expr
        functions, space = extract_coefficients(expression), output.output.function_space()
        if any(each.ufl_element() != space.ufl_element() or is_scalar(each.function_space()) for each in functions):
            return self._interpolation(block, expression, inputs, output)
        if not _on_the_mesh_of(space, functions):
            raise UnsuitableTapeError("u is assigned to another mesh")
        if block.expr is None:
            self._numbers[output] = self.number(inputs[id(expression)])
            return None
        # An assignment is linear, so ones and zeros show its weights.
        known = {each: fd.Constant(seen.reshape(each.ufl_shape)) for each, seen in self._tape.constants(block).items()}

        def value(one: Any) -> float:
            fields = {each: fd.Function(space).assign(int(each is one)) for each in functions}
            own = own_values(fd.Function(space).assign(ufl.replace(expression, known | fields)))
            values = np.unique(np.concatenate(space.comm.allgather(np.unique(own))))
            if len(values) > 1:
                raise UnsuitableTapeError("an assignment has a weight for each component")
            return float(values[0])

        offset = value(None)
        terms = (Term(self.number(inputs[id(each)]), value(each) - offset) for each in functions)
        return self._sum(output, *terms, offset=offset)

    def _interpolation(self, block: Any, expression: Any, inputs: dict[int, Any], output: Any) -> None:
        functions, space = extract_coefficients(expression), output.output.function_space()
        if is_scalar(space) or not _on_the_mesh_of(space, functions):
            raise UnsuitableTapeError("u is interpolated to another mesh, or to a number")
        key = as_form(expression).signature(), space
        if key not in self._templates:
            self._templates[key] = InterpolationTemplate(expression, functions, space)
        self._use(block, output, self._templates[key], expression, [self.number(inputs[id(f)]) for f in functions])

    def _solve(self, block: Any, inputs: dict[int, Any], output: Any) -> None:
        state = fd.Function(block.function_space) if block.linear else block.func
        residual = residual_of(block, state)
        if any(is_scalar(each) for each in block.function_space.subspaces):
            raise UnsuitableTapeError('a solve has a state of the space "R"')
        functions = [each for each in residual.coefficients() if each is not state]
        key = residual.signature(), residual.coefficients().index(state), boundary_key(block.bcs)
        if key not in self._templates:
            self._templates[key] = EquationTemplate(residual, [*functions, state], block.bcs, self._method)
        template = self._templates[key]
        assert isinstance(template, EquationTemplate)
        used = functions if template.linear else [*functions, state]
        boundary = self._tape.boundary_values[block].toarray()[0, template.fixed]
        self._use(block, output, template, residual, [self.number(inputs[id(each)]) for each in used], boundary)

    def _use(
        self, block: Any, output: Any, template: Template, expression: Any, inputs: list[int], boundary: Any = None
    ) -> None:
        constants = tuple(self._tape.constants(block)[each] for each in constants_of(expression))
        same = id(template), *inputs, *(each.tobytes() for each in constants)
        if boundary is None and same in self._seen:  # so that the matrices which depend on it are shared
            self._numbers[output] = self._seen[same]
            return
        self._seen[same] = self._new(output)
        self.chain.steps.append(TemplateStep(self._seen[same], template, tuple(inputs), constants, boundary))


def _on_the_mesh_of(space: Any, functions: Any) -> bool:
    return all(each.function_space().mesh().unique() == space.mesh().unique() for each in functions)
