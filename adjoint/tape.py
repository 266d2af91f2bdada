"""The back end that calls pyadjoint's own tangent and adjoint. It serves whatever pyadjoint can record."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import garbage_cleanup

from dirgnm.adjoint.model_operator import ModelOperator
from dirgnm.adjoint.recording import RecordedTape, record
from dirgnm.errors import NumericalError
from dirgnm.forward_models.model import Model
from dirgnm.numerics.algebra import naming_options
from dirgnm.numerics.dofs import own_values, set_values
from dirgnm.numerics.parallel import total

VARYING_STATE_COUNT = "the number of states that {} returns depends on u"


class TapeOperator(ModelOperator):
    """The operator of any model that pyadjoint can record. Each product with F' is a sweep over the tape."""

    name = "tape"

    def __init__(self, model: Model, start: Any, recording: RecordedTape | None = None) -> None:
        super().__init__(model, start)
        self._recording = recording or record(model, self.controls)
        self._observe_in([output.output.function_space() for output in self._recording.outputs])

    def each_state(self) -> Iterator[tuple[int, np.ndarray]]:
        """Run and record the model at `self.controls`, and give each state with its number."""
        # A fresh tape each time follows a model whose steps depend on u, and frees the last one.
        self._recording = record(self.model, self.controls)
        garbage_cleanup(self.comm)
        if len(self._recording.outputs) != self.state_count:
            raise NumericalError(VARYING_STATE_COUNT.format(self.model.label))
        return enumerate(map(own_values, self._recording.states()))

    def _observed_tangent(self, directions: np.ndarray) -> np.ndarray:
        return total(self.comm, [self._tangent(h) for h in directions])

    def _tangent(self, direction: np.ndarray) -> list[np.ndarray]:
        tape = self._recording.tape
        tape.reset_tlm_values()
        for control, change in zip(self._recording.controls, self.unknowns.functions(direction), strict=True):
            control.tlm_value = change
        with naming_options():
            tape.evaluate_tlm()
        garbage_cleanup(self.comm)
        changes = zip(self.observations, (output.tlm_value for output in self._recording.outputs), strict=True)
        return [np.zeros(seen.size) if change is None else seen.matrix @ own_values(change) for seen, change in changes]

    def _observed_adjoint(self, weights: np.ndarray) -> np.ndarray:
        return np.array([self._gradient(each) for each in weights])

    def _gradient(self, weights: np.ndarray) -> np.ndarray:
        tape, controls = self._recording.tape, self._recording.controls
        tape.reset_variables()
        for output, seen, of_state in zip(self._recording.outputs, self.observations, weights, strict=True):
            load = fd.Cofunction(output.output.function_space().dual())
            output.add_adj_output(set_values(load, seen.transposed(of_state)))
        # The marks spare pyadjoint the derivatives by anything else.
        with tape.marked_control_dependents([SimpleNamespace(block_variable=c) for c in controls]), naming_options():
            tape.evaluate_adj(markings=True)
        garbage_cleanup(self.comm)
        duals = np.zeros(len(self.unknowns.start))
        for control, own in zip(controls, self.unknowns.slices, strict=True):
            if control.adj_value is not None:
                duals[own] = own_values(control.adj_value)
        return duals
