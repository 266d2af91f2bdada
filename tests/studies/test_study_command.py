"""Whole studies at their tiny size."""

import csv
import json

import pytest
from mpi4py import MPI

import dirgnm
from dirgnm.cli.study import study as study_command
from dirgnm.errors import InputError
from dirgnm.studies import auto, coverage, ktc, mesh, mesh_runs
from dirgnm.studies.collection import collect
from dirgnm.studies.runner import run_tasks


def table(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def in_this_process(*words):
    study_command.main(list(map(str, words)), standalone_mode=False)


@pytest.mark.long
def test_an_example_from_one_task_to_its_report(shell, capsys):
    study, folder = ("study", "potential", "--size", "tiny", "--out", shell.folder / "out"), shell.folder / "out"
    in_this_process(*study[1:], "--task", 1)
    capsys.readouterr()
    in_this_process(*study[1:], "--list")
    listed = [line.split("\t") for line in capsys.readouterr().out.splitlines()]
    assert [row for row in listed if row[1] == "finished"] == [["1", "finished", "potential-smooth-single"]]
    assert f"{len(listed) - 1} to run, 1 finished earlier" in shell.dirgnm(*study).stdout
    least = {(row["case"], row["run"]): float(row["least error"]) for row in table(folder / "comparison.csv")}
    for case in ("potential-smooth", "potential-discontinuous"):
        clean, mean, single = (least[case, f"classical, {data}"] for data in ("noise-free", "averaged", "single"))
        assert clean < mean < single
        assert least[case, "hybrid, β = 1.2"] == pytest.approx(mean, rel=0.05)
    figures = json.loads((folder / "study.json").read_text())["figures"]
    assert (folder / "report.html").read_text().count("data:image/png") >= len(figures) == 5


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("nothing", "potential"),
        ("rate --list --collect", "only one"),
        ("rate --task 99", "0 to 11"),
        ("rate --set data.sigma=1", "--case FILE"),
        ("methods", "--case FILE"),
        ("darcy --case darcy-smooth", "its own cases"),
        ("rate --case tomograph", "no truth"),
        ("rate --case darcy-smooth --ranks 2", "mpirun -n 2"),
    ],
)
def test_bad_arguments_are_refused(words, message, tmp_path):
    with pytest.raises(InputError, match=message):
        in_this_process(*words.split(), "--out", tmp_path)


@pytest.mark.long
def test_the_mean_converges_and_the_latest_frame_does_not(tmp_path):
    in_this_process("rate", "--size", "tiny", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text()
    for needed in ("dirgnm study rate --size tiny", f"dirgnm {dirgnm.__version__}", "L²", "0, 1", 'href="steps.csv"'):
        assert needed in page
    assert "only tries the machinery" in page and "claims held" not in page
    for row in table(tmp_path / "rates.csv"):
        assert float(row["rate on Y_n"]) < 0 < float(row["fitted rate"])


def test_the_intervals_hold_on_every_kind_of_truth_under_two_rules(tmp_path):
    run_tasks(coverage.tasks("tiny"), tmp_path)
    defaults, _ = collect(coverage.STUDY, "tiny", tmp_path)[0].claims
    assert defaults.held, defaults.evidence
    cautious = table(tmp_path / "variants.csv")[1]  # its band is wider, since it must reach a smooth estimate too
    assert cautious["variant"] == "cautious" and 0.92 < float(cautious[coverage.DRAWN]) < coverage.MOST
    assert min(float(cautious[kind]) for kind in coverage.OTHERS) > coverage.LEAST_OF_OTHERS


@pytest.mark.long
def test_left_out_readings_of_the_hillslope_lie_within_their_intervals(outside_data):
    files = [str(file) for file in sorted(outside_data("resistivity/hillslope").iterdir())[:3]]
    found = coverage.every_tenth(MPI.COMM_SELF, "resistivity", {"data.paths": files})
    assert found["count"] > 200 and coverage.LEAST <= found["held"] / found["count"] <= coverage.MOST


@pytest.mark.parametrize("model", mesh_runs.SOURCES)
def test_the_manufactured_solutions_give_second_order(model):
    errors = mesh_runs.state_errors(MPI.COMM_SELF, model, 1, [8, 16])["error"]
    assert mesh.order([8, 16], errors) == pytest.approx(2, abs=0.1)


def test_the_unaided_estimate_is_near_the_best_iterate():
    shared = (MPI.COMM_SELF, "potential-ring", 20, 0, 30)
    best = auto.best_iterate(*shared)
    assert best["hybrid"] == pytest.approx(best["classical"], rel=0.1) and best["hybrid"] < best["dynamic"]
    assert auto.unaided(*shared, growth=2, rules=[])["auto"] < auto.MOST_RATIO * min(best.values())


def test_the_challenges_evaluation_set_is_scored_where_a_user_has_it(tmp_path, monkeypatch, outside_data):
    """Training targets stand in for it, in its layout."""
    source, folder = outside_data("ktc2023"), tmp_path / "ktc2023"
    data, masks = folder / "evaluation_datasets" / "level7", folder / "GroundTruths" / "level_7"
    data.mkdir(parents=True)
    masks.mkdir(parents=True)
    monkeypatch.setenv("DIRGNM_DATA", str(tmp_path))
    with pytest.raises(InputError, match=r"lacks .*level7/ref\.mat"):
        ktc.tasks("tiny")
    (data / "ref.mat").symlink_to(source / "ref.mat")
    for n in (1, 2, 3):
        (data / f"data{n}.mat").symlink_to(source / f"data{n}.mat")
        (masks / f"{n}_true.mat").symlink_to(source / f"true{n}.mat")
    (task,) = [task for task in ktc.tasks("tiny") if task.name == "evaluation-7-baseline"]
    rows = task.run(MPI.COMM_SELF, **task.settings)["rows"]
    assert [(row["name"], row["level"]) for row in rows] == [(f"target {n}", 7) for n in (1, 2, 3)]
    assert min(row["score"] for row in rows) > 0.4
