"""An estimator's own `Results`, against its estimates and against those of a run on the same files."""

import shutil
import sys
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest

import dirgnm
from dirgnm.core import trail
from dirgnm.run.runner import run_case

STORED = Path(__file__).parents[1] / "stored" / "v2"
KEYS = {"mesh.cells": 10, "sensors.grid": 4, "method.schedule": "auto"}


@pytest.mark.parametrize(
    ("folder", "point"), [pytest.param("surveys", (4, -0.5), marks=pytest.mark.long), ("logs", (3, 2))]
)
def test_surveys_and_pumping_tests_give_in_python_what_a_run_gives(tmp_path, folder, point):
    case = dirgnm.load_case(STORED / folder / "case.toml", {"output.uncertainty": True})
    run_case(case, tmp_path)
    inversion, run = dirgnm.Inversion(case), dirgnm.open(tmp_path)
    for frame in inversion.read_frames():
        inversion.assimilate(frame)
    inversion.finish()
    results = inversion.results()
    ours, theirs = results.at(*point), run.at(*point)
    assert ours.value.values == pytest.approx(theirs.value.values, rel=1e-3) and ours.value.units == theirs.value.units
    assert ours.high[-1] == pytest.approx(float(theirs.high[-1]), rel=0.02) and ours.frame.equals(theirs.frame)
    assert results.over().low[-1] == pytest.approx(float(run.over().low[-1]), rel=0.02)
    assert (results.trusted, results.checks, set(results.fields)) == (run.trusted, run.checks, set(run.fields))
    for name, number in run.quantities.items():
        assert results.quantities[name].pop("unit") == number.pop("unit")
        assert results.quantities[name] == pytest.approx(number, rel=0.02, abs=1e-5)
    assert [each.names for each in results.markers.values()] == [each.names for each in run.markers.values()]
    assert results.image(pixels=400).seen.values == pytest.approx(
        run.image(pixels=400).seen.values, abs=0.02, nan_ok=True
    )
    assert not list(inversion.read_frames())
    inversion.reset()
    assert len(list(inversion.read_frames())) == len(ours.frame)


def test_later_files_are_taken_up_even_after_a_checkpoint_and_a_late_one_is_refused(tmp_path):
    site = shutil.copytree(STORED / "surveys", tmp_path / "site")
    files = sorted((site / "surveys").iterdir())
    aside = [each.rename(tmp_path / each.name) for each in files[2:]]
    inversion = dirgnm.Inversion(site / "case.toml")
    for frame in inversion.read_frames():
        inversion.add(frame)
    inversion.save(tmp_path / "state.h5")
    aside[1].rename(files[3])
    for each in (inversion, dirgnm.Inversion(site / "case.toml", resume=tmp_path / "state.h5")):
        (frame,) = each.read_frames()
        assert frame.origin.label.endswith(files[3].name) and each.assimilate(frame).frames == 3
        assert each.results(intervals=False).at(4, -0.5).time.values == [np.datetime64("2026-03-22")]
    aside[0].rename(files[2])
    with pytest.raises(dirgnm.InputError, match="do not begin with the 3 frames"):
        next(inversion.read_frames())


def test_the_history_is_bounded_and_has_bands_where_they_were_asked_for(monkeypatch):
    monkeypatch.setattr(trail, "MOST_ROWS", 8)
    inversion, known = dirgnm.Inversion("darcy-smooth", KEYS), {}
    for number, frame in enumerate(dirgnm.simulate("darcy-smooth", 30, KEYS), 1):
        inversion.assimilate(frame, time=0.5 * number)
        known[number] = fd.assemble(inversion.estimate * fd.dx) / 36
        if number == 6:
            early = inversion.results()
    mean = inversion.results("K", "m/s").over()
    assert mean.frame.values.tolist() == [1, 6, 9, 17, 25, 30] and mean.time[-1] == 15 and mean.value.units == "m s-1"
    assert np.log(mean.value.values) == pytest.approx([known[each] for each in mean.frame.values], abs=1e-5)
    assert mean.frame[np.isfinite(mean.low)].values.tolist() == [6, 30] and len(early.timeline) == 6
    change = inversion.results().at(1, 1, change_from=6)
    assert change.low[-1] < 0 < change.high[-1] and np.isnan(change.low[2])  # the truth is at rest


SCRIPT = """
import dirgnm, firedrake as fd, numpy as np

mesh = fd.UnitIntervalMesh(20)
spaces = [fd.FunctionSpace(mesh, *each) for each in (("CG", 2), ("CG", 1), ("R", 0))]
V, (x,) = spaces[1], fd.SpatialCoordinate(mesh)

def state(u, f, c):
    p, trial, test = fd.Function(V), fd.TrialFunction(V), fd.TestFunction(V)
    a = fd.exp(u) * fd.inner(fd.grad(trial), fd.grad(test)) * fd.dx
    fd.solve(a == (1 + f + c * x) * test * fd.dx, p, fd.DirichletBC(V, 0, "on_boundary"))
    return p

points = np.linspace(0.1, 0.9, 7)[:, None]
start = [fd.Function(spaces[0]), fd.Function(V, name="source"), fd.Function(spaces[2])]
operator = dirgnm.differentiate(state, start, points)
penalties = [*(dirgnm.Matern(each, length=0.2, variance=1) for each in spaces[:2]), dirgnm.Normal(1.0)]
estimator = dirgnm.Estimator(operator, penalties, stream=dirgnm.Averaged(sigma=1e-3))
estimator.assimilate(0.4 * (points * (1 - points) * (1 + 0.3 * points)).ravel())
results, (u, f, c) = estimator.results(unit="ln m²/s"), estimator.estimate
low, high = estimator.posterior().band()
at = lambda function: fd.PointEvaluator(mesh, [[0.25]]).evaluate(function)[0]
assert list(results.fields) == ["parameter", "source"] and results.quantity.unit == "m²/s" and abs(at(u)) > 1e-3
found = [*np.log(results.at(0.25).to_array().values.ravel()), results["source"].at(0.25).value[0]]
assert np.allclose(found, [at(u), at(low[0]), at(high[0]), at(f)], atol=1e-6), found
assert results.quantities["parameter_3"]["low"] < float(c) < results.quantities["parameter_3"]["high"]
results.export("line.png")
print("agreed")
"""


@pytest.mark.long
def test_every_rank_gets_all_of_a_scripts_own_unknowns(shell):
    assert shell.run(sys.executable, "-c", SCRIPT, ranks=3).stdout.count("agreed") == 3
