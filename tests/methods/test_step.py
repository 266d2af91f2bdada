"""The Gauss-Newton step against other ways to the same minimiser."""

import firedrake as fd
import numpy as np
import pytest

from dirgnm import Inversion, simulate
from dirgnm.methods import mass_weighting
from dirgnm.problem.formulas import as_ufl

DARCY = {"mesh.cells": 8, "sensors.grid": 4, "prior.mean": 0.2, "prior.length": 0.8, "prior.nu": 2}
CASES = {
    "L2": ("potential-smooth", {"mesh.cells": 7}),
    "H1": ("darcy-smooth", {**DARCY, "prior.kind": "h1"}),
    "SPDE": ("darcy-smooth", {**DARCY, "prior.form": "spde"}),
    "kernel": ("eit-smooth", {"mesh.cells": 5, "mesh.grading": 1, "electrodes.count": 5}),
    "matrix-free": ("darcy-smooth", {**DARCY, "solver.memory": 1e-9}),
    "multigrid": ("darcy-smooth", {**DARCY, "solver.linear": "iterative", "petsc.pde_ksp_rtol": 1e-13}),
}


def dense_jacobian(operator, u):
    return np.array([(operator.evaluate(u + h) - operator.evaluate(u - h)) / 2e-4 for h in 1e-4 * np.eye(len(u))]).T


@pytest.mark.parametrize(("case", "keys"), CASES.values(), ids=CASES)
def test_a_step_equals_the_dense_minimiser(case, keys):
    """The second step, which starts away from u_0 and has an old preconditioner."""
    inversion = Inversion(case, {**keys, "solver.rtol": 1e-9})
    problem, frames = inversion.problem, list(simulate(case, 2, keys))
    inversion.assimilate(frames[0])
    u, u0 = inversion.values, problem.mean
    weights = np.eye(problem.channels.size) if problem.data_mass is None else problem.data_mass.toarray()
    step = inversion.assimilate(frames[1])
    assert (step.length, step.alpha) == (1, pytest.approx(1e-3 * 2**-inversion.case.method.beta))

    jacobian, precision = dense_jacobian(problem.operator, u), np.linalg.inv(problem.penalty.covariance(np.eye(len(u))))
    data = np.mean(frames, axis=0) - problem.operator.evaluate(u) + jacobian @ (u - u0)
    normal = jacobian.T @ weights @ jacobian + step.alpha * precision
    expected = np.linalg.solve(normal, jacobian.T @ (weights @ data))
    assert np.linalg.norm(inversion.values - u0 - expected) < 1e-5 * np.linalg.norm(expected)


@pytest.mark.parametrize(("keys", "loose"), [({}, True), ({"prior.kind": "tv", "method.alpha0": 1e-6}, False)])
def test_a_schedules_long_steps_are_solved_loosely_only_under_a_smooth_penalty(keys, loose):
    keys = {"mesh.cells": 34, "method.name": "classical", "method.steps": 8, **keys}
    (frame,), runs = simulate("potential-discontinuous", 1, keys), []
    for rtol in (None, 3e-4):
        inversion = Inversion("potential-discontinuous", keys | {"solver.classical_rtol": rtol})
        inversion.add(frame)
        runs.append((sum(step.iterations for step in inversion.classical_steps()), inversion.values))
    (iterations, found), (tight_iterations, tight) = runs
    assert (iterations < tight_iterations) == loose
    assert np.linalg.norm(found - tight) <= (0.02 if loose else 1e-9) * np.linalg.norm(tight)


@pytest.mark.parametrize("keys", [{}, {"mesh.quadrilateral": True}])
def test_the_norm_of_many_nodes_is_the_mass_matrix_without_a_factor(monkeypatch, keys):
    monkeypatch.setattr(mass_weighting, "MOST_FACTORED", 0)
    mass = Inversion("potential-smooth", keys | {"mesh.cells": 8}).problem.data_mass
    norm = mass_weighting.MassWeighting.of(mass, np.ones(81))
    ratios = np.linalg.eigvals(np.linalg.solve(mass.toarray(), norm.transposed(norm.apply(np.eye(81)))))
    np.testing.assert_allclose(ratios, 1, atol=2.2e-3)
    np.testing.assert_allclose(norm.apply(np.eye(81)[40]), norm.apply(np.eye(81))[40])


def test_a_step_of_example_one_tends_to_the_papers_system():
    differences = []
    for cells in (16, 32, 64):  # the last has so many observations that the spectrum is a sketch
        keys = {"mesh.cells": cells, "prior.mean": "0.3*x", "solver.rtol": 1e-7, "method.alpha0": 1e-5}
        inversion = Inversion("potential-smooth", keys)
        inversion.assimilate(inversion.problem.sensors.points.sum(axis=1))

        space, mesh = inversion.problem.space, inversion.problem.domain.mesh
        x, y = fd.SpatialCoordinate(mesh)
        u, p, w = 0.3 * x, fd.Function(space), fd.TestFunction(space)
        source = as_ufl(inversion.case.model.source, mesh, "")

        def elliptic(trial, test, u=u):
            return fd.inner(fd.grad(trial), fd.grad(test)) + u * trial * test

        fd.solve((elliptic(p, w) - source * w) * fd.dx(degree=8) == 0, p, fd.DirichletBC(space, x + y, "on_boundary"))
        both = space * space
        (multiplier, v), (a, b), solution = fd.TrialFunctions(both), fd.TestFunctions(both), fd.Function(both)
        system = elliptic(multiplier, a) + v * a + elliptic(v, b) - p**2 * multiplier * b / 1e-5
        bcs = [fd.DirichletBC(both.sub(part), 0, "on_boundary") for part in (0, 1)]
        fd.solve(system * fd.dx == (x + y - p) * a * fd.dx, solution, bcs)
        update = -solution.sub(0) * p / 1e-5
        differences.append(fd.norm(inversion.estimate - u - update) / fd.norm(update))
    assert differences[-1] < 0.003
    assert np.log2(np.array(differences[:-1]) / differences[1:]) == pytest.approx(2, abs=0.3)


def test_the_three_methods_take_the_papers_alphas():
    frames = list(simulate("darcy-smooth", 3, DARCY))
    dynamic = [1e-3 * n**-1.5 for n in (1, 2, 3)]
    expected = {
        "classical": [1e-3 / 1.5, 1e-3 / 1.5**2],
        "dynamic": dynamic,
        "hybrid": [*dynamic, dynamic[-1] / 1.5, dynamic[-1] / 1.5**2],
    }
    for name, alphas in expected.items():
        inversion = Inversion("darcy-smooth", {**DARCY, "method.name": name, "method.steps": 2})
        steps = [*filter(None, map(inversion.assimilate, frames)), *inversion.finish()]
        assert [step.alpha for step in steps] == pytest.approx(alphas)


def test_discrepancy_stops_at_the_first_misfit_within_the_noise():
    keys = {"mesh.cells": 20, "method.name": "classical", "method.stop": "discrepancy", "method.tau": 1.1}
    inversion = Inversion("potential-smooth", keys)
    for frame in simulate("potential-smooth", 4, keys):
        inversion.add(frame)
    *earlier, last = inversion.finish()
    assert inversion.stop_reason == "discrepancy"
    assert last.noise == pytest.approx(5e-4 / 2 * np.sqrt(inversion.problem.data_mass.trace()), rel=0.01)
    assert last.misfit <= 1.1 * last.noise < min(step.misfit for step in earlier)


def test_the_safeguard_recovers_from_a_poor_start():
    """From a conductivity 400 times too high, a full step overshoots by hundreds in the exponent."""
    keys = {**DARCY, "prior.mean": 6, "prior.length": 3, "method.name": "classical", "method.steps": 12}
    inversion = Inversion("darcy-smooth", keys)
    inversion.add(next(simulate("darcy-smooth", 1, keys)))
    steps = inversion.finish()
    assert steps[0].length < 0.1
    assert steps[-1].misfit < 0.01 * steps[0].misfit
    assert np.median(inversion.values) == pytest.approx(0, abs=0.5)


def test_a_rule_that_fits_the_error_of_the_first_linearisation_is_overruled():
    """Plastic and metal, measured precisely: the likelihood's first α is five decades too small."""
    truth = "-1 - 5*exp(-(((x - 0.5)^2 + y^2)/0.16)^4) + 4*exp(-(((x + 0.5)^2 + y^2)/0.1)^4)"
    keys = {"mesh.cells": 10, "truth.expression": truth, "data.sigma": 1e-4, "prior.length": 0.25, "prior.nu": 1.5}
    inversion = Inversion("eit-smooth", keys | {"method.schedule": "auto", "method.tolerance": 0.07})
    inversion.assimilate(next(simulate("eit-smooth", 1, keys)))
    last = inversion.finish()[-1]
    assert inversion.stop_reason == "converged"
    assert last.misfit < 1.5 * last.noise
    assert (inversion.values.min(), inversion.values.max()) == pytest.approx((-6, 3), abs=2)


def test_krylov_iterations_stay_level_as_the_mesh_is_refined():
    means = []
    for cells in (20, 40, 80):
        keys = {"mesh.cells": cells, "sensors.grid": 7}
        inversion = Inversion("darcy-smooth", keys)
        means.append(np.mean([inversion.assimilate(frame).iterations for frame in simulate("darcy-smooth", 40, keys)]))
    assert max(means) < 1.3 * min(means) < 8
