"""The `auto` schedule: rules for α, real noise, and uncertainty."""

import numpy as np
import pytest
import scipy.signal

from dirgnm import Inversion
from dirgnm.methods.discrepancy import noise_floor
from dirgnm.methods.rules import RULES
from dirgnm.methods.spectral_data import SpectralData
from dirgnm.problem.simulation import Truth

AUTO = {"method.schedule": "auto", "data.sigma": None, "truth.sigma": 2e-3}
DARCY = {**AUTO, "mesh.cells": 30, "sensors.grid": 8, "prior.mean": 0, "method.name": "classical"}
# A truth that the sensors resolve, so that noise and not their spacing sets the error.
RESOLVED = {**DARCY, "truth.expression": "exp(-((x - 0.5)^2 + y^2) / 2)", "truth.refinement": 1, "prior.length": 0.8}


def diagonal_problem(seed, noise=1e-3):
    """x drawn from its prior, so that α = noise² is best."""
    random, values = np.random.default_rng(seed), np.arange(1.0, 401) ** -4
    x = random.standard_normal(400)
    return values, x, np.sqrt(values) * x + noise * random.standard_normal(400)


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_is_near_the_best_alpha(rule):
    ratios = []
    for seed in range(9):
        values, x, data = diagonal_problem(seed)
        alpha = RULES[rule](SpectralData(values, data**2, 0.0, 400, 1e-6), 1.02)
        chosen, best = (np.linalg.norm((np.sqrt(values) * data / (values + a) - x)[:60]) for a in (alpha, 1e-6))
        ratios.append(chosen / best)
    assert np.median(ratios) < 1.25


def test_a_floor_is_found_only_where_there_is_one():
    values, _, data = diagonal_problem(0)
    for stated in (1e-6, 1e-8):
        assert stated * noise_floor(SpectralData(values, data**2, 0.0, 400, stated)) == pytest.approx(1e-6, rel=0.15)
    assert noise_floor(SpectralData(values, data**2, 0.0, 400, 1e-5)) == 1
    assert noise_floor(SpectralData(values, data**2, 0.0, 400, 1e-5, True)) == pytest.approx(0.1, rel=0.15)


def errors_after(counts, noise, keys):
    inversion = Inversion("darcy-smooth", keys)
    truth, errors = Truth(inversion.problem), []
    for number, row in enumerate(noise, start=1):
        inversion.add(truth.clean_frame + row)
        if number in counts:
            inversion.finish()
            errors.append(truth.error(inversion.values))
    return inversion, errors


@pytest.mark.parametrize(
    "fault",
    [pytest.param("correlation", marks=pytest.mark.long), "drift", pytest.param("mesh", marks=pytest.mark.long)],
)
def test_ten_thousand_frames_are_no_worse_than_a_hundred(fault):
    random = np.random.default_rng(1)
    noise = 2e-3 * random.standard_normal((10_000, 64))
    keys = {**RESOLVED, "mesh.cells": 16, "truth.refinement": 5} if fault == "mesh" else RESOLVED
    if fault == "correlation":
        noise = scipy.signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise, axis=0)
    if fault == "drift":
        noise += np.outer(np.linspace(0, 6e-3, 10_000), random.standard_normal(64))
    inversion, (early, late) = errors_after((100, 10_000), noise, keys)
    assert late <= early * (1.02 if fault == "mesh" else 1)  # the mesh's error is the same in both
    if fault == "correlation":
        assert inversion.stream.average.effective_frames == pytest.approx(10_000 / 19, rel=0.3)


def test_noisy_and_missing_channels_are_weighted_down():
    random = np.random.default_rng(0)
    noise = 2e-3 * random.standard_normal((60, 64))
    noise[:, ::5] *= 50
    noise[random.uniform(size=noise.shape) < 0.1] = np.nan
    noise[:, 7] = np.nan
    weighted, plain = (
        errors_after((60,), noise, {**RESOLVED, "method.weighted": flag})[1][0] for flag in (True, False)
    )
    assert weighted < 0.6 * plain


def test_forgetting_follows_a_changed_target():
    keys = {**DARCY, "method.name": "dynamic", "noise.on_change": "report", "mesh.cells": 20}
    after = Truth(Inversion("darcy-smooth", {**keys, "truth.expression": "exp(-(x - 1)^2 - y^2)"}).problem)
    errors = {}
    for forgetting in (1, 0.7):
        inversion = Inversion("darcy-smooth", {**keys, "noise.forgetting": forgetting})
        before = Truth(inversion.problem)
        for number in range(1, 61):
            inversion.assimilate((before if number <= 30 else after).frame(number))
        assert [event["frame"] for event in inversion.stream.events if event["kind"] == "change"] == [31]
        errors[forgetting] = after.error(inversion.values)
    assert errors[0.7] < 0.5 * errors[1]


@pytest.mark.long
def test_the_band_covers_truths_drawn_from_the_prior():
    covered = []
    for seed in range(8):
        keys = {**DARCY, "prior.variance": 0.2, "truth.draw": seed, "data.seed": seed, "sensors.grid": 10}
        inversion = Inversion("darcy-smooth", {**keys, "mesh.cells": 44})
        truth = Truth(inversion.problem)
        for number in range(1, 6):
            inversion.add(truth.frame(number))
        inversion.finish()
        covered.append(np.abs(inversion.values - truth.values) < 1.96 * inversion.posterior().standard_deviation())
    assert 0.90 <= np.mean(covered) <= 0.99


@pytest.mark.parametrize("seed", [2, 4])
def test_an_overshoot_does_not_start_a_cycle(seed):
    keys = {**AUTO, "mesh.cells": 48, "method.name": "classical", "data.seed": seed}
    inversion = Inversion("darcy-discontinuous", keys)
    truth = Truth(inversion.problem)
    for number in range(1, 501):
        inversion.add(truth.frame(number))
    inversion.finish()
    assert inversion.stop_reason == "converged"
    assert truth.error(inversion.values) < 0.35


def test_a_truth_rougher_than_the_prior_is_not_taken_for_a_floor():
    values = np.arange(1.0, 101) ** -5
    data = values**0.3 * np.random.default_rng(0).standard_normal(100)
    assert noise_floor(SpectralData(values, data**2, 0.0, 100, 1e-12)) == 1


def test_a_damping_is_not_taken_for_the_priors_scale():
    covered, damped = [], {"method.step": "levenberg-marquardt"}
    for keys in ({}, damped, damped | {"method.schedule": "paper", "method.beta": 0.3, "method.alpha0": 0.1}):
        inversion = Inversion("darcy-smooth", {"mesh.cells": 30, "method.schedule": "auto", **keys})
        truth = Truth(inversion.problem)
        for number in range(1, 101):
            inversion.assimilate(truth.frame(number))
        inversion.finish()
        covered.append(np.mean(np.abs(inversion.values - truth.values) < 2 * inversion.posterior().std().dat.data_ro))
    assert covered[0] > 0.8 and min(covered[1:]) > covered[0] - 0.05
