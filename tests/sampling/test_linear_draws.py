"""Both samplers against the exact posterior of a linear problem; and their stored draws."""

import shutil
import sys
from pathlib import Path

import h5py
import linear_problem
import numpy as np
import pytest
from linear_problem import DRIFT, METHODS, SIGMA, drawn, fitted

from dirgnm import FormPenalty, InputError, Interval, PaperSchedule
from dirgnm.sampling import hamiltonian, sampler
from dirgnm.sampling.mixing import mixing
from dirgnm.sampling.nonlinearity import nonlinearity

DRAWS, Z = 400, 1.96
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def problem():
    return fitted()


@pytest.fixture(scope="module")
def draws(problem):
    return {method: drawn(problem[0], method, DRAWS) for method in METHODS}


def assert_exact(posterior, estimator, frame):
    """With the drift as two more unknowns. The limit of 400 draws has a standard error of 0.14 deviations."""
    size, used = len(estimator.values), np.isfinite(frame)
    prior, jacobian = np.eye(size + 2), np.c_[estimator.operator.matrix, DRIFT.T]
    prior[:-2, :-2], seen = estimator.penalty.covariance(np.eye(size)), jacobian[used]
    gain = prior @ seen.T @ np.linalg.inv(seen @ prior @ seen.T + SIGMA**2 * np.eye(used.sum()))
    mean, covariance = gain @ frame[used], prior - gain @ seen @ prior

    def assert_limits(interval, rows, noise=0):
        spread = np.sqrt(np.diag(rows @ covariance @ rows.T) + noise)
        exact = Interval.around(interval.value, rows @ mean - Z * spread, rows @ mean + Z * spread)
        errors = (np.reshape(interval[1:], (2, -1)) - exact[1:]) / spread
        assert np.abs(errors).max() < 0.55 and np.sqrt(np.mean(errors**2)) < 0.25

    units, spread = np.eye(size + 2), np.sqrt(np.diag(covariance))[:-2]
    assert np.abs((posterior.mean_values() - mean[:-2]) / spread).max() < 0.2
    assert np.mean(posterior.deviations.std(axis=0) / spread) == pytest.approx(1, abs=0.03)
    assert_limits(posterior.band_values(), units[:-2])
    assert_limits(posterior.shared_errors(["drift"])["drift"], units[-2:])
    assert_limits(estimator.predictions(posterior), jacobian, SIGMA**2)
    weights = seen[0, :-2]  # what the data know best
    assert_limits(posterior.weighted_sum(weights), np.r_[weights, 0, 0][None])
    assert_limits(posterior.interval(lambda u: weights @ u.dat.data_ro), np.r_[weights, 0, 0][None])
    assert posterior.doubt is None


@pytest.mark.parametrize("method", METHODS)
def test_the_draws_are_those_of_the_exact_posterior(problem, draws, method):
    assert_exact(draws[method], *problem)


def test_a_gaussian_is_sampled_without_rejections_and_is_not_doubted(problem, draws):
    figures = draws["hamiltonian"].figures
    assert figures["acceptance"] > 0.95 and figures["r_hat"] < 1.03 and figures["median_effective_size"] > 0.7 * DRAWS
    assert nonlinearity(problem[0].laplace(), problem[0].solver) < 1e-8


@pytest.mark.long
@pytest.mark.parametrize("ranks", [2, 3])
def test_draws_go_on_alike_on_other_ranks(shell, problem, draws, ranks):
    """The first come from one rank, the next from several, and the rest from one again."""
    drawn(problem[0], "refit", 40, shell.folder / "refit.h5")
    shell.run(sys.executable, linear_problem.__file__, 48, ranks=ranks)
    for method in METHODS:
        with h5py.File(shell.folder / f"{method}.h5") as file:
            assert len(file["deviations"]) == 48
        resumed = drawn(problem[0], method, 60, shell.folder / f"{method}.h5")
        assert resumed.deviations == pytest.approx(draws[method].deviations[:60], abs=1e-4)


def test_the_draws_do_not_depend_on_the_estimates_alpha(problem, draws):
    estimator = fitted(schedule=PaperSchedule(0.1), method="dynamic")[0]
    assert np.abs(estimator.values - problem[0].values).max() > 0.1
    assert drawn(estimator, "refit", 40).deviations == pytest.approx(draws["refit"].deviations[:40], abs=0.01)


def test_a_faint_signal_leaves_the_band_wide_out_of_sight():
    estimator = fitted(size=0.12, variance=None)[0]
    posterior, unseen = estimator.posterior("refit", draws=40), estimator.unknowns.places[:, 0] == 1
    assert posterior.figures["scale"] == estimator.laplace().scale < 0.3
    high = posterior.band_values().high[unseen]
    assert high == pytest.approx(estimator.laplace().band_values().high[unseen], rel=0.15) and high.min() > 1
    assert posterior.std_values()[unseen] == pytest.approx(estimator.laplace().std_values()[unseen], rel=0.15)


def test_stored_draws_of_format_1_go_on(tmp_path, problem):
    path = shutil.copy(STORED / "draws-1.h5", tmp_path)
    with h5py.File(path) as file:
        frames = file["frames"][()].reshape(40, -1)
    shown = []
    monitor = sampler.Monitor(show=lambda phase, done, *_: shown.append((phase, done)))
    resumed = problem[0].posterior("hamiltonian", draws=DRAWS, warmup=20, scale=1, checkpoint=path, monitor=monitor)
    assert shown[0] == ("draws", 44) and np.array_equal(resumed.frames[:40], frames)
    assert_exact(resumed, *problem)


def test_draws_of_other_data_are_not_taken_and_other_files_are_not_overwritten(tmp_path, problem, draws, monkeypatch):
    estimator, path = problem[0], tmp_path / "draws.h5"
    drawn(fitted(size=0.51)[0], "refit", 40, path)
    assert np.array_equal(drawn(estimator, "refit", 40, path).deviations, draws["refit"].deviations[:40])
    monkeypatch.setattr(sampler, "VERSION", 0)
    with pytest.raises(InputError, match="newer than this dirgnm"):
        drawn(estimator, "refit", 40, path)
    estimator.save(tmp_path / "state.h5")
    path.write_bytes(path.read_bytes()[:2000])
    for other in (tmp_path / "state.h5", path):
        with pytest.raises(InputError, match="holds no draws"):
            drawn(estimator, "refit", 40, other)


def test_chains_that_are_too_short_fail_the_check(problem, monkeypatch):
    estimator = problem[0]
    monkeypatch.setattr(hamiltonian, "CHAIN", hamiltonian.ChainSettings(longest_step=0.01, most_leaps=1))
    drawn(estimator, "hamiltonian", 40)
    assert not estimator.trusted and "have not mixed" in estimator.caveats()[-1]
    estimator.posterior()
    assert estimator.trusted


def test_wrong_arguments_are_named(problem):
    estimator, space = problem[0], problem[0].unknowns.spaces[0]
    fd = linear_problem.fd
    for arguments, said in [
        ({"method": "mcmc"}, "method = 'mcmc'"),
        ({"method": "refit", "draws": 3}, "draws = 3"),
        ({"drawz": 50}, "drawz"),
        ({"prior": FormPenalty(fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx)}, "must be Gaussian"),
    ]:
        with pytest.raises(InputError, match=said):
            estimator.posterior(**arguments)


def test_mixing_of_autoregressive_chains():
    """Their effective size is (1 − ρ) / (1 + ρ) of their length."""
    chains, correlations = np.random.default_rng(0).standard_normal((4000, 4, 5)), np.array([0, 0.5, 0.9, 0, 0])
    for n in range(1, len(chains)):
        chains[n] += correlations * chains[n - 1]
    chains[:, 0, 3] += 2  # one chain lies elsewhere, and one is wider
    chains[:, 0, 4] *= 4
    r_hats, sizes = mixing(chains)
    assert sizes[:3] == pytest.approx(16000 * (1 - correlations[:3]) / (1 + correlations[:3]), rel=0.15)
    assert r_hats[:3].max() < 1.01 and r_hats[3:].min() > 1.1 and sizes[3] < 40
