"""Studies of a user's case: study files, what their tasks share, and the presets."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI

import dirgnm
from dirgnm.cli.study import study as study_command
from dirgnm.run.runner import run_case
from dirgnm.studies import sharing
from dirgnm.studies.launch import choose
from dirgnm.studies.store import Store
from dirgnm.studies.trial import STEP_COLUMNS, invert

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "jobs" / "examples"
CASE = """
base = "darcy-smooth"
model.degree = 2
mesh.cells = 8
sensors.grid = 4
prior.mean = 0
truth.expression = "exp(-((x - 1)^2 + y^2) / 3)"
method.schedule = "auto"
data = { frames = 5, sigma = 0.05 }
"""
STUDY = """
case = "case.toml"
seeds = [3, 7]
[vary]
prior.length = [0.5, 1, -1]
[[in_step]]
"data.sigma" = [0.1, 0.05]
"data.frames" = [2, 5]
[set]
method.beta = 1
"""
QUIET = {"output.report": False, "output.uncertainty": False, "output.series": 0}


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


@pytest.fixture(autouse=True)
def nothing_shared():
    yield
    sharing.forget()


def test_a_file_gives_what_runs_give_and_reports_the_rest_of_a_failure(case, tmp_path, capsys):
    (file := tmp_path / "study.toml").write_text(STUDY)
    out = tmp_path / "out"

    def command(*words):
        study_command.main([str(file), "--out", str(out), *words], standalone_mode=False)
        return capsys.readouterr()

    assert 'method.beta has no effect: it needs method.schedule = "paper"' in command("--task", "7").err
    with pytest.raises(dirgnm.InputError, match=r"prior\.length.* greater than 0"):
        command()
    assert "11 to run, 1 finished earlier" in capsys.readouterr().out
    rows = table(out / "results.csv")
    assert [tuple(row.values())[:4] for row in rows] == [
        (length, *pair, seed)
        for length in ("0.5", "1", "-1")
        for pair in (("0.1", "2"), ("0.05", "5"))
        for seed in "37"
    ]
    assert [row["status"] for row in rows] == ["finished"] * 8 + ["failed"] * 4
    keys = {"prior.length": 1, "data.seed": 7}
    alone = run_case(dirgnm.load_case(case, keys | QUIET), tmp_path / "run")
    assert float(rows[7]["relative_error"]) == pytest.approx(alone["relative_error"], rel=1e-8)
    means = [float(row["error"]) for row in table(out / "errors.csv")]
    assert means == pytest.approx(np.reshape([float(row["relative_error"]) for row in rows[:8]], (4, 2)).mean(axis=1))
    assert "4 without a result" in (out / "report.html").read_text()
    assert {"errors.tex", "errors.pdf", "errors.svg", "convergence.pdf", "steps.csv"} <= {p.name for p in out.iterdir()}
    listed = [line.split("\t") for line in command("--list").out.splitlines()]
    assert [row[1] for row in listed] == ["finished"] * 8 + ["waiting"] * 4 and "failed: " in listed[-1][-1]


def test_a_task_stays_finished_as_a_study_grows_or_moves_and_runs_again_when_the_model_changes(tmp_path):
    case = shutil.copytree(EXAMPLES / "nonlinear", tmp_path / "mine")

    def last_task(*values):
        return choose({"vary": {"model.constants.b": values}}, "tiny", case / "case.toml", {}, 1).tasks("tiny")[-1]

    (store := Store(tmp_path)).save(last_task(2), {})
    case = case.rename(tmp_path / "moved")
    assert store.is_finished(last_task(1, 2)) and not store.is_finished(last_task(1))
    planned = last_task(2)
    (case / "model.py").write_text((case / "model.py").read_text() + "# changed\n")
    assert not store.is_finished(last_task(2))
    with pytest.raises(dirgnm.InputError, match="changed since the start"):
        planned.run(MPI.COMM_SELF, **planned.settings)


@pytest.mark.parametrize("line", ["prior.variance = 1", "prior.nu = 2"])
def test_a_task_runs_again_once_the_case_states_a_default(tmp_path, line):
    """Stating the variance fixes it, and an SPDE prior has another ν unless one is stated."""
    (case := tmp_path / "case.toml").write_text(text := (EXAMPLES / "nonlinear" / "case.toml").read_text())
    shutil.copy(EXAMPLES / "nonlinear" / "model.py", tmp_path)
    (store := Store(tmp_path)).save(choose(case, "tiny", None, {}, 1).tasks("tiny")[0], {})
    case.write_text(f"{line}\n{text}")
    assert not store.is_finished(choose(case, "tiny", None, {}, 1).tasks("tiny")[0])


@pytest.mark.parametrize(
    ("kind", "keys", "idle"),
    [
        ("methods", {"method.name": "dynamic", "output.series": 3}, ["method.name", "output.series"]),
        ("schedule", {"method.beta": 1, "method.alpha0": 1}, ["method.beta"]),
        ("rate", {"posterior.method": "refit"}, ["posterior.method"]),
        ("coverage", {"posterior.method": "refit"}, []),
        ("mesh", {"mesh.cells": 16, "truth.refinement": 2}, []),
    ],
)
def test_a_key_that_a_study_overrides_or_never_reads_is_warned_of(case, kind, keys, idle):
    assert [warning.split()[0] for warning in choose(kind, "tiny", case, keys, 1).warnings] == idle


def test_a_rate_has_the_window_of_its_own_frames_and_says_if_the_truth_ended_a_run(case, tmp_path):
    def result(frames, seed, rate):
        counts = np.arange(1.0, frames + 1)
        steps = dict.fromkeys(STEP_COLUMNS, counts) | {"phase": np.full(frames, "dynamic"), "error": counts**-rate}
        return steps | {"row": {"frames": frames, "relative_error": 1, "stop_reason": "error" if seed else "frames"}}

    study = choose({"kind": "rate", "vary": {"data.frames": [1, 9, 400]}}, "tiny", case, {}, 2)
    rates = {"mean": (0.3, 0.3), "latest frame": (0.29, -0.2)}  # lower on average, but two seeds cannot tell
    results = {
        task.name: result(task.labels["data.frames"], seed := task.labels["seed"], rates[task.labels["data"]][seed])
        for task in study.tasks("tiny")
    }
    found = study.collect(results, tmp_path, "tiny")
    assert "n = 3 to 9; n = 20 to 400." in found.facts["Fitting window"]
    assert [row["rate"].value for row in found.tables["rates"][0][2::2]] == pytest.approx([0.3, 0.3])
    assert [claim.held for claim in found.claims] == [False, False]
    assert found.warnings[0].startswith("data.frames = 1: There is no rate") and "The truth" in found.warnings[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sedes = 3", "Did you mean seeds"),
        ("seeds = [1, 1]", "different whole numbers"),
        ("seeds = 10_000_000_000", "more than 100,000 tasks"),
        ("seeds = 0", "seeds"),
        ("version = 2", "upgrade"),
        ('kind = "speed"', "kind must be one of rate"),
        ("window = [1, 9]", 'kind = "rate"'),
        ("[vary]\nmethod.bta = [1, 2]", "Did you mean method.beta"),
        ("[vary]\nmethod.beta = 1", "a list of values"),
        ("[vary]\nmethod.beta = [1, 1]", "twice"),
        ("[vary]\ndata.seed = [1, 2]", "seeds"),
        ("[vary]\nmesh.cells = [4, 8]\n[set]\nmesh.cells = 4", "twice"),
        ("[[in_step]]\nmesh.cells = [4, 8]\ndata.sigma = [1]", "mesh.cells has 2, data.sigma has 1"),
        ("[run]\ngrowht = 2", "Did you mean growth"),
        ("[set]\nrun.growth = 0", "growth: must be greater"),
        ('kind = "mesh"\n[vary]\ntruth.refinement = [2, 3]', "sets truth.refinement itself"),
        ('kind = "mesh"\n[vary]\nmesh.cells = [0, 4]', "positive"),
    ],
)
def test_a_faulty_file_is_refused_before_anything_runs(case, text, message):
    (file := case.with_name("study.toml")).write_text(f'case = "case.toml"\n{text}')
    with pytest.raises(dirgnm.InputError, match=message) as refusal:
        dirgnm.study(file, case.with_name("out"))
    assert "study.toml" in str(refusal.value) and not case.with_name("out").exists()


TANK = {"mesh.cells": 6, "mesh.grading": 1, "electrodes.count": 6, "calibration.background": True, "data.frames": 2}
FIELD = {"data.paths": None, "data.frames": 1, "mesh.fineness": 0.4, "method.steps": 1, "method.repeats": 1}


@pytest.mark.parametrize(
    ("source", "keys", "changes"),
    [
        (
            None,
            {"prior.kind": "tv"},
            [{"data.seed": 1}, {"prior.kind": "h1"}, {"data.sigma": 1}, {"truth.draw": 1, "prior.kind": None}],
        ),
        pytest.param("eit-smooth", TANK | {"method.steps": 2}, [{"data.seed": 1}], marks=pytest.mark.long),
        pytest.param(
            EXAMPLES / "corrosion",
            {"data.paths": None, "data.frames": 2, "method.steps": 1},
            [{"data.seed": 1}],
            marks=pytest.mark.long,
        ),
        pytest.param(EXAMPLES / "resistivity", FIELD, [{"data.seed": 1}], marks=pytest.mark.long),
        pytest.param(EXAMPLES / "pumping-tests", FIELD, [{"data.seed": 1}], marks=pytest.mark.long),
    ],
)
def test_a_task_shares_the_mesh_of_the_one_before_but_not_its_result(case, source, keys, changes, monkeypatch):
    built, build = [], sharing.problem_of
    monkeypatch.setattr(sharing, "problem_of", lambda *given: built.append(given) or build(*given))

    def errors(own):
        return invert(MPI.COMM_SELF, str(source or case), keys | own | {"run.checks": False})["error"]

    _, *shared = map(errors, [{}, *changes])
    assert len(built) == 1
    for own, found in zip(changes, shared, strict=True):
        sharing.forget()
        assert found == pytest.approx(errors(own), rel=1e-7), own


@pytest.mark.long
def test_the_state_converges_with_the_order_of_its_elements(case, tmp_path):
    tables = {"kind": "mesh", "vary": {"model.degree": [1, 2], "mesh.cells": [6, 12, 24]}}
    keys = {"truth.expression": "x / 5", "model.source": "cos(pi*x/6)*cos(pi*y/6)"}
    dirgnm.study(tables, tmp_path / "out", case=case, keys=keys, seeds=1)
    rows = table(tmp_path / "out" / "mesh.csv")
    assert [float(row["state order"]) for row in rows[2::3]] == pytest.approx([2, 3], abs=0.15)


@pytest.mark.long
def test_the_other_presets_by_make_on_two_ranks(case, shell):
    given = (
        f"CASE={case}",
        "SIZE=tiny",
        f"OUT={shell.folder}",
        f"BIN={Path(shutil.which('dirgnm', path=shell.environment['PATH'])).parent}",
    )
    shell.run("make", "-C", ROOT, "--old-file=install", "study-schedule", "study-coverage", "study-scaling", *given)
    auto, *pairs = table(shell.folder / "study-schedule" / "schedule.csv")
    assert auto["method.schedule"] == "auto" and len({row["error"] for row in pairs}) == 4
    assert float(auto["error"]) < max(float(row["error"]) for row in pairs)
    own, drawn = table(shell.folder / "study-coverage" / "coverage.csv")
    assert (own["truth"], drawn["truth"]) == ("own", "drawn") and 0.8 < float(drawn["coverage"]) <= 1
    timed = table(shell.folder / "study-scaling" / "scaling.csv")
    assert [(row["ranks"], row["unknowns"]) for row in timed] == [("1", "81"), ("2", "81"), ("1", "81"), ("2", "144")]
    assert float(timed[1]["error"]) == pytest.approx(float(timed[0]["error"]), rel=1e-4)
    facts = json.loads((shell.folder / "study-scaling" / "study.json").read_text())["facts"]
    assert facts["Command"].startswith("mpirun -n 2 dirgnm study scaling --case")
