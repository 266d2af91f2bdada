"""The samplers where Laplace is poor: against quadrature, published means, and known truths."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest

from dirgnm import Averaged, Estimator, Inversion, Normal, Operator, simulate
from dirgnm.problem.simulation import Truth


@pytest.fixture(scope="module")
def published(outside_data):
    folder = outside_data("aristoff_bangerth")
    benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "sampling.py"))
    estimator = benchmark["fitted"](folder)

    def miss(method, draws, **keys):
        return benchmark["miss"](estimator, estimator.posterior(method, draws=draws, scale=1, **keys), folder, draws)

    return SimpleNamespace(estimator=estimator, miss=miss)


def intervals_check(estimator):
    (check,) = [each for each in estimator.checks() if each.name == "intervals"]
    return check


def test_laplace_is_doubted_on_aristoff_and_bangerth_and_refits_do_better(published):
    estimator = published.estimator
    assert published.miss("laplace", 200) > 0.3 and "too nonlinear" in intervals_check(estimator).message
    assert published.miss("refit", 40) < 0.3 and intervals_check(estimator).passed


@pytest.mark.long
def test_chains_give_aristoff_and_bangerths_means(published):
    assert published.miss("hamiltonian", 480, warmup=60) < 0.1


def test_chains_are_exact_for_a_skewed_posterior():
    class Exponential(Operator):
        def evaluate(self, u):
            self.value = np.exp(u)
            return self.value

        def tangent(self, rows):
            return rows * self.value

        adjoint = tangent

    number = fd.Function(fd.FunctionSpace(fd.UnitIntervalMesh(2), "R", 0))
    estimator = Estimator(Exponential(number), Normal(1), stream=Averaged(0.7))
    estimator.assimilate([1.2])
    draws = estimator.posterior("hamiltonian", draws=2000, scale=1).deviations[:, 0]
    grid, levels = np.linspace(-6, 4, 4001), np.array([0.025, 0.25, 0.5, 0.75, 0.975])
    cumulative = np.cumsum(np.exp(-((np.exp(grid) - 1.2) ** 2) / (2 * 0.7**2) - grid**2 / 2))
    shares = np.mean(draws[:, None] < np.interp(levels, cumulative / cumulative[-1], grid), axis=0)
    assert np.all(np.abs(shares - levels) < 3.5 * np.sqrt(levels * (1 - levels) / 700))


def inverted(case, keys):
    keys = {"mesh.cells": 12, "sensors.grid": 5, "method.schedule": "auto", "prior.draw": None} | keys
    inversion = Inversion(case, keys)
    inversion.assimilate(*simulate(case, 1, keys))
    list(inversion.classical_steps())
    return inversion


def test_a_misfit_of_second_order_alone_raises_no_doubt():
    inversion = inverted("darcy-smooth", {"truth.draw": 2, "prior.variance": 1, "sensors.grid": 4})
    laplace, frame = inversion.posterior(), inversion.operator.tangent(np.ones((1, len(inversion.values))))
    assert intervals_check(inversion).passed
    _, low, high = laplace.band_values()
    refits = inversion.posterior("refit", draws=40)
    assert np.mean([(low < u) & (u < high) for u in (refits.draw_values(n, 0) for n in range(40))]) > 0.9
    assert inversion.operator.tangent(np.ones((1, len(low)))) == pytest.approx(frame, rel=1e-9)  # it is put back
    assert laplace.target.misfit(inversion.operator.evaluate(laplace.draw_values(0, 0))) > 3 * laplace.target.noise


@pytest.mark.long
def test_refits_within_bounds_agree_with_the_chains():
    inversion = inverted("darcy-discontinuous", {"prior.bounds": [-1.3, 1.3], "data.sigma": 3e-3})
    _, low, high = inversion.posterior("refit", draws=60).band_values()
    chains = inversion.posterior("hamiltonian", draws=100, warmup=20)
    exact = np.array([chains.draw_values(index, 0) for index in range(100)])
    assert low.min() == -1.3 and high.max() <= 1.3 and np.mean((low <= exact) & (exact <= high)) > 0.9
    assert np.mean(high - low) == pytest.approx(np.mean(np.subtract(*chains.band_values()[:0:-1])), rel=0.15)


@pytest.mark.parametrize(
    ("case", "keys", "limits"),
    [
        ("darcy-discontinuous", {"prior.kind": "tv"}, (-np.inf, np.inf)),
        pytest.param("darcy-sharp", {"mesh.cells": 10, "sensors.grid": 4}, (-1.001, 1.001), marks=pytest.mark.long),
    ],
)
def test_refits_serve_total_variation_and_level_sets(case, keys, limits):
    inversion = inverted(case, keys | {"posterior.method": "refit", "posterior.draws": 40, "data.sigma": 1e-3})
    before, posterior, truth = inversion.values, inversion.posterior(), Truth(inversion.problem).values
    _, low, high = posterior.band_values()
    assert np.array_equal(inversion.values, before) and posterior.doubt is None
    assert limits[0] <= low.min() and high.max() <= limits[1]
    assert np.mean((low - 0.02 < truth) & (truth < high + 0.02)) > 0.85
    target = posterior.laplace.target
    assert np.median([target.misfit(frame) for frame in posterior.frames]) < 2 * target.noise
