"""Solves that feed each other, on the assembled back end. pyadjoint's own sweeps are the oracle."""

import gc
import sys
import tracemalloc

import firedrake as fd
import numpy as np
import pytest
from firedrake import div, dot, dx, exp, grad, inner

import dirgnm
from dirgnm.adjoint import checks

SENSORS = [(0.3, 0.4), (0.7, 0.55), (0.5, 0.9)]
EXACT = {"solver_parameters": {"snes_rtol": 1e-12, "mat_type": "aij", "ksp_type": "preonly", "pc_type": "lu"}}
EXACT["solver_parameters"]["pc_factor_mat_solver_type"] = "mumps"


def stepping(u, steps=3, conductivity=lambda p: 1):
    """With one Function for the past, a time step that doubles, and a boundary value that rises."""
    space, step, wall = u.function_space(), fd.Constant(1.0), fd.Constant(0.0)
    old, new, w, found = fd.Function(space), fd.Function(space), fd.TestFunction(space), []
    form = ((new - old) / step * w + conductivity(new) * exp(u) * inner(grad(new), grad(w)) - w) * dx(degree=2)
    for number in range(steps):
        step.assign(0.02 * 2 ** (3 * number // steps))
        wall.assign(number / steps)
        fd.solve(form == 0, new, fd.DirichletBC(space, wall, 1), **EXACT)
        old.assign(new)
        found.append(new.copy(deepcopy=True))
    return found


def nonlinear_steps(u):
    return stepping(u, 2, lambda p: 1 + p**2)


def unknown_initial_state_and_speed(u, speed):
    """A reused solver, a matrix that is not symmetric, and a sum of two earlier states."""
    space = u.function_space()
    past, new, p, w = fd.Function(space), fd.Function(space), fd.TrialFunction(space), fd.TestFunction(space)
    left = (p * w + 0.1 * (0.05 * inner(grad(p), grad(w)) + speed * p.dx(0) * w)) * dx
    solver = fd.LinearVariationalSolver(fd.LinearVariationalProblem(left, past * w * dx, new), **EXACT)
    found = [fd.Function(space).interpolate(u + u**2 * speed)]
    for _ in range(2):
        past.assign(1.5 * found[-1] - 0.5 * found[0] + 0.1)
        solver.solve()
        found.append(fd.Function(space).assign(new))
    return found


def flow_then_transport(u):
    """A mixed space, whose velocity carries a tracer."""
    mesh = u.function_space().mesh()
    mixed = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
    flow, (v, q) = fd.Function(mixed), fd.TestFunctions(mixed)
    flux, pressure = fd.split(flow)
    form = (exp(-u) * dot(flux, v) - pressure * div(v) - div(flux) * q + q) * dx(degree=2)
    fd.solve(form == 0, flow, fd.DirichletBC(mixed.sub(0), fd.Constant((0, 0)), 3), **EXACT)
    tracer, w = fd.Function(u.function_space()), fd.TestFunction(u.function_space())
    carried = (tracer + dot(flow.subfunctions[0], grad(tracer)) - flow.subfunctions[1]) * w
    fd.solve((carried + 0.1 * inner(grad(tracer), grad(w))) * dx == 0, tracer, **EXACT)
    return tracer


def vector_and_mixed_start(u):
    """An unknown part of a mixed state, two coupled fields, and the displacement that they cause."""
    space, mesh = u.function_space(), u.function_space().mesh()
    old, new, (v, w) = fd.Function(space * space), fd.Function(space * space), fd.TestFunctions(space * space)
    old.sub(1).assign(u)
    (a, b), change = fd.split(new), inner(new - old, fd.as_vector([v, w]))
    fd.solve((change + 0.1 * inner(grad(a), grad(v)) + (a - b) * v + a**2 * w) * dx == 0, new, **EXACT)
    vectors = fd.VectorFunctionSpace(mesh, "CG", 1)
    moved, test = fd.Function(vectors), fd.TestFunction(vectors)
    strain = inner(fd.sym(grad(moved)), grad(test)) - (1 + a) * div(test)
    fd.solve(strain * dx == 0, moved, fd.DirichletBC(vectors, 0, 1), **EXACT)
    return fd.project(moved[0], space, solver_parameters=EXACT["solver_parameters"])


def start_of(simulate, cells=5):
    mesh = fd.UnitSquareMesh(cells, cells)
    field = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    with_speed = simulate is unknown_initial_state_and_speed
    return [field, fd.Function(fd.FunctionSpace(mesh, "R", 0)).assign(0.7)] if with_speed else field


def compare_with_the_tape(simulate, memory=2.0):
    start = start_of(simulate)
    ours = dirgnm.differentiate(simulate, start, SENSORS, derivatives="assembled", memory=memory)
    tape = dirgnm.differentiate(simulate, start, SENSORS, derivatives="tape")
    u, direction = ours.unknowns.start + 0.4 * ours.unknowns.smooth_direction(1), ours.unknowns.smooth_direction(2)
    assert checks.disagreement(ours, tape, u, direction, np.cos(np.arange(ours.frame_size))) < 1e-8
    assert checks.taylor_rate(ours, u, direction) == pytest.approx(2, abs=0.1)


MODELS = [stepping, nonlinear_steps, unknown_initial_state_and_speed, flow_then_transport, vector_and_mixed_start]


@pytest.mark.parametrize(
    "simulate", [*MODELS[:3], *(pytest.param(each, marks=pytest.mark.long) for each in MODELS[3:])]
)
def test_it_agrees_with_the_tape(simulate):
    compare_with_the_tape(simulate)


@pytest.mark.long
@pytest.mark.parametrize("ranks", [2, 3])
def test_it_does_so_in_parallel_and_with_no_memory(shell, ranks):
    shell.run(sys.executable, __file__, ranks=ranks)


@pytest.mark.long
def test_checkpoints_keep_the_states_within_the_memory():
    def long(u):
        return stepping(u, 36)

    start, held, rows = start_of(long, 40), {}, {}
    for memory in (2.0, 1e-6):
        operator = dirgnm.differentiate(long, start, SENSORS, memory=memory)
        tracemalloc.start()
        operator.evaluate(0.3 * operator.unknowns.smooth_direction(1))
        rows[memory] = operator.adjoint(np.ones((1, operator.frame_size)))
        gc.collect()  # the Functions of the plain run with which F was compared
        snapshot = tracemalloc.take_snapshot().filter_traces(
            [tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)]
        )
        held[memory] = sum(trace.size for trace in snapshot.traces) / (8 * 41**2)
        tracemalloc.stop()
    assert rows[1e-6] == pytest.approx(rows[2.0], rel=1e-10)
    assert held[1e-6] < 22 < 36 < held[2.0]


if __name__ == "__main__":
    for model in MODELS[2::2] if fd.COMM_WORLD.size == 2 else MODELS[1:2]:
        compare_with_the_tape(model, memory=1e-9)
