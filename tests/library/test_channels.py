"""Frames that state their errors, and channels that are appended or replaced in mid-stream."""

import sys

import firedrake as fd
import numpy as np
import pytest

import dirgnm
from dirgnm import InputError
from dirgnm.core.calibration import Calibration, MeasurementModel, Nuisance
from dirgnm.core.stated import Latest, Surveyed
from dirgnm.data.frame import Frame, Origin
from dirgnm.noise.options import NoiseOptions

EARLY, ALL, SIGMA, GROWS_AT = 90, 120, 1e-3, 30
SPACE = fd.FunctionSpace(fd.UnitIntervalMesh(40), "CG", 1)
PLACES = fd.Function(SPACE).interpolate(fd.SpatialCoordinate(SPACE.mesh())[0]).dat.data_ro
# The appended sensors see the right end, which the early ones hardly do.
SENSORS = np.r_[np.linspace(0, 0.7, EARLY), np.linspace(0.71, 1, ALL - EARLY)]
BLUR = np.exp(-(((SENSORS[:, None] - PLACES) / 0.1) ** 2)) / 7


class Blurred(dirgnm.Operator):
    """Local means of exp(u / 2)."""

    def __init__(self, rows, space=SPACE):
        super().__init__(fd.Function(space))
        self.rows = rows

    def evaluate(self, u):
        self.jacobian = self.rows * np.exp(u / 2) / 2
        return self.rows @ np.exp(u / 2)

    def tangent(self, directions):
        return directions @ self.jacobian.T

    def adjoint(self, frames):
        return frames @ self.jacobian


def estimator(size, **parts):
    return dirgnm.Estimator(Blurred(BLUR[:size]), dirgnm.Matern(SPACE, 0.1), **parts)


def recording(speed, count=45):
    centres = 0.4 + speed * np.arange(count)
    truths = 0.5 * np.exp(-(((PLACES - centres[:, None]) / 0.15) ** 2))
    frames = np.random.default_rng(0).normal(np.exp(truths / 2) @ BLUR.T, SIGMA)
    frames[:GROWS_AT, EARLY:] = np.nan
    return frames


STREAMS = {
    "mean": (0, lambda size: dirgnm.Averaged()),
    "at rest": (0, lambda size: dirgnm.Tracked()),
    "moving": (0.005, lambda size: dirgnm.Tracked()),
    "surveys": (0.005, lambda size: Surveyed(np.full(size, 2 * SIGMA), NoiseOptions(), True)),
}


@pytest.mark.parametrize("way", ["append", "save before", "save after"])
@pytest.mark.parametrize(("speed", "stream"), STREAMS.values(), ids=STREAMS)
def test_appended_channels_are_as_if_they_had_been_blank(tmp_path, way, speed, stream):
    frames = recording(speed)
    exact = dirgnm.SolverOptions(rtol=1e-3, quick=False)  # quick steps may each leave 3 % to their surrogate
    whole, grown = (estimator(size, stream=stream(size), effort=exact) for size in (ALL, EARLY))
    for frame in frames[:GROWS_AT]:
        whole.assimilate(frame)
        grown.assimilate(frame[:EARLY])
    before = grown.values
    if way != "save before":
        grown.append_channels(Blurred(BLUR))
    if way != "append":
        grown.save(tmp_path / "state.h5")
        grown = estimator(ALL, stream=stream(ALL), effort=exact)
        grown.restore(tmp_path / "state.h5")
    assert np.array_equal(grown.values, before) and grown.last.step == grown.frames == GROWS_AT

    for frame in frames[GROWS_AT:]:
        whole.assimilate(frame)
        grown.assimilate(frame)
        assert np.linalg.norm(grown.values - whole.values) < 0.01 * np.linalg.norm(whole.values)
    ours, theirs = grown.stream.describe(), whole.stream.describe()
    assert ours.effective == pytest.approx(theirs.effective, rel=0.02)
    assert ours.sigma == pytest.approx(theirs.sigma, rel=0.02)
    assert grown.stream.moving == bool(speed) and grown.stream.events == whole.stream.events
    if not speed:
        assert grown.stream.data()[0] == pytest.approx(np.nanmean(frames, axis=0), abs=1e-12)


def test_quick_steps_go_on_after_appending_as_they_do_from_its_checkpoint(tmp_path):
    frames, grown, resumed = recording(0.005), estimator(EARLY), estimator(ALL)
    for frame in frames[:GROWS_AT]:
        grown.assimilate(frame[:EARLY])
    grown.append_channels(Blurred(BLUR))
    grown.save(tmp_path / "state.h5")
    resumed.restore(tmp_path / "state.h5")
    for frame in frames[GROWS_AT:]:
        assert grown.assimilate(frame).iterations == resumed.assimilate(frame).iterations == 0
    assert grown.values == pytest.approx(resumed.values, abs=1e-6)
    assert grown.values == pytest.approx(0.5 * np.exp(-(((PLACES - 0.62) / 0.15) ** 2)), abs=0.02)


@pytest.mark.parametrize("grows_at", [0, 3, 21, 63, 90])
def test_the_mean_is_the_same_whenever_channels_are_appended(grows_at):
    """Before any frame, in the warm-up, within a block, and in the warm-up after a change."""
    frames = np.random.default_rng(1).normal(BLUR.sum(axis=1), SIGMA, (100, ALL))
    frames[:grows_at, EARLY:] = np.nan
    frames[85:] += 0.1
    whole, grown = (estimator(size, stream=dirgnm.Averaged()) for size in (ALL, EARLY))
    for number, frame in enumerate(frames):
        if number == grows_at:
            grown.append_channels(Blurred(BLUR))
        whole.add(frame)
        grown.add(frame[: grown.frame_size])
    np.testing.assert_allclose(grown.stream.data(), whole.stream.data(), rtol=1e-6)
    assert grown.stream.events == whole.stream.events != []


def test_other_channels_are_not_taken_for_appended_ones(tmp_path):
    early = estimator(EARLY)
    early.assimilate(recording(0)[0, :EARLY])
    early.save(tmp_path / "state.h5")
    for rows in (BLUR[::-1], BLUR[:50]):
        with pytest.raises(InputError, match="first 90 outputs"):
            early.append_channels(Blurred(rows))
        with pytest.raises(InputError, match="cannot resume"):
            dirgnm.Estimator(Blurred(rows), early.penalty).restore(tmp_path / "state.h5")
    coarse = Blurred(BLUR[:, ::2], fd.FunctionSpace(fd.UnitIntervalMesh(20), "CG", 1))
    with pytest.raises(InputError, match="21 unknowns, and not 41"):
        early.append_channels(coarse)
    assert early.assimilate(recording(0)[1, :EARLY]).frames == 2


APPENDING = """
import dirgnm, numpy as np, firedrake as fd

V = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 1)
def pressure(u):
    p, w = fd.Function(V), fd.TestFunction(V)
    fd.solve((fd.exp(u) * fd.inner(fd.grad(p), fd.grad(w)) - w) * fd.dx == 0, p, fd.DirichletBC(V, 0, "on_boundary"))
    return p

sensors, prior = np.random.default_rng(0).uniform(0.1, 0.9, (30, 2)), dirgnm.Matern(V, 0.2)
operators = [dirgnm.differentiate(pressure, fd.Function(V), sensors[:size]) for size in (30, 17, 30)]
frames = np.random.default_rng(1).normal(0.9 * operators[0].evaluate(operators[0].unknowns.start), 1e-4, (5, 30))
frames[:3, 17:] = np.nan
whole, grown = (dirgnm.Estimator(each, prior, stream=dirgnm.Tracked(1e-4)) for each in operators[:2])
for number, frame in enumerate(frames):
    if number == 3:
        grown.append_channels(operators[2])
        assert np.allclose(*(each.posterior().std().dat.data_ro for each in (whole, grown)), rtol=1e-3)
    whole.assimilate(frame), grown.assimilate(frame[:grown.frame_size])
print(fd.errornorm(whole.estimate, grown.estimate) < 1e-3 * fd.norm(whole.estimate))
"""


@pytest.mark.long
def test_channels_are_appended_on_two_ranks(shell):
    assert shell.run(sys.executable, "-c", APPENDING, ranks=2, timeout=120).stdout.count("True") == 2


@pytest.mark.parametrize("sign", [1, -1])
def test_replaced_channels_keep_the_estimate_only_if_it_fits_them(sign):
    logs, frame = estimator(EARLY, stream=Latest(np.full(EARLY, SIGMA))), recording(0)[0, :EARLY]
    logs.assimilate(frame)
    before, binned = logs.values, (BLUR[:EARLY:2] + BLUR[1:EARLY:2]) / 2
    logs.replace_channels(Blurred(binned))
    with pytest.raises(InputError, match="must state its errors"):
        logs.add(np.ones(45))
    logs.receive(Frame(binned @ np.exp(sign * before / 2), errors=np.full(45, 5 * SIGMA)))
    assert np.array_equal(logs.values, before if sign > 0 else np.zeros(len(before)))
    assert logs.noise() == pytest.approx(5 * SIGMA * np.sqrt(45))
    assert (logs.dynamic_step().step, logs.frames) == (2, 2)


def test_a_frame_without_a_time_shows_a_gap_by_its_number():
    timed, numbered = estimator(EARLY), estimator(EARLY)
    for number, frame in zip([1, 2, 3, 9], recording(0)[:4, :EARLY], strict=True):
        timed.add(frame, time=0.5 * number)
        numbered.receive(Frame(frame, origin=Origin(number=number)))
    assert [each.state()["stream/motion/clock.ticks"] for each in (timed, numbered)] == [8, 8]


@pytest.mark.parametrize("errors", [np.ones(3), np.zeros(EARLY)])
def test_wrong_errors_are_refused(errors):
    with pytest.raises(InputError, match="frame 1 must state a positive error"):
        estimator(EARLY).receive(Frame(np.ones(EARLY), errors))


def test_the_misfit_and_the_nuisances_are_those_of_the_dense_covariance():
    random = np.random.default_rng(0)
    errors, reference, gain = SIGMA * random.uniform(1, 3, (3, EARLY)) * [[1], [1], [1 / SIGMA]]
    rows = 10 * SIGMA * random.standard_normal((2, EARLY))
    known = Calibration(np.zeros(len(PLACES)), 0.0, reference**2, gain, {"drift": Nuisance(rows, 1.0)})
    made = estimator(EARLY, stream=Latest(errors), measurement=MeasurementModel(lambda _: known))
    made.add(frame := recording(0)[0, :EARLY] / gain)
    residual = gain * frame - BLUR[:EARLY].sum(axis=1)
    solved = np.linalg.solve(np.diag(gain**2 * (errors**2 + reference**2)) + rows.T @ rows, residual)
    assert (made.misfit() / made.noise()) ** 2 == pytest.approx(residual @ solved / EARLY)
    assert made.observed.nuisance_estimates(made.solver.frame)["drift"] == pytest.approx(rows @ solved)


def test_progress_can_be_read_before_the_first_step_and_the_solver_before_the_first_frame():
    asked, stepped = estimator(EARLY), estimator(EARLY)
    assert asked.solver.frame == pytest.approx(BLUR[:EARLY].sum(axis=1))
    for question in (asked.supported_alpha, asked.misfit, asked.noise):
        with pytest.raises(InputError, match="no frame with a value"):
            question()
    frame = recording(0)[0, :EARLY]
    asked.add(frame)
    assert asked.supported_alpha() == pytest.approx(stepped.assimilate(frame).alpha)
    asked.dynamic_step()
    assert asked.values == pytest.approx(stepped.values)
    assert not dirgnm.Inversion("darcy-smooth", {"mesh.cells": 6, "sensors.grid": 2}).solver.deviation.any()
