"""The parallel direct solver, against the residual of its own solutions."""

import sys

import pytest

SCRIPT = """
import dirgnm, firedrake as fd, numpy as np
from dirgnm.numerics.algebra import LinearSolver, solver_options

for mesh, degree, least in ((fd.UnitSquareMesh(12, 12), 2, 0), (fd.UnitCubeMesh(4, 4, 4), 1, 1e9)):
    space = fd.FunctionSpace(mesh, "CG", degree)
    p, w = fd.TrialFunction(space), fd.TestFunction(space)
    matrix = fd.assemble((fd.inner(fd.grad(p), fd.grad(w)) + p * w) * fd.dx).petscmat
    options = solver_options(space, True, "direct") | {"mat_cholmod_supernodal_switch": least}
    solver = LinearSolver(matrix, "pde_", options, at_once=67)
    assert solver.ksp.getPC().getType() == "python"
    loads = np.random.default_rng(mesh.comm.rank).standard_normal((69, space.dof_dset.size))
    for shift in (0, 0.5):
        matrix.shift(shift)
        for some in (loads, loads[:1]):
            np.testing.assert_allclose(solver.times(solver.solve(some)), some, atol=1e-9)
    matrix.shift(-1)
    try:
        solver.solve(loads)
    except dirgnm.NumericalError:
        matrix.shift(1)
        for some in (loads, loads[:1]):
            np.testing.assert_allclose(solver.times(solver.solve(some)), some, atol=1e-9)
        print("refused, and recovered", flush=True)
"""


@pytest.mark.parametrize("ranks", [1, 3])
def test_it_solves_follows_the_matrix_and_refuses_an_indefinite_one(shell, ranks):
    assert shell.run(sys.executable, "-c", SCRIPT, ranks=ranks).stdout.count("refused") == 2 * ranks
