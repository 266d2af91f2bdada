"""Frames under different loads, from different sensors and with different errors inform one unknown.

The model is linear in the source, so that dense algebra gives the exact posterior.
"""

import sys
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest

import dirgnm

SENSORS, SIGMA = np.linspace(0.1, 0.9, 5), 1e-3


class Rod:
    def __init__(self):
        mesh = fd.UnitIntervalMesh(16)
        self.space, self.decay, self.x = fd.FunctionSpace(mesh, "CG", 1), fd.Constant(0), fd.SpatialCoordinate(mesh)[0]
        self.weight, self.random = fd.Function(self.space).assign(10), np.random.default_rng(0)
        self.truth = fd.Function(self.space).interpolate(fd.sin(7 * self.x))
        self.operator = dirgnm.differentiate(self.heat, fd.Function(self.space), SENSORS)

    def heat(self, source):
        p, w = fd.Function(self.space), fd.TestFunction(self.space)
        form = (p.dx(0) * w.dx(0) + self.decay * p * w - self.weight * source * w) * fd.dx
        fd.solve(form == 0, p, fd.DirichletBC(self.space, 0, "on_boundary"))
        return p

    def read(self, source, sensors=SENSORS):
        return fd.PointEvaluator(self.space.mesh(), np.reshape(sensors, (-1, 1))).evaluate(self.heat(source))

    def frame(self, sensors=SENSORS, sigma=SIGMA):
        return self.random.normal(self.read(self.truth, sensors), sigma)

    def estimator(self, stream=None):
        prior = dirgnm.Matern(self.space, 0.1, variance=1)
        return dirgnm.Estimator(self.operator, prior, stream=stream or dirgnm.Averaged(SIGMA))

    def jacobian(self, sensors=SENSORS):
        """Of all values of the source, on one rank."""
        return np.transpose([self.read(fd.Function(self.space, val=row), sensors) for row in np.eye(self.space.dim())])

    def set_load(self, number):
        self.decay.assign(20 * number)
        self.weight.interpolate(10 + 20 * number * self.x)


@pytest.fixture
def rod():
    return Rod()


@pytest.mark.parametrize("derivatives", ["assembled", "tape"])
def test_an_operator_follows_its_constants_and_functions(rod, derivatives):
    operator = dirgnm.differentiate(rod.heat, fd.Function(rod.space), SENSORS, derivatives=derivatives)
    fixed, before, u = operator.as_it_stands(), rod.read(rod.truth), rod.truth.dat.data_ro.copy()
    rod.set_load(1)
    assert operator.evaluate(u) == pytest.approx(rod.read(rod.truth))
    assert fixed.evaluate(u) == pytest.approx(before) and float(rod.decay) == 20


def follow_the_constants_that_are_read_first(rod):
    rate, scaled, *others = (fd.Constant(1) for _ in range(6))

    def simulate(source):
        rod.decay.assign(3)
        scaled.assign(2 * rate)
        p = rod.heat(source)
        for time in (1, 2):
            others[0].assign(time)
            p.interpolate(p * scaled * float(others[1]) * others[0] * others[2] * others[3])
        return p

    operator, u = dirgnm.differentiate(simulate, fd.Function(rod.space), SENSORS), rod.truth.dat.data_ro.copy()
    rod.decay.assign(7)
    assert not operator.is_outdated()
    first = operator.as_it_stands()
    before = first.evaluate(u)
    for count, each in enumerate([rate, *others[1:]], 1):
        each.assign(2)
        assert operator.is_outdated() and operator.evaluate(u) == pytest.approx(4**count * before)
    assert first.confirm(2 * u) and first.evaluate(2 * u) == pytest.approx(2 * before)


def test_an_input_is_what_the_model_reads_before_it_writes(rod):
    follow_the_constants_that_are_read_first(rod)


def test_a_function_that_the_model_fills_itself_makes_no_new_design(rod):
    def simulate(source):
        rod.weight.dat.data[:] = 10
        return rod.heat(source)

    rod.operator = dirgnm.differentiate(simulate, fd.Function(rod.space), SENSORS)
    estimator = rod.estimator()
    for frame in [rod.frame(), rod.frame()]:
        rod.weight.assign(3)
        estimator.add(frame)
    assert estimator.frame_size == 5


def test_each_copy_of_an_operator_has_its_derivatives_at_its_own_u(rod):
    def simulate(source):
        return rod.heat(fd.exp(source))

    operator, u = dirgnm.differentiate(simulate, fd.Function(rod.space), SENSORS), np.ones(rod.space.dim())
    at_start, copy = operator.tangent(u[None])[0], operator.as_it_stands()
    frame = copy.evaluate(u)
    operator.evaluate(-u)
    assert copy.tangent(u[None])[0] == pytest.approx(frame) and at_start == pytest.approx(frame / np.e)


def test_loads_that_take_turns_are_told_from_motion(rod):
    sensors = np.linspace(0.05, 0.95, 12)
    rod.operator = dirgnm.differentiate(rod.heat, fd.Function(rod.space), sensors)
    estimator = rod.estimator(dirgnm.Tracked())
    clean = [rod.set_load(number) or rod.read(rod.truth, sensors) for number in range(4)]
    for number in [*range(4)] * 20:
        rod.set_load(number)
        estimator.add(rod.random.normal(clean[number], SIGMA))
    assert not estimator.stream.caveats()
    assert np.median(estimator.stream.describe().sigma) == pytest.approx(SIGMA, rel=0.1)
    assert np.std(estimator.stream.data()[0] - np.ravel(clean)) < 1.3 * SIGMA / np.sqrt(20)
    for count, number in enumerate([*range(4)] * 5):
        rod.set_load(number)
        estimator.add(rod.random.normal((1 + 0.01 * count) * clean[number], SIGMA))
    assert estimator.stream.moving


def test_sensors_without_a_sigma_are_refused_and_cost_no_frame(rod):
    estimator = rod.estimator(dirgnm.Tracked(np.full(5, SIGMA)))
    for number in (0, 1):
        rod.set_load(number)
        estimator.assimilate(rod.frame())
    before = estimator.values, estimator.stream.data()[0]
    with pytest.raises(dirgnm.InputError, match="others need the stream Weighted"):
        estimator.use(dirgnm.differentiate(rod.heat, fd.Function(rod.space), [0.2, 0.6]))
    assert np.array_equal(estimator.values, before[0]) and np.array_equal(estimator.stream.data()[0], before[1])
    assert estimator.assimilate(rod.frame()).frames == 3
    with pytest.raises(dirgnm.InputError, match="sigma has 1 values, and a frame has 5"):
        rod.estimator(dirgnm.Averaged([SIGMA]))


def fit_frames_under_three_loads_and_at_other_sensors(rod, path):
    estimator, others = rod.estimator(), [0.02, 0.25, 0.98]
    elsewhere = dirgnm.differentiate(rod.heat, fd.Function(rod.space), others)
    frames = [(number, rod.set_load(number) or rod.frame()) for number in (1, 0, 2, 0, 1)]
    for number, frame in frames:
        rod.set_load(number)
        estimator.assimilate(frame)
    estimator.use(elsewhere)
    estimator.assimilate(last := rod.frame(others))
    estimator.save(path)
    estimator.finish()
    assert estimator.frame_size == 3 * 5 + 3 and estimator.trusted and not estimator.caveats()
    if estimator.comm.size == 1:
        of_load = [rod.set_load(number) or rod.jacobian() for number in (0, 2, 1)]
        rows = np.vstack([*(of_load[(0, 2, 1).index(number)] for number, _ in frames), rod.jacobian(others)])
        prior = estimator.target().variance / estimator.alpha * estimator.penalty.covariance(np.eye(rod.space.dim()))
        data = np.concatenate([*(frame for _, frame in frames), last])
        exact = prior @ rows.T @ np.linalg.solve(rows @ prior @ rows.T + SIGMA**2 * np.eye(len(data)), data)
        assert estimator.values == pytest.approx(exact, abs=0.01)
    assert rod.read(estimator.estimate, others) == pytest.approx(last, abs=4 * SIGMA)

    with pytest.raises(dirgnm.InputError, match="first call `use` for each"):
        rod.estimator().restore(path)
    rod.set_load(2)
    resumed = rod.estimator()  # under whichever load
    for number in (1, 0, 2):
        rod.set_load(number)
        resumed.use(rod.operator)
    rod.set_load(1)
    resumed.use(elsewhere)
    resumed.restore(path)
    resumed.finish()
    assert resumed.values == pytest.approx(estimator.values, abs=1e-6)


def test_each_frame_is_fitted_under_its_own_load(rod, tmp_path):
    fit_frames_under_three_loads_and_at_other_sensors(rod, tmp_path / "state.h5")


@pytest.mark.long
def test_it_is_so_on_two_ranks(shell):
    shell.run(sys.executable, __file__, ranks=2)


def test_a_forecast_has_the_exact_interval_and_changes_nothing(rod):
    estimator, seen = rod.estimator(), rod.jacobian()
    estimator.add(rod.frame())
    estimator.finish()
    before, posterior = estimator.predictions(), estimator.posterior()
    rod.set_load(3)
    forecast, new, truth = estimator.forecast(), rod.jacobian(), rod.read(rod.truth)
    prior = posterior.scale**2 * estimator.penalty.covariance(np.eye(rod.space.dim()))
    left = prior - prior @ seen.T @ np.linalg.solve(seen @ prior @ seen.T + SIGMA**2 * np.eye(5), seen @ prior)
    assert forecast.value == pytest.approx(rod.read(estimator.estimate))
    assert (forecast.high - forecast.low) / 3.92 == pytest.approx(np.sqrt(np.diag(new @ left @ new.T)), rel=0.15)
    assert np.all((forecast.low < truth) & (truth < forecast.high))
    assert np.allclose(estimator.predictions(), before) and estimator.frame_size == 5 and not estimator.caveats()


def test_a_sigma_for_each_channel_or_frame_gives_the_weighted_mean(rod):
    sigmas = SIGMA * np.array([[1, 50, 1, 2, 1], [30, 1, 2, 2, 1], [3, 3, 3, 3, 3]])
    frames, estimator = [rod.frame(sigma=each) for each in sigmas], rod.estimator(dirgnm.Weighted())
    for frame, sigma in zip(frames, [*sigmas[:2], 3 * SIGMA], strict=True):
        estimator.add(frame, sigma=sigma)
    once = rod.estimator(dirgnm.Averaged(np.sum(sigmas**-2, axis=0) ** -0.5))
    once.add(np.average(frames, axis=0, weights=sigmas**-2))
    estimator.finish(), once.finish()
    assert estimator.values == pytest.approx(once.values, abs=1e-6) and not estimator.caveats()
    assert estimator.target().errors.diagonal == pytest.approx(1 / np.sum(sigmas**-2, axis=0))
    estimator.add(frames[0] + 30 * SIGMA, sigma=SIGMA)
    assert "times as much as their sigma says" in estimator.stream.caveats()[0]


def test_masked_values_are_missing_and_bad_ones_are_refused(rod):
    estimator, frame = rod.estimator(), rod.frame()
    for bad, keywords, message in [
        (frame + 1j, {}, "frame 1 is complex"),
        (frame, {"sigma": 0.1}, r"stream=dirgnm.Weighted\(\)"),
    ]:
        with pytest.raises(dirgnm.InputError, match=message):
            estimator.add(bad, **keywords)
    estimator.add(np.ma.masked_equal([-9999, *frame[1:]], -9999))
    assert estimator.stream.data()[0] == pytest.approx([np.nan, *frame[1:]], nan_ok=True)
    with pytest.raises(dirgnm.InputError, match="sigma has 3 values, and a frame has 5"):
        rod.estimator(dirgnm.Tracked([1, 2, 3]))
    with pytest.raises(dirgnm.InputError, match="needs a sigma for each value"):
        rod.estimator(dirgnm.Weighted()).add(frame)


if __name__ == "__main__":
    fit_frames_under_three_loads_and_at_other_sensors(Rod(), Path("state.h5"))
    follow_the_constants_that_are_read_first(Rod())
