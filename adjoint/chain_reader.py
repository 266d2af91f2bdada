"""From the blocks of a tape to the steps of a `Chain`."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.adjoint_utils import blocks
from firedrake.adjoint_utils.blocks.function import CofunctionAssignBlock
from ufl.algorithms import extract_arguments, extract_coefficients

from dirgnm.adjoint.chain import Chain, LinearCombination, TemplateStep, Term
from dirgnm.adjoint.equations import boundary_key
from dirgnm.adjoint.null_space import NullSpaces
from dirgnm.adjoint.recording import RecordedTape, UnsuitableTapeError, residual_of
from dirgnm.adjoint.replay import boundary_function, constants_of
from dirgnm.adjoint.templates import EquationTemplate, Interpolation, InterpolationTemplate, Template, as_form
from dirgnm.adjoint.unknowns import is_scalar, slices_of
from dirgnm.numerics.algebra import SparseMatrix
from dirgnm.numerics.dofs import own_size, own_values, set_values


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
            needed.update(step.reads)
            steps.append(step)
    if unsuitable := needed & reader.unsuitable.keys():
        raise UnsuitableTapeError(reader.unsuitable[min(unsuitable)])
    chain.steps, chain.given = steps[::-1], {number: chain.given[number] for number in needed & chain.given.keys()}
    return chain


class _Reader:
    def __init__(self, recording: RecordedTape, method: str) -> None:
        self._tape, self._method, self.chain = recording.tape, method, Chain()
        self._numbers = {control: self._new(control.output.function_space()) for control in recording.controls}
        self._data: dict[Any, Any] = {}  # the variable that gives the values of a Dirichlet condition's, if u enters
        self._shared: dict[Any, Any] = {}  # templates and matrices, for the steps that differ only in their inputs
        self._seen: dict[Any, int] = {}
        self.unsuitable: dict[int, str] = {}  # which matters only if a state needs the variable

    def _new(self, space: Any) -> int:
        self.chain.spaces.append(space)
        return len(self.chain.spaces) - 1

    def number(self, variable: Any) -> int:
        if variable not in self._numbers:
            self._numbers[variable] = self._new(variable.saved_output.function_space())
            self.chain.given[self._numbers[variable]] = own_values(variable.saved_output)
        return self._numbers[variable]

    def read(self, block: Any) -> None:
        try:
            for variable in block.get_dependencies():
                if (reason := self.unsuitable.get(self._numbers.get(variable, -1))) is not None:
                    raise UnsuitableTapeError(reason)
            if isinstance(block, blocks.DirichletBCBlock):
                self._data[block.get_outputs()[0]] = block.get_dependencies()[0]
            else:
                self._numbers[block.get_outputs()[0]] = self._result_of(block)
        except UnsuitableTapeError as error:
            for variable in block.get_outputs():
                self._numbers[variable] = self._new(None)
                self.unsuitable[self._numbers[variable]] = str(error)

    def _result_of(self, block: Any) -> int:
        """Add the block's steps, and return the number of its output."""
        output, dependencies = block.get_outputs()[0].output, block.get_dependencies()
        if not isinstance(output, (fd.Function, fd.Cofunction)):
            raise UnsuitableTapeError(
                f"u passes through a step that gives a {'number' if isinstance(output, float) else 'mesh'}"
            )
        space, inputs = output.function_space(), {id(each.output): each for each in dependencies}
        if isinstance(block, blocks.GenericSolveBlock):
            return self._solve(block, inputs)
        if isinstance(block, blocks.AssembleBlock):
            return self._assembly(block, inputs, space)
        if isinstance(block, blocks.FunctionAssignBlock):
            return self._assignment(block, inputs, space)
        if isinstance(block, CofunctionAssignBlock):
            return self.number(dependencies[0])
        if isinstance(block, blocks.SubfunctionBlock):
            (whole,) = dependencies
            return self._sum(space, Term(self.number(whole), 1, slices_of(whole.output.subfunctions)[block.sub_idx]))
        if isinstance(block, blocks.FunctionMergeBlock):
            (new, old), part = map(self.number, dependencies), slices_of(output.subfunctions)[block.sub_idx]
            others = slice(part.start), slice(part.stop, None)
            return self._sum(space, Term(new, target=part), *(Term(old, 1, each, each) for each in others))
        raise UnsuitableTapeError(f"u passes through a {type(block).__name__}")

    def _sum(self, space: Any, *terms: Term, offset: float = 0.0) -> int:
        self.chain.steps.append(step := LinearCombination(self._new(space), own_size(space), terms, offset))
        return step.output

    def _assembly(self, block: Any, inputs: dict[int, Any], space: Any) -> int:
        form = block.form
        if isinstance(form, ufl.Form):
            return self._evaluation(block, inputs, Template, form, space)
        if not isinstance(form, ufl.Interpolate):
            raise UnsuitableTapeError(f"u passes through the assembly of a {type(form).__name__}")
        load, expression = form.argument_slots()
        if isinstance(load, ufl.Coargument):
            return self._evaluation(block, inputs, InterpolationTemplate, expression, space)
        if extract_coefficients(expression) or constants_of(expression):
            raise UnsuitableTapeError("a load is interpolated with a coefficient")
        # Loads at points reach the mesh by the transpose of the evaluation there.
        points, (test,) = load.arguments()[0].function_space(), extract_arguments(expression)
        if (key := (expression, points)) not in self._shared:
            trial = ufl.replace(expression, {test: fd.TrialFunction(test.function_space())})
            self._shared[key] = SparseMatrix(Interpolation(trial, points).tensor.petscmat)
        if isinstance(load, ufl.Form):
            given = self._evaluation(block, inputs, Template, load, points.dual())
        else:
            given = self.number(inputs[id(load)])
        return self._sum(space, Term(given, spreading=self._shared[key]))

    def _assignment(self, block: Any, inputs: dict[int, Any], space: Any) -> int:
        expression = block.get_dependencies()[0].output if block.expr is None else block.expr
        functions = extract_coefficients(expression)
        if any(each.ufl_element() != space.ufl_element() or is_scalar(each.function_space()) for each in functions):
            return self._evaluation(block, inputs, InterpolationTemplate, expression, space)
        if any(each.function_space().mesh().unique() != space.mesh().unique() for each in functions):
            raise UnsuitableTapeError("u is assigned to another mesh")
        if block.expr is None:
            return self.number(inputs[id(expression)])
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
        return self._sum(space, *terms, offset=offset)

    def _evaluation(self, block: Any, inputs: dict[int, Any], kind: type[Template], expression: Any, space: Any) -> int:
        """The assembly of a linear form, or an interpolation."""
        if is_scalar(space):
            raise UnsuitableTapeError("u is interpolated to a number")
        functions = extract_coefficients(expression)
        key = kind, as_form(expression).signature(), space, *(each.function_space() for each in functions)
        if key not in self._shared:
            self._shared[key] = kind(expression, functions, space)
        numbers, constants = (
            tuple(self.number(inputs[id(each)]) for each in functions),
            self._seen_by(block, expression),
        )
        same = key, numbers, *(each.tobytes() for each in constants)
        if same not in self._seen:  # so that the matrices which depend on it are shared
            self._seen[same] = self._new(space)
            self.chain.steps.append(TemplateStep(self._seen[same], self._shared[key], numbers, constants))
        return self._seen[same]

    def _solve(self, block: Any, inputs: dict[int, Any]) -> int:
        """Where u enters the Dirichlet values, they are an input `lift`, and the solve is for the state less that."""
        space, boundary = block.function_space, self._tape.boundary_values(block)
        state = fd.Function(space) if len(block.lhs.arguments()) == 2 else block.func
        residual, loads = residual_of(block, state)
        known = {id(each): self.number(inputs[id(each)]) for each in residual.coefficients() if id(each) in inputs}
        if lifting := self._lifting(block, inputs):
            residual = ufl.replace(residual, {state: state + (lift := fd.Function(space))})
            known[id(lift)] = self._sum(space, *lifting)
            boundary[np.concatenate([term.target for term in lifting])] = 0
        null_spaces = NullSpaces(space, block.forward_kwargs)
        functions = [each for each in residual.coefficients() if each is not state]
        key = (
            residual.signature(),
            residual.coefficients().index(state),
            boundary_key(block.bcs),
            null_spaces.key,
            space,
        )
        if key not in self._shared:
            self._shared[key] = EquationTemplate(residual, [*functions, state], block.bcs, null_spaces, self._method)
        template = self._shared[key]
        terms = [Term(self.number(inputs[id(each)]), float(weight)) for each, weight in loads]
        step = TemplateStep(
            self._new(space),
            template,
            tuple(known[id(each)] for each in functions),
            self._seen_by(block, residual),
            boundary[template.fixed],
            guess=None if template.linear else known[id(state)],
            load=self._sum(space.dual(), *terms) if terms else None,
        )
        self.chain.steps.append(step)
        return self._sum(space, Term(step.output), Term(known[id(lift)])) if lifting else step.output

    def _lifting(self, block: Any, inputs: dict[int, Any]) -> list[Term]:
        """The terms that put each datum which depends on u on its nodes. A later condition overrides an earlier."""
        data = [self._data.get(inputs[id(bc)]) for bc in block.bcs]
        if not any(data):
            return []
        if (key := (boundary_key(block.bcs), block.function_space)) not in self._shared:
            self._shared[key] = _nodes_of_each(block.function_space, block.bcs)
        pairs = zip(data, self._shared[key], strict=True)
        return [Term(self.number(datum), 1, *nodes) for datum, nodes in pairs if datum]

    def _seen_by(self, block: Any, expression: Any) -> tuple[np.ndarray, ...]:
        return tuple(self._tape.constants(block)[each] for each in constants_of(expression))


def _nodes_of_each(space: Any, bcs: list[Any]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each condition, the places of the values that it sets: in its datum, and in a state of `space`."""
    marked = []
    for index, bc in enumerate(bcs):
        datum = fd.Function(bc.function_space())
        marked.append(bc.reconstruct(g=set_values(datum, 1 + index + len(bcs) * np.arange(len(own_values(datum))))))
    marks = np.rint(own_values(boundary_function(space, marked))).astype(int) - 1
    targets = (np.flatnonzero((marks >= 0) & (marks % len(bcs) == index)) for index in range(len(bcs)))
    return [(marks[target] // len(bcs), target) for target in targets]
