"""A faulty first frame must not decide the calibration, and the pictures must follow a mesh that it moves."""

import firedrake as fd
import numpy as np
import pytest

from dirgnm import InputError, Inversion, simulate
from dirgnm.forward_models.domain import node_coordinates

KEYS = {"mesh.cells": 12, "electrodes.count": 8, "electrodes.measure": "adjacent", "electrodes.current": 1}
ROD = {"truth.expression": "-2*((x - 0.5)^2 + y^2 < 0.06)", "truth.sigma": 1e-4, "truth.refinement": 2}


@pytest.fixture(scope="module")
def frames():
    return np.array(list(simulate("sciospec", 8, KEYS | ROD)))


@pytest.fixture(scope="module")
def inversion():
    return Inversion("sciospec", KEYS)


def inverted(inversion, frames):
    inversion.reset()
    for frame in frames:
        inversion.assimilate(frame)
    inversion.finish()
    return inversion.values


def with_value(frames, value, frame=0):
    spoilt = frames.copy()
    spoilt[frame, 5] = value
    return spoilt


@pytest.mark.parametrize("overload", [9.9e37, -9.9e37])
def test_an_overload_is_a_blank(inversion, frames, overload):
    blank = inverted(inversion, with_value(frames, np.nan))
    np.testing.assert_array_equal(inverted(inversion, with_value(frames, overload)), blank)


@pytest.mark.parametrize(("spike", "frame"), [(1e4, 0), (-1e4, 0), (30, 0), (-30, 0), (1e4, 1)])
def test_an_early_spike_leaves_no_trace(inversion, frames, spike, frame):
    without = inverted(inversion, np.delete(frames, frame, axis=0))
    assert inverted(inversion, with_value(frames, spike, frame)) == pytest.approx(without, abs=0.02)
    assert [caveat for caveat in inversion.caveats() if "misfit is" not in caveat] == ["1 spiked frame was left out."]


@pytest.mark.parametrize("count", [1, 8])
def test_frames_that_all_fail_the_calibration_are_refused(inversion, frames, count):
    with pytest.raises(InputError, match=r"No positive conductivity.*sign is reversed"):
        inverted(inversion, -frames[:count])
    with pytest.raises(InputError, match="No positive conductivity"):
        _ = inversion.estimate


def test_nodes_and_pixels_are_those_of_the_fitted_mesh(tmp_path):
    wider = {"truth.expression": "0", "electrodes.width": 0.5, "truth.sigma": 1e-5}
    np.save(tmp_path / "water.npy", next(simulate("sciospec", 1, KEYS | wider)))
    keys = {"data.reference": str(tmp_path / "water.npy"), "calibration.electrodes": True}
    inversion = Inversion("sciospec", KEYS | keys)
    problem, axes = inversion.problem, inversion.image()
    inversion.add(np.load(tmp_path / "water.npy"))
    assert np.abs(problem.nodes - inversion.unknowns.places[:, :2]).max() > 0.02
    np.testing.assert_array_equal(problem.nodes, node_coordinates(problem.space))
    x = fd.Function(problem.space).interpolate(fd.SpatialCoordinate(problem.domain.mesh)[0])
    assert np.nanmax(np.abs(problem.raster.image(x.dat.data_ro) - axes["x"])) < 1e-9
