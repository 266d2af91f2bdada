"""The assembled back end for a `PointModel`. One recorded solve gives the equation of all its sources and shifts.

The derivative of G_s[e, f] by a cell's coefficient is −v_eᵀ (∂K + s ∂M) v_f, with that cell's matrices. So the whole
Jacobian takes no solve beyond the forward ones, and its cost is the readings times the cells.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from ufl.algorithms import expand_derivatives

from dirgnm.adjoint.cell_jacobian import CellJacobian
from dirgnm.adjoint.cells import CellMatrices
from dirgnm.adjoint.equations import derivative, fixed_nodes
from dirgnm.adjoint.operator import Operator, finite_frame
from dirgnm.adjoint.pair_products import CellTerm, PairProducts
from dirgnm.adjoint.recording import read_equations, recording_without_solving
from dirgnm.adjoint.state_matrix import finite_matrix
from dirgnm.forward_models.model import Model
from dirgnm.forward_models.observation import Observation, at_points
from dirgnm.forward_models.points import PointModel
from dirgnm.numerics.algebra import Assembly, LinearSolver, event, solver_options
from dirgnm.numerics.dofs import cell_nodes, set_values
from dirgnm.numerics.groups import Groups, group_count
from dirgnm.numerics.parallel import together, total

SOURCES_AT_ONCE = 64
SAME_PATTERN = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class _OneResponse(Model):
    always_assembles = True

    def __init__(self, model: PointModel) -> None:
        self._model, self.space = model, model.space

    def states(self, *controls: Any) -> list[Any]:
        with recording_without_solving(self._model):
            return [self._model.response(fd.Function(self._model.space), *controls)]

    def observation(self, space: Any) -> Observation:
        return self._model.sources


class PointOperator(Operator):
    """The operator of a `PointModel`. It stores the Jacobian if that fits into `gigabytes`."""

    name = "assembled"
    state_count = 1
    holds_jacobian = built_in = True

    def __init__(self, model: PointModel, start: Any, method: str, gigabytes: float) -> None:
        super().__init__(start)
        self.model, self._method, self._most_stored = model, method, 1e9 * gigabytes / 8
        shift, *self._coefficients = (fd.Function(model.cells) for _ in range(len(self.unknowns.spaces) + 1))
        (equation,) = read_equations(_OneResponse(model), [shift, *self._coefficients])
        form, uniform = derivative(equation.residual, equation.state), fd.Constant(1)
        parts = [expand_derivatives(ufl.replace(form, {shift: ufl.zero()})), derivative(form, shift, uniform)]  # K, M
        self._fixed = fixed_nodes(model.space, equation.bcs)
        self._parts = [Assembly(part, equation.bcs) for part in parts]
        # For each coefficient, ∂K and ∂M by the power of the shift that they go with.
        changes = ([derivative(part, each, uniform) for part in parts] for each in self._coefficients)
        self._changes = [{k: CellMatrices(d) for k, d in enumerate(pair) if not d.empty()} for pair in changes]
        self._jacobian = CellJacobian(model.space, self.unknowns)
        self._cell_order = cell_nodes(model.cells)[:, 0]
        self._first = self.unknowns.slices[0]
        self._solver: LinearSolver | None = None
        self._points, self._pairs = np.zeros(0), None
        self._groups: Groups | None = None
        self._group_count = group_count(self.comm)  # a later case may set another
        self.refresh()

    def refresh(self) -> None:
        """Take up other points, shifts, pairs or readings of the model."""
        if self._points is not self.model.points:
            self._points, self._solved_for = self.model.points, (np.zeros(0), np.zeros(0))
            self._local = at_points(self.unknowns.spaces[0], self._points)

    @property
    def frame_size(self) -> int:
        """The number of values in a frame of the model as it is now."""
        model = self.model
        responses = model.mixed(np.ones((len(model.shifts), model.pairs.shape[0])))
        return len(model.read(responses, np.zeros(len(model.points))))

    @event("Forward")
    def evaluate(self, u: np.ndarray) -> np.ndarray:
        """F(u). It solves only if u, the shifts or the points have changed."""
        model, self._rows = self.model, None
        if total(self.comm, not all(map(np.array_equal, self._solved_for, (u, model.shifts)))):
            self._solve(u)
            self._solved_for = u.copy(), model.shifts
        self.responses = model.mixed((model.pairs @ self.greens.T).T)
        self.local = self.at_points(u[self._first])
        return finite_frame(model.read(self.responses, self.local))

    def uniform_responses(self) -> np.ndarray:
        """The flat G for u = 0, mixed over the shifts, on the mesh as it is now."""
        return self.responses_at(np.zeros_like(self.unknowns.start))

    def responses_at(self, u: np.ndarray) -> np.ndarray:
        """The same for any u."""
        self._solve(u)
        return self.model.mixed(self.greens)[0]

    def at_points(self, field: np.ndarray) -> np.ndarray:
        """The values at the model's points of a field in the first unknown's space."""
        return self._local.of(field)

    def _solve(self, u: np.ndarray) -> None:
        model, self._solved_for = self.model, (np.zeros(0), np.zeros(0))
        for coefficient, own, part in zip(self._coefficients, self._jacobian.values, self.unknowns.slices, strict=True):
            values = np.empty(len(self._cell_order))
            values[self._cell_order] = own.with_ghosts(u[part])[own.nodes].mean(axis=1)
            set_values(coefficient, values)
        stiffness, shape = finite_matrix(self._parts[0]), (len(model.shifts), len(model.points))
        storage = finite_matrix(self._parts[1]) if model.shifts.any() else stiffness  # which then counts 0 times
        fields = self._jacobian.own_fields(*shape)
        if self._group_count > 1:
            fields[:] = self._solve_in_groups(stiffness, storage).T
        else:
            self._solve_some(stiffness, storage, self._loads, slice(0, fields.shape[1]), fields)
        greens = total(self.comm, model.sources.matrix @ fields)
        self.greens = greens.reshape(shape[1], *shape).transpose(1, 2, 0).reshape(shape[0], -1)

    def _loads(self, sources: slice) -> np.ndarray:
        loads = self.model.sources.matrix[sources].toarray(order="F")
        loads[:, self._fixed] = 0
        return loads

    def _solve_in_groups(self, stiffness: Any, storage: Any) -> np.ndarray:
        """Each group takes whole shifts where there are enough, so that it factors fewer matrices."""
        groups = self._groups = self._groups or Groups(stiffness, self._group_count)
        loads = groups.spread(self._loads(slice(None)), to_all=True)
        some = groups.share(np.prod(self._jacobian.fields.shape[1:]))
        copies = groups.copy_of(stiffness), groups.copy_of(storage)
        fields = np.empty((some.stop - some.start, loads.shape[1]))
        with together(self.comm, np.inf):
            self._solve_some(*copies, loads.__getitem__, some, fields.T)
        return groups.collect(fields)

    def _solve_some(
        self, stiffness: Any, storage: Any, loads: Callable[[slice], np.ndarray], some: slice, fields: np.ndarray
    ) -> None:
        """Fill the columns of `fields` with `some` of the responses, which are by shift and then by source."""
        model, count = self.model, len(self.model.points)
        block = lru_cache(1)(lambda first, last: loads(slice(first, last)))  # mostly, one serves all shifts
        for index in range(some.start // count, -(-some.stop // count)):
            matrix = stiffness.copy(self._solver.mat if self._solver else None, SAME_PATTERN)
            matrix.axpy(model.shifts[index], storage, SAME_PATTERN)
            if self._solver is None:
                options = solver_options(model.space, True, self._method, sources=count, ranks=matrix.comm.size)
                self._solver = LinearSolver(matrix, "pde_", options, SOURCES_AT_ONCE)
            offset = index * count - some.start  # of this shift's first source among the columns
            end = min(count, fields.shape[1] - offset)
            for first in range(max(-offset, 0), end, SOURCES_AT_ONCE):
                last = min(first + SOURCES_AT_ONCE, end)
                fields[:, offset + first : offset + last] = self._solver.solve(block(first, last)).T

    def tangent(self, directions: np.ndarray) -> np.ndarray:
        """F' h for each row h."""
        if (rows := self._stored()) is not None:
            return total(self.comm, directions @ rows)
        by_responses, by_local = self.model.read_derivatives(self.responses, self.local)
        frames = by_responses @ self._jacobian.times(self._terms(), directions).T
        return (frames if by_local is None else frames + by_local @ self._local.of(directions[:, self._first]).T).T

    def adjoint(self, frames: np.ndarray) -> np.ndarray:
        """F'ᵀ y for each row y."""
        if (rows := self._stored()) is not None:
            return frames @ rows.T
        return self._transposed(frames).T

    def raw_jacobian(self) -> np.ndarray:
        """F', with a row for each channel and a column for each of this rank's unknowns."""
        rows = self._stored()
        return super().raw_jacobian() if rows is None else rows.T

    def _stored(self) -> np.ndarray | None:
        """F'ᵀ, if the memory allows."""
        if self._rows is None and self.unknowns.count * max(self.responses.size, self.frame_size) <= self._most_stored:
            self._rows = self._transposed(None)
        return self._rows

    @event("Jacobian")
    def _transposed(self, frames: np.ndarray | None) -> np.ndarray:
        """F'ᵀ times these rows as columns, or F'ᵀ itself."""
        by_responses, by_local = self.model.read_derivatives(self.responses, self.local)
        duals = self._jacobian.transposed(self._terms(), None if frames is None else by_responses.T @ frames.T)
        if frames is None and by_responses.format == "dia":
            duals *= by_responses.diagonal()
        elif frames is None:
            duals = np.ascontiguousarray((by_responses @ duals.T).T)
        if by_local is not None:
            at_the_points = by_local.T.toarray() if frames is None else by_local.T @ frames.T
            duals[self._first] += self._local.matrix.T @ at_the_points
        return duals

    def _terms(self) -> list[tuple[int, CellTerm]]:
        """How the matrices change with each coefficient. It also takes up the model's present pairs."""
        model, terms = self.model, []
        if self._pairs is not model.pairs:
            self._pairs = model.pairs
            self._jacobian.products = PairProducts(model.pairs, len(model.points), apart=model.mixing is None)
        weights = -(np.ones(len(model.shifts)) if model.mixing is None else model.mixing)
        for index, changes in enumerate(self._changes):
            if powers := [power for power in changes if not power or model.shifts.any()]:
                matrices, factors = np.array([changes[k]() for k in powers]), model.shifts[:, None] ** powers
                terms.append(
                    (index, CellTerm(matrices, weights[:, None] * factors, self._jacobian.values[index].nodes))
                )
        return terms
