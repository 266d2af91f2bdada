"""The kinds of model that Firedrake's users write get the fast back end, and agree with differences of plain runs."""

import sys

import numpy as np
import pytest

import dirgnm

if __name__ == "__main__":  # it refuses to be imported once a form has been compiled
    import irksome

import firedrake as fd
import pyadjoint
from firedrake import div, dot, ds, dx, exp, grad, inner
from firedrake.adjoint import Control, ReducedFunctional

from dirgnm.adjoint import checks
from dirgnm.adjoint.assembled import AssembledOperator
from dirgnm.adjoint.recording import record
from dirgnm.adjoint.simulation import Simulation

SENSORS = [(0.31, 0.4), (0.71, 0.55), (0.52, 0.9)]  # off the cells' sides, where some states jump


def stiffness(u):
    p, w = fd.TrialFunction(u.function_space()), fd.TestFunction(u.function_space())
    return exp(u) * inner(grad(p), grad(w)) * dx(degree=2)


def pressure(u, load=None, value=0):
    space = u.function_space()
    p, load = fd.Function(space), fd.TestFunction(space) * dx if load is None else load
    fd.solve(stiffness(u) == load, p, fd.DirichletBC(space, value, 1))
    return p


def point_load(u):
    points = fd.FunctionSpace(fd.VertexOnlyMesh(u.function_space().mesh(), [(0.4, 0.6)]), "DG", 0)
    return pressure(u, fd.Cofunction(u.function_space().dual()).interpolate(fd.assemble(fd.TestFunction(points) * dx)))


def point_load_that_depends_on_u(u):
    points = fd.FunctionSpace(fd.VertexOnlyMesh(u.function_space().mesh(), [(0.4, 0.6), (0.8, 0.1)]), "DG", 0)
    rates = fd.assemble(exp(fd.Function(points).interpolate(u)) * fd.TestFunction(points) * dx)
    return pressure(u, fd.Cofunction(u.function_space().dual()).interpolate(rates))


def assembled_load(u):
    return pressure(u, fd.assemble(exp(-u) * fd.TestFunction(u.function_space()) * dx(degree=2)))


def assembled_matrix(u):
    space = u.function_space()
    p, matrix = fd.Function(space), fd.assemble(stiffness(u), bcs=fd.DirichletBC(space, 0, 1))
    fd.LinearSolver(matrix).solve(p, fd.assemble(fd.TestFunction(space) * dx))
    fd.solve(matrix, q := fd.Function(space), fd.assemble(p * fd.TestFunction(space) * dx))
    return q


def overlapping_dirichlet(u):
    space = u.function_space()
    p, bcs = fd.Function(space), [fd.DirichletBC(space, u, "on_boundary"), fd.DirichletBC(space, 1, 1)]
    fd.solve(stiffness(u) == fd.TestFunction(space) * dx, p, bcs)
    return p


def dirichlet_formula_of_a_nonlinear_equation(u):
    p, w = fd.Function(u.function_space()), fd.TestFunction(u.function_space())
    bc = fd.DirichletBC(u.function_space(), exp(u) - 0.5, (2, 3))
    fd.solve((1 + p**2) * inner(grad(p), grad(w)) * dx == 0, p, bc, solver_parameters={"snes_rtol": 1e-12})
    return p


def coefficient_from_arrays_and_sums_in_place(u):
    space = u.function_space()
    source, whole = fd.Function(space), fd.Function(space).assign(1.0)
    for strength in (1, -3):
        source.dat.data[:] = strength
        whole += pressure(u, source * fd.TestFunction(space) * dx)
        whole *= 0.5
    return whole


def applied_boundary_values(u):
    fd.DirichletBC(u.function_space(), 0.2, 2).apply(source := u.copy(deepcopy=True))
    return pressure(u, source * fd.TestFunction(u.function_space()) * dx)


def displacement(u):
    vectors = fd.VectorFunctionSpace(u.function_space().mesh(), "CG", 1)
    moved, a, b = fd.Function(vectors), fd.TrialFunction(vectors), fd.TestFunction(vectors)
    elasticity = (exp(u) * inner(fd.sym(grad(a)), grad(b)) + div(a) * div(b)) * dx(degree=2)
    fd.solve(elasticity == b[1] * ds(2), moved, fd.DirichletBC(vectors, 0, 1))
    return moved


def component_strain_and_flux(u):
    moved, mesh = displacement(u), u.function_space().mesh()
    return [
        fd.Function(u.function_space()).interpolate(moved[1]),
        fd.Function(fd.TensorFunctionSpace(mesh, "DG", 0)).interpolate(fd.sym(grad(moved))),
        fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(exp(u) * grad(moved[0])),
    ]


def mixed_state(u):
    mesh = u.function_space().mesh()
    mixed = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
    state, (flux, p), (v, q) = fd.Function(mixed), fd.TrialFunctions(mixed), fd.TestFunctions(mixed)
    fd.solve((exp(-u) * dot(flux, v) - p * div(v) + div(flux) * q) * dx(degree=2) == q * dx, state)
    return state


def subfunctions_and_split(u):
    state = mixed_state(u)
    return [*state.subfunctions, fd.Function(state.function_space()[1].collapse()).interpolate(fd.split(state)[1] ** 2)]


def closed_stokes_flow(u):
    mesh = u.function_space().mesh()
    mixed = fd.VectorFunctionSpace(mesh, "CG", 2) * u.function_space()
    state, (v, q) = fd.Function(mixed), fd.TestFunctions(mixed)
    flow, p = fd.split(state)
    force = fd.SpatialCoordinate(mesh)[0] * v[1]
    form = (exp(u) * inner(grad(flow), grad(v)) - p * div(v) - q * div(flow) - force) * dx(degree=3)
    null = fd.MixedVectorSpaceBasis(mixed, [mixed.sub(0), fd.VectorSpaceBasis(constant=True, comm=mesh.comm)])
    options = {"ksp_type": "gmres", "ksp_gmres_restart": 300, "ksp_rtol": 1e-12, "pc_type": "none", "mat_type": "aij"}
    bc = fd.DirichletBC(mixed.sub(0), 0, "on_boundary")
    fd.solve(form == 0, state, bc, nullspace=null, transpose_nullspace=null, solver_parameters=options)
    return state


def radau_steps(u):
    space, t, dt = u.function_space(), fd.Constant(0), fd.Constant(0.1)
    p, w, found = fd.Function(space).assign(u), fd.TestFunction(space), []
    form = (irksome.Dt(p) * w + exp(u) * inner(grad(p), grad(w)) - t * w) * dx(degree=2)
    stepper = irksome.TimeStepper(form, irksome.RadauIIA(2), t, dt, p, bcs=fd.DirichletBC(space, t, 1))
    for _ in range(2):
        stepper.advance()
        t.assign(float(t) + float(dt))
        found.append(p.copy(deepcopy=True))
    return found


def new_start():
    return fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(4, 4), "CG", 1))


def readings(states):
    states = states if isinstance(states, list) else [states]
    sensors = fd.PointEvaluator(states[0].function_space().mesh().unique(), SENSORS)
    return np.concatenate([np.ravel(sensors.evaluate(part)) for state in states for part in state.subfunctions])


def compare_with_plain_runs(simulate, start, given=None, derivatives="auto"):
    operator = dirgnm.differentiate(given or simulate, start, SENSORS, None, derivatives)
    assert operator.name == derivatives.replace("auto", "assembled") and not operator.caveats()
    u, direction = 0.4 * operator.unknowns.smooth_direction(1), operator.unknowns.smooth_direction(2)
    below, at, above = (readings(simulate(operator.unknowns.like_start(u + e * direction))) for e in (-1e-3, 0, 1e-3))
    backend, slope = operator.backend, (above - below) / 2e-3
    assert operator.evaluate(u) == pytest.approx(at, abs=1e-8) and operator.backend is backend
    assert operator.tangent(direction[None])[0] == pytest.approx(slope, abs=1e-5 * np.abs(slope).max())
    weights = np.cos(np.arange(len(at)))
    assert operator.comm.allreduce(operator.adjoint(weights[None])[0] @ direction) == pytest.approx(
        weights @ operator.tangent(direction[None])[0], rel=1e-8
    )
    return operator


QUICK = [point_load, overlapping_dirichlet, coefficient_from_arrays_and_sums_in_place, displacement]
FURTHER = [point_load_that_depends_on_u, assembled_load, assembled_matrix, dirichlet_formula_of_a_nonlinear_equation]
FURTHER += [applied_boundary_values, component_strain_and_flux, mixed_state, subfunctions_and_split, closed_stokes_flow]


@pytest.fixture(scope="module")
def start():
    return new_start()


@pytest.mark.parametrize("simulate", [*QUICK, *(pytest.param(each, marks=pytest.mark.long) for each in FURTHER)])
def test_it_gets_the_fast_back_end_and_agrees_with_plain_runs(start, simulate):
    compare_with_plain_runs(simulate, start)


@pytest.mark.long
def test_all_do_so_in_parallel_and_irksome_too(shell):
    shell.run(sys.executable, __file__, ranks=2, timeout=380)


@pytest.mark.long
@pytest.mark.parametrize("simulate", [point_load, assembled_load, overlapping_dirichlet])
def test_the_tape_is_right_where_pyadjoint_is_wrong(start, simulate):
    compare_with_plain_runs(simulate, start, derivatives="tape")


def reduced(start, finish=lambda p: p):
    with pyadjoint.set_working_tape():
        pyadjoint.continue_annotation()
        control = fd.Function(start.function_space())
        made = ReducedFunctional(finish(pressure(control)), Control(control))
        pyadjoint.pause_annotation()
    return made


def test_a_reduced_functional_serves_if_it_gives_the_state(start):
    compare_with_plain_runs(pressure, start, reduced(start))
    with pytest.raises(dirgnm.InputError, match=r"ReducedFunctional\(state, controls\)"):
        dirgnm.differentiate(reduced(start, lambda p: fd.assemble(p * dx)), start, SENSORS)


def test_a_tape_that_is_switched_on_is_left_alone(start, tmp_path):
    space = start.function_space()
    field, p = fd.Function(space), fd.Function(space)
    problem = fd.LinearVariationalProblem(stiffness(field), fd.TestFunction(space) * dx, p, fd.DirichletBC(space, 0, 1))
    solver = fd.LinearVariationalSolver(problem)

    def simulate(u):
        field.assign(u)
        solver.solve()
        return p

    with pyadjoint.stop_annotating(), pyadjoint.set_working_tape() as tape:
        pyadjoint.continue_annotation()
        control = fd.Function(space)
        variable, blocks = simulate(control).block_variable, list(tape.get_blocks())
        operator = dirgnm.differentiate(simulate, start, SENSORS)
        for penalty in dirgnm.TotalVariation(space, 0.3), dirgnm.Matern(space, 0.3):
            estimator = dirgnm.Estimator(operator, penalty, stream=dirgnm.Averaged(1e-3))
            estimator.assimilate(0.9 * operator.evaluate(operator.unknowns.start))
            estimator.finish()
        estimator.results(), estimator.forecast(), estimator.posterior().band(), estimator.save(tmp_path / "state.h5")
        assert pyadjoint.annotate_tape() and tape.get_blocks() == blocks and p.block_variable is variable


def test_a_loop_is_recorded_anew_where_its_count_changes(start):
    def picard(u):
        space = u.function_space()
        old = fd.Function(space)
        for _ in range(60):
            new = pressure(fd.Function(space).assign(-0.5 * old), u * fd.TestFunction(space) * dx)
            change = fd.errornorm(old, new)
            old.assign(new)
            if change < 1e-7:
                return old

    operator = dirgnm.differentiate(picard, start, SENSORS)
    u = 1.5 + operator.unknowns.start
    assert operator.evaluate(u) == pytest.approx(readings(picard(operator.unknowns.like_start(u))), rel=1e-8)
    assert operator.name == "assembled"
    assert checks.taylor_rate(operator.backend, u, np.ones_like(u)) == pytest.approx(2, abs=0.1)


def test_a_trial_whose_matrix_cannot_be_factored_leaves_no_trace():
    space = fd.FunctionSpace(fd.UnitIntervalMesh(8), "CG", 1)

    def simulate(u):
        p, w = fd.Function(space), fd.TestFunction(space)
        fd.solve(((1 - u) * (p * w + p.dx(0) * w.dx(0)) + u * (1 - u) * p.dx(0) * w - w) * dx == 0, p)
        return p

    start = fd.Function(fd.FunctionSpace(space.mesh(), "DG", 0))
    model = Simulation(simulate, [0.3], space)
    backend = AssembledOperator(model, start, recording=record(model, [start]))
    x = backend.unknowns.places[:, 0]
    for _ in range(2):  # as the symmetry is lost, and then with the factors of LU
        with pytest.raises(dirgnm.NumericalError, match="could not factor"):
            backend.evaluate(np.minimum(2 * x, 1))
        assert backend.evaluate(x / 2) == pytest.approx(model.frame_of([simulate(backend.unknowns.like_start(x / 2))]))


def test_a_branch_is_found_at_the_end_if_no_step_has_shown_it(start):
    def simulate(u):
        return pressure(u, value=0.05 * (fd.assemble(u * dx) > 0.2 and is_armed[0]))

    is_armed = [False]
    estimator = dirgnm.Estimator(
        dirgnm.differentiate(simulate, start, SENSORS),
        dirgnm.Matern(start.function_space(), 0.5),
        stream=dirgnm.Averaged(1e-4),
    )
    frame = readings(pressure(fd.Function(start.function_space()).assign(0.5)))
    for _ in range(3):
        estimator.assimilate(frame)
    is_armed[0] = True
    estimator.finish()
    assert readings(simulate(estimator.estimate)) == pytest.approx(frame, abs=1e-3)


if __name__ == "__main__":
    for model in radau_steps, *QUICK, *FURTHER:
        compare_with_plain_runs(model, new_start())
    compare_with_plain_runs(pressure, first := new_start(), reduced(first))
