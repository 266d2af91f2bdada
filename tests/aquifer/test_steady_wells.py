"""Steady flow to wells in a round island, against Thiem's solution and its image."""

import numpy as np
import pytest

from dirgnm import InputError, load_case
from dirgnm.inversion import problem_of
from dirgnm.run.runner import run_case

CASE = """
model = { name = "darcy", wells = "model-wells.csv" }
mesh = { shape = "disc", radius = 60, cells = 24 }
sensors.file = "sensors-file.csv"
prior = { mean = -6.2, length = 6 }
data.paths = "frames.npy"
output = { report = false, uncertainty = false }
"""
RATE, RADIUS = 0.002, 0.08


@pytest.fixture
def island(field):
    """Its heads, when A, B and C are pumped in turn."""
    (field.folder / "case.toml").write_text(CASE)
    field.write(
        "model.wells", "x,y,rate,experiment\n" + "".join("{},{},-0.002,{}\n".format(*field.WELLS[k], k) for k in "ABC")
    )
    places = np.array(list(field.WELLS.values())) @ [1, 1j]
    wells = places[:3, None]
    distances = np.maximum(np.abs(places - wells), RADIUS)
    return (RATE / (2 * np.pi * field.T) * np.log(60 * distances / np.abs(60**2 - places * wells.conj()))).ravel()


def run(field, frames, keys=None):
    np.save(field.folder / "frames.npy", frames + np.random.default_rng(0).normal(0, 5e-4, np.shape(frames)))
    return run_case(load_case(field.folder, keys), field.folder / "out")


@pytest.mark.parametrize("cells", [15, 40])
def test_thiem_is_met_in_the_pumped_well_on_any_mesh(field, island, cells):
    keys = {"mesh.cells": cells, "aquifer.well_radius": RADIUS, "prior.mean": np.log(field.T)}
    problem = problem_of(load_case(field.folder, keys))
    assert problem.operator.evaluate(problem.mean) == pytest.approx(island, rel=0.01)


def test_drawdowns_a_loss_and_a_mean_that_is_no_logarithm(field, island):
    drawdowns = -island + 0.3 * np.eye(3, 4).ravel()
    with pytest.raises(InputError, match=r"wrong sign.*data\.drawdown = true"):
        run(field, [drawdowns] * 4)
    keys = {"data.drawdown": True, "prior.mean": field.T, "aquifer.well_radius": RADIUS, "output.uncertainty": True}
    summary = run(field, [drawdowns] * 4, keys)
    assert field.estimate() == pytest.approx(np.log(field.T), abs=0.03)
    assert summary["calibration"]["well_loss"] == pytest.approx([0.3] * 3, abs=0.03)
    assert field.fit("predicted") == pytest.approx(drawdowns, abs=0.005)
    assert (field.fit("low") + field.fit("high")) / 2 == pytest.approx(drawdowns, abs=0.01)


def test_a_transient_test_is_named(field, island):
    frames = [
        [-field.theis(p, well, t, [(0, RATE)]) for p in "ABC" for well in field.WELLS] for t in range(30, 600, 60)
    ]
    assert "pumping-tests" in run(field, frames)["warnings"][0]
