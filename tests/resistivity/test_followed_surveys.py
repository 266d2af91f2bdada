"""What only surveys can do to a followed folder."""

import json
import os

import numpy as np
import pytest

from dirgnm import load_case
from dirgnm.run.runner import run_case
from dirgnm.run.signals import Signals

KEYS = {"output.report": False, "output.uncertainty": False, "output.interval": 0, "noise.relative": 0.01}


class Script(Signals):
    """Takes a step of a generator whenever the run asks for signals, and ends the stream after the last."""

    def __init__(self, steps):
        super().__init__()
        self.steps = steps

    def seen(self, comm):
        return None, next(self.steps, True)


def follow(folder, steps):
    case = load_case("resistivity", KEYS | {"data.paths": str(folder / "in"), "mesh.fineness": 0.6})
    return run_case(case, folder / "out", follow=True, signals=Script(steps))


def until(folder, condition):
    while not ((path := folder / "out/summary.json").exists() and condition(json.loads(path.read_text()))):
        yield False


def estimate(folder):
    return np.exp(-np.nanmedian(np.load(folder / "out/image.npz")["estimate"]))


def test_a_syscal_file_whose_writer_pauses_is_read_again(tmp_path, exact):
    electrodes, quadrupoles = exact.line(10)
    rows = [
        ",Mixed,{},{},{},{},1,0.1,0,0,{},50\n".format(*(four - 1), 50 * value)
        for four, value in zip(quadrupoles, exact.readings(electrodes, quadrupoles, 80), strict=True)
    ]
    (path := tmp_path / "in/line1.csv").parent.mkdir()

    def steps():
        path.write_text(",El-array,Spa.1,Spa.2,Spa.3,Spa.4,Rho ,Dev., M  ,Sp  ,Vp  ,In  \n" + "".join(rows[:4]))
        os.utime(path, (0, 0))
        yield from until(tmp_path, lambda summary: summary["frames"] == 1)
        with path.open("a") as file:
            file.writelines(rows[4:])

    summary = follow(tmp_path, steps())
    assert summary["frames"] == 1 and "line1.csv changed after it was read" in summary["warnings"][0]
    assert len((tmp_path / "out/fit.csv").read_text().splitlines()) == len(rows) + 1
    assert estimate(tmp_path) == pytest.approx(80, rel=0.02)


def test_a_blank_first_survey_and_one_of_another_site(tmp_path, exact):
    electrodes, quadrupoles = exact.line(8)
    values = exact.readings(electrodes, quadrupoles, 80)

    def steps():
        exact.write(tmp_path / "in/1.dat", electrodes, quadrupoles, np.full(len(values), np.nan))
        yield from [False] * 3
        exact.write(tmp_path / "in/2.dat", electrodes, quadrupoles, values)
        exact.write(tmp_path / "in/3.dat", 1.5 * electrodes, quadrupoles, values / 3)
        yield from until(tmp_path, lambda summary: summary["files"])
        exact.write(tmp_path / "in/4.dat", electrodes, quadrupoles, 1.001 * values)

    summary = follow(tmp_path, steps())
    assert summary["calibration"]["resistivity"] == pytest.approx(80, rel=0.02) == estimate(tmp_path)
    assert summary["frames"] == 3 and [each["state"] for each in summary["files"]] == ["skipped"]
    assert "3.dat: the layout has changed" in summary["warnings"][0]
    case = load_case("resistivity", KEYS | {"data.paths": str(tmp_path / "in"), "mesh.fineness": 0.6})
    assert run_case(case, tmp_path / "out", resume=True)["frames"] == 3
