"""Files and a program of each release. They are never written again: a new format gets a new folder.

A folder's number is that of its checkpoints' format. `resumed.json` holds what the release itself made of a checkpoint,
and `opened.json` and `forecast.json` what it gave of the results. Large pictures and ParaView's files are left out.
"""

import json
import os
import re
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from opened import numbers, opened
from packaging.version import Version

import dirgnm
from dirgnm import InputError, Inversion, load_case
from dirgnm.core.state_file import read_record
from dirgnm.report.rebuild import rebuild
from dirgnm.run.runner import run_case
from dirgnm.studies.launch import choose

HERE = Path(__file__).parent
# The tank's prior now sits on the mesh as the fit has moved it.
PIXELS_WITHIN = {"tank": 0.15}


@pytest.mark.parametrize("stored", sorted(HERE.glob("v*/*/")), ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_stored_run_resumes_as_its_release_did(tmp_path, stored):
    folder, expected = shutil.copytree(stored, tmp_path / "run"), json.loads((stored / "resumed.json").read_text())
    summary = run_case(load_case(folder), folder, resume=True)
    for key in ("frames", "frames_used", "steps", "stop_reason"):
        assert summary[key] == expected[key], key
    assert len((folder / "history.csv").read_text().splitlines()) == expected["steps"] + 1
    within = PIXELS_WITHIN.get(stored.name, 1e-3)
    assert [summary["alpha"], summary["misfit"]] == pytest.approx([expected["alpha"], expected["misfit"]], rel=within)
    pixels = np.load(folder / "image.npz")["estimate"][64:200:32, 64:200:32].ravel()
    assert pixels == pytest.approx(expected["pixels"], abs=within)
    assert set(summary) >= set(expected.get("summary", ()))
    assert (folder / "fit.csv").read_text().startswith(expected.get("fit", "channel"))
    with h5py.File(folder / "series.h5") as series:
        rows = {"means": series["estimate"][()].mean(axis=1), **series}
        for name, values in expected.get("series", {}).items():
            assert rows[name][()] == pytest.approx(values, abs=within, rel=0), name
    assert run_case(load_case(folder), folder, resume=True)["steps"] == expected["steps"]


@pytest.mark.long
def test_a_stored_level_set_resumes_on_three_ranks(shell):
    folder = shutil.copytree(HERE / "v1" / "level-set", shell.folder / "run")
    shell.dirgnm("run", folder, "--out", folder, "--resume", ranks=3)
    expected = json.loads((folder / "resumed.json").read_text())
    assert shell.summary("run")["misfit"] == pytest.approx(expected["misfit"], rel=1e-3)


def test_a_run_keeps_what_a_built_in_case_has_since_changed_unless_told_otherwise(tmp_path):
    stored = HERE / "v1" / "built-in"
    assert load_case(stored).prior.variance != 25
    inversion = Inversion(stored, resume=stored / "state.h5")
    assert (inversion.case.prior.variance, inversion.frames) == (25, 2)
    with pytest.raises(InputError, match=r"prior\.variance was 25\.0 and is now 3\.0"):
        Inversion(stored, {"prior.variance": 3}, resume=stored / "state.h5")


@pytest.mark.parametrize(
    ("stored", "shown"),
    [("v1/auto", "1 spiked frame was left out"), ("v2/surveys", "apparent resistivity"), ("v2/logs", "C, log-log")],
)
def test_stored_results_give_their_report(tmp_path, stored, shown):
    page = rebuild(shutil.copytree(HERE / stored, tmp_path / "run")).read_text()
    assert "The estimate no longer changed" in page and shown in page


def leaves(tree):
    if isinstance(tree, dict):
        return [*tree, *leaves(list(tree.values()))]
    return [leaf for branch in tree for leaf in leaves(branch)] if isinstance(tree, list) else [tree]


def assert_alike(found, expected, **within):
    for ours, theirs in zip(leaves(found), leaves(expected), strict=True):
        assert ours == (pytest.approx(theirs, **within) if isinstance(theirs, float) else theirs)


@pytest.mark.parametrize("stored", sorted(HERE.glob("v*/*/opened.json")), ids=lambda file: file.parent.name)
def test_stored_results_open_whole(tmp_path, stored):
    folder = shutil.copytree(stored.parent, tmp_path / "run")
    for status in folder.glob("status.json"):
        os.utime(status, (0, 0))  # its last sign of life
    found, expected = opened(folder), json.loads(stored.read_text())
    assert_alike({name: found[name] for name in expected}, expected, rel=1e-4, abs=1e-9)


def test_a_stored_aquifer_gives_its_forecast():
    folder = HERE / "v3" / "logs"
    found = dirgnm.open(folder).forecast(folder / "wells.csv", ["10min", "1d"], at=["B", (30, 20)])
    assert_alike(numbers(found), json.loads((folder / "forecast.json").read_text()), rel=1e-3)


@pytest.mark.long
def test_a_stored_ledger_stands_in_for_files_that_are_gone(tmp_path):
    folder = shutil.copytree(HERE / "v3" / "killed", tmp_path / "run")
    for number in range(1, 29):
        (folder / "frames" / f"scan_{number}.csv").unlink()
    summary, expected = (
        run_case(load_case(folder), folder, resume=True),
        json.loads((folder / "resumed.json").read_text()),
    )
    assert (summary["frames"], summary["misfit"]) == (36, pytest.approx(expected["misfit"], rel=1e-3))


def test_a_stored_study_gives_its_tasks_its_tables_and_its_page(tmp_path):
    folder = shutil.copytree(HERE / "study-2", tmp_path / "study", ignore=shutil.ignore_patterns("*.tex"))
    page, tasks = rebuild(folder).read_text(), choose(folder / "study.toml", "default", None, {}, None).tasks("default")
    assert [task.name for task in tasks] == list(json.loads((folder / "tasks.json").read_text()))
    assert (folder / "errors.tex").read_text() == (HERE / "study-2" / "errors.tex").read_text()
    assert page.count("data:image/png") == 2
    for shown in ("Lengths and noise", "dirgnm 0.3.0", "<td>3, 5</td>", "[[in_step]]"):
        assert shown in page


@pytest.mark.parametrize(
    ("program", "stored"), [("released_script", "v1/average.npz"), ("released_parts", "v2/estimator.h5")]
)
def test_a_released_program_prints_what_it_did(shell, program, stored):
    assert (HERE / stored).exists()
    printed = shell.run(sys.executable, HERE / f"{program}.py", HERE / stored).stdout
    expected = json.loads((HERE / stored).with_name(f"{program}.json").read_text())
    found = json.loads(printed)
    if "posterior" in expected:  # corrected: the released one was too narrow, since it took its scale from α
        assert found.pop("posterior")[0] > expected.pop("posterior")[0]
    assert_alike(found, expected, rel=1e-4)


def test_a_checkpoint_holds_the_documented_names_and_no_others(tmp_path):
    folder = shutil.copytree(HERE / "v1" / "level-set", tmp_path / "run")
    run_case(load_case(folder), folder, resume=True)
    names = set(read_record(folder / "state.h5"))
    with h5py.File(folder / "state.h5") as file:
        file.visititems(lambda name, item: names.add(name) if isinstance(item, h5py.Dataset) else None)
    text = (HERE.parents[1] / "docs" / "internals" / "files.md").read_text()
    rows = re.findall(r"^\| (?:`([\w/.]+)`)? ?\| (`[^|]*`) \|", text[: text.index("## The draws")], re.MULTILINE)
    assert names == {prefix + name for prefix, listed in rows for name in re.findall(r"`([^`]+)`", listed)}


def test_the_version_is_beyond_that_of_every_released_run():
    versions = {json.loads(path.read_text())["versions"]["dirgnm"] for path in HERE.glob("v[12]/*/summary.json")}
    assert versions and all(Version(dirgnm.__version__) > Version(each) for each in versions)
