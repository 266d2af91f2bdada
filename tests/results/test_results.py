"""`Results` against fields that are known exactly, against the posterior, and on the folders of each release."""

import shutil
from datetime import date
from pathlib import Path

import h5py
import numpy as np
import pytest
from known_fields import box, unknown, write_series, written

import dirgnm
from dirgnm.results.quantity import cf_units, labelled_quantity
from dirgnm.run.runner import run_case

STORED = Path(__file__).parents[1] / "stored"
EXAMPLES = Path(__file__).parents[2] / "jobs" / "examples"


@pytest.mark.parametrize(
    ("point", "merged", "frames"), [((3, 7), True, 5), ((3, 7, 2), False, 5), ((3, 7), False, 5000)]
)
def test_a_point_has_its_exact_history_in_the_users_unit(tmp_path, point, merged, frames):
    history = written(tmp_path, len(point), frames, merged).at(*point)
    exact = -unknown(np.array(point), np.arange(1, frames + 1))
    assert (tmp_path / "series.journal").exists() != merged and history.value.units == "ohm m"
    assert np.log([history.low, history.value, history.high]) == pytest.approx(exact + np.c_[[-0.1, 0, 0.1]], abs=1e-4)
    assert history.sel(time="2024-06-03").frame == 3 and history.frame[-1] == frames
    assert history.to_dataframe().time[3] == np.datetime64("2024-06-03")


def test_a_change_is_a_difference_or_a_percentage_since_a_frame_or_a_date(tmp_path):
    results, (before, after) = written(tmp_path), np.exp(-unknown(np.array([3, 7]), np.array([2, 5])))
    for moment in (2, -4, "2024-06-02 03:00", date(2024, 6, 2), np.datetime64("2024-06-02")):
        change = results.at(3, 7, change_from=moment)
        assert change.value[-1] == pytest.approx(after - before, rel=1e-5)
        assert change.low[1] == change.high[1] == 0
    assert change.high[-1] == pytest.approx(after * np.exp(0.1 * 2**0.5) - before, rel=1e-5)
    assert results.at(3, 7, change_from=2, percent=True).value[-1] == pytest.approx(100 * (after / before - 1), 1e-5)
    assert results.image(5, change_from=2).value.interp(x=3, y=7) == pytest.approx(after - before, rel=1e-3)


@pytest.mark.parametrize(
    ("region", "centre"),
    [
        (None, (5, 5)),
        ({"x": (1, 2)}, (1.5, 5)),
        ([(4, 6), (3.9, 6.2)], (3.95, 6.1)),
        ([(0, 0), (6, 0), (0, 3)], (2, 1)),
        (lambda x, y: np.hypot(x - 7, y - 2) < 1, (7, 2)),
    ],
)
def test_the_mean_over_a_region_is_the_value_at_its_centroid(tmp_path, region, centre):
    assert np.log(written(tmp_path).over(region).value[-1]) == pytest.approx(-unknown(np.array(centre), 5), abs=2e-3)


def test_a_region_ends_with_the_picture_along_an_axis_that_it_leaves_open(tmp_path):
    results = written(tmp_path)
    results.mesh.window = np.array([[0, 6], [10, 10]])
    assert np.log(results.over({"x": (1, 2)}).value[-1]) == pytest.approx(-unknown(np.array([1.5, 8]), 5), abs=2e-3)


def test_a_polygon_in_3d_ends_with_the_picture_too(tmp_path):
    results = written(tmp_path, 3)
    results.mesh.window = np.array([[0, 0, 6], [10, 10, 10]])
    mean = results.over([(0, 0), (6, 0), (0, 3)]).value[-1]
    assert np.log(mean) == pytest.approx(-unknown(np.array([2, 1, 8]), 5), abs=5e-3)


def test_results_that_are_kept_follow_the_runs_unit_its_verdict_and_its_mesh(tmp_path):
    (tmp_path / "status.json").write_text("{}")
    results = dirgnm.open(tmp_path)
    assert not results.has_estimate
    written(tmp_path, status="running", trusted=True)
    assert (results.at(3, 7).value.units, results.verdict) == ("ohm m", "trusted")
    written(tmp_path, trusted=False, checks=[{"name": "misfit", "passed": False}])
    write_series(tmp_path, box(2, inner=90), 7)
    found = results.at(3, 7)
    assert np.log(found.value[-1]) == pytest.approx(-unknown(np.array([3, 7]), 7), abs=1e-5)
    assert found.verdict == "not trusted: failed misfit"


def test_regions_are_lower_or_higher_in_the_users_quantity(tmp_path):
    x = (np.arange(20) + 0.5) / 2
    labels = np.tile(np.select([x < 3, x > 7], [1, 2]), (20, 1))  # of ln σ
    np.savez(tmp_path / "image.npz", x=x, y=x, estimate=np.zeros((20, 20)), labels=labels)
    regions = written(tmp_path)["regions"]
    assert [regions.at(x, 5).value.item() for x in (1, 5, 9)] == pytest.approx([1, 0, -1])
    assert [each.get_text() for each in regions.plot().axes[-1].get_yticklabels()] == ["lower", "background", "higher"]


def test_fields_pictures_and_slices(tmp_path):
    results = written(tmp_path, 3)
    whole = results.to_xarray()
    assert whole.resistivity.units == "ohm m" and whole.time[2] == np.datetime64("2024-06-03")
    assert np.log(whole.resistivity[3].values) == pytest.approx(-unknown(results.mesh.nodes, 4), abs=1e-6)
    assert results.to_xarray([2, -1]).frame.values.tolist() == [2, 5]
    cut = results.image("2024-06-03", y=4, pixels=900)
    assert cut.value.dims == ("z", "x") and cut.value.shape == (30, 30)
    assert np.log(cut.value.values) == pytest.approx((4 + 3 * (0.02 * cut.z - 0.01 * cut.x)).values, abs=1e-6)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda results: results.at(30, 3), "outside the mesh.*x from 0 to 10"),
        (lambda results: results.at(3), "2 numbers"),
        (lambda results: results.at(3, 3, change_from=9), "no estimate of frame 9"),
        (lambda results: results.at(3, 3, change_from="June"), "neither a frame's number nor a date"),
        (lambda results: results.over({"x": (20, 30)}), "holds no part"),
        (lambda results: results.over({"depth": (2, 3)}), "give a region"),
        (lambda results: results.image(z=1), "a slice is cut"),
    ],
)
def test_a_bad_question_gets_a_clear_error(tmp_path, ask, message):
    with pytest.raises(dirgnm.InputError, match=message):
        ask(written(tmp_path))


@pytest.mark.parametrize(
    ("folder", "name", "units"),
    [
        ("v1/auto", "permeability", "1"),
        ("v2/surveys", "resistivity", "ohm m"),
        ("v2/logs", "transmissivity", "m2 s-1"),
        ("v2/tomograph", "conductivity", "1"),
    ],
)
def test_the_folders_of_each_release_open(folder, name, units):
    results = dirgnm.open(STORED / folder)
    assert (results.quantity.name, results.over().value.units, results.trusted) == (name, units, None)
    if (STORED / folder / "series.h5").exists():
        with h5py.File(STORED / folder / "series.h5") as series:
            point, stored = series["nodes"][9], series["estimate"][-1, 9]
    else:
        with np.load(STORED / folder / "image.npz") as image:
            point, stored = (image["x"][9], image["y"][20]), image["estimate"][20, 9]
    last = results.at(*point).isel(frame=-1)
    assert np.log(last.value) == pytest.approx(results.quantity.sign * stored, rel=1e-5) and np.isnan(last.low)


def test_the_first_releases_small_pictures_are_its_earlier_frames(tmp_path):
    x = (np.arange(30) + 0.5) / 3
    pictures = [unknown(np.stack(np.meshgrid(x, x[::-1]), -1), frame) for frame in (1, 3, 6)]
    np.savez(tmp_path / "image.npz", x=x, y=x[::-1], estimate=pictures[-1])
    np.savez(tmp_path / "details.npz", snapshots=np.array(pictures)[:, 1::3, 1::3], snapshot_frames=[1, 3, 6])
    (tmp_path / "summary.json").write_text('{"status": "done", "frames": 6}')
    found = dirgnm.open(tmp_path).at(3, 7)
    assert found.frame.values.tolist() == [1, 3, 6]
    assert found.value.values == pytest.approx(unknown(np.array([3, 7]), found.frame.values))


@pytest.mark.parametrize(
    ("title", "unit", "built_in", "expected"),
    [
        ("log sheet conductance", "ln S", True, ("sheet_conductance", "S", True)),
        ("log diffusivity", "ln (m²/s)", False, ("diffusivity", "m2 s-1", True)),
        ("log K", "log10 m/d", True, ("log_k", "log10 m d-1", False)),
        ("log of the rate", "", False, ("log_of_the_rate", "1", False)),
        ("温度", "W/(m² K)", False, ("parameter", "W m-2 K-1", False)),
    ],
)
def test_only_a_natural_logarithm_is_undone(title, unit, built_in, expected):
    quantity = labelled_quantity(title, unit, built_in)
    assert (quantity.name, cf_units(quantity.unit), quantity.logarithmic) == expected


def test_the_interval_of_a_region_is_the_posteriors(tmp_path):
    keys = {"mesh.cells": 24, "sensors.grid": 6, "method.schedule": "auto", "data.frames": 3, "output.report": False}
    run_case(dirgnm.load_case("darcy-smooth", keys), tmp_path)
    posterior = dirgnm.Inversion("darcy-smooth", keys, resume=tmp_path / "state.h5").posterior()
    for region in (lambda x, y: x < 0.1, lambda x, y: np.hypot(x + 1.2, y - 1.2) < 1):
        found, (value, low, high) = dirgnm.open(tmp_path).over(region).isel(frame=-1), posterior.mean_over(region)
        assert np.log(found.high / found.low) == pytest.approx(high - low, rel=0.4)
        assert np.log(found.value) == pytest.approx(value, abs=0.02)


def test_the_interval_of_a_change_holds_it_and_is_narrower_than_either_estimates(tmp_path):
    folder = shutil.copytree(EXAMPLES / "resistivity", tmp_path / "site")
    rough = "-6 + 0.5*sin(x/1.5)*cos(y)"
    truth = f"{rough} + 0.2*(n - 1)*exp(-((x - 11)/2.5)^2 - ((y - 99)/0.9)^2)"
    keys = {"truth.expression": truth, "data.paths": None, "data.frames": 4, "output.report": False}
    run_case(dirgnm.load_case(folder / "case.toml", keys), tmp_path / "out")
    results = dirgnm.open(tmp_path / "out")
    change, state = results.image(4, change_from=2, percent=True, pixels=3000), results.image(4, pixels=3000)
    true = 100 * np.expm1(-0.4 * np.exp(-(((change.x - 11) / 2.5) ** 2) - ((change.y - 99) / 0.9) ** 2))
    inside = np.isfinite(change.value)
    assert ((change.low <= true) & (true <= change.high)).sum() > 0.88 * inside.sum()
    assert results.at(11, 99, change_from=2).high[-1] < 0
    assert np.nanmedian(np.log((100 + change.high) / (100 + change.low)) / np.log(state.high / state.low)) < 1

    # The site's one number is its apparent resistivities' mean, and holds that of either half of the electrodes.
    fit, site = results.readings, results.quantities["resistivity"]
    apparent = np.log(fit.k * fit.observed).values
    assert np.log(site["value"]) == pytest.approx(apparent.mean(), abs=0.01)
    assert all(site["low"] < np.exp(apparent[fit.a % 2 == odd].mean()) < site["high"] for odd in (0, 1))


def test_an_earlier_releases_pumping_test_has_its_wells_names_and_its_uniform_aquifer():
    results = dirgnm.open(STORED / "v2" / "logs")
    assert [each["value"] for each in results.quantities.values()] == pytest.approx([2e-3, 1e-3], rel=0.01)
    assert "transmissivity = 0.001995 m2 s-1\n" in repr(results)
    markers = results.markers
    assert (markers["sensors"].names, markers["wells"].names) == (["A", "B", "C"], ["A"])
