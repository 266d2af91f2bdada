"""Simulated frames: the error of their mesh, the public truth, and files that a run can read."""

import re
from pathlib import Path

import numpy as np
import pytest
from plain_frames import read_frames

import dirgnm
from dirgnm.cli.commands import cli
from dirgnm.data.options import ReadOptions
from dirgnm.data.writers import write_frames
from dirgnm.run.runner import run_case

STATE = "sin(pi*x)*sin(pi*y)"  # of the potential x + y
MANUFACTURED = {
    "model.name": "potential",
    "model.source": f"(2*pi^2 + x + y) * {STATE}",
    "model.boundary": None,
    "truth.expression": "x + y",
    "mesh.cells": 12,
    "sensors.grid": 10,
    "data.sigma": 0.02,
}


def exact_error(keys):
    truth = (inversion := dirgnm.Inversion("potential-smooth", MANUFACTURED | keys)).truth()
    x, y = inversion.problem.sensors.points.T
    return truth, np.sqrt(np.mean((truth.clean_frame - np.sin(np.pi * x) * np.sin(np.pi * y)) ** 2))


def test_the_error_of_the_data_mesh_is_measured_and_the_advice_removes_it(tmp_path):
    truth, error = exact_error({})
    assert truth.mesh_error_over_noise(100) == pytest.approx(error / 0.002, rel=0.3) and error > 0.004
    assert truth.caveats(1) == []
    keys = MANUFACTURED | {"data.frames": 100, "method.name": "classical", "method.steps": 1, "output.report": False}
    warnings = run_case(dirgnm.load_case("potential-smooth", keys | {"output.uncertainty": False}), tmp_path)[
        "warnings"
    ]
    (advised,) = re.findall(r"Set truth\.refinement = (\d+)", " ".join(warnings))
    truth, error = exact_error({"truth.refinement": int(advised)})
    assert error < 0.002 and truth.caveats(100) == []


def test_the_truth_judges_a_function():
    truth = (inversion := dirgnm.Inversion("potential-smooth", MANUFACTURED)).truth()
    assert truth.function.dat.data_ro == pytest.approx(inversion.problem.nodes.sum(axis=1))
    assert (truth.error(truth.function), truth.error(inversion.estimate)) == (0, pytest.approx(1))


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".h5"])
def test_written_frames_of_any_shape_are_read_back(tmp_path, suffix):
    for count, size in np.ndindex(4, 4):
        frames = np.random.default_rng(0).normal(size=(count + 1, size + 1))
        write_frames(path := tmp_path / f"{count}-{size}{suffix}", frames, *frames.shape)
        np.testing.assert_array_equal(list(read_frames([path], size + 1, None, ReadOptions())), frames)
        assert suffix != ".npy" or np.array_equal(np.load(path), frames)


def test_simulate_says_which_reading_options_would_spoil_its_file(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["dirgnm"])  # the command rewrites it for PETSc
    words = ["simulate", "potential-smooth", "--frames", "2", "--out", str(tmp_path / "a.npy")]
    cli.main([*words, "--set", "mesh.cells=4", "--set", "data.scale=1e-3"], standalone_mode=False)
    assert "Run it with --set data.scale=none" in capsys.readouterr().err


@pytest.mark.parametrize("stated", [{}, {"prior.nu": 2, "prior.space": "cells"}])
def test_too_short_a_prior_is_refused_before_the_mesh_and_the_advice_works(monkeypatch, stated):
    keys = {"mesh.cells": 2, "mesh.lower": [0, 0, 0], "mesh.upper": [1, 1, 1], "sensors.grid": 2, "prior.length": 0.015}
    keys |= {"prior.nu": None} | stated
    with monkeypatch.context() as patch:
        patch.delattr("dirgnm.problem.problem.build_domain")
        with pytest.raises(dirgnm.InputError, match=r"set prior\.nu = 1\.5"):
            dirgnm.Inversion("darcy-smooth", keys | {"prior.form": "spde", "prior.nu": 2, "prior.space": None})
        with pytest.raises(dirgnm.InputError, match="check its unit") as refusal:
            dirgnm.Inversion("darcy-smooth", keys)
    advice = {key: value.strip('"') for key, value in re.findall(r"(prior\.\w+) = (\S+)", str(refusal.value))}
    assert len(advice) == 1 + len(stated)
    assert np.isfinite(dirgnm.Inversion("darcy-smooth", keys | advice).penalty.draw((0,))).all()


def test_a_simulated_survey_has_the_errors_that_its_case_states():
    keys = {"data.paths": None, "mesh.fineness": 0.4, "noise.relative": 0.1, "noise.model_error": 0}
    inversion = dirgnm.Inversion(Path(__file__).parents[2] / "jobs" / "examples" / "resistivity", keys)
    inversion.add(inversion.operator.evaluate(inversion.problem.start))
    assert np.median(inversion.stream.data()[1]) ** 0.5 == pytest.approx(0.1, rel=0.1)  # on the scale of logarithms
