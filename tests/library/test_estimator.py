"""An estimator made of parts: its honesty, its checkpoints and its refusals."""

import sys

import firedrake as fd
import numpy as np
import pytest

import dirgnm
from dirgnm import InputError
from dirgnm.adjoint import checks


class Plate:
    """A small problem made of parts, with frames from a finer mesh."""

    sensors = tuple((x, y) for x in np.linspace(0.1, 0.9, 5) for y in np.linspace(0.1, 0.9, 5))

    def __init__(self):
        self.space = fd.FunctionSpace(fd.UnitSquareMesh(12, 12), "CG", 2)
        finer = fd.FunctionSpace(fd.UnitSquareMesh(20, 20), "CG", 2)
        x, y = fd.SpatialCoordinate(finer.mesh())
        state = self.heat(fd.Function(finer).interpolate(0.6 * fd.exp(-10 * ((x - 0.4) ** 2 + (y - 0.6) ** 2))))
        clean = fd.PointEvaluator(finer.mesh(), self.sensors).evaluate(state)
        self.frames = np.random.default_rng(0).normal(clean, 2e-3, (12, len(clean)))
        self.operator = dirgnm.differentiate(self.heat, fd.Function(self.space), self.sensors)

    @staticmethod
    def heat(u):
        space = fd.FunctionSpace(u.function_space().mesh(), "CG", 2)
        p, w = fd.Function(space), fd.TestFunction(space)
        form = (fd.exp(u) * fd.inner(fd.grad(p), fd.grad(w)) - 10 * w) * fd.dx(degree=4)
        fd.solve(form == 0, p, fd.DirichletBC(space, 0, "on_boundary"))
        return p

    def estimator(self, operator=None, penalty=None, frames=4, **parts):
        made = dirgnm.Estimator(operator or self.operator, penalty or dirgnm.Matern(self.space, 0.15), **parts)
        for frame in self.frames[:frames]:
            made.assimilate(frame)
        return made


@pytest.fixture(scope="module")
def plate():
    return Plate()


class Misled(dirgnm.Operator):
    """The right F with a multiple of its derivative."""

    def __init__(self, plate, factor):
        super().__init__(fd.Function(plate.space))
        self.right, self.factor = plate.operator, factor

    def evaluate(self, u):
        return self.right.evaluate(u)

    def tangent(self, directions):
        return self.factor * self.right.tangent(directions)

    def adjoint(self, frames):
        return self.factor * self.right.adjoint(frames)


def test_an_operator_of_ones_own_gives_the_same_estimate(plate):
    assert plate.estimator(Misled(plate, 1)).values == pytest.approx(plate.estimator().values, abs=1e-8)


@pytest.mark.parametrize("parametrisation", [None, dirgnm.LevelSet([0.6])])
def test_an_uphill_direction_is_never_converged(plate, parametrisation, caplog):
    estimator = plate.estimator(Misled(plate, -1), parametrisation=parametrisation)
    assert estimator.finish()[0].length == 0
    assert estimator.stop_reason == "stagnation" and np.abs(estimator.values).max() < 1e-3
    assert "times what noise alone would leave" in estimator.stop_message
    assert "distrust the estimate" in caplog.text and "distrust the estimate" in estimator.caveats()[-1]


def test_a_misfit_far_above_the_noise_shows_in_the_stop_message(plate):
    fitted = plate.estimator()
    fitted.finish()
    assert "misfit" not in fitted.stop_message and not fitted.caveats()
    unfitted = plate.estimator(frames=0)
    for frame in plate.frames:
        unfitted.add(frame + 0.1 * (-1) ** np.arange(25))
    unfitted.finish()
    assert "times what noise alone would leave" in unfitted.stop_message


class Counting(dirgnm.Schedule):
    STORED = ("count",)

    def __init__(self):
        self.count = 0

    def alpha(self, progress):
        self.count += 1
        return 1e-3 / self.count


class LastFrame(dirgnm.Stream):
    def reset(self, size):
        self.frame = np.zeros(size)

    def add(self, frame, time):
        self.frame = frame

    def data(self):
        return self.frame, np.full(len(self.frame), 4e-6)

    def state(self):
        return {"frame": self.frame}

    def restore(self, state):
        self.frame = state["frame"]


def test_own_parts_are_saved_restored_and_reset(plate, tmp_path):
    def make(frames):
        return plate.estimator(frames=frames, schedule=Counting(), stream=LastFrame())

    whole = make(5).values
    make(3).save(tmp_path / "state.h5")
    resumed = make(1)
    resumed.restore(tmp_path / "state.h5")
    assert np.array_equal(resumed.stream.frame, plate.frames[2])
    assert [resumed.assimilate(frame).alpha for frame in plate.frames[3:5]] == pytest.approx([1e-3 / 4, 1e-3 / 5])
    assert resumed.values == pytest.approx(whole, abs=1e-10)
    resumed.reset()
    assert resumed.assimilate(plate.frames[0]).alpha == 1e-3


def test_a_checkpoint_of_another_problem_is_refused(plate, tmp_path):
    plate.estimator().save(tmp_path / "state.h5")
    shifted = dirgnm.differentiate(plate.heat, fd.Function(plate.space).assign(0.1), plate.sensors)
    coarse = fd.FunctionSpace(plate.space.mesh(), "CG", 1)
    on_vertices = dirgnm.differentiate(plate.heat, fd.Function(coarse), plate.sensors)
    for message, parts in {
        "its start": {"operator": shifted},
        "the penalty": {"penalty": dirgnm.Matern(plate.space, 0.3)},
        "the mesh or the unknowns": {"operator": on_vertices, "penalty": dirgnm.Matern(coarse, 0.15)},
        "other parts": {"stream": LastFrame()},
    }.items():
        other = plate.estimator(frames=0, **parts)
        with pytest.raises(InputError, match=message):
            other.restore(tmp_path / "state.h5")
        assert other.frames == 0
    with pytest.raises(InputError, match="no checkpoint"):
        other.restore(tmp_path / "absent.h5")


def three_unknowns(derivatives):
    """The second field is discontinuous, so that several of its values lie at one place."""
    mesh = fd.UnitSquareMesh(5, 5)
    spaces = [fd.FunctionSpace(mesh, *element) for element in (("CG", 1), ("DG", 1), ("R", 0))]

    def simulate(a, b, c):
        w, found = fd.TestFunction(spaces[0]), []
        for decay in (b, 1):
            found.append(p := fd.Function(spaces[0]))
            form = fd.exp(a) * fd.inner(fd.grad(p), fd.grad(w)) + (fd.exp(decay) * p + c * p.dx(0) - 5) * w
            fd.solve(form * fd.dx(degree=2) == 0, p, fd.DirichletBC(spaces[0], 0, 1))
        return found

    sensors = np.random.default_rng(0).uniform(size=(6, 2))
    return dirgnm.differentiate(simulate, [fd.Function(space) for space in spaces], sensors, derivatives=derivatives)


@pytest.mark.long
def test_derivatives_with_respect_to_several_unknowns():
    assembled, tape = three_unknowns("assembled"), three_unknowns("tape")
    u, direction = 0.3 * assembled.unknowns.smooth_direction(1), assembled.unknowns.smooth_direction(2)
    assert checks.taylor_rate(assembled, u, direction) == pytest.approx(2, abs=0.1)
    assert checks.disagreement(assembled, tape, u, direction, np.sin(np.arange(12))) < 1e-8


def test_several_unknowns_keep_their_own_bounds_and_resume(tmp_path):
    operator = three_unknowns("auto")
    frame = operator.evaluate(0.5 * operator.unknowns.smooth_direction(1))

    def make():
        priors = [*(dirgnm.Matern(space, 0.3) for space in operator.unknowns.spaces[:2]), dirgnm.Normal(1)]
        limits = [dirgnm.Bounded(-0.05, 0.05), None, None]
        return dirgnm.Estimator(operator, priors, parametrisation=limits, stream=dirgnm.Averaged(sigma=1e-3))

    first = make()
    first.assimilate(frame)
    first.save(tmp_path / "state.h5")
    first.finish()
    second = make()
    second.restore(tmp_path / "state.h5")
    second.finish()
    assert second.values == pytest.approx(first.values, abs=1e-9)
    bounded, free, _ = (np.abs(each.dat.data_ro).max() for each in second.estimate)
    assert bounded <= 0.05 < free
    assert [each.function_space() for each in second.posterior().sample()] == operator.unknowns.spaces


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda p: p.estimator(penalty=[dirgnm.Normal(1)] * 2), "one dirgnm.Penalty for each of the 1"),
        (lambda p: p.estimator(penalty=dirgnm.Normal(1)), "not made for the space"),
        (lambda p: dirgnm.Matern(p.space, -1), "length must be a positive"),
        (lambda p: dirgnm.AutoSchedule("best"), "rule must be one of"),
        (lambda p: p.estimator(method="fast"), "method must be"),
        (lambda p: p.estimator().add(["a"] * 25), "frame 5 is not an array of numbers"),
        (lambda p: p.estimator(frames=0).save("never.h5"), "nothing to save"),
        (lambda p: dirgnm.differentiate(p.heat, 0.0, p.sensors), "start must be"),
        (lambda p: dirgnm.differentiate(p.heat, fd.Function(p.space), [0.5, 0.5]), "a row of 2 coordinates"),
        (
            lambda p: dirgnm.differentiate(lambda u: fd.Function(p.space), fd.Function(p.space), p.sensors),
            "depend on u",
        ),
    ],
)
def test_the_cause_is_named(plate, mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(plate)


FAILING_PARTS = """
import dirgnm, firedrake as fd
from dirgnm.problem import geometry

class Faulty(dirgnm.Stop):
    def reached(self, step, progress):
        return 1 / (fd.COMM_WORLD.rank - 1) > 0

class Stuck(dirgnm.Schedule):
    def alpha(self, progress):
        return 1 / (1 - fd.COMM_WORLD.rank)

def broken_mesher(*_):
    raise Exception("the mesher gave up")

geometry.tank = broken_mesher
inversion = dirgnm.Inversion("darcy-smooth", {"mesh.cells": 6, "sensors.grid": 2})
inversion.add([1.0] * 4)
for inversion.stop, inversion.schedule, action in (
    (inversion.stop, inversion.schedule, lambda: dirgnm.Inversion("eit-smooth")),
    (Faulty(), inversion.schedule, inversion.finish),
    (inversion.stop, Stuck(), inversion.dynamic_step),
):
    try:
        action()
    except Exception as error:
        print(f"caught {error}\\n", end="", flush=True)
"""


@pytest.mark.long
def test_an_error_on_one_rank_is_raised_on_all_or_ends_the_job(shell):
    result = shell.run(sys.executable, "-c", FAILING_PARTS, ranks=2, status=1, timeout=90)
    assert sorted(result.stdout.splitlines()) == ["caught division by zero"] * 2 + ["caught the mesher gave up"] * 2
    assert result.stderr.count("On rank 1: Traceback") == result.stderr.count("ZeroDivisionError") == 1


def test_a_check_of_ones_own_keeps_its_frames_through_a_checkpoint(plate, tmp_path):
    def made():
        estimator = plate.estimator(frames=0)
        estimator.criteria.append(dirgnm.Criterion("own", lambda it: "Wrong." if it.frames == 3 else None, "", "frame"))
        return estimator

    first, second = made(), made()
    assert not first.trusted
    for frame in plate.frames[:3]:
        first.assimilate(frame)
    assert not first.trusted
    first.save(tmp_path / "state.h5")
    second.restore(tmp_path / "state.h5")
    second.assimilate(plate.frames[3])
    second.finish()
    failed = [check for check in second.checks() if not check.passed]
    assert second.trusted and failed == [dirgnm.Check("own", False, [3], "In frame 3: Wrong.")]
    assert second.caveats() == ["In frame 3: Wrong."]
