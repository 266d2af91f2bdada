"""The back end that calls pyadjoint's own tangent and adjoint. It serves whatever pyadjoint can record."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import garbage_cleanup

from dirgnm.adjoint.model_operator import ModelOperator
from dirgnm.adjoint.recording import record
from dirgnm.errors import InputError
from dirgnm.forward_models.model import Model
from dirgnm.numerics.algebra import naming_options
from dirgnm.numerics.dofs import own_values, set_values


class TapeOperator(ModelOperator):
    """The operator of any model that pyadjoint can record. Each product with F' is a sweep over the tape."""

    name = "tape"

    def __init__(self, model: Model, start: Any) -> None:
        super().__init__(model, start)
        self._recording = record(model, self.controls)
        self._states = self._recording.outputs[0].output.function_space()
        self.state_count = len(self._recording.outputs)
        varying = {variable for block, _ in self._recording.dependent_blocks() for variable in block.get_outputs()}
        if varying.union(self._recording.controls).isdisjoint(self._recording.outputs):
            raise InputError(f"the states of {type(model).__name__} do not depend on u")
        self.refresh()

    def refresh(self) -> None:
        """Take up changes to the model's observation."""
        self.observation = self.model.observation(self._states)

    def each_state(self) -> Iterator[tuple[int, np.ndarray]]:
        """Run and record the model at `self.controls`, and give each state with its number."""
        # A fresh tape each time follows a model whose steps depend on u, and frees the last one.
        self._recording = record(self.model, self.controls)
        garbage_cleanup(self.comm)
        return enumerate(own_values(output.saved_output) for output in self._recording.outputs)

    def _observed_tangent(self, directions: np.ndarray) -> np.ndarray:
        return np.array([self.observation.of(self._state_tangents(h)) for h in directions])

    def _state_tangents(self, direction: np.ndarray) -> np.ndarray:
        tape = self._recording.tape
        tape.reset_tlm_values()
        for control, change in zip(self._recording.controls, self.unknowns.functions(direction), strict=True):
            control.tlm_value = change
        with naming_options():
            tape.evaluate_tlm()
        garbage_cleanup(self.comm)
        zero = fd.Function(self._states)
        changes = [output.tlm_value for output in self._recording.outputs]
        return np.array([own_values(zero if change is None else change) for change in changes])

    def _observed_adjoint(self, weights: np.ndarray) -> np.ndarray:
        return np.array([self._gradient(each) for each in weights])

    def _gradient(self, weights: np.ndarray) -> np.ndarray:
        tape, controls = self._recording.tape, self._recording.controls
        tape.reset_variables()
        for output, load in zip(self._recording.outputs, self.observation.transposed(weights), strict=True):
            output.adj_value = set_values(fd.Cofunction(self._states.dual()), load)
        # The marks spare pyadjoint the derivatives by anything else.
        with tape.marked_control_dependents([SimpleNamespace(block_variable=c) for c in controls]), naming_options():
            tape.evaluate_adj(markings=True)
        garbage_cleanup(self.comm)
        duals = np.zeros(len(self.unknowns.start))
        for control, own in zip(controls, self.unknowns.slices, strict=True):
            if control.adj_value is not None:
                duals[own] = own_values(control.adj_value)
        return duals
