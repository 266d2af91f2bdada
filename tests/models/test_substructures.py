"""The parallel direct solver, against the residual of its own solutions."""

import ctypes
import sys

import firedrake as fd
import numpy as np
import pytest

from dirgnm.forward_models.domain import node_volumes
from dirgnm.numerics import cholmod, substructures
from dirgnm.numerics.algebra import LinearSolver, solver_options

SCRIPT = """
import dirgnm, firedrake as fd, numpy as np
from dirgnm.numerics.algebra import LinearSolver, solver_options

for mesh, degree, least in ((fd.UnitSquareMesh(12, 12), 2, 0), (fd.UnitCubeMesh(4, 4, 4), 1, 1e9)):
    space = fd.FunctionSpace(mesh, "CG", degree)
    p, w = fd.TrialFunction(space), fd.TestFunction(space)
    matrix = fd.assemble((fd.inner(fd.grad(p), fd.grad(w)) + p * w) * fd.dx).petscmat
    options = solver_options(space, True, "direct") | {"mat_cholmod_supernodal_switch": least}
    solver = LinearSolver(matrix, "pde_", options, at_once=55)
    assert solver.ksp.getPC().getType() == "python"
    loads = np.random.default_rng(mesh.comm.rank).standard_normal((69, space.dof_dset.size))
    loads[16:48] *= np.random.default_rng(0).random(loads[16:48].shape) < 0.003  # as of point sources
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


def shifted(name, member):
    """Our declaration of one of CHOLMOD's structures, wrong as if a release had dropped 8 bytes before `member`."""
    fields = list(getattr(cholmod, name)._fields_)
    fields.insert([field for field, _ in fields].index(member), ("dropped", ctypes.c_size_t))
    return type(name, (ctypes.Structure,), {"_fields_": fields})


def no_compiler():
    raise RuntimeError("cc: not found")


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("_Common", shifted("_Common", "supernodal_switch")),
        ("_Sparse", shifted("_Sparse", "stype")),
        ("_Factor", shifted("_Factor", "perm")),
        ("UPPER", cholmod.LOWER),
        ("compiled", no_compiler),
    ],
)
def test_a_cholmod_that_fails_its_self_test_gives_way_to_another_solver(monkeypatch, caplog, name, fault):
    assert cholmod.is_usable()
    monkeypatch.setattr(cholmod, name, fault)
    monkeypatch.setattr(substructures, "is_usable", cholmod.is_usable.__wrapped__)
    space = fd.FunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 1)
    mass = fd.assemble(fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx).petscmat
    solver = LinearSolver(mass, "pde_", solver_options(space, True, "direct"), at_once=67)
    assert solver.ksp.getPC().getType() == "cholesky" and "self-test" in caplog.text
    np.testing.assert_allclose(solver.solve(node_volumes(space)[None]), 1)
