"""Series of surveys, from closed formulas and from the field."""

import csv
from pathlib import Path

import h5py
import numpy as np
import pytest

from dirgnm import InputError, load_case
from dirgnm.data.options import ReadOptions
from dirgnm.resistivity.files import read_surveys
from dirgnm.run.runner import run_case

QUIET = {"output.report": False, "noise.relative": 0.01}


def fit_of(folder):
    with (folder / "fit.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}


def resistivity_at(folder, place):
    with h5py.File(folder / "series.h5") as series:
        return np.exp(-series["estimate"][()][:, np.argmin(np.linalg.norm(series["nodes"][()] - place, axis=1))])


@pytest.mark.long
def test_drying_ground_with_other_readings_an_outlier_and_a_restart_on_three_ranks(shell, exact):
    electrodes, quadrupoles = exact.line()
    random, surveys, out = np.random.default_rng(0), shell.folder / "surveys", shell.folder / "out"

    def write(number, upper, kept):
        values = exact.readings(electrodes, quadrupoles[kept], upper, 100) * random.normal(1, 0.01, len(kept))
        values[[3, 7]] *= [np.nan, 3 if number == 4 else 1]
        exact.write(surveys / f"{number}.dat", electrodes, quadrupoles[kept], values)

    write(1, 100, np.arange(60))
    write(2, 100, np.arange(60))
    run_case(load_case("resistivity", {"data.paths": str(surveys), **QUIET}), out)
    write(3, 200, np.arange(len(quadrupoles)))
    write(4, 400, last := random.permutation(len(quadrupoles))[:70])
    following = {**QUIET, "data.idle": 0.5, "output.report": True}
    shell.dirgnm("run", "resistivity", "--data", surveys, "--out", out, "--resume", "--follow", keys=following, ranks=3)

    run_case(load_case("resistivity", {"data.paths": str(surveys), **QUIET}), clean := shell.folder / "clean")
    assert resistivity_at(out, (7.5, 0)) == pytest.approx(resistivity_at(clean, (7.5, 0)), rel=0.02)
    assert resistivity_at(out, (7.5, 0)) == pytest.approx([100, 100, 200, 400, 400], rel=0.15)
    assert resistivity_at(out, (7.5, -3)) == pytest.approx(100, rel=0.3)
    fit = fit_of(out)
    assert np.column_stack([fit[name] for name in "abmn"]).tolist() == quadrupoles[last].tolist()
    assert fit["predicted"] == pytest.approx(exact.readings(electrodes, quadrupoles[last], 400, 100), rel=0.04)
    assert (fit["used"][3], np.argmin(fit["weight"]), shell.summary("out")["outliers"]) == (0, 7, 1)
    assert all(title in (out / "report.html").read_text() for title in ("Bad readings", "Measured and predicted"))


def test_a_changed_layout_is_refused_and_the_surveys_before_it_are_kept(tmp_path, exact):
    electrodes, quadrupoles = exact.line(8)
    for number, stretch in enumerate((1, 1.5)):
        exact.write(
            tmp_path / f"in/{number}.dat", stretch * electrodes, quadrupoles, exact.readings(electrodes, quadrupoles)
        )
    case = load_case("resistivity", {"data.paths": str(tmp_path / "in"), **QUIET})
    for resume in (False, True):  # the checkpoint must not count it as taken
        with pytest.raises(InputError, match=r"1\.dat: the layout has changed"):
            run_case(case, tmp_path / "out", resume=resume)
    assert resistivity_at(tmp_path / "out", (3, -1)) == pytest.approx([100], rel=0.01)


@pytest.mark.long
def test_two_layers_under_a_grid_on_two_ranks(shell, exact):
    line, along = exact.line(7)
    electrodes = np.vstack([line + np.array([0, y, 0]) for y in range(2)])
    quadrupoles = np.vstack([along, along + 7, [(a, a + 7, a + s, a + s + 7) for s in (1, 2) for a in range(1, 6)]])
    values = exact.readings(electrodes, quadrupoles, 300, 100)
    survey = exact.write(shell.folder / "grid.dat", electrodes, quadrupoles, values)
    shell.dirgnm("run", "resistivity", "--data", survey, "--out", "out", keys={"noise.relative": 0.01}, ranks=2)
    assert fit_of(shell.folder / "out")["predicted"] == pytest.approx(values, rel=0.02)
    top, bottom = (resistivity_at(shell.folder / "out", (3, 0.5, z))[-1] for z in (0, -1.8))
    assert (top, bottom) == (pytest.approx(300, rel=0.15), pytest.approx(100, rel=0.4))


def test_readings_of_the_hillslope_that_are_left_out(tmp_path, exact, outside_data):
    files = sorted(outside_data("resistivity/hillslope").iterdir())[::5]
    surveys = [read_surveys(Path(file), ReadOptions(), None)[0] for file in files]
    left_out = np.arange(784) % 10 == 3
    for number, each in enumerate(surveys):
        exact.write(
            tmp_path / f"in/{number}.dat", each.electrodes, each.quadrupoles, np.where(left_out, np.nan, each.values)
        )
    run_case(load_case("resistivity", {"data.paths": str(tmp_path / "in"), "output.report": False}), tmp_path / "out")
    with h5py.File(tmp_path / "out/series.h5") as series:
        ratios = series["predicted"][:3] / [survey.values for survey in surveys]
    assert np.sqrt(np.mean(np.log(ratios[:, left_out]) ** 2)) < 0.03
