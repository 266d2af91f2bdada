"""The assembled back end for solves that feed each other, as in time stepping.

Their tape is block triangular. Tangents sweep it forward and adjoints backward, many at once, with assembled blocks and
one factorisation for each distinct matrix. States and matrices that do not fit the memory are made again when needed.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np

from dirgnm.adjoint.chain import LinearCombination, TemplateStep
from dirgnm.adjoint.chain_reader import read_chain
from dirgnm.adjoint.model_operator import ModelOperator
from dirgnm.adjoint.recording import RecordedTape
from dirgnm.adjoint.state_matrix import StateMatrix
from dirgnm.adjoint.templates import Derivative, EquationTemplate
from dirgnm.adjoint.unknowns import is_scalar
from dirgnm.forward_models.model import Model
from dirgnm.numerics.dofs import own_size, own_values
from dirgnm.numerics.parallel import total

Values = dict[int, np.ndarray]

MATRIX = -1  # stands for ∂R/∂p among the indices of a step's inputs
BYTES_AN_ENTRY = 12  # of a sparse matrix
FILL = {1: 3, 2: 10, 3: 40}  # the usual size of its factors over its own, by the dimension


@dataclass
class _Slot:
    """Storage for one matrix. Matrices beyond the memory budget take turns in a shared slot."""

    derivative: Derivative
    matrix: Any = None
    holds: Any = None  # the key and the version of its present values


class ChainedOperator(ModelOperator):
    """The operator of a model whose solves feed each other. States and matrices keep within `gigabytes`."""

    name = "assembled"

    def __init__(self, model: Model, start: Any, method: str, gigabytes: float, recording: RecordedTape) -> None:
        super().__init__(model, start)
        self._chain = chain = read_chain(recording, method)
        self._version = 0  # of u
        self._last_use = {each: index for index, step in enumerate(chain.steps) for each in (step.output, *step.reads)}
        self._observed_as: dict[int, list[int]] = {}
        for index, variable in enumerate(chain.outputs):
            self._observed_as.setdefault(variable, []).append(index)
        self._plan_matrices(1e9 * gigabytes - self._plan_states(1e9 * gigabytes / 2))
        self._observe_in([output.output.function_space() for output in recording.outputs])

    def _plan_states(self, budget: float) -> float:
        """Keep one segment of steps at a time, and what is needed at the start of each. Returns the bytes."""
        steps, spaces = self._chain.steps, self._chain.spaces
        size = 8 * max((spaces[step.output].dim() for step in steps), default=1)
        fitting = int(budget / size)
        length = len(steps) if fitting >= len(steps) else max(fitting // 2, isqrt(len(steps)))
        self._segments = [range(first, min(first + length, len(steps))) for first in range(0, len(steps), length or 1)]
        return size * (length + len(self._segments))

    def _plan_matrices(self, budget: float) -> None:
        needed = [
            (step, index)
            for step in self._chain.steps
            if isinstance(step, TemplateStep)
            for index in self._indices(step)
        ]
        self._keys = {(step.output, index): self._key(step, index) for step, index in needed}
        examples = {self._keys[step.output, index]: (step, index) for step, index in needed}
        shared: dict[Any, _Slot] = {}
        self._slots: dict[Any, _Slot] = {}
        for key, _ in Counter(self._keys.values()).most_common():
            budget, own = budget - self._bytes(*examples[key]), _Slot(self._derivative(*examples[key]))
            self._slots[key] = own if budget > 0 and key[0] in shared else shared.setdefault(key[0], own)

    def _indices(self, step: TemplateStep) -> list[int]:
        """The step's matrices: one for each input that depends on u, and ∂R/∂p for an equation."""
        return [*self._varying(step), MATRIX] if isinstance(step.template, EquationTemplate) else self._varying(step)

    def _varying(self, step: TemplateStep) -> list[int]:
        """The inputs that depend on u."""
        inputs = range(step.template.input_count)
        return [i for i in inputs if step.inputs[i] not in self._chain.given and step.template.derivative(i)]

    @staticmethod
    def _derivative(step: TemplateStep, index: int) -> Derivative:
        derivative = step.template.matrix if index == MATRIX else step.template.derivative(index)  # type: ignore[attr-defined]
        assert derivative
        return derivative

    def _key(self, step: TemplateStep, index: int) -> Any:
        """Equal for equal matrices."""
        derivative, variables = self._derivative(step, index), _arguments(step)
        constants = (step.constants[each].tobytes() for each in derivative.constants)
        return derivative.kind, *(variables[each] for each in derivative.functions), *constants

    def _bytes(self, step: TemplateStep, index: int) -> float:
        space = step.template.space
        columns = step.template.functions[index].function_space()
        dimension = space.mesh().unique().topological_dimension
        in_a_cell = sum(each.finat_element.space_dimension() for each in columns.subspaces if not is_scalar(each))
        fill = FILL[dimension] if index == MATRIX else 1
        return BYTES_AN_ENTRY * space.dim() * (dimension + 0.5) * in_a_cell * fill

    def _matrix(self, step: TemplateStep, index: int, values: Callable[[], Values]) -> Any:
        key = self._keys[step.output, index]
        slot, derivative = self._slots[key], self._derivative(step, index)
        arguments = _arguments(step)
        varies = any(arguments[each] not in self._chain.given for each in derivative.functions)
        if slot.holds != (wanted := (key, self._version if varies else None)):
            # The values come first, since computing them again may use this slot.
            known, template = values(), slot.derivative.template
            functions = [known[arguments[each]] for each in derivative.functions]
            template.load(functions, [step.constants[each] for each in derivative.constants], only=slot.derivative)
            slot.holds = None
            if slot.matrix is None and isinstance(template, EquationTemplate) and index == MATRIX:
                slot.matrix = StateMatrix(template, template.method)
            else:
                slot.matrix = slot.matrix or template.jacobian_block(slot.derivative, index)
                slot.matrix.assemble()
            slot.holds = wanted
        return slot.matrix

    def _run_step(self, step: LinearCombination | TemplateStep, values: Values) -> np.ndarray:
        if isinstance(step, LinearCombination):
            return _summed(step, {each: values[each][None] for each in step.reads}, 1)[0] + step.offset
        template, inputs = step.template, [values[each] for each in step.inputs]
        if not isinstance(template, EquationTemplate):
            template.load(inputs, step.constants)
            return own_values(template.value())
        start = np.zeros(own_size(template.space)) if step.guess is None else values[step.guess].copy()
        start[template.fixed] = step.boundary
        load = 0.0 if step.load is None else values[step.load]
        matrix = self._matrix(step, MATRIX, lambda: values) if template.linear else None
        template.load(inputs, step.constants)
        if matrix is None:
            return template.newton(start, load)
        return start - matrix.solve((template.residual(start) + load)[None])[0]

    def each_state(self) -> Iterator[tuple[int, np.ndarray]]:
        """Run the steps at `self.controls`, and give each state with its number."""
        self._version += 1
        self._values = self._chain.given | dict(enumerate(map(own_values, self.controls)))
        self._checkpoints: list[Values] = []
        yield from ((index, self._values[each]) for each in self._values for index in self._observed_as.get(each, ()))
        for segment in self._segments:
            self._values = {k: v for k, v in self._values.items() if self._last_use.get(k, -1) >= segment.start}
            self._checkpoints.append(dict(self._values))
            self._current_segment = len(self._checkpoints) - 1
            for step in self._chain.steps[segment.start : segment.stop]:
                self._values[step.output] = self._run_step(step, self._values)
                yield from ((index, self._values[step.output]) for index in self._observed_as.get(step.output, ()))

    def _values_in(self, number: int) -> Values:
        if self._current_segment != number:
            segment, self._values, self._current_segment = (
                self._segments[number],
                dict(self._checkpoints[number]),
                number,
            )
            for step in self._chain.steps[segment.start : segment.stop]:
                self._values[step.output] = self._run_step(step, self._values)
        return self._values

    def _sweep(self) -> list[tuple[int, LinearCombination | TemplateStep, Callable[[], Values]]]:
        return [
            (index, self._chain.steps[index], lambda number=number: self._values_in(number))  # type: ignore[misc]
            for number, segment in enumerate(self._segments)
            for index in segment
        ]

    def _observed_tangent(self, directions: np.ndarray) -> np.ndarray:
        changes = {number: directions[:, own] for number, own in enumerate(self.unknowns.slices)}
        observed = np.zeros((len(directions), self.state_count, self.observation.size))

        def note(variable: int) -> None:
            for index in self._observed_as.get(variable, ()):
                observed[:, index] = (self.observations[index].matrix @ changes[variable].T).T

        for variable in changes:
            note(variable)
        for index, step, values in self._sweep():
            if isinstance(step, LinearCombination):
                change = _summed(step, changes, len(directions))
            else:
                change = np.zeros((len(directions), own_size(step.template.space)))
                for each in self._varying(step):
                    change += self._matrix(step, each, values).times(changes[step.inputs[each]])
                if step.load in changes:
                    change += changes[step.load]
                if isinstance(step.template, EquationTemplate):
                    change = -self._matrix(step, MATRIX, values).solve(change)
            changes[step.output] = change
            note(step.output)
            for spent in (each for each in {step.output, *step.reads} if self._last_use[each] == index):
                changes.pop(spent, None)
        return total(self.comm, observed)

    def _observed_adjoint(self, weights: np.ndarray) -> np.ndarray:
        duals: Values = {}

        def dual_of(variable: int) -> np.ndarray:
            if variable not in duals:
                duals[variable] = np.zeros((len(weights), own_size(self._chain.spaces[variable])))
            return duals[variable]

        def observe(variable: int) -> None:
            for index in self._observed_as.get(variable, ()):
                if weights[:, index].any():  # nothing later than the last observed time need be swept
                    dual_of(variable)[:] += self.observations[index].transposed(weights[:, index])

        for _, step, values in reversed(self._sweep()):
            observe(step.output)
            if (dual := duals.pop(step.output, None)) is None:
                continue
            if isinstance(step, LinearCombination):
                for term in (term for term in step.terms if term.variable not in self._chain.given):
                    term.add_transposed(dual, dual_of(term.variable))
                continue
            if isinstance(step.template, EquationTemplate):
                dual = -self._matrix(step, MATRIX, values).solve(dual, transposed=True)
            if step.load is not None:
                dual_of(step.load)[:] += dual
            for each in self._varying(step):
                dual_of(step.inputs[each])[:] += self._matrix(step, each, values).transposed_times(dual)
        for variable in range(len(self.controls)):
            observe(variable)
        return np.hstack([dual_of(variable) for variable in range(len(self.controls))])


def _arguments(step: TemplateStep) -> tuple[int, ...]:
    """The variables at which the template's derivatives are taken."""
    if isinstance(step.template, EquationTemplate):
        return *step.inputs, step.output
    return step.inputs


def _summed(step: LinearCombination, values: Values, rows: int) -> np.ndarray:
    result = np.zeros((rows, step.size))
    for term in (term for term in step.terms if term.variable in values):
        term.add(values[term.variable], result)
    return result
