"""Calibration, drift and absolute imaging, on a simulated tomograph whose faults are known."""

import shutil

import numpy as np
import pytest

from dirgnm.eit.instrument import Instrument
from dirgnm.inversion import Inversion

CASE = """
base = "kit4"
mesh = { cells = 18 }
electrodes = { count = 12, width = 0.03, measure = "adjacent", current = 1e-3 }
calibration = { samples = 3 }
noise = { model_error = 5e-4 }
output = { report = false }
"""
PLASTIC, METAL, LEVEL, DRIFT = (-0.05, 0.04), (0.05, -0.04), np.log(1e-3), 0.03


class Tank:
    def __init__(self, folder):
        self.case, self.reference, self.target = (folder / name for name in ("case.toml", "water.npy", "target.npy"))
        self.case.write_text(CASE)
        problem = Inversion(self.case, {"mesh.cells": 36}).problem
        self.random = np.random.default_rng(0)
        self.instrument = Instrument(problem.operator, problem.case, problem.layout, LEVEL)
        faults = {"gain": self.random.normal(1, 0.01, 12), "current": self.random.normal(1, 0.03, 12)}
        self.instrument.values = self.instrument.values | faults | {"contact": np.r_[0.25, np.full(11, 0.05)]}
        plastic, metal = (np.linalg.norm(problem.nodes - centre, axis=1) < 0.03 for centre in (PLASTIC, METAL))
        np.save(self.reference, self.frame(0.0))
        np.save(self.target, self.frame(DRIFT + 3.3 * metal - 4.6 * plastic))

    def frame(self, deviation):
        clean = self.instrument.frame(deviation)
        return clean + 1e-4 * np.abs(clean).max() * self.random.standard_normal(len(clean))


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    return Tank(tmp_path_factory.mktemp("tank"))


@pytest.fixture(scope="module")
def calibrated(tank):
    return Inversion(tank.case, {"data.reference": str(tank.reference)})


def invert(inversion, frame):
    inversion.reset()
    inversion.assimilate(frame)
    inversion.finish()
    return inversion.labels()


def assert_finds_both(inversion, labels, within):
    x, y = np.meshgrid(*inversion.problem.raster.axes.values())
    for label, centre in ((1, PLASTIC), (2, METAL)):
        assert np.hypot(x[labels == label].mean() - centre[0], y[labels == label].mean() - centre[1]) < within
        assert np.mean(labels == label) * 0.28**2 == pytest.approx(np.pi * 0.03**2, rel=0.35)


def test_the_reference_shows_the_faults_and_the_target_its_drift(tank, calibrated):
    assert_finds_both(calibrated, invert(calibrated, np.load(tank.target)), 0.005)
    facts = calibrated.observed.calibration.facts
    assert facts["conductivity"] == pytest.approx(np.exp(LEVEL), rel=0.03)
    assert np.argmax(facts["contact"]) == 0
    for kind in ("gain", "current"):
        assert np.corrcoef(facts[kind], tank.instrument.values[kind])[0, 1] > 0.9
    assert calibrated.drift()["background_drift"] == pytest.approx(DRIFT, abs=0.015)


def test_a_kept_calibration_gives_the_same_picture_and_only_for_the_same_reference(tank, calibrated, monkeypatch):
    invert(calibrated, np.load(tank.target))
    monkeypatch.setattr("dirgnm.eit.calibration.fit_instrument", lambda *_: 1 / 0)
    again = Inversion(tank.case, {"data.reference": str(shutil.copy(tank.reference, tank.case.parent / "copy.npy"))})
    invert(again, np.load(tank.target))
    np.testing.assert_allclose(again.values, calibrated.values, atol=1e-6)
    assert again.observed.calibration.facts == calibrated.observed.calibration.facts
    np.save(other := tank.case.parent / "other.npy", 1.0001 * np.load(tank.reference))
    for keys in ({"data.reference": str(other)}, {"electrodes.width": 0.031}):
        with pytest.raises(ZeroDivisionError):
            Inversion(tank.case, {"data.reference": str(tank.reference)} | keys)


def test_water_with_fresh_noise_shows_no_object(tank, calibrated):
    assert not invert(calibrated, tank.frame(DRIFT)).any()


def test_water_shows_no_object_under_a_smooth_prior(tank):
    keys = {"prior.materials": None, "calibration.electrodes": None, "calibration.samples": None}
    assert not invert(Inversion(tank.case, {**keys, "data.reference": str(tank.reference)}), tank.frame(0.0)).any()


def test_objects_are_found_without_a_reference(tank):
    inversion = Inversion(tank.case)
    assert_finds_both(inversion, invert(inversion, np.load(tank.target)), 0.012)


@pytest.mark.long
def test_a_run_resumed_on_two_ranks_matches_one_rank(shell, tank, calibrated):
    labels = invert(calibrated, np.load(tank.target))
    words = ("run", tank.case, "--data", tank.target, "--reference", tank.reference, "--out", "out")
    shell.dirgnm(*words, keys={"method.steps": 3})
    shell.dirgnm(*words, "--resume", ranks=2)
    image = np.load(shell.folder / "out" / "image.npz")
    assert shell.summary("out")["steps"] == calibrated.last.step
    np.testing.assert_allclose(image["estimate"], calibrated.image()["estimate"], atol=5e-3)
    assert np.mean(image["labels"] != labels) < 1e-3
