"""Induced polarisation, against the exact readings over two layers of complex resistivities."""

import json

import firedrake as fd
import numpy as np
import pytest

import dirgnm
from dirgnm import load_case
from dirgnm.data.options import ReadOptions
from dirgnm.forward_models.domain import change_over
from dirgnm.resistivity.files import read_surveys
from dirgnm.resistivity.polarisation import Polarisation
from dirgnm.run.runner import run_case

KEYS = {"output.report": False, "noise.relative": 0.01, "mesh.fineness": 0.7}


def complex_readings(exact, upper, lower, count=14):
    """Over 100 Ω m and 30 Ω m with these phases: the layout, the resistances, and their phases, which are negative."""
    electrodes, quadrupoles = exact.line(count)
    readings = exact.readings(electrodes, quadrupoles, 100 * np.exp(-1e-3j * upper), 30 * np.exp(-1e-3j * lower))
    resistances = np.abs(readings) * np.sign(readings.real)
    return electrodes, quadrupoles, resistances, 1000 * np.angle(readings / resistances)


def test_two_layers_of_up_to_100_mrad_with_wild_readings(tmp_path, exact):
    electrodes, quadrupoles, resistances, phases = complex_readings(exact, 20, 100)
    written = phases.copy()
    written[[3, 30, 31, 50]], written[9] = [299.99, -999.99, -999.99, 40], np.nan
    path = exact.write(tmp_path / "1.dat", electrodes, quadrupoles, np.c_[resistances, written], "r ip")
    keys = KEYS | {"data.paths": path, "ground.interfaces.base.depth": 1, "output.report": True}
    summary, results = run_case(load_case("resistivity", keys), tmp_path / "out"), dirgnm.open(tmp_path / "out")

    readings, phase = results.readings, results["phase"]
    assert readings.ip_observed.values == pytest.approx(written, nan_ok=True)
    assert readings.ip_predicted.values == pytest.approx(phases, rel=0.02)
    assert np.flatnonzero(readings.ip_weight < 0.25).tolist() == [3, 9, 30, 31, 50]
    assert summary["polarisation"]["outliers"] == 4 and not summary["warnings"]
    for height, true in ((-0.4, 20), (-1.6, 100)):
        found = phase.at(6.5, height).isel(frame=-1)
        assert found.value == pytest.approx(true, rel=0.05) and found.low < true < found.high < true + 20
    assert phase.to_xarray().phase.units == "mrad" and "phase_low" in np.load(tmp_path / "out/image.npz")
    assert "apparent phase (mrad)" in (tmp_path / "out/report.html").read_text()


def test_the_band_holds_an_edge_that_nobody_stated(tmp_path, exact):
    electrodes, quadrupoles, resistances, phases = complex_readings(exact, 100, 10)
    path = exact.write(tmp_path / "1.dat", electrodes, quadrupoles, np.c_[resistances, phases], "r ip")
    run_case(load_case("resistivity", KEYS | {"data.paths": path}), tmp_path / "out")
    image = dirgnm.open(tmp_path / "out")["phase"].image(pixels=3000)
    image = image.sel(x=slice(0, 13), y=slice(-3, 0))
    true = np.where(image.y > -1, 100, 10)[:, None]
    assert ((image.low < true) & (true < image.high)).mean() > 0.85
    assert (image.high - image.low).median() < 90  # so that it tells the layers apart


@pytest.mark.parametrize("element", [("CG", 1), ("DG", 0)])
def test_the_change_of_a_plane_over_two_lengths(element):
    x, z = fd.SpatialCoordinate(mesh := fd.UnitSquareMesh(10, 10))
    plane = fd.Function(space := fd.FunctionSpace(mesh, *element)).interpolate(1.5 * x + 4 * z)
    assert np.median(change_over([2, 1], space, plane.dat.data_ro)) == pytest.approx(5)


def test_errors_come_from_reciprocal_pairs_and_a_half_turn_is_a_sign(tmp_path, exact):
    electrodes, quadrupoles, resistances, phases = complex_readings(exact, 5, 10, count=60)
    quadrupoles, resistances = np.vstack([quadrupoles, quadrupoles[:, [2, 3, 0, 1]]]), np.tile(resistances, 2)
    true = 0.2 / np.sqrt(np.abs(resistances))
    phases = np.tile(phases, 2) + true * np.random.default_rng(0).standard_normal(len(true))
    columns = np.c_[resistances, phases + 1000 * np.pi * (quadrupoles[:, 0] % 2)]
    exact.write(tmp_path / "1.dat", electrodes, quadrupoles, columns, "r ip")
    (polarisation := Polarisation()).take(*read_surveys(tmp_path / "1.dat", ReadOptions(), None), np.arange(len(true)))
    assert polarisation.values == pytest.approx(phases) and polarisation.sign == -1
    assert np.percentile(polarisation.errors / true, [10, 90]) == pytest.approx([1, 1], abs=0.35)


@pytest.mark.long
def test_a_series_whose_phases_come_late_and_grow_is_resumed_on_three_ranks(shell, exact):
    surveys, out, random = shell.folder / "surveys", shell.folder / "out", np.random.default_rng(0)

    def write(name, upper, order=(0, 1, 2, 3), titles="r ip/mV/V"):
        electrodes, quadrupoles, resistances, phases = complex_readings(exact, upper, 30, count=10)
        columns = np.c_[resistances * random.normal(1, 0.005, len(phases)), random.normal(-phases, 0.3)]
        exact.write(surveys / name, electrodes, quadrupoles[:, order], columns[:, : len(titles.split())], titles)

    write("1.dat", 0, titles="r")
    write("2.dat", 10)
    write("3_normal.dat", 250)
    summary = run_case(load_case("resistivity", KEYS | {"data.paths": str(surveys)}), out)
    assert "exceeds 100 mV/V, first in frame 3" in summary["warnings"][-1]
    write("3_reciprocal.dat", 250, order=(2, 3, 0, 1))
    write("4.dat", 40)
    following = KEYS | {"data.idle": 0.5}
    shell.dirgnm("run", "resistivity", "--data", surveys, "--out", out, "--resume", "--follow", keys=following, ranks=3)
    write("5.dat", 60)
    summary = run_case(load_case("resistivity", KEYS | {"data.paths": str(surveys)}), out, resume=True)

    history = dirgnm.open(out)["chargeability"].over({"x": (2, 7), "y": (-0.4, 0)})
    assert history.frame.values.tolist() == [2, 3, 4, 5]
    assert history.value.values == pytest.approx([10, 250, 40, 60], rel=0.1, abs=2)
    assert all(text in json.dumps(summary["warnings"]) for text in ("first in frame 3", "3_reciprocal.dat was joined"))


@pytest.mark.long
def test_too_few_phases_are_named(tmp_path, exact):
    electrodes, quadrupoles, resistances, phases = complex_readings(exact, 5, 5, count=7)
    path = exact.write(
        tmp_path / "1.dat", electrodes, quadrupoles, np.c_[resistances, phases * (resistances > 10)], "r ip"
    )
    summary = run_case(load_case("resistivity", KEYS | {"data.paths": path}), tmp_path / "out")
    assert "no image of the phase" in summary["warnings"][-1]


@pytest.mark.long
def test_a_real_survey_with_saturated_chargeabilities(tmp_path, outside_data):
    keys = {"data.paths": str(outside_data("vendors/rifle/day8.csv")), "output.report": False, "mesh.fineness": 0.7}
    run_case(load_case("resistivity", keys), tmp_path)
    readings = (results := dirgnm.open(tmp_path)).readings
    kept = readings.ip_weight >= 0.25
    assert kept.mean() > 0.8 and np.abs(readings.ip_predicted[kept]).max() < 30
    assert np.median(np.abs((readings.ip_observed - readings.ip_predicted) / readings.ip_sigma)[kept]) < 1
    assert 0.5 < results["chargeability"].over({"x": (2, 21), "y": (-3, 0)}).value[-1] < 2
