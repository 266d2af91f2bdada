"""Which solver a problem gets, by its size and by whether it is definite."""

from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest

from dirgnm import NumericalError, load_case
from dirgnm.adjoint.state_matrix import StateMatrix
from dirgnm.inversion import problem_of
from dirgnm.numerics import algebra


@pytest.mark.parametrize(
    ("case", "keys", "direct"),
    [("eit-smooth", {"electrodes.count": 8}, True), ("darcy-smooth", {"sensors.grid": 3}, False)],
)
def test_sources_that_share_a_matrix_keep_its_factors_beyond_the_limit(monkeypatch, case, keys, direct):
    problem = problem_of(load_case(case, {"mesh.cells": 8, **keys}))
    monkeypatch.setitem(algebra.DIRECT_LIMIT, 2, problem.model.space.dim() // 2)
    assert problem.differentiated("assembled").groups[0][0].solver.direct == direct


@pytest.mark.parametrize(("grid", "direct"), [(3, False), (5, True)])
def test_many_sensors_keep_the_factors_longer_than_few_in_3d(monkeypatch, grid, direct):
    cube = {"mesh.lower": [-3, -3, -3], "mesh.upper": [3, 3, 3], "mesh.cells": 4, "sensors.grid": grid, "prior.mean": 0}
    monkeypatch.setitem(algebra.DIRECT_LIMIT_FOR_FEW, 3, 100)
    assert problem_of(load_case("darcy-smooth", cube)).operator.groups[0][0].solver.direct == direct


@pytest.mark.parametrize("loads", [1, 4])
def test_serial_cholesky_refuses_an_indefinite_matrix_every_time_and_recovers(loads):
    space = fd.FunctionSpace(fd.UnitCubeMesh(6, 6, 6), "CG", 1)
    p, w = fd.TrialFunction(space), fd.TestFunction(space)
    matrix = fd.assemble((fd.inner(fd.grad(p), fd.grad(w)) + p * w) * fd.dx).petscmat
    options, rows = algebra.solver_options(space, True, "direct"), np.ones((loads, space.dim()))
    solver = algebra.LinearSolver(matrix, "pde_", options)
    matrix.shift(-1)
    for _ in range(2):
        with pytest.raises(NumericalError, match="could not factor"):
            solver.solve(rows)
    matrix.shift(1)
    np.testing.assert_allclose(solver.times(solver.solve(rows)), rows)


@pytest.mark.parametrize("at_once", [1, 100], ids=["PETSc's CHOLMOD", "substructures"])
def test_a_matrix_that_is_indefinite_from_the_start_is_refused_in_the_same_way(at_once):
    space = fd.FunctionSpace(fd.UnitCubeMesh(6, 6, 6), "CG", 1)
    p, w = fd.TrialFunction(space), fd.TestFunction(space)
    matrix = fd.assemble((fd.inner(fd.grad(p), fd.grad(w)) + p * w) * fd.dx).petscmat
    matrix.shift(-1)
    with pytest.raises(NumericalError, match="could not factor"):
        algebra.LinearSolver(matrix, "pde_", algebra.solver_options(space, True, "direct"), at_once)


def test_an_indefinite_equation_in_3d_is_solved():
    space = fd.FunctionSpace(fd.UnitCubeMesh(6, 6, 6), "CG", 1)
    p, w = fd.TrialFunction(space), fd.TestFunction(space)
    helmholtz = (fd.inner(fd.grad(p), fd.grad(w)) - 15 * p * w) * fd.dx
    equation = SimpleNamespace(jacobian=helmholtz, bcs=[], fixed=[], state=fd.Function(space), linear=True)
    load = fd.assemble(w * fd.dx).dat.data_ro[None].copy()
    np.testing.assert_allclose(StateMatrix(equation, "direct").solve(load), -1 / 15)


@pytest.mark.long
def test_mumps_has_the_work_space_for_two_ranks_and_says_so_if_it_is_given_too_little(shell):
    """With MUMPS's own margin, the third factorisation of this definite matrix has failed."""
    keys = {"mesh.lower": [-3, -3, -3], "mesh.upper": [3, 3, 3], "mesh.cells": 40, "sensors.grid": 2, "prior.mean": 0}
    keys |= {"prior.length": 2, "truth.expression": "exp(-x^2 - z^2)", "truth.refinement": 0.3, "data.frames": 6}
    keys |= {"petsc.pc_type": "cholesky", "method.name": "dynamic", "output.report": False, "output.uncertainty": False}
    shell.dirgnm("run", "darcy-smooth", "--out", "out", keys=keys, ranks=2)
    assert shell.summary("out")["shortened_steps"] == 0
    keys |= {"petsc.mat_mumps_icntl_14": 0}
    said = shell.dirgnm("run", "darcy-smooth", "--out", "short", keys=keys, ranks=2, status=2).stderr
    assert said.count("too little memory for its factors") == 1
