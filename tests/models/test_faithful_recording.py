"""Whichever back end serves, it solves and differentiates the model as it was written."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx, exp, grad, inner

import dirgnm
from dirgnm.adjoint import checks

SENSORS = [(0.3, 0.4), (0.7, 0.55), (0.5, 0.9)]


def solved(u, source, stiffness=1, value=0, **options):
    p, w = fd.Function(u.function_space()), fd.TestFunction(u.function_space())
    bcs = None if "nullspace" in options else fd.DirichletBC(u.function_space(), value, "on_boundary")
    fd.solve((stiffness * exp(u) * inner(grad(p), grad(w)) - source * w) * dx == 0, p, bcs, **options)
    return p


def x_of(u):
    return fd.SpatialCoordinate(u.function_space().mesh())[0]


def constant_in_the_source(u):
    k = fd.Constant(0.0)
    return [solved(u, fd.sin(k.assign(wave) * np.pi * x_of(u))) for wave in (1.0, 2, 3)]


def constant_in_the_matrix(u):
    k = fd.Constant(1.0)
    return [solved(u, 1, k.assign(stiffness)) for stiffness in (1, 4)]


def a_new_constant_for_each_matrix(u):
    return [solved(u, 1, fd.Constant(stiffness)) for stiffness in (1, 4)]


def constant_on_the_boundary(u):
    k = fd.Constant(0.0)
    return [solved(u, 1, value=k.assign(slope) * x_of(u)) for slope in (1, -2)]


def constant_in_a_reused_solver(u):
    space, k = u.function_space(), fd.Constant(1.0)
    p, w = fd.Function(space), fd.TestFunction(space)
    form = ((k + exp(u)) * inner(grad(p), grad(w)) - w) * dx
    solver = fd.NonlinearVariationalSolver(fd.NonlinearVariationalProblem(form, p, fd.DirichletBC(space, 0, 1)))
    found = []
    for stiffness in (1, 3):
        k.assign(stiffness)
        solver.solve()
        found.append(fd.Function(space).assign(p))
    return found


def source_written_past_the_tape(u):
    found = []
    for strength in (1, 2):
        source = fd.Function(u.function_space())
        source.dat.data[:] = strength
        found.append(solved(u, source))
    return found


def null_space(u):
    constants = fd.VectorSpaceBasis(constant=True, comm=u.comm)
    options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-13}
    return solved(u, x_of(u) - 0.5, nullspace=constants, transpose_nullspace=constants, solver_parameters=options)


def own_quadrature(u):
    return solved(u, fd.sin(40 * x_of(u)), form_compiler_parameters={"quadrature_degree": 1})


@pytest.fixture(scope="module")
def start():
    return fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(6, 6), "CG", 1))


@pytest.mark.parametrize(
    ("simulate", "backend"),
    [
        (constant_in_the_source, "assembled"),
        (constant_in_the_matrix, "assembled"),
        (a_new_constant_for_each_matrix, "assembled"),
        (source_written_past_the_tape, "assembled"),
        (constant_on_the_boundary, "assembled"),
        (constant_in_a_reused_solver, "assembled"),
        (null_space, "assembled"),
        (own_quadrature, "assembled"),
    ],
)
def test_frames_and_derivatives_are_those_of_the_plain_model(start, simulate, backend):
    operator = dirgnm.differentiate(simulate, start, SENSORS)
    assert operator.name == backend
    u, direction = 0.4 * operator.unknowns.smooth_direction(1), operator.unknowns.smooth_direction(2)
    states = simulate(operator.unknowns.like_start(u))
    sensors = fd.PointEvaluator(start.function_space().mesh(), SENSORS)
    plain = np.ravel([sensors.evaluate(p) for p in (states if isinstance(states, list) else [states])])
    assert operator.evaluate(u) == pytest.approx(plain, rel=1e-7)
    weights = np.cos(np.arange(len(plain)))
    tangent, adjoint = operator.tangent(direction[None])[0], operator.adjoint(weights[None])[0]
    assert tangent @ weights == pytest.approx(adjoint @ direction, rel=1e-7)
    assert checks.taylor_rate(operator, u, direction) == pytest.approx(2, abs=0.1)
    if backend == "assembled":
        tape = dirgnm.differentiate(simulate, start, SENSORS, derivatives="tape")
        assert checks.disagreement(operator, tape, u, direction, weights) < 1e-8


def test_a_constant_that_depends_on_u_is_refused(start):
    with pytest.raises(dirgnm.InputError, match="cannot follow u through a Constant"):
        dirgnm.differentiate(lambda u: solved(u, fd.Constant(1).assign(fd.assemble(exp(u) * dx))), start, SENSORS)
