"""Large models keep their derivatives and factors while x hardly moves. Here small ones are made to."""

import numpy as np
import pytest

from dirgnm import Inversion, load_case, simulate
from dirgnm.adjoint import assembled
from dirgnm.inversion import problem_of

SMALL = {
    "darcy-smooth": {"mesh.cells": 20, "sensors.grid": 4},
    "eit-smooth": {"mesh.cells": 8, "electrodes.count": 4},
}


@pytest.fixture
def lagging(monkeypatch):
    monkeypatch.setattr(assembled, "LEAST_SIZE_TO_LAG", 0)


@pytest.mark.parametrize("case", SMALL)
def test_the_frame_is_exact_and_the_derivatives_stay(lagging, case):
    problem = problem_of(load_case(case, SMALL[case]))
    operator, direction = problem.operator, np.sin(2 * problem.nodes[:, 0])[None]
    near = problem.mean + 0.02 * direction[0]
    exact, moved = operator.evaluate(near), operator.tangent(direction)
    operator.evaluate(problem.mean)
    before = operator.tangent(direction)
    assert np.linalg.norm(operator.evaluate_near(near) - exact) < 1e-7 * np.linalg.norm(exact)
    assert operator.tangent(direction) == pytest.approx(before, rel=1e-10)
    assert np.linalg.norm(moved - before) > 1e-3 * np.linalg.norm(before)
    assert operator.evaluate(near) == pytest.approx(exact, rel=1e-10)
    assert operator.tangent(direction) == pytest.approx(moved, rel=1e-8)


def test_old_factors_are_given_up_far_away(lagging):
    problem = problem_of(load_case("darcy-smooth", SMALL["darcy-smooth"]))
    problem.operator.evaluate(problem.mean)
    assert problem.operator.evaluate_near(problem.mean + 3 * np.sin(2 * problem.nodes[:, 0])) is None


def test_a_stream_ends_as_with_fresh_derivatives_and_resumes_to_itself(monkeypatch, tmp_path):
    keys = SMALL["darcy-smooth"]
    frames, fresh = list(simulate("darcy-smooth", 40, keys)), Inversion("darcy-smooth", keys)
    for frame in frames:
        fresh.assimilate(frame)
    monkeypatch.setattr(assembled, "LEAST_SIZE_TO_LAG", 0)
    whole = Inversion("darcy-smooth", keys)
    for number, frame in enumerate(frames, 1):
        whole.assimilate(frame)
        if number == 30:
            whole.save(tmp_path / "state.h5")
            stored = whole.state()
    assert not np.array_equal(stored["iterate/linearised_at"].values, stored["iterate/deviation"].values)
    assert np.linalg.norm(whole.values - fresh.values) < 0.01 * np.linalg.norm(fresh.solver.deviation)
    resumed = Inversion("darcy-smooth", keys, resume=tmp_path / "state.h5")
    for frame in frames[30:]:
        resumed.assimilate(frame)
    assert resumed.values == pytest.approx(whole.values, abs=1e-5)


@pytest.mark.parametrize(
    ("case", "keys"), [("darcy-smooth", {}), ("darcy-smooth", {"prior.bounds": [-0.2, 1.2]}), ("eit-smooth", {})]
)
def test_short_steps_skip_the_solve_and_end_as_exact_ones_do(lagging, case, keys):
    keys = SMALL[case] | keys
    loose, exact = Inversion(case, keys), Inversion(case, keys | {"solver.rtol": 1e-6})
    judge, unsolved = problem_of(load_case(case, keys)).operator, 0
    for frame in simulate(case, 120, keys):
        exact.assimilate(frame)
        step, solver = loose.assimilate(frame), loose.solver
        if solver.solved[0] is not solver.deviation:
            unsolved += 1
            missed = loose.target().weighting.apply(judge.evaluate(loose.values) - solver.frame)
            assert np.linalg.norm(missed) < loose.options.rtol * np.sqrt(step.alpha * solver.deviation @ solver.dual)
    assert unsolved > 30
    assert np.linalg.norm(loose.values - exact.values) < 0.01 * np.linalg.norm(exact.solver.deviation)
