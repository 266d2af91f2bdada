"""The Laplace posterior of linear problems, against dense formulas."""

import firedrake as fd
import numpy as np
import pytest

from dirgnm import AutoSchedule, Averaged, Bounded, Estimator, GaussianPrior, Matern, Normal, Operator, PaperSchedule
from dirgnm.core.calibration import Calibration, MeasurementModel, Nuisance
from dirgnm.core.stated import Latest
from dirgnm.methods.carried_band import CarriedBand
from dirgnm.methods.linear_problem import LEAST_INFORMATION
from dirgnm.noise.options import NoiseOptions
from dirgnm.priors.spde import MaternSpde

SIGMA, Z = 0.01, 1.96


class Blur(Operator):
    """Means around `count` places of the left 45 % of the square. It sees nothing to the right of that."""

    def __init__(self, start, offset=False, count=30):
        super().__init__(start)
        x = self.unknowns.places[self.unknowns.slices[0], :2]
        centres = np.random.default_rng(0).uniform([0, 0], [0.4, 1], (count, 2))
        weights = np.exp(-np.sum((centres[:, None] - x) ** 2, axis=2) / 0.01) * (x[:, 0] < 0.45)
        self.matrix = np.c_[weights / weights.sum(axis=1, keepdims=True), np.ones((count, int(offset)))]

    def evaluate(self, u):
        return self.matrix @ u

    def tangent(self, directions):
        return directions @ self.matrix.T

    def adjoint(self, frames):
        return frames @ self.matrix


@pytest.fixture(scope="module")
def space():
    return fd.FunctionSpace(fd.UnitSquareMesh(14, 14, comm=fd.COMM_SELF), "CG", 1)


@pytest.fixture
def blur(space):
    return Blur(fd.Function(space))


def fitted(operator, prior, truth, blank=(), seed=0, **parts):
    estimator = Estimator(operator, prior, stream=Averaged(SIGMA), **parts)
    frame = operator.evaluate(truth) + SIGMA * np.random.default_rng(seed).standard_normal(30)
    frame[list(blank)] = np.nan
    estimator.assimilate(frame)
    estimator.finish()
    return estimator, frame


def dense(jacobian, covariance, frame):
    used = np.isfinite(frame)
    jacobian, frame = jacobian[used], frame[used]
    gain = covariance @ jacobian.T @ np.linalg.inv(jacobian @ covariance @ jacobian.T + SIGMA**2 * np.eye(len(frame)))
    return gain @ frame, covariance - gain @ jacobian @ covariance


@pytest.mark.parametrize(("form", "accuracy"), [("kernel", 0.01), ("spde", 0.4)])
def test_a_stated_variance_gives_the_textbook_posterior(space, blur, form, accuracy):
    prior = Matern(space, 0.1, variance=1) if form == "kernel" else MaternSpde(space, 1, 1, 0.1, "auto")
    estimator, frame = fitted(blur, prior, 0.2 * prior.draw((1,)), blank=[3, 4])
    mean, covariance = dense(blur.matrix, prior.covariance(np.eye(space.dim())), frame)
    posterior, spread = estimator.posterior(), np.sqrt(np.diag(covariance))
    low, high = (limit.dat.data_ro for limit in posterior.band())
    assert np.all(np.abs(posterior.mean().dat.data_ro - mean) < np.sqrt(LEAST_INFORMATION) * spread)
    assert (high - low) / (2 * Z) == pytest.approx(spread, rel=accuracy)
    assert np.mean((high - low) / (2 * Z) / spread) == pytest.approx(1, abs=0.06)
    assert np.std([posterior.draw_values(index, 0) for index in range(150)], axis=0) == pytest.approx(spread, rel=0.25)

    weights = fd.assemble(fd.TestFunction(space) * fd.dx).dat.data_ro * (blur.unknowns.places[:, 0] < 0.3)
    weights = weights / weights.sum()
    reach, (value, low, high) = Z * np.sqrt(weights @ covariance @ weights), posterior.mean_over(lambda x, y: x < 0.3)
    assert (value, low, high) == pytest.approx(
        (weights @ estimator.values, weights @ mean - reach, weights @ mean + reach), abs=0.02 * reach
    )
    sampled = posterior.interval(lambda u: float(weights @ u.dat.data_ro), draws=300)
    assert sampled == pytest.approx((value, low, high), abs=0.25 * reach)

    _, low, high = estimator.predictions()
    reach = Z * np.sqrt(np.diag(blur.matrix @ covariance @ blur.matrix.T) + SIGMA**2)
    assert (high - low) / 2 == pytest.approx(reach, rel=0.3) and reach[3] > 2 * np.median(reach)
    assert (high + low) / 2 == pytest.approx(blur.matrix @ mean, abs=1e-3)


@pytest.mark.parametrize("seen", [0, 0.05])
def test_a_feature_out_of_sight_is_within_the_band(space, blur, seen):
    prior, places = Matern(space, 0.05), blur.unknowns.places
    truth = seen * prior.draw((1,)) + np.exp(-np.sum((places[:, :2] - [0.9, 0.5]) ** 2, axis=1) / 0.01) * (
        places[:, 0] > 0.5
    )
    posterior = fitted(blur, prior, truth)[0].posterior()
    value, low, high = posterior.band_values()
    assert abs(value[np.argmax(truth)]) < 0.05 and np.mean((low <= truth) & (truth <= high)) > 0.95
    assert low[np.argmax(truth)] < 1 < high[np.argmax(truth)]
    if seen:  # where the data see, the band follows their own small scale
        assert np.median((high - low)[places[:, 0] < 0.35]) / 2 < 0.15


def test_the_band_is_the_same_under_every_rule_and_schedule(space, blur):
    prior = Matern(space, 0.1)
    schedules = [*map(AutoSchedule, ("likelihood", "gcv", "discrepancy", "cautious", "lepskii")), PaperSchedule(0.1)]
    posteriors = [
        fitted(blur, prior, prior.draw((2,)), schedule=each, method="dynamic")[0].posterior() for each in schedules
    ]
    assert np.abs(posteriors[-1].estimate - posteriors[0].estimate).max() > 0.3
    for posterior in posteriors:
        value, low, high = posterior.band_values()
        _, least, most = posteriors[0].band_values()
        assert np.r_[low, high] == pytest.approx(np.r_[np.minimum(least, value), np.maximum(most, value)], abs=0.01)
        assert np.mean(np.abs(prior.draw((2,)) - value) < Z * posterior.std_values()) > 0.85


def test_a_scalar_keeps_its_prior_when_the_field_is_faint(space):
    """A level and an offset of all readings cannot be told apart, however well their sum is known."""
    number = fd.Function(fd.FunctionSpace(space.mesh(), "R", 0))
    operator, prior = Blur([fd.Function(space), number], offset=True), Matern(space, 0.1)
    prior.own_scale = False  # so that one scale serves both
    posterior = fitted(operator, [prior, Normal(1)], np.r_[0.03 * prior.draw((1,)), 0.02])[0].posterior()
    assert posterior.scale < 0.1
    _, low, high = posterior.mean_over(unknown=1)
    assert low < 0.02 < high and high - low > 0.02


def test_a_faint_field_beside_another_unknown_keeps_its_prior_out_of_sight(space):
    number = fd.Function(fd.FunctionSpace(space.mesh(), "R", 0))
    operator, prior = Blur([fd.Function(space), number], offset=True), Matern(space, 0.1)
    posterior = fitted(operator, [prior, Normal(1)], np.r_[0.03 * prior.draw((1,)), 0.02])[0].posterior()
    x, spread = operator.unknowns.places[:-1, 0], posterior.std_values()[:-1]
    assert spread[x > 0.9] == pytest.approx(1, abs=0.1) and np.median(spread[x < 0.35]) < 0.1
    _, low, high = posterior.mean_over(lambda x, y: x > 0.9)
    assert high - low > 2


@pytest.mark.parametrize("blank", [[], [5]])
def test_a_shared_error_is_an_unknown_too(space, blur, blank):
    prior, rows = Matern(space, 0.1, variance=1), 0.3 * np.random.default_rng(1).standard_normal((2, 30))
    calibration = Calibration(blur.unknowns.start, nuisances={"drift": Nuisance(rows, 1.0)})
    estimator, frame = fitted(
        blur, prior, 0.2 * prior.draw((1,)), blank, measurement=MeasurementModel(lambda _: calibration)
    )
    joint, jacobian = np.eye(space.dim() + 2), np.c_[blur.matrix, rows.T]
    joint[:-2, :-2] = prior.covariance(np.eye(space.dim()))
    mean, covariance = dense(jacobian, joint, frame)
    _, low, high = estimator.posterior().shared_errors(["drift"])["drift"]
    assert (high - low) / (2 * Z) == pytest.approx(np.sqrt(np.diag(covariance)[-2:]), rel=0.02)
    assert (high + low) / 2 == pytest.approx(mean[-2:], abs=1e-3)
    value, low, high = estimator.predictions()
    drift, _ = dense(rows.T, np.eye(2), frame - blur.matrix @ estimator.values)
    assert value == pytest.approx(jacobian @ np.r_[estimator.values, drift], abs=1e-9)
    assert (high + low) / 2 == pytest.approx(jacobian @ mean, abs=1e-3)
    reach = Z * np.sqrt(np.diag(jacobian @ covariance @ jacobian.T) + SIGMA**2)
    assert (high - low) / 2 == pytest.approx(reach, rel=0.2)


def test_a_change_is_known_better_than_either_state(space, blur):
    prior, covered, (x, y) = Matern(space, 0.1), [], blur.unknowns.places[:, :2].T
    order = np.lexsort(np.round([x, y], 9))  # of the results' vertices
    for seed in range(6):
        before, change, random = prior.draw((seed,)), 0.1 * prior.draw((seed, 1)), np.random.default_rng(seed)
        estimator = Estimator(blur, prior, stream=Latest(np.full(30, SIGMA)))
        for truth in (before, before + change):
            estimator.assimilate(random.normal(blur.evaluate(truth), SIGMA))
            results = estimator.results()
        state, (_, low, high) = results.field(), results.field(change_from=1).to_array().values
        covered.append((low <= change[order]) & (change[order] <= high))
        assert np.median(((high - low) / (state.high - state.low).values)[x[order] < 0.35]) < 0.5
    assert np.mean(covered) > 0.9


def test_a_carried_band_holds_a_signal_that_has_grown_and_keeps_to_the_bounds(space, blur):
    prior, bounds = Matern(space, 0.1), Bounded(-1, 1)
    faint, strong = (fitted(blur, prior, size * prior.draw((1,)), parametrisation=bounds)[0] for size in (0.05, 0.3))
    carried, truth = CarriedBand.of(faint.laplace()), 0.3 * prior.draw((1,))
    seen = blur.unknowns.places[:, 0] < 0.35
    _, low, high = faint.laplace().band_values()
    assert carried.about(faint.solver)[:2] == pytest.approx(np.array([low, high]), abs=0.02)
    assert np.mean((np.abs(strong.values - truth) < (high - low) / 2)[seen]) < 0.7
    low, high, _ = carried.about(strong.solver)
    assert np.mean(((low < truth) & (truth < high))[seen]) > 0.9 and low.min() >= -1 and high.max() <= 1


def test_an_unstated_error_is_not_taken_for_a_faint_signal(space):
    """It is largest in the channels that see the field, as an error of gain would be."""
    operator, prior = Blur(fd.Function(space), count=300), Matern(space, 0.1)
    operator.matrix[100:] *= 0.01
    for seed in range(5):
        estimator = Estimator(operator, prior, stream=Averaged(SIGMA))
        estimator.assimilate(np.random.default_rng(seed).normal(0, SIGMA * np.where(np.arange(300) < 100, 8, 1)))
        assert estimator.laplace().scale >= 0.999


@pytest.mark.parametrize("present", [0, 1])
def test_new_readings_lie_within_their_intervals_whether_or_not_a_stated_model_error_is_there(space, present):
    operator, prior, random = Blur(fd.Function(space), count=300), Matern(space, 0.1), np.random.default_rng(0)
    clean = operator.evaluate(1 + 0.1 * prior.draw((1,))) * (1 + present * random.normal(0, 0.05, 300))
    estimator = Estimator(operator, prior, stream=Averaged(SIGMA, NoiseOptions(model_error=0.05)))
    for frame in random.normal(clean, SIGMA, (20, 300)):
        estimator.add(frame)
    estimator.dynamic_step()
    (_, low, high), frames = estimator.predictions(), random.normal(clean, SIGMA, (20, 300))
    assert 0.9 < np.mean((low < frames) & (frames < high)) < 0.99


def test_the_variance_of_a_users_prior_is_left_alone(space, blur):
    class White(GaussianPrior):
        kept = np.ones(space.dim())

        def covariance(self, duals):
            return duals

        def draw(self, seed):
            return np.random.default_rng(seed).standard_normal(space.dim())

        def variance(self):
            return self.kept

    estimator = fitted(blur, White(), np.zeros(space.dim()))[0]
    assert np.array_equal(*(estimator.posterior().std().dat.data_ro for _ in range(2))) and (White.kept == 1).all()
