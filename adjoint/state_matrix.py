"""The matrix A = ∂R/∂p of recorded equations, and the solves with it."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from dirgnm.adjoint.equations import StateEquation
from dirgnm.adjoint.newton import newton
from dirgnm.adjoint.null_space import NullSpaces
from dirgnm.errors import NumericalError
from dirgnm.numerics.algebra import FEW_AT_ONCE, Assembly, LinearSolver, SparseMatrix, event, solver_options
from dirgnm.numerics.dofs import own_size, own_values, set_values
from dirgnm.numerics.groups import GroupedSolver, group_count
from dirgnm.numerics.parallel import total
from dirgnm.numerics.pruning import Pruned
from dirgnm.numerics.substructures import MANY_LOADS

MANY_AT_ONCE = 48  # loads in one pass through the factors, which then are our own


def finite_matrix(assembly: Assembly) -> Any:
    """Assemble a forward problem's PETSc matrix, or raise `NumericalError` if it overflows."""
    matrix = assembly().petscmat
    if not np.isfinite(matrix.norm()):
        raise NumericalError("the forward problem's matrix is not finite: the coefficient overflows")
    return matrix


class StateMatrix:
    """A = ∂R/∂p with its solver. One factorisation serves all sources, tangents and adjoints.

    Args:
        equation: a `StateEquation` or an `EquationTemplate`.
        method: "direct", "iterative" or "auto".
        sources: how many equations share the matrix.
        observed: how many values of each one's state are measured.
    """

    solver: LinearSolver | GroupedSolver

    def __init__(self, equation: Any, method: str, sources: int = 1, observed: float = np.inf) -> None:
        self._assembly = Assembly(equation.jacobian, equation.bcs)
        self._fixed, self._space = equation.fixed, equation.state.function_space()
        self._null: NullSpaces | None = getattr(equation, "null_spaces", None)
        self._pins = self._null.pins() if self._null else np.zeros(0, dtype=int)
        self._options = partial(solver_options, self._space, method=method, sources=sources, observed=observed)
        self._sources = sources
        self._may_be_definite = equation.linear and len(self._space) == 1
        self._matrix = Pruned(self._assembly.tensor.petscmat, scalar=self._space.value_size == 1)
        self._probe = np.random.default_rng(self._space.comm.rank).standard_normal((1, own_size(self._space)))
        self.symmetric = self._has_solver = False
        self.assemble()

    def assemble(self) -> None:
        """Assemble A at the present u. It gets a new solver if its pattern or its symmetry has changed."""
        assembled = finite_matrix(self._assembly)
        if self._null:
            assembled.zeroRowsColumns((assembled.getOwnershipRange()[0] + self._pins).astype(PETSc.IntType))
        self._has_solver &= not self._matrix.update()
        # An unknown velocity that starts at zero leaves a matrix symmetric only for a while.
        if self._has_solver and (not self.symmetric or self.is_symmetric(self.solver)):
            return
        self._has_solver = False  # which stays so if a trial step's matrix cannot be factored
        self.solver = self._new_solver(self._matrix.mat)
        self._has_solver = True

    def _new_solver(self, matrix: Any) -> LinearSolver | GroupedSolver:
        def made(symmetric: bool) -> LinearSolver | GroupedSolver:
            if self._sources > 1 and group_count(self._space.comm) > 1:
                return GroupedSolver(matrix, "pde_", lambda ranks: self._options(symmetric, ranks=ranks))
            at_once = MANY_AT_ONCE if self._sources >= MANY_LOADS else FEW_AT_ONCE
            return LinearSolver(matrix, "pde_", self._options(symmetric), at_once)

        # A nonlinear equation's matrix may be symmetric at one state and not at the next.
        self.symmetric = self._may_be_definite and self.is_symmetric(SparseMatrix(matrix))
        if self.symmetric:
            with suppress(NumericalError):  # an indefinite matrix needs LU
                return made(True)
        return made(False)

    def solve_states(self, equations: list[StateEquation]) -> np.ndarray:
        """The states of equations that share this matrix, at the present u."""
        if not equations[0].linear:
            return self._solve_nonlinear(equations[0])[None]
        self.solver.renew()
        self.assemble()
        self._latest = self.solve(np.array([equation.load() for equation in equations]))
        return self._latest + [equation.boundary_values for equation in equations] if len(self._fixed) else self._latest

    def _solve_nonlinear(self, equation: StateEquation) -> np.ndarray:
        """From the last solution, which a failure leaves in place."""

        def at(state: np.ndarray) -> "StateMatrix":
            set_values(equation.state, state)
            self.assemble()
            return self

        guess = own_values(equation.state)
        guess[self._fixed] = equation.boundary_values[self._fixed]
        try:
            state = newton(equation.residual, at, guess, self._space.comm)
        except NumericalError:
            set_values(equation.state, guess)
            raise
        at(state)
        return state

    def solve_states_near(self, equations: list[StateEquation]) -> np.ndarray | None:
        """Like `solve_states`, by iterating from the last states with the last factors. None if that is slow."""
        if not (self.solver.direct and self.symmetric):
            return None
        self._assembly()
        loads = np.array([equation.load() for equation in equations])
        loads[:, self._fixed] = 0
        if (found := self.solver.refine(self._assembly.tensor.petscmat, loads, self._latest)) is None:
            return None
        self._latest = found
        return found + [equation.boundary_values for equation in equations]

    @event("Solve")
    def solve(self, loads: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve with zero on the fixed boundary. `loads` is overwritten there."""
        loads[:, self._fixed] = 0
        if not (null := self._null):
            return self.solver.solve(loads, transposed and not self.symmetric)
        of_loads, of_solutions = (null.right, null.left) if transposed else (null.left, null.right)
        loads = null.without(of_loads, loads)
        loads[:, self._pins] = 0
        return null.without(of_solutions, self.solver.solve(loads, transposed and not self.symmetric))

    def is_symmetric(self, matrix: SparseMatrix) -> bool:
        """Whether a `matrix` on the states' space is symmetric but for rounding. Collective."""
        product = matrix.times(self._probe)
        squares = [np.sum((product - matrix.transposed_times(self._probe)) ** 2), np.sum(product**2)]
        skew, whole = total(self._space.comm, squares)
        return bool(skew <= 1e-24 * whole)
