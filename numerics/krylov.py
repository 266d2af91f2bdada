"""PETSc's KSP on the data-space system (G + α) λ = r, with shell matrices."""

from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from dirgnm.numerics.algebra import configure, event, use_python_preconditioner
from dirgnm.numerics.parallel import joined, own_channels

Map = Callable[[np.ndarray], np.ndarray]
DEFAULTS = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_min_it": 1}
GOOD_GUESS = 0.1  # of the tolerance: a guess that is so good needs no iteration


class _Shell:
    """A PETSc Python matrix or preconditioner whose action can be exchanged."""

    action: Map

    def mult(self, _: Any, source: Any, target: Any) -> None:
        target.array_w[:] = self.action(source.array_r)

    apply = mult


def _accept_a_good_guess(ksp: Any, iteration: int, residual: float, load: Any) -> int:
    unscaled = ksp.getNormType() == PETSc.KSP.NormType.UNPRECONDITIONED
    good = not iteration and unscaled and residual <= GOOD_GUESS * ksp.rtol * load.norm()
    return PETSc.KSP.ConvergedReason.CONVERGED_RTOL if good else PETSc.KSP.ConvergedReason.ITERATING


class DataSpaceSolver:
    """The Krylov solver for vectors of `channels` values, split over the ranks. Its options prefix is `gn_`."""

    def __init__(self, channels: int, comm: Any) -> None:
        self.own, self._comm = own_channels(channels, comm), comm
        sizes = (self.own.stop - self.own.start, channels)
        self._matrix, self._preconditioner = _Shell(), _Shell()
        shell = PETSc.Mat().createPython((sizes, sizes), self._matrix, comm=comm)
        shell.setUp()
        self._solution, self._load = shell.createVecs()
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOperators(shell)
        use_python_preconditioner(self.ksp, self._preconditioner)
        given = PETSc.Options("gn_")
        self._users_tolerance = given.hasName("ksp_rtol") or given.hasName("ksp_atol")
        self._users_limit = given.hasName("ksp_max_it")
        configure(self.ksp, "gn_", {} if given.hasName("ksp_type") else DEFAULTS)
        if not self._users_tolerance:
            self.ksp.addConvergenceTest(_accept_a_good_guess, (self._load,), prepend=True)
        self.ksp.setInitialGuessNonzero(self.ksp.getType() != "preonly")

    def whole(self, own: np.ndarray) -> np.ndarray:
        """A whole vector on every rank, from each rank's share."""
        return joined(self._comm, own)

    @event("Krylov")
    def solve(
        self, product: Map, precondition: Map, load: np.ndarray, guess: np.ndarray, rtol: float, limit: int
    ) -> tuple[np.ndarray, int, bool]:
        """Solve `product(x) = load` from `guess`, to `rtol` or `limit` iterations, unless the user's options set those.

        All vectors are this rank's shares. Returns x, the number of iterations, and whether they converged.
        """
        self._matrix.action, self._preconditioner.action = product, precondition
        self._load.array_w[:], self._solution.array_w[:] = load, guess
        self.ksp.setTolerances(
            rtol=None if self._users_tolerance else rtol, max_it=None if self._users_limit else limit
        )
        try:
            self.ksp.solve(self._load, self._solution)
        finally:
            # Python's collector cannot see through PETSc, so whatever a shell refers to would never be freed.
            del self._matrix.action, self._preconditioner.action
        return self._solution.array_r.copy(), self.ksp.getIterationNumber(), self.ksp.getConvergedReason() > 0
