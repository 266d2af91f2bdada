"""The imaginary part of a tomograph's frames shows the phase of the conductivity, and no conductivity."""

import numpy as np
import pytest

import dirgnm
from dirgnm.run.runner import run_case

KEYS = {"data.part": "imaginary", "electrodes.width": 0.05}
WATER = 10  # mrad


def frames(ring, excess):
    """Water, and a rod of radius 0.15 that differs only by so many mrad. Each channel has a delay of its own."""
    quadrupoles = ring.quadrupoles(readings="undriven")
    water = ring.frame(quadrupoles, rod=False, noise=0)
    rod, random = ring.frame(quadrupoles, noise=0) - water, np.random.default_rng(0)
    delays = random.normal(0, 3, len(water))
    turns = np.exp(-1e-3j * (WATER + delays - np.median(delays)))  # what all share would count as the water's
    bodies = water - 2j * np.tan(excess / 2000) * rod, water
    return [each * turns * (1 + random.normal(0, 1e-5, (len(water), 2)) @ [1, 1j]) for each in bodies]


def saved(folder, **arrays):
    for name, values in arrays.items():
        np.save(folder / f"{name}.npy", values)
    return [str(folder / f"{name}.npy") for name in arrays]


@pytest.mark.parametrize("excess", [40, pytest.param(400, marks=pytest.mark.long)])
def test_a_rod_that_differs_only_in_its_phase(ring, invert, tmp_path, excess):
    data, reference = frames(ring, excess)
    summary, image = invert(*saved(tmp_path, data=data, water=reference), KEYS | {"output.uncertainty": True})
    distances = np.abs(image["x"] + 1j * image["y"][:, None] - ring.ROD)
    assert distances.flat[np.nanargmax(image["phase"])] < 0.08
    assert np.nanmedian(image["phase"]) == pytest.approx(WATER, abs=1 + 0.01 * excess)
    assert np.nanmean(image["phase"] - WATER) == pytest.approx(excess * 0.15**2, rel=0.15)
    truth, inside = WATER + excess * (distances < 0.15), np.isfinite(image["phase"])
    held = np.mean(((image["phase_low"] < truth) & (truth < image["phase_high"]))[inside])
    peak = (image[name].flat[np.nanargmax(image["phase"])] for name in ("phase", "phase_low", "phase_high"))
    print("{} mrad: {:.0f} ({:.0f} to {:.0f}) at its peak; {:.0%} held".format(WATER + excess, *peak, held))
    assert held > 0.9
    assert np.nanmax(image["estimate"]) - np.nanmin(image["estimate"]) < 0.02
    assert dirgnm.open(tmp_path / "out")["phase"].quantity.unit == "mrad" and summary["trusted"]
    assert any("exceeds 100 mrad" in each for each in summary["warnings"]) == (excess > 100)


@pytest.mark.long
def test_a_resumed_run_on_two_ranks_keeps_the_phases_of_its_reference_frames(ring, shell, tmp_path):
    data, reference = frames(ring, 40)
    [path] = saved(tmp_path, data=np.array([reference, data, data]))
    keys = KEYS | {"data.reference_frames": "1", "mesh.cells": 10, "output.report": False, "data.scale": 2}
    case = dirgnm.load_case("tomograph", keys | {"data.paths": path})
    run_case(case, tmp_path / "whole")
    run_case(dirgnm.load_case("tomograph", keys | {"data.paths": path, "data.frames": 2}), out := tmp_path / "broken")
    for _ in range(2):  # the second time, no frame is left
        shell.dirgnm("run", "tomograph", "--data", path, "--out", out, "--resume", keys=keys, ranks=2)
        whole, broken = (np.load(each / "image.npz")["phase"] for each in (tmp_path / "whole", out))
        assert np.nanmax(whole) > WATER + 15
        np.testing.assert_allclose(broken, whole, atol=0.5)


@pytest.mark.long
def test_a_pipe_gives_the_phases_of_a_file(ring, shell, tmp_path):
    data, reference = frames(ring, 40)
    [water], text = saved(tmp_path, water=reference), tmp_path / "data.csv"
    titles = ",".join(f"u{number + 1}_{part}" for number in range(len(data)) for part in ("re", "im"))
    np.savetxt(text, np.tile(data.view(float), (3, 1)), delimiter=",", header=titles, comments="")
    keys = KEYS | {"data.reference": water, "mesh.cells": 10, "output.report": False}
    run_case(dirgnm.load_case("tomograph", keys | {"data.paths": str(text)}), tmp_path / "file")
    with text.open() as frames_sent:
        shell.dirgnm("run", "tomograph", "--data", "-", "--out", tmp_path / "pipe", keys=keys, stdin=frames_sent)
    file, pipe = (np.load(tmp_path / each / "image.npz")["phase"] for each in ("file", "pipe"))
    assert np.nanmax(file) > WATER + 15
    np.testing.assert_allclose(pipe, file, atol=0.5)


@pytest.mark.long
def test_real_values_have_no_phase(ring, invert):
    quadrupoles = ring.quadrupoles(readings="undriven")
    summary, image = invert(ring.frame(quadrupoles), ring.frame(quadrupoles, rod=False), KEYS)
    ring.assert_shows_the_rod_alone(image)
    assert "phase" not in image and any("not complex" in each for each in summary["warnings"])
