"""Transient tests against Theis's solution, its images, and a real site."""

import csv
import json
import time
from pathlib import Path

import numpy as np
import pytest

from dirgnm import Inversion
from dirgnm.inversion import problem_of
from dirgnm.problem.verification import verify
from dirgnm.run.outputs import predicted

STEPS = [(0, 0.002), (1000, 0.002), (5000, -0.004)]
STEPPED = "well,rate,start,end,test,radius\nA,-0.002,0,,one,0.1\nA,-0.004,1000,5000,one,\n"
TIMES = np.r_[np.geomspace(3, 1000, 12), 1000 + np.geomspace(3, 4000, 12), 5000 + np.geomspace(3, 9000, 12)].round()
RIVER, BARRIER = ({"line": [[40, 0], [40, 1]], kind: 0} for kind in ("value", "flux"))
COARSE = {"mesh.shape": "box", "mesh.lower": [-900, -900], "mesh.upper": [900, 900], "mesh.cells": 37}


def log_of(rows):
    return "test,well,time,drawdown\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("keys", "image"),
    [({}, 0), (COARSE, 0), ({"model.boundary": [RIVER]}, -1), ({"model.boundary": [BARRIER]}, 1)],
    ids=["endless", "coarse", "river", "barrier"],
)
def test_theis_is_met_in_every_well(field, keys, image):
    field.write("model.wells", STEPPED)
    rows = [("one", well, time, "") for well in field.WELLS for time in TIMES]
    field.write("aquifer.scheme", log_of(rows))
    problem = problem_of(field.case(keys | {"prior.mean": np.log(field.T), "aquifer.log_storativity": np.log(field.S)}))
    problem.settle()
    found = problem.operator.evaluate(problem.start)[problem.binned.bins].reshape(4, -1)
    exact = [field.theis("A", *row[1:3], STEPS) + image * field.theis((80, 0), *row[1:3], STEPS) for row in rows]
    for ours, theirs in zip(found, np.reshape(exact, (4, -1)), strict=True):
        assert ours == pytest.approx(theirs, rel=0.01, abs=1e-3 * theirs.max())
    if not keys:
        assert [check.passed for check in verify(problem)] == [True] * 3


def test_heads_with_a_loss_a_slip_and_a_gap(field):
    """The rates are positive, as hydrogeologists write them."""
    field.write("model.wells", STEPPED.replace("-0.", "0."))
    times, random = np.arange(10, 9000, 10.0), np.random.default_rng(0)
    rates = np.select([times <= 1000, times <= 5000], [0.002, 0.004])
    drawdowns = np.array([[field.theis("A", well, time, STEPS) for well in field.WELLS] for time in times])
    drawdowns[:, 0] += 100 * rates + 3e4 * rates**2
    drawdowns[250:, 1] -= 0.2
    heads = 80 - drawdowns + random.normal(0, 0.002, drawdowns.shape)
    heads[100:400, 2] = np.nan
    field.write("data.paths", "time,A,B,C,D\n" + "".join(",".join(map(str, row)) + "\n" for row in np.c_[times, heads]))
    summary = field.run({"aquifer.storativity": "number"})
    found = summary["calibration"]
    assert field.estimate() == pytest.approx(np.log(field.T), abs=0.03)
    assert found["log_storativity"] == pytest.approx(np.log(field.S), abs=0.05)
    assert (found["well_loss"], found["turbulent_loss"]) == pytest.approx((0.4, 0.48), abs=0.05)
    assert any(warning.startswith("The log of B in test one jumps at 2510 s") for warning in summary["warnings"])
    assert field.fit("predicted") == pytest.approx((80 - drawdowns).ravel(), abs=0.02)


@pytest.mark.long
def test_new_times_and_a_new_test_join_a_run_on_two_ranks_which_then_resumes(shell, field):
    def rows(test, pumped, times):
        return [(test, well, t, field.theis(pumped, well, t, [(0, 0.002)])) for t in times for well in "BCD"]

    def wait_for(count):
        deadline = time.monotonic() + 200
        while not (field.folder / "out/fit.csv").exists() or len(field.fit("observed")) < count:
            assert job.poll() is None, job.communicate()
            assert time.monotonic() < deadline
            time.sleep(0.05)

    times, wells = np.geomspace(10, 5000, 14), "x,y,rate,test\n0,0,-0.002,one\n"
    first, second = rows("one", "A", times), rows("two", (20, 10), times)
    field.write("model.wells", wells)
    field.write("data.paths", log_of(first[:25])[:-25])  # its last line is cut
    keys = {**field.keys, "output.interval": 0, "data.frames": 2}
    job = shell.start("dirgnm", "run", "pumping-tests", "--follow", "--out", "out", *shell.settings(keys), ranks=2)
    wait_for(24)
    field.write("data.paths", log_of(first + second[:30]))
    field.write("model.wells", wells + "20,10,-0.002,two\n")
    assert job.wait(timeout=200) == 0, job.communicate()
    assert len(field.fit("observed")) == 72

    field.write("data.paths", log_of(first + second))
    summary = field.run({"output.report": True}, resume=True)
    assert (summary["frames"], summary["stop_reason"]) == (3, "converged")
    assert field.fit("predicted") == pytest.approx([row[3] for row in first + second], rel=0.01, abs=2e-4)
    assert "in test two, log-log" in (field.folder / "out/report.html").read_text()
    assert json.loads((field.folder / "out/summary.json").read_text())["warnings"] == []


def test_rows_without_titles_or_times(field):
    """A frame a minute, as the steady model takes them: changes of head, sensor by sensor for each test."""
    field.write("model.wells", "x,y,rate,experiment\n0,0,-0.002,0\n12,3,-0.002,1\n")
    heads = [[-field.theis(p, well, 60 * n, [(0, 0.002)]) for p in "AB" for well in field.WELLS] for n in range(1, 40)]
    field.write("data.paths", "".join(",".join(map(str, row)) + "\n" for row in heads))
    assert field.run({"data.interval": 60})["calibration"]["log_storativity"] == pytest.approx(
        np.log(field.S), abs=0.02
    )
    assert field.estimate() == pytest.approx(np.log(field.T), abs=0.01)


def test_a_test_at_horkheim_that_is_left_out(tmp_path, outside_data):
    folder = outside_data("horkheim")
    header, *rows = csv.reader(Path(folder / "drawdown.csv").read_text().splitlines())
    blanked = [[*row[:3], row[3] * (row[0] != "p42")] for row in rows]
    (tmp_path / "log.csv").write_text("".join(",".join(row) + "\n" for row in [header, *blanked]))
    tables = {
        "data.paths": tmp_path / "log.csv",
        "sensors.file": folder / "sensors.csv",
        "model.wells": folder / "wells.csv",
    }
    inversion = Inversion("pumping-tests", {key: str(path) for key, path in tables.items()})
    inversion.assimilate(inversion.problem.binned.frame)
    chosen, measured = [row[0] == "p42" != row[1] for row in rows], np.array([float(row[3]) for row in rows])
    uniform = 0.13
    assert np.linalg.norm((predicted(inversion) - measured)[chosen]) < uniform * np.linalg.norm(measured[chosen])
    site = inversion.quantities()  # against a fit of Theis's curve, by others, to all the wells that were not pumped
    assert np.log([site[name][0].value for name in ("transmissivity", "storativity")]) == pytest.approx(
        [-3.34, -4.15], abs=0.3
    )
