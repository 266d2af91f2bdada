"""Runs whose final intervals come from draws."""

import csv
import signal

import h5py
import numpy as np
import pytest

from dirgnm import InputError, Inversion, load_case
from dirgnm.run.runner import run_case
from dirgnm.run.signals import Signals

KEYS = {"method.schedule": "auto", "data.frames": 3, "data.sigma": 0.05, "output.samples": 2, "posterior.warmup": 20}


def results(folder):
    with (folder / "fit.csv").open() as file:
        limits = np.array([[row["low"], row["high"]] for row in csv.DictReader(file)], dtype=float)
    return {name: np.load(folder / "image.npz")[name] for name in ("low", "high", "std", "samples")} | {"fit": limits}


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "ranks", "stop"),
    [
        ("refit", 3, signal.SIGUSR1),
        ("hamiltonian", 1, signal.SIGTERM),
    ],
)
def test_a_stopped_run_resumes_to_the_same_draws(shell, aquifer, method, ranks, stop):
    whole, out = shell.folder / "whole", shell.folder / "out"
    keys = KEYS | {"posterior.method": method, "posterior.draws": 60}
    assert aquifer.run(whole, KEYS)["posterior"] == {"method": "laplace"}
    linearised = results(whole)
    summary = aquifer.run(whole, keys, resume=True)
    assert summary["posterior"].items() >= {"method": method, "draws": 60}.items()
    for name, values in results(whole).items():  # every output has changed, but not by much
        change = np.nanmean(np.abs(values - linearised[name]))
        assert 0 < change < (3 if name == "samples" else 0.5) * np.nanmean(linearised["std"]), name

    settings = shell.settings(aquifer.keys | keys | {"posterior.draws": 100_000})
    job = shell.start("dirgnm", "run", "darcy-smooth", "--out", "out", "--progress", "lines", *settings, ranks=ranks)
    line = next(line for line in job.stdout if line.startswith(("refits ", "draws ")))
    assert ranks == 1 or f"in {ranks} teams" in line
    job.send_signal(stop)
    job.communicate(timeout=60)
    assert (job.returncode, shell.summary("out")["status"]) == (75, "stopped")
    with h5py.File(out / "draws.h5") as file:
        assert len(file["deviations"]) >= ranks
    resumed = aquifer.run(out, keys, resume=True)
    for name, values in results(whole).items():
        assert results(out)[name] == pytest.approx(values, abs=2e-3, nan_ok=True), name
    ours, theirs = (each["quantities"]["permeability"] for each in (resumed, summary))
    assert (ours["low"], ours["high"]) == pytest.approx((theirs["low"], theirs["high"]), rel=1e-3)


def test_a_signal_ends_the_work_on_the_final_intervals(tmp_path, aquifer, monkeypatch):
    signals, laplace = Signals(), Inversion.laplace

    def signalled(inversion, solving=True, monitor=None):
        if solving:
            signals._note(signal.SIGTERM, None)
        return laplace(inversion, solving, monitor)

    case = load_case("darcy-smooth", aquifer.keys | KEYS)
    with monkeypatch.context() as patch:
        patch.setattr(Inversion, "laplace", signalled)
        summary = run_case(case, tmp_path, signals=signals)
    assert summary["status"] == "stopped" and "samples" not in np.load(tmp_path / "image.npz")
    summary = run_case(case, tmp_path, resume=True)
    assert (summary["status"], summary["intervals_frame"]) == ("done", 3)


def test_a_run_that_laplace_cannot_serve_is_not_trusted(tmp_path, aquifer):
    keys = {"method.schedule": "auto", "data.frames": 1, "prior.bounds": [0.0, 0.5], "prior.variance": 9}
    summary = aquifer.run(tmp_path, keys)
    (check,) = [each for each in summary["checks"] if each["name"] == "intervals"]
    assert not (summary["trusted"] or check["passed"]) and 'posterior.method = "refit"' in check["message"]
    assert check["message"] in summary["warnings"]


def test_draws_that_cannot_be_made_are_refused_at_once(tmp_path, aquifer):
    for keys, said in [
        ({"posterior.method": "hamiltonian", "prior.kind": "tv"}, 'use "refit"'),
        ({"posterior.method": "refit", "output.samples": 201}, "as many posterior.draws"),
        ({"posterior.method": "refit", "output.uncertainty": False}, "needs output.uncertainty"),
    ]:
        with pytest.raises(InputError, match=said):
            load_case("darcy-smooth", keys)
    with pytest.raises(InputError, match="lower posterior"):
        aquifer.run(tmp_path, {"posterior.method": "refit", "posterior.draws": 10**6, "solver.memory": 1})
    assert not (tmp_path / "history.csv").exists()
