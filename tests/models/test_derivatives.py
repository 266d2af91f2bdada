import firedrake as fd
import numpy as np
import pyadjoint
import pytest

from dirgnm import InputError, Inversion, differentiate, integrals, load_case
from dirgnm.adjoint.assembled import AssembledOperator
from dirgnm.adjoint.equations import Assembly
from dirgnm.inversion import problem_of
from dirgnm.problem.verification import verify

SMALL = {
    "potential-smooth": {"mesh.cells": 8},
    "darcy-smooth": {"mesh.cells": 10, "sensors.grid": 4},
    "eit-smooth": {"mesh.cells": 8, "electrodes.count": 4},
}


def users_problem(folder, body, **keys):
    lines = ["from firedrake import *", "from dirgnm import ForwardModel, integrals", "class Own(ForwardModel):"]
    lines += ["    def states(self, u):", "        p, w = Function(self.space), TestFunction(self.space)"]
    (folder / "own.py").write_text("\n".join([*lines, "        bcs = self.boundary_conditions()", body]))
    keys = {**SMALL["darcy-smooth"], "model.file": str(folder / "own.py"), **keys}
    return problem_of(load_case("darcy-smooth", keys))


@pytest.mark.parametrize("case", SMALL)
def test_taylor_rate_adjoint_identity_and_equal_back_ends(case):
    found = {check.name: check.value for check in verify(problem_of(load_case(case, SMALL[case])))}
    assert 1.9 <= found["Taylor rate"] < 2.1
    assert found["adjoint identity"] < 1e-10
    assert found["assembled against tape"] < 1e-8


@pytest.mark.parametrize("case", SMALL)
def test_stored_jacobian_equals_the_products(case):
    problem = problem_of(load_case(case, SMALL[case]))
    operator, direction = problem.operator, np.sin(5 * problem.nodes[:, 0])
    operator.evaluate(problem.mean + 0.3 * direction)
    assert operator.raw_jacobian() @ direction == pytest.approx(operator.raw_tangent(direction[None])[0], abs=1e-12)


def test_the_electrode_models_derivatives_need_not_be_stored():
    problem = problem_of(load_case("eit-smooth", SMALL["eit-smooth"] | {"solver.memory": 1e-9}))
    assert problem.operator.reciprocal and not problem.operator._by_cells._fits
    assert [str(check) for check in verify(problem) if not check.passed] == []


@pytest.mark.parametrize(
    ("mesh", "term", "reciprocal"),
    [
        (lambda: fd.UnitSquareMesh(3, 3), lambda u, p, w: fd.exp(u) * p * w * fd.ds(2), True),
        (lambda: fd.UnitSquareMesh(3, 3), lambda u, p, w: u * p.dx(0) * w * fd.dx, False),
        pytest.param(
            lambda: fd.UnitCubeMesh(1, 1, 2, hexahedral=True),
            lambda u, p, w: u * p * w * fd.dx,
            False,
            marks=pytest.mark.long,
        ),
    ],
    ids=["an unknown on the boundary", "a velocity that starts at zero", "hexahedra"],
)
def test_derivatives_of_a_users_model_that_observes_its_own_loads(mesh, term, reciprocal):
    space = fd.FunctionSpace(mesh(), "CG", 1)
    w = fd.TestFunction(space)
    loads = [w * fd.ds(1), w * fd.dx]

    def simulate(u):
        states = [fd.Function(space) for _ in loads]
        for p, load in zip(states, loads, strict=True):
            fd.solve((fd.inner(fd.grad(p), fd.grad(w)) + p * w) * fd.dx + term(u, p, w) - load == 0, p)
        return states

    operator = differentiate(simulate, fd.Function(space), integrals(loads))
    assert isinstance(operator.backend, AssembledOperator) and operator.reciprocal == reciprocal
    u, direction = 0.3 * np.random.default_rng(0).standard_normal((2, space.dim()))
    difference = (operator.evaluate(u + 1e-4 * direction) - operator.evaluate(u - 1e-4 * direction)) / 2e-4
    operator.evaluate(u)
    assert operator.tangent(direction[None])[0] == pytest.approx(difference, rel=1e-5, abs=1e-9)


def test_adjoint_is_that_of_the_mass_matrices():
    """⟨F'h, y⟩_Y = ∫ h F'*y, with the integral taken by Firedrake."""
    problem = problem_of(load_case("potential-smooth", SMALL["potential-smooth"]))
    operator, random = problem.operator, np.random.default_rng(0)
    operator.evaluate(problem.mean)
    h, y = random.standard_normal(len(problem.nodes)), random.standard_normal(problem.channels.size)
    back = problem.penalty.covariance(operator.adjoint((problem.data_mass @ y)[None]))[0]
    integral = fd.assemble(fd.Function(problem.space, val=h) * fd.Function(problem.space, val=back) * fd.dx)
    assert operator.tangent(h[None])[0] @ (problem.data_mass @ y) == pytest.approx(integral, rel=1e-10)
    x = problem.sensors.points[:, 0]
    assert x @ problem.data_mass @ x == pytest.approx(1 / 3)


OWN_MODELS = {
    "advection, with a source overwritten between solves": """
        f, found = Function(self.space), []
        for axis in SpatialCoordinate(self.mesh):
            f.interpolate(axis + 4)
            found.append(Function(self.space))
            trial = TrialFunction(self.space)
            a = (exp(u) * inner(grad(trial), grad(w)) + 3 * trial.dx(0) * w) * dx(degree=2)
            solve(a == f * w * dx, found[-1], bcs=bcs)
        return found""",
    "indefinite, observed by integrals": """
        self.solve((inner(grad(p), grad(w)) - (2 + u) * p * w - w) * dx, p, bcs)
        return [p]
    def observation(self, space):
        return integrals([TestFunction(space) * x**2 * dx for x in SpatialCoordinate(self.mesh)])""",
}


@pytest.mark.long
@pytest.mark.parametrize("body", OWN_MODELS.values(), ids=OWN_MODELS)
def test_assembled_serves_unusual_forms(tmp_path, body):
    problem = users_problem(tmp_path, body)
    assert problem.operator.name == "assembled"
    assert [str(check) for check in verify(problem) if not check.passed] == []


@pytest.mark.long
def test_a_number_that_is_assembled_falls_to_the_tape_back_end(tmp_path):
    body = """
        mean = Function(FunctionSpace(self.mesh, "R", 0)).assign(assemble(exp(u) * dx(degree=2)))
        self.solve((mean * inner(grad(p), grad(w)) - w) * dx, p, bcs)
        return [p]"""
    problem = users_problem(tmp_path, body)
    assert problem.operator.name == "tape"
    assert all(check.passed for check in verify(problem))
    with pytest.raises(
        InputError, match=r'cannot serve, since u passes through a step that gives a number; use "tape"'
    ):
        problem.differentiated("assembled")


def test_check_finds_a_readout_that_cannot_be_differentiated(tmp_path):
    body = """
        self.solve((exp(u) * inner(grad(p), grad(w)) - w) * dx, p, bcs)
        return [p]
    def readout(self, observed):
        return observed[..., 0, :] + abs(observed[..., 0, :])"""
    assert next(verify(users_problem(tmp_path, body))).value == pytest.approx(1, abs=0.1)


def test_an_error_in_a_users_model_names_its_line(tmp_path):
    with pytest.raises(InputError, match=r"own\.py, line 7: NameError: name 'typo'"):
        _ = users_problem(tmp_path, "        return [typo]").operator


def test_a_step_assembles_a_fixed_number_of_forms_and_records_nothing(monkeypatch):
    inversion = Inversion("darcy-smooth", {**SMALL["darcy-smooth"], "solver.rtol": 1e-8})
    frame = 0.9 * inversion.problem.operator.evaluate(inversion.problem.mean)
    inversion.assimilate(frame)
    calls, assemble = [], Assembly.__call__
    monkeypatch.setattr(Assembly, "__call__", lambda self: calls.append(self) or assemble(self))
    with pyadjoint.set_working_tape() as tape:
        step = inversion.assimilate(frame)
    assert step.iterations > 2
    assert len(calls) == 2  # ∂R/∂u, and ∂R/∂p for the next iterate
    assert not pyadjoint.annotate_tape()
    assert tape.get_blocks() == []
