"""Our triangular solves against CHOLMOD's own, through PETSc: `python -m benchmarks.sweeps`."""

import time
import timeit
from functools import partial
from unittest.mock import patch

import dirgnm  # noqa: F401  # isort: skip  (sets the thread count before NumPy loads)
import firedrake as fd
import numpy as np

from dirgnm.numerics import algebra
from dirgnm.numerics.algebra import LinearSolver, solver_options

MANY, TURNS = 48, 9


def milliseconds(solvers: list[LinearSolver], loads: np.ndarray) -> np.ndarray:
    """The least CPU time of a solve with each of the `solvers`, which take turns."""
    timers = [timeit.Timer(partial(each.solve, loads), timer=time.process_time) for each in solvers]
    return np.min([[timer.timeit(3) for timer in timers] for _ in range(TURNS)], axis=0) * 1e3 / 3


if __name__ == "__main__":
    for mesh in (fd.UnitSquareMesh(100, 100), fd.UnitSquareMesh(250, 250), fd.UnitCubeMesh(20, 20, 20)):
        space = fd.FunctionSpace(mesh, "CG", 1)
        p, w = fd.TrialFunction(space), fd.TestFunction(space)
        matrix = fd.assemble((fd.inner(fd.grad(p), fd.grad(w)) + p * w) * fd.dx).petscmat
        options = solver_options(space, True, "direct") | {"pc_factor_mat_solver_type": "cholmod"}
        solvers = [LinearSolver(matrix, "pde_", options, MANY)]
        with patch.object(algebra, "substructures_of", lambda *_: None):
            solvers.append(LinearSolver(matrix, "pde_", options | {"pc_factor_mat_ordering_type": "metisnd"}, MANY))
        for count in (1, MANY):
            ours, theirs = milliseconds(solvers, np.random.default_rng(0).standard_normal((count, space.dim())))
            print(f"{space.dim():,} in {mesh.geometric_dimension}D, {count} loads: {ours:.2f} and {theirs:.2f} ms")
