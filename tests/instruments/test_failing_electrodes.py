"""A tomograph's electrode fails while it runs."""

import numpy as np
import pytest

LAYOUT = {"count": 16, "drive_skip": 0, "measure_skip": 0, "readings": "undriven", "start": "first"}


@pytest.mark.parametrize(("failing", "level"), [(range(12, 20), 0.02), (range(20), 0.02), (range(12, 20), 0)])
def test_it_is_dropped_and_named_and_the_picture_stays(ring, invert, failing, level):
    quadrupoles = ring.quadrupoles(readings="undriven")
    frames = np.array([ring.frame(quadrupoles, seed=seed) for seed in range(20)])
    spoilt = np.ix_(failing, (quadrupoles == 10).any(axis=1))
    frames[spoilt] = np.random.default_rng(0).normal(0, level, frames[spoilt].shape)
    summary, image = invert(frames, ring.frame(quadrupoles, rod=False))
    (check,) = [check for check in summary["checks"] if not check["passed"]]
    assert (check["name"], check["frames"]) == ("electrodes", [each + 1 for each in failing])
    assert check["message"].count("Electrode ") == 1 and "Electrode 11 " in check["message"]
    assert not summary["trusted"]
    ring.assert_shows_the_rod_alone(image)


def test_a_rod_that_comes_to_an_electrode_is_no_fault_of_it(ring, invert, monkeypatch):
    quadrupoles = ring.quadrupoles(readings="undriven")
    monkeypatch.setattr(ring, "ROD", 0.8)
    frames = np.array([ring.frame(quadrupoles, rod=seed >= 10, seed=seed) for seed in range(16)])
    summary, _ = invert(frames, ring.frame(quadrupoles, rod=False, seed=99))
    assert summary["trusted"] and all(check["passed"] for check in summary["checks"])


def test_one_that_was_dead_in_the_reference_too(ring, invert):
    quadrupoles, random = ring.quadrupoles(readings="undriven"), np.random.default_rng(0)
    frames, spoilt = (
        np.array([ring.frame(quadrupoles, rod=rod) for rod in (True, False)]),
        (quadrupoles == 10).any(axis=1),
    )
    frames[:, spoilt] = random.normal(0, 0.002, (2, spoilt.sum()))
    summary, image = invert(*frames, {f"electrodes.{key}": value for key, value in LAYOUT.items()})
    assert not summary["trusted"]
    assert any("lectrode 11 " in check["message"] and "left out" in check["message"] for check in summary["checks"])
    ring.assert_shows_the_rod_alone(image)
