"""Our triangular solves against CHOLMOD's own, on the same factors: `python -m benchmarks.sweeps`."""

import time
import timeit
from functools import partial
from unittest.mock import patch

import dirgnm  # noqa: F401  # isort: skip  (sets the thread count before NumPy loads)
import firedrake as fd
import numpy as np

from dirgnm.numerics import substructures
from dirgnm.numerics.algebra import LinearSolver, solver_options
from dirgnm.numerics.cholmod import Cholesky

MANY, TURNS = 48, 9


def milliseconds(solver: LinearSolver, loads: np.ndarray) -> np.ndarray:
    """The least CPU time of a solve with our sweeps, and with CHOLMOD's, which take turns."""
    timer, times = timeit.Timer(partial(solver.solve, loads), timer=time.process_time), []
    for _ in range(TURNS):
        ours = timer.timeit(3)
        with (
            patch.object(Cholesky, "solve", Cholesky._solve_by_cholmod),
            patch.object(substructures, "MANY_LOADS", np.inf),  # CHOLMOD takes loads in C's order
        ):
            times.append((ours, timer.timeit(3)))
    return np.min(times, axis=0) * 1e3 / 3


if __name__ == "__main__":
    for mesh in (fd.UnitSquareMesh(100, 100), fd.UnitSquareMesh(250, 250), fd.UnitCubeMesh(20, 20, 20)):
        space = fd.FunctionSpace(mesh, "CG", 1)
        p, w = fd.TrialFunction(space), fd.TestFunction(space)
        matrix = fd.assemble((fd.inner(fd.grad(p), fd.grad(w)) + p * w) * fd.dx).petscmat
        solver = LinearSolver(matrix, "pde_", solver_options(space, True, "direct"), MANY)
        for count in (1, MANY):
            ours, theirs = milliseconds(solver, np.random.default_rng(0).standard_normal((count, space.dim())))
            print(f"{space.dim():,} in {mesh.geometric_dimension}D, {count} loads: {ours:.2f} and {theirs:.2f} ms")
