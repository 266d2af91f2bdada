"""Unknowns on a boundary, several unknowns and 1D meshes, from a case file to the exports."""

import re
from pathlib import Path

import numpy as np
import pytest

import dirgnm
import dirgnm.jobs
from dirgnm import InputError, load_case
from dirgnm.case.stored import as_stored, fingerprint
from dirgnm.inversion import problem_of
from dirgnm.problem.verification import verify
from dirgnm.results.surface import Surface
from dirgnm.run.runner import run_case

CORROSION = Path(dirgnm.jobs.__file__).parent / "examples" / "corrosion"
ROBIN = """
from firedrake import Function, TestFunction, ds, dx, exp, grad, inner
from dirgnm import ForwardModel

class Robin(ForwardModel):
    def states(self, u):
        p, w = Function(self.space), TestFunction(self.space)
        hidden = ds(int(self.constants["tag"]), degree=4)
        self.solve(inner(grad(p), grad(w)) * dx + exp(u) * p * w * hidden - self.supply(w), p)
        return [p]
"""
STRIP = {
    "model": {"file": "model.py", "boundary": [{"tags": "top", "flux": 1}], "constants": {"tag": 3}},
    "mesh": {"cells": [30, 6], "upper": [1, 0.2]},
    "sensors.points": [[x, 0.2] for x in np.linspace(0.025, 0.975, 20).tolist()],
    "prior.length": 0.1,
    "data": {"sigma": 0.001, "frames": 3},
    "truth": {"expression": "0.7*sin(2*pi*x)", "refinement": 2},
}


def robin(folder, **keys):
    (folder / "model.py").write_text(ROBIN)
    (folder / "case.toml").write_text("version = 1")
    return load_case(folder, STRIP | keys)


def share_held(results, truth):
    field = results.field()
    true = truth(*(field[axis].values for axis in "xyz" if axis in field))
    return float(np.mean((field["low"] <= true) & (true <= field["high"])))


def test_a_robin_coefficient_has_its_error_and_its_curve_on_its_side(tmp_path):
    summary = run_case(robin(tmp_path, **{"prior.boundary": "bottom"}), tmp_path / "out")
    assert summary["relative_error"] < 0.1 and summary["unknowns"] == 31 and summary["trusted"]
    results = dirgnm.open(tmp_path / "out")
    assert results.mesh.axes == "s" and share_held(results, lambda x, y: 0.7 * np.sin(2 * np.pi * x)) > 0.85
    assert results["truth"].at(0.1, 0)["value"].item() == pytest.approx(0.7 * np.sin(0.2 * np.pi), abs=1e-6)


def test_a_field_that_acts_only_on_a_side_is_told_so(tmp_path):
    summary = run_case(robin(tmp_path, **{"output.report": False, "output.uncertainty": False}), tmp_path / "out")
    assert sum("Set prior.boundary = [3]" in each for each in summary["warnings"]) == 1


@pytest.mark.long
def test_a_surface_of_a_brick(tmp_path):
    keys = {
        "model": {"boundary": [{"tags": "back", "flux": 1}], "file": "model.py", "constants": {"tag": 3}},
        "mesh": {"cells": [10, 2, 10], "lower": [0, 0, 0], "upper": [1, 0.1, 1]},
        "sensors.points": [[x / 8, 0.1, z / 8] for x in range(1, 8) for z in range(1, 8)],
        "prior": {"boundary": "front", "length": 0.2},
        "truth": {"expression": "0.5*sin(3*x)*z", "refinement": 2},
    }
    assert run_case(robin(tmp_path, **keys), tmp_path / "out")["relative_error"] < 0.2
    results = dirgnm.open(tmp_path / "out")
    assert results.mesh.axes == "xz"
    assert results.at(0.5, 0, 0.7)["value"][-1] == pytest.approx(0.35, abs=0.05)
    for suffix in (".csv", ".nc", ".vtu", ".xdmf", ".png"):
        assert results.export(tmp_path / f"field{suffix}").stat().st_size > 300


def test_a_closed_surface_is_seen_from_one_side_and_averaged_whole():
    nodes = np.array([[2, 0, 0], [0, 2, 0], [-2, 0, 0], [0, -2, 0], [0, 0, 1], [0, 0, -1]], dtype=float)
    surface = Surface(nodes, np.array([[k, (k + 1) % 4, pole] for k in range(4) for pole in (4, 5)]))
    height = nodes[:, 2]
    assert (surface.axes, len(surface.flat.cells)) == ("xy", 4) and "seen from +z" in surface.titles[0]
    assert [surface.at(each) @ height for each in ((0.5, 0.5), (0.5, 0.5, -0.5))] == pytest.approx([0.5, -0.5])
    assert [surface.over(each) @ height for each in (None, {"z": (0, 1)})] == pytest.approx([0, 1 / 3], abs=1e-3)


def check_corrosion(folder):
    results = dirgnm.open(folder)
    errors, speed = results.summary["relative_errors"], results.quantities["speed"]
    assert errors["transfer"] < 0.15 and errors["source"] < 0.15 and speed["low"] < 0.8 < speed["high"] < 1.2
    assert results.trusted and not results.summary["warnings"]
    assert share_held(results["transfer"], lambda x, y: np.exp(0.7 * np.sin(2 * np.pi * x))) > 0.85
    assert share_held(results["source"], lambda x, y: 5e6 * np.exp(-20 * (x - 0.6) ** 2)) > 0.85
    return results


@pytest.mark.long
def test_three_unknowns_of_very_different_sizes(tmp_path):
    case = load_case(CORROSION, {"data.frames": 3})
    assert all(check.passed for check in verify(problem_of(case)))
    run_case(case, tmp_path)
    source = check_corrosion(tmp_path)["source"].at(0.6, 0.1)
    assert source.frame.values.tolist() == [1, 2, 3] and source["value"].units == "uW m-3"


@pytest.mark.long
def test_several_unknowns_resume_on_other_ranks(shell):
    shell.dirgnm("run", CORROSION, "--out", "out", keys={"data.frames": 2, "method.steps": 0}, ranks=2)
    run_case(load_case(CORROSION, {"data.frames": 4}), shell.folder / "out", resume=True)
    assert check_corrosion(shell.folder / "out")["source"].timeline.frames.tolist() == [1, 2, 3, 4]


@pytest.mark.long
def test_teams_of_ranks_draw_with_the_same_scales(shell):
    keys = {"data.frames": 1, "posterior.method": "refit", "posterior.draws": 40, "output.report": False}
    keys |= {"mesh.cells": [12, 3], "sensors.grid": 4, "data.sigma": 0.01}
    shell.dirgnm("run", CORROSION, "--out", "teams", keys=keys, ranks=2)
    alone = run_case(load_case(CORROSION, keys), shell.folder / "alone")["quantities"]["speed"]
    assert shell.summary("teams")["quantities"]["speed"] == pytest.approx(alone, abs=0.01)


@pytest.mark.parametrize(
    "keys", [{"unknowns.speed.variance": 1}, {"unknowns.source.length": 0.2}, {"unknowns.speed": None}]
)
def test_other_unknowns_do_not_resume(keys):
    stored = fingerprint(load_case(CORROSION))
    as_stored(load_case(CORROSION, {"unknowns.speed.unit": "1/km"}), stored, "out")
    with pytest.raises(InputError, match="the case has changed"):
        as_stored(load_case(CORROSION, keys), stored, "out")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"prior.length": 1}, "prior.length cannot go with [unknowns]"),
        ({"unknowns.source.lenght": 1}, "Did you mean unknowns.source.length?"),
        ({"unknowns.speed.length": 1}, "a number takes no length"),
        ({"unknowns.speed.truth": None}, "a truth for all unknowns, or for none"),
        ({"unknowns.speed.truth": "x"}, "unknowns.speed.truth"),
        ({"unknowns.time.truth": 1}, "'time' cannot be a name"),
        ({"unknowns.more.truth": 1}, "states(self, transfer, source, speed, more)"),
        ({"unknowns.transfer.boundary": "botom"}, "unknowns.transfer.boundary: the mesh has no boundary tag"),
        ({"unknowns.transfer": None, "unknowns.source": None}, "the first unknown must be a field"),
        ({"model.name": "darcy", "model.boundary": None}, "[unknowns] needs model.file"),
        ({"mesh.cells": [4, 4, 4]}, "one for each axis"),
        ({"mesh.cells": [4, 0]}, "mesh.cells[2]: must be greater than or equal to 1"),
        ({"mesh.cells": 0}, "mesh.cells: must be greater than or equal to 1"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        next(dirgnm.simulate(CORROSION, 1, keys))


LINE = {
    "mesh": {"cells": 60, "lower": [0], "upper": [2]},
    "model": {"name": "potential", "source": 10, "boundary": [{"tags": ["left", "right"], "value": 0}]},
    "sensors.grid": 19,
    "prior.length": 0.2,
    "truth": {"expression": "2 + sin(3*x)", "refinement": 3},
    "data": {"sigma": 0.001, "frames": 2},
}


def test_a_line_from_the_check_to_the_exports(tmp_path):
    (tmp_path / "case.toml").write_text("version = 1")
    assert all(check.passed for check in verify(problem_of(load_case(tmp_path, LINE))))
    run_case(load_case(tmp_path, LINE), tmp_path / "out")
    summary = run_case(load_case(tmp_path, LINE | {"data.frames": 3}), tmp_path / "out", resume=True)
    results = dirgnm.open(tmp_path / "out")
    assert summary["frames"] == 3 and summary["relative_error"] < 0.1
    assert share_held(results, lambda x: 2 + np.sin(3 * x)) > 0.85
    for suffix in (".csv", ".nc", ".vtu", ".xdmf", ".png"):
        assert results.export(tmp_path / f"field{suffix}").stat().st_size > 300
