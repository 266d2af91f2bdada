"""The back end that keeps the tape's derivatives as PETSc matrices.

With R(p, u) = 0, A = ∂R/∂p, D = ∂R/∂u and the observation B, the observed values have the derivative −B A⁻¹ D.
Products with it assemble and compile nothing.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl

from dirgnm.adjoint.equations import StateEquation
from dirgnm.adjoint.model_operator import ModelOperator, StateNote
from dirgnm.adjoint.reciprocal import ReciprocalDerivatives, goes_by_cells
from dirgnm.adjoint.recording import RecordedTape, copied_equations, read_equations
from dirgnm.adjoint.state_matrix import StateMatrix
from dirgnm.forward_models.model import Model
from dirgnm.numerics.algebra import Assembly, SparseMatrix, event
from dirgnm.numerics.dofs import set_values
from dirgnm.numerics.parallel import total

MOST_STATES_TO_LAG = 4  # for more, iterating with old factors costs as much as new ones
LEAST_SIZE_TO_LAG = 10_000


class AssembledOperator(ModelOperator):
    """The operator of a model whose states each come from a solve of their own.

    `method` chooses the linear solver. A user's model comes with its `recording`. A reciprocal one stores its
    Jacobian if that fits into `gigabytes`.
    """

    name = "assembled"

    def __init__(
        self,
        model: Model,
        start: Any,
        method: str = "auto",
        recording: RecordedTape | None = None,
        gigabytes: float = 2.0,
    ) -> None:
        super().__init__(model, start)
        self._gigabytes = gigabytes
        recorded = copied_equations(recording, self.controls) if recording else read_equations(model, self.controls)
        self.equations = [StateEquation(each, self.controls) for each in recorded]
        sharing: dict[Any, list[int]] = {}
        for index, equation in enumerate(self.equations):
            sharing.setdefault(equation.matrix_key, []).append(index)
        self._observe_in([equation.state.function_space() for equation in self.equations])
        self.groups = [
            (StateMatrix(self.equations[members[0]], method, len(members), self.observation.size), members)
            for members in sharing.values()
        ]
        self.states = np.zeros((0, 0))
        self._sensitivities_current = False
        self._take_loads()

    def refresh(self) -> None:
        """Take up changes to the model's observation and loads."""
        super().refresh()
        self._take_loads()

    def _take_loads(self) -> None:
        if not (self.reciprocal and self.model.stays_reciprocal):
            for equation in self.equations:
                equation.assemble_constant_load()
            self.reciprocal, self._sensitivities_current = self._observes_its_own_loads(), False
            if self.reciprocal:
                given = self.controls, self.unknowns, self.state_count, self._gigabytes
                self._by_cells = ReciprocalDerivatives(self.equations[0], *given)
            self._by_states = [] if self.reciprocal else [equation.sensitivity for equation in self.equations]
        if self.reciprocal:  # the first time too, so that runs repeat to the last bit
            for equation, load in zip(self.equations, self.observation.matrix.toarray(), strict=True):
                equation.constant_load = load

    def _observes_its_own_loads(self) -> bool:
        """Whether the adjoint fields A⁻ᵀ Bᵀ are the states themselves, as in the electrode model."""
        if len(self.groups) > 1 or self.observation.size != self.state_count:
            return False
        if any(equation.load_varies or equation.bcs for equation in self.equations):
            return False
        loads = np.array([equation.load() for equation in self.equations])
        difference = total(self.comm, np.sum((loads - self.observation.matrix.toarray()) ** 2))
        is_own = self.groups[0][0].symmetric and difference <= 1e-24 * total(self.comm, np.sum(loads**2))
        return is_own and goes_by_cells(self.equations[0], self.controls) and self._stays_symmetric()

    def _stays_symmetric(self) -> bool:
        """Whether A is symmetric at another u too. An unknown velocity that starts at zero leaves it so only there."""
        if self.model.stays_reciprocal:
            return True
        moved = self.unknowns.functions(self.unknowns.start + 0.01 * np.abs(self.unknowns.smooth_direction(0)))
        form = ufl.replace(self.equations[0].jacobian, dict(zip(self.controls, moved, strict=True)))
        return self.groups[0][0].is_symmetric(SparseMatrix(Assembly(form)().petscmat))

    def each_state(self) -> Iterator[tuple[int, np.ndarray]]:
        """Solve at `self.controls`, and give each state with its number."""
        self._sensitivities_current = False
        solved = [matrix.solve_states([self.equations[i] for i in members]) for matrix, members in self.groups]
        order = [index for _, members in self.groups for index in members]
        self.states = solved[0] if len(solved) == 1 else np.concatenate(solved)[np.argsort(order)]
        return enumerate(self.states)

    @event("Forward")
    def evaluate_near(self, u: np.ndarray) -> np.ndarray | None:
        """F(u) by iterating with the last factors, which keeps the derivatives; None if a full solve is needed."""
        if not self.lagging_pays:
            return None
        self._sensitivities()
        self.unknowns.assign(self.controls, u)
        states = np.empty_like(self.states)
        for matrix, members in self.groups:
            equations = [self.equations[i] for i in members]
            # Reciprocal derivatives take no solve, so they do not miss the old factors.
            found = matrix.solve_states(equations) if self.reciprocal else matrix.solve_states_near(equations)
            if found is None:
                return None
            states[members] = found
        frame = self.model.readout(self.observation.of(states))
        return frame if np.isfinite(frame).all() else None

    @property
    def lagging_pays(self) -> bool:
        """Whether the equations are linear and so large that reusing old factors and derivatives pays."""
        linear = all(equation.linear for equation in self.equations)
        few = self.reciprocal or all(len(members) <= MOST_STATES_TO_LAG for _, members in self.groups)
        return linear and few and self.equations[0].state.function_space().dim() >= LEAST_SIZE_TO_LAG

    def _observe(self, note: StateNote | None) -> np.ndarray:
        for index, state in self.each_state():
            if note:
                note(index, state)
        return self.observation.of(self.states)

    def _sensitivities(self) -> list[Any]:
        """D for each state, or what `_by_cells` needs. It is assembled on first use, as a rejected step has none."""
        if not self._sensitivities_current:
            if self.reciprocal:
                self._by_cells.assemble(self.states)
            else:
                for equation, state in zip(self.equations, self.states, strict=True):
                    set_values(equation.state, state)
                    equation.sensitivity.assemble()
            self._sensitivities_current = True
        return self._by_states

    def _observed_tangent(self, directions: np.ndarray) -> np.ndarray:
        sensitivities = self._sensitivities()
        if self.reciprocal:
            return self._by_cells.tangent(directions)
        observed = np.empty((len(directions), self.state_count, self.observation.size))
        for matrix, members in self.groups:
            loads = np.concatenate([sensitivities[index].times(directions) for index in members])
            changes = self.observation.of(matrix.solve(loads)).reshape(len(members), len(directions), -1)
            observed[:, members] = changes.swapaxes(0, 1)
        return -observed

    def _observed_adjoint(self, weights: np.ndarray) -> np.ndarray:
        sensitivities = self._sensitivities()
        if self.reciprocal:
            return self._by_cells.adjoint(weights)
        duals = np.zeros((len(weights), len(self.unknowns.start)))
        for matrix, members in self.groups:
            for index in members:
                fields = matrix.solve(self.observation.transposed(weights[:, index]), transposed=True)
                duals -= sensitivities[index].transposed_times(fields)
        return duals

    def raw_jacobian(self) -> np.ndarray:
        """The raw values' Jacobian. One adjoint field for each observed value serves all states of a matrix."""
        if self._reads_out:
            return super().raw_jacobian()
        sensitivities, size = self._sensitivities(), self.observation.size
        if self.reciprocal:
            return self._by_cells.triangle()
        rows = np.empty((self.state_count, size, len(self.unknowns.start)))
        for matrix, members in self.groups:
            for start in range(0, size, 16):
                block = slice(start, start + 16)
                fields = matrix.solve(-self.observation.matrix[block].toarray(), transposed=True)
                for index in members:
                    rows[index, block] = sensitivities[index].transposed_times(fields)
        return rows.reshape(self.raw_size, -1)
