"""Electrodes that are surveyed anew, over ground that stays as it is."""

import numpy as np
import pytest

import dirgnm
from dirgnm import load_case
from dirgnm.run.runner import run_case

KEYS = {"output.report": False, "noise.relative": 0.01}


def moved(electrodes):
    found = electrodes.copy()
    found[[3, 6], 0] += 0.3, -0.2
    return found


def largest_change(folder, frame=-1):
    image = dirgnm.open(folder).image(frame, change_from=1, percent=True, pixels=4000)
    return np.abs(image.value.values[image.seen.values > 0.5]).max()


def test_a_move_over_two_layers_is_no_change(tmp_path, exact):
    electrodes, quadrupoles = exact.line(10)
    for number, places in enumerate((electrodes, moved(electrodes))):
        exact.write(
            tmp_path / f"in/{number}.dat", places, quadrupoles, values := exact.readings(places, quadrupoles, 200, 50)
        )
    assert np.abs(values / exact.readings(electrodes, quadrupoles, 200, 50)).max() > 1.8
    summary = run_case(load_case("resistivity", KEYS | {"data.paths": str(tmp_path / "in")}), tmp_path / "out")
    fit = dirgnm.open(tmp_path / "out").readings
    assert fit.observed.values == pytest.approx(values) and np.all(np.abs(fit.predicted - values) < fit.sigma)
    assert summary["trusted"] and summary["outliers"] == 0
    assert largest_change(tmp_path / "out") < 1


@pytest.mark.long
@pytest.mark.parametrize(("layout", "within"), [("line", 0.035), ("grid", 0.05)])
def test_what_the_reduction_leaves(tmp_path, exact, layout, within):
    electrodes, quadrupoles = getattr(exact, layout)()
    shifted = electrodes.copy()
    shifted[[3, 9], 0] += 0.3, -0.2
    surveys = [exact.readings(places, quadrupoles, 200, 20, 0.7) for places in (electrodes, shifted)]
    for number, places in enumerate((electrodes, shifted)):
        exact.write(tmp_path / f"in/{number}.dat", places, quadrupoles, surveys[number])
    inversion = dirgnm.Inversion("resistivity", {"data.paths": str(tmp_path / "in"), "noise.relative": 0.005})
    frames = inversion.read_frames()
    inversion.assimilate(next(frames))
    inversion.add(next(frames))
    assert surveys[1] - inversion.problem.offsets(surveys[1]) == pytest.approx(surveys[0], rel=within)
    by_factors = surveys[1] * exact.readings(electrodes, quadrupoles) / exact.readings(shifted, quadrupoles)
    assert np.abs(by_factors / surveys[0] - 1).max() > 0.15


@pytest.mark.long
def test_a_cable_that_shifts_on_a_bed_is_followed_and_resumed_on_two_ranks(shell, exact):
    electrodes, quadrupoles = exact.line(10)
    electrodes[:, 2] = -1
    shifted = moved(electrodes)
    shifted[[3, 8], 2] += 0.2, -0.3
    keys, out = KEYS | {"ground.water.level": 0, "data.paths": str(shell.folder / "in")}, shell.folder / "out"

    def write(number, places):
        values = exact.readings(places, quadrupoles, 50) * np.random.default_rng(number).normal(
            1, 0.002, len(quadrupoles)
        )
        exact.write(shell.folder / f"in/{number}.dat", places, quadrupoles, values)

    write(1, electrodes)
    write(2, shifted)
    run_case(load_case("resistivity", keys), out)
    predicted = dirgnm.open(out).readings.predicted.values
    run_case(load_case("resistivity", keys), out, resume=True)
    assert dirgnm.open(out).readings.predicted.values == pytest.approx(predicted, rel=1e-3)
    write(3, moved(electrodes))
    write(4, electrodes)
    shell.dirgnm("run", "resistivity", "--out", out, "--resume", "--follow", keys=keys | {"data.idle": 0.5}, ranks=2)
    assert shell.summary("out")["frames"] == 4 and shell.summary("out")["trusted"]
    assert max(largest_change(out, frame) for frame in (2, 3, 4)) < 2
