"""Every job script, submitted to a real SLURM."""

import csv
import shutil

import numpy as np
import pytest

CASE = "potential-smooth"
SMALL = {"mesh.cells": 12, "data.frames": 12, "method.steps": 3, "solver.rtol": 1e-8, "output.report": False}
both_launchers = pytest.mark.parametrize("launcher", ["srun", "mpirun"])


@pytest.fixture
def stream(shell):
    """The arguments of a run that follows half a file of frames, and a function that writes the rest."""
    state = np.add.outer(*[np.linspace(0, 1, 13)] * 2).ravel()  # the case's is x + y
    np.savetxt(shell.folder / "all.csv", np.random.default_rng(0).normal(state, 5e-4, (12, 169)), delimiter=",")
    lines = (shell.folder / "all.csv").read_text().splitlines(keepends=True)
    live = shell.folder / "live.csv"
    live.write_text("".join(lines[:-6]))

    def write_the_rest():
        with live.open("a") as file:
            file.writelines(lines[-6:])

    keys = SMALL | {"data.batch": 1}
    return [CASE, "--data", live, "--follow", "--out", "job", *shell.settings(keys)], write_the_rest


def await_the_first_half(cluster, shell):
    history = shell.folder / "job" / "history.csv"
    cluster.wait_until(lambda: history.exists() and len(shell.history("job")) >= 6, "first six steps")


def test_a_run_from_a_copied_script_with_an_empty_cache_and_odd_names(cluster, shell):
    cluster.scripts = shutil.copytree(cluster.scripts, shell.folder / "my scripts")
    for name in ("FIREDRAKE_CACHE_DIR", "PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR"):
        del shell.environment[name]
    out = "it's $(touch ran) `touch ran`; *"
    job = cluster.submit(
        "run.sbatch", CASE, "--out", out, *shell.settings(SMALL), options=["-N1", "--ntasks-per-node=2"]
    )
    cluster.wait_until(lambda: any(shell.folder.glob("node/*/kernels/pyop2/*")), "kernel on the node's disk")
    cluster.finish(job)
    summary = shell.summary(out)
    assert (summary["status"], summary["ranks"], summary["steps"]) == ("done", 2, 15)
    assert not (shell.folder / "ran").exists()
    assert not any((shell.folder / "node").iterdir())


@pytest.mark.parametrize(("launcher", "by_the_clock"), [("srun", True), ("mpirun", False)])
def test_a_warned_job_requeues_and_ends_as_an_uninterrupted_run(cluster, shell, stream, launcher, by_the_clock):
    shell.environment["DIRGNM_LAUNCHER"] = launcher
    arguments, write_the_rest = stream
    job = cluster.submit("run.sbatch", *arguments, options=["--time=3"] if by_the_clock else [])
    await_the_first_half(cluster, shell)
    if not by_the_clock:
        shell.run("scancel", "--batch", "--signal=USR1", job)
    cluster.wait_until(lambda: cluster.field(job, "Restarts") == "1", "requeueing")
    write_the_rest()
    cluster.finish(job)
    assert "Resumed after frame 6." in cluster.log(job)
    assert [int(row["step"]) for row in shell.history("job")] == list(range(1, 16))
    shell.dirgnm("run", CASE, "--data", "all.csv", "--out", "plain", keys=SMALL)
    resumed, plain = (np.load(shell.folder / run / "image.npz")["estimate"] for run in ("job", "plain"))
    assert np.linalg.norm(resumed - plain) < 1e-5 * np.linalg.norm(plain)


@both_launchers
def test_a_cancelled_job_saves_and_stays_cancelled(cluster, shell, stream, launcher):
    shell.environment["DIRGNM_LAUNCHER"] = launcher
    job = cluster.submit("run.sbatch", *stream[0])
    await_the_first_half(cluster, shell)
    shell.run("scancel", job)
    cluster.wait_until(cluster.is_empty, "end of the job")
    assert (cluster.field(job, "JobState"), cluster.field(job, "Restarts")) == ("CANCELLED", "0")
    assert (shell.folder / "job" / "state.h5").exists(), cluster.log(job)
    assert not any((shell.folder / "node").iterdir())


def test_the_scripts_leave_the_number_of_ranks_to_the_options(cluster, shell):
    job = cluster.submit(
        "run.sbatch", CASE, "--out", "out", *shell.settings(SMALL), options=["-N1", "--ntasks-per-node=1"]
    )
    cluster.finish(job)
    assert shell.summary("out")["ranks"] == 1


def test_a_plan_knows_the_partition_and_its_line_runs_the_job(cluster, shell):
    said = shell.dirgnm("plan", CASE, "--ranks", 2, "--out", "my run", keys=SMALL).stdout
    assert "of 4.19 GB (the partition test)" in said
    cluster.finish(shell.run("bash", "-c", said.splitlines()[-1]).stdout.split()[-1])
    summary = shell.summary("my run")
    assert (summary["status"], summary["ranks"], summary["steps"]) == ("done", 2, 15)


def test_requeueing_has_a_limit(cluster, shell, stream):
    shell.environment["DIRGNM_MOST_REQUEUES"] = "0"
    job = cluster.submit("run.sbatch", *stream[0], options=["--ntasks=1"])
    await_the_first_half(cluster, shell)
    shell.run("scancel", "--batch", "--signal=USR1", job)
    cluster.finish(job, status=75)
    assert "out of requeues" in cluster.log(job)


@both_launchers
def test_bad_input_fails_the_job(cluster, shell, launcher):
    shell.environment["DIRGNM_LAUNCHER"] = launcher
    job = cluster.submit("run.sbatch", CASE, "--set", "method.bta=1")
    cluster.finish(job, status=2)
    assert "Did you mean method.beta?" in cluster.log(job)


def test_a_study_as_an_array_runs_only_what_is_unfinished(cluster, shell):
    shell.dirgnm("study", "rate", "--size", "tiny", "--out", "my study")
    folder = shell.folder / "my study"
    expected = (folder / "rates.csv").read_text()
    for name in ("tasks/jump-1.npz", "tasks/kink-0.npz", "rates.csv", "report.html"):
        (folder / name).unlink()
    printed = shell.run(cluster.scripts / "submit-study.sh", "rate", "tiny", "my study", "--time=10").stdout
    jobs = dict(line.split() for line in printed.splitlines())
    cluster.finish(jobs["collect"])
    assert len(list(shell.folder.glob(f"slurm-{jobs['tasks']}_*.out"))) == 2
    assert (folder / "rates.csv").read_text() == expected
    assert (folder / "report.html").exists()


def test_a_users_study_as_arrays_of_one_and_two_ranks_reports_all_but_its_failure(cluster, shell):
    shutil.copytree(cluster.scripts.parent / "examples" / "nonlinear", shell.folder / "mine")
    (shell.folder / "mine" / "my study.toml").write_text(
        'case = "case.toml"\nseeds = 1\n[[in_step]]\nrun.ranks = [1, 2, 1]\nprior.length = [0.1, 0.1, 1e-6]'
    )
    words = ("mine/my study.toml", "tiny", "out", "--time=10", "--", "--set", "mesh.cells=8")
    *arrays, (_, collecting) = map(
        str.split, shell.run(cluster.scripts / "submit-study.sh", *words).stdout.splitlines()
    )
    cluster.finish(collecting, status=2)
    assert len(arrays) == 2 and "prior.length is so short" in cluster.log(collecting)
    one, two, failed = csv.DictReader((shell.folder / "out" / "results.csv").read_text().splitlines())
    assert (one["ranks"], two["ranks"], failed["status"]) == ("1", "2", "failed")
    assert float(two["relative_error"]) == pytest.approx(float(one["relative_error"]), rel=1e-4)
    assert (shell.folder / "out" / "errors.pdf").exists()


@pytest.mark.parametrize(("kind", "launcher", "unknowns"), [("strong", "srun", 13**2), ("weak", "mpirun", 18**2)])
def test_scaling_tabulates_each_rank_count(cluster, shell, kind, launcher, unknowns):
    shell.environment["DIRGNM_LAUNCHER"] = launcher
    job = cluster.submit("scaling.sbatch", kind, CASE, 12, "times", *shell.settings(SMALL))
    cluster.finish(job)
    one, two = csv.DictReader((shell.folder / "times" / "scaling.csv").read_text().splitlines())
    assert [(int(row["ranks"]), int(row["unknowns"])) for row in (one, two)] == [(1, 13**2), (2, unknowns)]
    speedup = float(one["median_seconds_per_step"]) / float(two["median_seconds_per_step"])
    assert float(two["efficiency"]) == pytest.approx(speedup * unknowns / 13**2 / 2, abs=5e-3)
    if kind == "strong":
        assert float(two["relative_error"]) == pytest.approx(float(one["relative_error"]), rel=1e-5)
