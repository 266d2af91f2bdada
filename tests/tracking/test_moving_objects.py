"""A picture for every frame, from simulated and published recordings."""

import h5py
import numpy as np
import pytest

from dirgnm import InputError, Inversion, load_case
from dirgnm.problem.simulation import Truth
from dirgnm.run.runner import run_case

QUIET = {"output.report": False, "output.uncertainty": False, "method.name": "dynamic"}
JUDGED = QUIET | {"output.uncertainty": True}
ADJACENT = {"electrodes.measure": "adjacent", "electrodes.use_driven": False, "electrodes.current": 1}
ELECTRODES = np.exp(2j * np.pi * np.arange(16) / 16)


def rod_frames(places):
    """Point electrodes on a disc with a small insulator, by closed formulas: no mesh, and not the product's model."""
    a, m = np.divmod(np.arange(256), 16)
    ends = [ELECTRODES[each % 16] for each in (a, a + 1, m, m + 1)]
    with np.errstate(all="ignore"):
        water = (
            np.log(np.abs((ends[1] - ends[2]) * (ends[0] - ends[3]) / (ends[0] - ends[2]) / (ends[1] - ends[3])))
            / np.pi
        )
    fields = [1 / (np.reshape(places, (-1, 1)) - each) / np.pi for each in ends]
    change = 2 * np.pi * 0.15**2 * ((fields[0] - fields[1]) * np.conj(fields[2] - fields[3])).real
    water[~np.isfinite(water)] = np.nan
    return water, water + change + 2e-5 * np.random.default_rng(0).standard_normal(change.shape)


def series(folder):
    with h5py.File(folder / "series.h5") as file:
        return {name: file[name][()] for name in file}


def darkest(found):
    places, centres = found["nodes"] @ [1, 1j], []
    for field in found["estimate"] - np.median(found["estimate"], axis=1, keepdims=True):
        near = (field < 0.6 * field.min()) & (np.abs(places - places[field.argmin()]) < 0.4)
        centres.append(np.average(places[near], weights=-field[near]))
    return np.array(centres)


PATH = 0.5 * np.exp(2j * np.pi * np.arange(30) / 30)


@pytest.fixture
def circling(tmp_path):
    water, frames = rod_frames(PATH)
    np.save(tmp_path / "frames.npy", frames)
    np.save(tmp_path / "water.npy", water)
    files = {"data.paths": str(tmp_path / "frames.npy"), "data.reference": str(tmp_path / "water.npy")}
    return QUIET | ADJACENT | files | {"mesh.cells": 16, "electrodes.width": 0.05}


def test_every_frame_shows_the_rod_where_it_is(tmp_path, circling):
    summary = run_case(load_case("sciospec", circling), tmp_path / "out")
    assert np.abs(darkest(series(tmp_path / "out")) - [*PATH, PATH[-1]]).max() < 0.05
    assert summary["moved"] and summary["sigma"] < 1e-4


def test_the_papers_schedule_warns_that_the_target_moved(tmp_path, circling):
    summary = run_case(load_case("sciospec", circling | {"method.schedule": "paper"}), tmp_path / "out")
    assert not summary["moved"] and summary["frames_used"] == 30
    assert any("has moved" in warning and '"auto"' in warning for warning in summary["warnings"])


def test_selected_frames_against_a_range_of_the_data_with_gains_of_their_own(tmp_path, circling):
    water, frames = rod_frames(PATH)
    gains = np.random.default_rng(0).lognormal(0, 0.5, 256)
    np.save(tmp_path / "frames.npy", np.abs(gains * np.vstack([np.tile(water, (5, 1)), frames])))
    keys = {
        "data.reference": None,
        "data.reference_frames": "1-5",
        "data.select": "6-15, 21-",
        "calibration.divide": True,
    }
    run_case(load_case("sciospec", circling | keys), tmp_path / "out")
    found = series(tmp_path / "out")
    assert found["frame"].tolist() == [*range(6, 16), *range(21, 36), 35]
    assert np.abs(darkest(found) - PATH[found["frame"] - 6]).max() < 0.05
    assert np.nanmax(np.abs(found["predicted"][-1] / np.abs(gains * frames[-1]) - 1)) < 0.02


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data.select": "0-3"}, "data.select: expected frames from 1 on"),
        ({"data.select": "40-"}, "takes none of the 30 frames"),
        ({"data.reference_frames": "1-3"}, "only one of"),
        ({"data.reference": None, "data.reference_frames": "1-40"}, "reaches to frame 40, but the data have 30"),
        ({"data.reference": None, "calibration.divide": True}, "a reference is needed"),
        ({"method.smooth": True, "method.schedule": "paper"}, "smoothing needs tracking"),
    ],
)
def test_the_cause_is_named(tmp_path, circling, keys, message):
    with pytest.raises(InputError, match=message):
        run_case(load_case("sciospec", circling | keys | {"mesh.cells": 6}), tmp_path / "out")


def errors_of(inversion, truth, frames):
    found = []
    for number, frame in enumerate(frames, start=1):
        inversion.assimilate(frame)
        truth.turn_to(number)
        found.append(truth.error(inversion.values))
    return np.array(found)


def test_quick_steps_are_as_good_as_full_ones_and_seldom_need_a_jacobian():
    keys = {"mesh.cells": 14, "electrodes.count": 12}
    quick, full = (Inversion("eit-moving", keys | {"method.quick": flag}) for flag in (True, False))
    truth = Truth(quick.problem)
    frames = list(truth.frames(40))
    assert np.max(errors_of(quick, truth, frames) / errors_of(full, truth, frames)) < 1.05
    assert 0 < quick.stepper.quick.jacobians < 8 and full.stepper.quick.jacobians == 0


def test_the_curvature_of_a_good_conductor_is_not_taken_for_a_wrong_model(tmp_path):
    """With this draw of the noise, it would tip the rule "cautious" into blurring all frames from the 14th on."""
    rod = "1.1513*(1 - tanh((hypot(x - 0.5*cos(n*pi/30), y - 0.5*sin(n*pi/30)) - 0.2)/0.04))"
    truth, clean = Truth(Inversion("eit-moving", {"truth.expression": rod}).problem), []
    for number in range(1, 21):
        truth.turn_to(number)
        clean.append(truth.clean_frame)
    np.save(tmp_path / "water.npy", np.random.default_rng(9).normal([truth.frame_of(0 * truth.values)], 1.1e-5))
    inversion = Inversion("eit-moving", {"truth.expression": rod, "data.reference": str(tmp_path / "water.npy")})
    frames = np.random.default_rng(0).normal(clean, 5e-5)
    assert errors_of(inversion, Truth(inversion.problem), frames)[14:].mean() < 0.35  # a blurred rod has 0.55


@pytest.mark.parametrize(
    "keys",
    [{"prior.kind": "h1"}, {"prior.kind": "tv"}, {"prior.materials": [1]}, {"prior.bounds": [-0.1, 1.2]}],
    ids=str,
)
def test_other_priors_follow_too(keys):
    disc = "hypot(x - 1.2*cos(n/8), y - 1.2*sin(n/8)) < 1"
    common = {"mesh.cells": 20, "sensors.grid": 9, "prior.mean": 0, "method.schedule": "auto", "truth.refinement": 2}
    inversion = Inversion(
        "darcy-smooth", common | keys | {"truth.expression": disc, "data.sigma": None, "truth.sigma": 2e-3}
    )
    truth = Truth(inversion.problem)
    assert errors_of(inversion, truth, list(truth.frames(24)))[12:].max() < 0.55


@pytest.mark.parametrize(
    ("name", "places"),
    [
        ("demo3", {n: (0.6, 0.7, at) for n, at in {1: 37, 20: 97, 40: 169, 60: -116, 80: -53, 99: 9}.items()}),
        ("demo4", {1: (0.62, 0.62, 22), 17: (0, 0, 0), 33: (0.72, 0.72, -153)}),
    ],
)
def test_montreals_rods_follow_their_paths(tmp_path, outside_data, name, places):
    path = str(outside_data("montreal") / "montreal_data_1995.mat")
    keys = {"data.paths": path, "data.variable": f"zc_{name}"}
    keys |= {"data.reference": {"path": path, "variable": f"zc_h_{name}"}}
    assert all(check["passed"] for check in run_case(load_case("tomograph", JUDGED | keys), tmp_path)["checks"])
    found = darkest(series(tmp_path))
    for frame, (nearest, furthest, degrees) in places.items():  # one path's radius is known only as a range
        radius = np.clip(abs(found[frame - 1]), nearest, furthest)
        assert abs(found[frame - 1] - radius * np.exp(1j * np.radians(degrees))) < 0.1, frame


def test_the_neonate_has_two_lungs_that_breathe(tmp_path, outside_data):
    keys = {"data.paths": str(outside_data("neonate") / "P04P-1016.get"), "data.reference_frames": "all"}
    keys |= {"data.interval": 1 / 13, "electrodes.first_angle": 90, "electrodes.clockwise": True}
    assert all(check["passed"] for check in run_case(load_case("tomograph", JUDGED | keys), tmp_path)["checks"])
    found = series(tmp_path)
    (x, y), estimates = found["nodes"].T, found["estimate"][:-1]
    right, left, between = (estimates[:, np.hypot(x - at, y / 2) < 0.15].mean(axis=1) for at in (-0.45, 0.6, 0.18))
    rates = np.fft.rfftfreq(4096, found["time"][1])
    right, left, between = (np.fft.rfft(each - each.mean(), 4096) * (rates > 0.2) for each in (right, left, between))
    for lung in (right, left):
        assert rates[np.abs(lung).argmax()] == pytest.approx(0.59, abs=0.03)
    breath = np.abs(right).argmax()  # at that rate alone, since the child also shifts once
    assert (left[breath] / right[breath]).real > 0.4 and (between[breath] / right[breath]).real < 0
