import shutil
from pathlib import Path

import numpy as np
import pytest

import dirgnm.jobs
from dirgnm import load_case
from dirgnm.cli.starting import cli
from dirgnm.inversion import problem_of
from dirgnm.problem.verification import verify
from dirgnm.run.runner import run_case

EXAMPLES = Path(dirgnm.jobs.__file__).parent / "examples"
SIMULATED = {"data.paths": None, "data.frames": 10, "output.report": False, "output.uncertainty": False}


@pytest.mark.long
def test_heat_resumes_on_the_tape_in_parallel(shell):
    keys = {**SIMULATED, "model.constants.steps": 2, "mesh.cells": 10, "method.steps": 0, "data.batch": 5}
    case = shutil.copytree(EXAMPLES / "heat", shell.folder / "heat")
    assert [check.passed for check in verify(problem_of(load_case(case, keys)))] == [True] * 3
    assert run_case(load_case(case, keys | {"data.frames": 5}), shell.folder / "out")["derivatives"] == "assembled"
    shell.dirgnm("run", case, "--out", "out", "--resume", keys=keys | {"solver.derivatives": "tape"}, ranks=2)
    assert shell.summary("out")["derivatives"] == "tape"
    assert shell.summary("out")["relative_error"] < 0.5


@pytest.mark.parametrize(("example", "error"), [("resistivity", 0.02), ("pumping-tests", 0.04)])
def test_a_field_example_simulates_its_files_and_recovers_their_truth(tmp_path, monkeypatch, example, error):
    monkeypatch.setattr("sys.argv", ["dirgnm"])  # the command rewrites it for PETSc
    cli.main(["init", str(tmp_path / "mine"), "--example", example], standalone_mode=False)
    summary = run_case(load_case(tmp_path / "mine", {"output.report": False}), tmp_path / "out")
    assert (summary["stop_reason"], summary["warnings"]) == ("converged", [])
    assert summary["relative_error"] < error


@pytest.mark.long
def test_a_cylinder_with_two_rings_finds_the_object_at_its_height(tmp_path):
    keys = {**SIMULATED, "mesh.cells": 6, "output.report": True}
    assert run_case(load_case(EXAMPLES / "tank", keys), tmp_path)["relative_error"] < 0.5
    image = np.load(tmp_path / "image.npz")
    layer, row, column = np.unravel_index(np.nanargmax(image["estimate"]), (48, 48, 48))
    assert (image["x"][column], image["y"][row], image["z"][layer]) == pytest.approx((0.4, 0.2, 0.8), abs=0.2)


def test_aristoff_bangerth_data_give_both_squares(tmp_path, outside_data):
    keys = {"data.paths": str(outside_data("aristoff_bangerth") / "z_hat.txt"), "output.report": False}
    assert run_case(load_case(EXAMPLES / "aristoff-bangerth", keys), tmp_path)["stop_reason"] == "converged"
    estimate = np.load(tmp_path / "image.npz")["estimate"]
    assert [estimate[160:224, 32:96].mean(), estimate[32:96, 160:224].mean()] == pytest.approx([-2.3, 2.3], abs=0.6)


def test_init_keeps_an_existing_folder(shell):
    (shell.folder / "mine").mkdir()
    (shell.folder / "mine" / "case.toml").write_text("mine")
    assert "exists already" in shell.dirgnm("init", "mine", status=2).stderr
    assert (shell.folder / "mine" / "case.toml").read_text() == "mine"
