"""Level sets, bounds, total variation and Levenberg-Marquardt steps."""

import numpy as np
import pytest

from dirgnm.case.load import load_case
from dirgnm.errors import InputError
from dirgnm.inversion import Inversion
from dirgnm.priors.parametrisation import Bounded, LevelSet
from dirgnm.problem.simulation import Truth

CHANNEL = {"mesh.cells": 32, "truth.refinement": 1.5, "data.sigma": 2e-4, "method.name": "classical"}
CENTRED = {**CHANNEL, "prior.draw": None, "prior.mean": -1}


def invert(case, keys):
    inversion = Inversion(case, keys)
    truth = Truth(inversion.problem)
    inversion.add(truth.frame(1))
    return inversion, [truth.error(inversion.values) for _ in inversion.classical_steps()]


@pytest.fixture(scope="module")
def smooth_error():
    return min(invert("darcy-discontinuous", {**CENTRED, "method.steps": 28})[1])


@pytest.mark.parametrize("made", [LevelSet([2, -3, 0.5], 0.2), Bounded(0.5, 1.8)])
def test_slopes_match_differences(made):
    x = np.linspace(-2, 3, 101)
    assert made.slope(1, x) == pytest.approx((made.field(1, x + 1e-6) - made.field(1, x - 1e-6)) / 2e-6, abs=1e-6)


def test_a_level_set_passes_through_its_materials_in_order():
    level_set = LevelSet([2, -3, 0.5], 0.03)
    assert level_set.field(10, np.array([-1.5, 0, 1.5, 2.5])) == pytest.approx([7, 10, 10.5, 12], abs=1e-5)


def test_known_materials_cut_the_error_at_their_own_stop(smooth_error):
    inversion, errors = invert("darcy-sharp", CHANNEL)
    assert inversion.stop_reason == "converged"
    assert inversion.parametrisation.transition == inversion.case.prior.transition
    assert errors[-1] < 0.75 * smooth_error


def test_bounded_total_variation_cuts_the_error_within_its_bounds(smooth_error):
    keys = {**CENTRED, "prior.kind": "tv", "prior.bounds": [-1, 1], "method.alpha0": 1e-2, "method.steps": 26}
    inversion, errors = invert("darcy-discontinuous", keys)
    assert min(errors) < 0.75 * smooth_error
    assert -1 <= inversion.values.min() < inversion.values.max() <= 1


def test_total_variation_works_with_alpha_from_the_data(smooth_error):
    _, errors = invert("darcy-discontinuous", {**CENTRED, "prior.kind": "tv", "method.schedule": "auto"})
    assert errors[-1] < smooth_error


@pytest.mark.parametrize("schedule", ["paper", "auto"])
def test_levenberg_marquardt_stops_by_itself_near_the_best_error(schedule, smooth_error):
    keys = {**CENTRED, "method.step": "levenberg-marquardt", "method.schedule": schedule}
    inversion, errors = invert("darcy-discontinuous", keys)
    assert inversion.stop_reason in ("rule", "converged")
    assert errors[-1] < 1.2 * smooth_error


@pytest.mark.parametrize("schedule", ["paper", "auto"])
def test_levenberg_marquardt_follows_a_stream(schedule, smooth_error):
    keys = {"method.name": "hybrid", "data.sigma": 1e-3, "method.schedule": schedule}
    inversion = Inversion("darcy-discontinuous", {**CENTRED, **keys, "method.step": "levenberg-marquardt"})
    truth = Truth(inversion.problem)
    for number in range(1, 26):
        inversion.assimilate(truth.frame(number))
    inversion.finish()
    assert truth.error(inversion.values) < 1.2 * smooth_error


def test_a_level_set_finds_an_object_that_comes_after_its_edges_have_sharpened():
    keys = {**CHANNEL, "method.name": "dynamic"}
    inversion = Inversion("darcy-sharp", keys)
    empty, truth = Truth(Inversion("darcy-sharp", {**keys, "truth.expression": "-1"}).problem), Truth(inversion.problem)
    for number in range(1, 13):
        inversion.assimilate(empty.frame(number))
    assert inversion.parametrisation.transition == inversion.case.prior.transition
    assert not inversion.labels().any()
    for number in range(13, 37):
        inversion.assimilate(truth.frame(number))
    assert truth.error(inversion.values) < 0.3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"prior.materials": [0, 1]}, "must differ"),
        ({"prior.bounds": [0, 1]}, "only one of"),
        ({"prior.materials": None, "prior.bounds": [1, 0]}, "least, greatest"),
        ({"calibration.drift": 0.01}, "calibration.drift needs"),
        ({"prior.kind": "tv", "method.rule": "misfit"}, "needs prior.kind"),
    ],
)
def test_senseless_keys_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_case("darcy-sharp", keys)
