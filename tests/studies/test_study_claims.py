"""A claim must be able to fail, and the studies' formulas must be right."""

import numpy as np
import pytest

import dirgnm
from dirgnm.studies.catalogue import SIZES, load_study
from dirgnm.studies.paper_claims import averaging_helps, beta_matters, hybrid_keeps_up
from dirgnm.studies.preset_mesh import orders_of
from dirgnm.studies.rate import KnownTruth
from dirgnm.studies.runs import decay, mean_of


def run(*errors):
    return {"error": np.array(errors), "frames": np.full(len(errors), 500), "alpha": 0.5 ** np.arange(len(errors))}


def hybrid(*errors, last_alpha=1.0):
    return run(*errors) | {"dynamic_alpha": np.array([1, last_alpha]), "dynamic_error": np.array([0.3, 0.9])}


def test_averaging_is_judged_by_least_errors():
    assert averaging_helps("case", run(0.5, 0.3), run(0.2, 0.9)).held
    assert not averaging_helps("case", run(0.1, 0.9), run(0.2, 0.3)).held


@pytest.mark.parametrize(("errors", "held"), [((0.3, 0.104), True), ((0.106,), False), ((0.3, 0.2, 0.1), False)])
def test_the_hybrid_must_be_both_accurate_and_quick(errors, held):
    assert hybrid_keeps_up("case", 1, hybrid(*errors), run(0.9, 0.5, 0.2, 0.1, 0.4)).held == held


def test_overfitting_is_blamed_only_if_alpha_fell_too_far():
    averaged = run(0.9, 0.5, 0.2, 0.1)
    assert "fitted noise" in hybrid_keeps_up("case", 2, hybrid(1.0, last_alpha=1e-3), averaged).evidence
    assert "fitted noise" not in hybrid_keeps_up("case", 2, hybrid(1.0), averaged).evidence


def test_a_sweep_must_converge_and_diverge_at_the_right_ends():
    falling, rising = run(0.9, 0.5, 0.3), run(0.5, 0.2, 0.8)
    assert [claim.held for claim in beta_matters("case", {0.6: falling, 3: rising})] == [True, True]
    assert [claim.held for claim in beta_matters("case", {0.6: rising, 3: falling})] == [False, False]


@pytest.mark.parametrize("smoothness", [0.5, 1.5, 2])
def test_the_papers_rate_is_the_minimax_rate_of_a_twice_smoothing_operator_in_the_plane(smoothness):
    truth = KnownTruth("", smoothness)
    assert truth.rate == pytest.approx(smoothness / (2 * smoothness + 2 * 2 + 2))
    assert truth.beta * smoothness / 4 == pytest.approx(truth.rate)  # the bias is of order α^(s/4)


def test_the_fitted_decay_ignores_the_start():
    frames = np.unique(np.geomspace(1, 10_000, 90).round())
    run = {"frames": frames, "error": np.maximum(frames, 50) ** -0.3}
    assert (decay(run), decay(run, (1, 50))) == pytest.approx((0.3, 0))


def test_only_meshes_that_grow_by_one_factor_give_an_order():
    sizes = np.array([4, 8, 16, 24, 36])
    assert orders_of(sizes, -np.diff(sizes**-2.0)) == pytest.approx([2, np.nan, 2], nan_ok=True)


def test_the_interval_of_a_mean_holds_95_times_in_100():
    means = [mean_of(values) for values in np.random.default_rng(0).normal(size=(2000, 3))]
    assert np.mean([abs(mean.value) < mean.margin for mean in means]) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("name", ["potential", "darcy", "eit", "mesh", "rate", "auto"])
def test_no_two_tasks_share_a_file(name, size):
    names = [task.name for task in load_study(name).tasks(size)]
    assert len(set(names)) == len(names) > 1


@pytest.mark.long
def test_the_study_of_changes_meets_its_targets_and_is_held_against_the_peers_best(tmp_path):
    (case := tmp_path / "cases/wenner-two-clouds").mkdir(parents=True)
    (case / "pygimli.json").write_text('{"loose": 9, "impossibly good": 0.001}')
    for row in dirgnm.study("change", tmp_path, size="tiny"):
        assert row["error"] < min(0.12, 0.7 * row["separate_error"]) and row["false_change"] < 0.15
        assert row["coverage"] > 0.88
    assert "impossibly good" in (tmp_path / "changes.csv").read_text()
