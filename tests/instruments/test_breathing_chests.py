"""Breaths from a tomograph's frames: of simulated lungs, and of published recordings."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest

import dirgnm
from dirgnm.run.runner import run_case

LUNG = "(1 - tanh((hypot((x - {}) / 0.3, y / 0.5) - 1) / 0.1)) / 2"
LUNGS = f"-sin(pi * (n - 3) / 10)**2 * (0.05 * {LUNG.format(0.45)} + 0.15 * {LUNG.format(-0.45)})"
SIMULATED = {"truth.expression": LUNGS, "truth.sigma": 1e-5, "data.frames": 28, "data.interval": 0.4}
SIMULATED |= {"mesh.chest": True, "mesh.cells": 14, "output.report": False, "electrodes.use_driven": False}


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.long)])
def test_the_terminal_and_the_summary_give_the_headline(shell, ranks):
    """The left lung takes a quarter of each breath, 15 times a minute."""
    printed = shell.dirgnm("run", "sciospec", "--out", "out", keys=SIMULATED, ranks=ranks).stdout
    found = shell.summary("out")["breathing"]
    assert found["breaths"] == 2 and found["rate"]["low"] < 15 < found["rate"]["high"] < 17
    assert 12 < found["left_share"]["low"] < 25 < found["left_share"]["high"] < 38
    assert f"Breaths: 2, {found['rate']['value']:.1f} a minute" in printed and "no medical device" in printed
    assert "Electrode 1 is at the subject's front, and the numbers run clockwise" in printed
    assert "assumed" not in " ".join(found["notes"])
    summary = shell.summary("out")
    assert "has moved" in summary["events"][-1]["message"] and "has moved" not in " ".join(summary["warnings"])


@pytest.mark.long
def test_an_estimator_has_its_breaths_unless_the_case_denies_them():
    frames = list(dirgnm.simulate("sciospec", 28, SIMULATED))
    for wanted, peaks in ((None, [8, 18]), (False, [])):
        inversion = dirgnm.Inversion("sciospec", SIMULATED | {"output.breaths": wanted})
        for frame in frames:
            inversion.assimilate(frame)
        assert inversion.results(intervals=False).breaths.peak_frame.values.tolist() == peaks


@pytest.mark.long
def test_the_docs_commands_on_the_first_breaths_of_an_adult(shell, outside_data):
    (shell.folder / "chest.get").write_bytes((outside_data("chests") / "adult.get").read_bytes()[: 300 * 1024])
    page = "".join((Path(__file__).parents[2] / "docs" / name).read_text() for name in ("how-to/chest.md", "chests.md"))
    commands, script = re.findall(r"^```\w+\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    assert shell.run("bash", "-e", "-c", commands).stdout.count("Wrote ") == 3
    assert "breath" in shell.run(sys.executable, "-c", script).stdout
    assert shell.summary("out")["breathing"]["breaths"] == 6  # and one that the start cuts
    shell.run(*commands.splitlines()[0].split(), "--resume", "--set", "output.breaths=false")
    assert "breathing" not in shell.summary("out")


@pytest.mark.long
def test_the_interval_of_a_mean_holds_although_the_organs_are_unknown(tmp_path, monkeypatch):
    """Lungs that are resistive at rest make a breath look a fifth smaller. The left has most, and is no rod."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks import chests

    curve = chests.record(path := tmp_path / "chest.get", seed=102, flatness=1, noise=1e-3)["curve"]
    results = recorded(tmp_path, path, data_select="1-45", output_uncertainty=True)
    start, peak = (int(results.breaths[f"{name}_frame"][0]) for name in ("start", "peak"))
    found = results.over(change_from=start, percent=True).sel(frame=peak)
    assert 1.6 * found.value < found.low < 100 * np.expm1((curve[start - 1] - curve[peak - 1]) / 100) < found.value


def recorded(folder, path, **keys):
    keys = {key.replace("_", ".", 1): value for key, value in keys.items()}
    usual = {
        "data.paths": str(path),
        "data.reference_frames": "all",
        "output.report": False,
        "output.uncertainty": False,
    }
    run_case(dirgnm.load_case("tomograph", usual | keys), folder, overwrite=True)
    return dirgnm.open(folder)


def test_an_injured_left_lung_gets_a_smaller_share(tmp_path, outside_data):
    """Nothing says that the body is a chest, or where its belt is."""
    control, injury = (
        recorded(tmp_path, outside_data("chests") / f"1-{name}.RAW", data_select="2-41").tidal_image()
        for name in ("control", "injury")
    )
    assert injury.left_share_high < control.left_share_low < 50 < control.left_share_high
    assert injury.inhomogeneity_low > control.inhomogeneity_high and "rate" not in control


@pytest.mark.long
def test_the_level_shows_the_steps_of_the_pressure(tmp_path, outside_data):
    """In these frames the pressure is lowered four times."""
    path = outside_data("chests") / "peep-steps.get"
    breaths = recorded(tmp_path, path, mesh_chest=True, data_select="880-1400", data_interval=1 / 13).breaths
    steps = np.diff(breaths.end_expiratory_level)
    assert np.sum(steps < -1.5) == 4 and np.median(np.abs(steps)) < 0.4 and steps.max() < 0.4
    assert breaths.rate.median() == pytest.approx(42, abs=1)


@pytest.mark.long
@pytest.mark.parametrize(
    ("variable", "reference", "count"),
    [("zc_resp", None, 1), ("zc_breathhold", None, 0), ("zc_demo4", "zc_h_demo4", 0)],
)
def test_one_breath_counts_but_no_held_breath_and_no_rod(tmp_path, outside_data, variable, reference, count):
    path = outside_data("montreal") / "montreal_data_1995.mat"
    keys = {"data_reference": {"path": str(path), "variable": reference}, "data_reference_frames": None}
    results = recorded(tmp_path, path, data_variable=variable, **keys if reference else {})
    assert results.breaths.sizes["breath"] == results.summary.get("breathing", {}).get("breaths", 0) == count
