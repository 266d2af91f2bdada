"""Several unknowns, each with its own scale, on a linear problem whose truths are drawn from the priors."""

import firedrake as fd
import numpy as np
import pytest

import dirgnm
from dirgnm.numerics.parallel import total

SIGMA = 0.01


class Blurs(dirgnm.Operator):
    """Two fields on a line, seen through kernels of other signs, and a number that adds a ramp. Each has a unit."""

    def __init__(self, units):
        mesh = fd.UnitIntervalMesh(50)
        super().__init__([fd.Function(fd.FunctionSpace(mesh, *each)) for each in (("CG", 1), ("CG", 1), ("R", 0))])
        x, index = self.unknowns.places[:, [0, 3]].T
        centres, signs = np.linspace(0, 1, 60)[:, None], np.resize([1.0, 0.3, -0.5], (60, 1))
        kernels = np.exp(-((centres - x) ** 2) / 0.005) / 6
        columns = np.select([index == 0, index == 1], [kernels, signs * kernels], centres * np.sin(50 * centres))
        self.matrix = columns / np.take(units, index.astype(int))

    def evaluate(self, u):
        return self.tangent(u[None])[0]

    def tangent(self, directions):
        return total(self.comm, directions @ self.matrix.T)

    def adjoint(self, frames):
        return frames @ self.matrix


def estimator_of(operator, variances=(None, None), std=None, **options):
    fields = [
        dirgnm.Matern(space, 0.07, each) for space, each in zip(operator.unknowns.spaces, variances, strict=False)
    ]
    return dirgnm.Estimator(operator, [*fields, dirgnm.Normal(std)], stream=dirgnm.Averaged(sigma=SIGMA), **options)


def truth_and_frame(operator, sizes, seed):
    truth = estimator_of(operator, (1, 1), 1).penalty.draw((seed,))
    truth *= np.take(sizes, operator.unknowns.places[:, 3].astype(int))
    return truth, np.random.default_rng(seed).normal(operator.evaluate(truth), SIGMA)


def inverted(estimator, frame):
    estimator.reset()
    estimator.add(frame)
    estimator.finish()
    return estimator


def test_no_unit_changes_the_result():
    found = []
    for units in np.array([[1, 1, 1], [1e9, 1e-9, 1e3]]):
        operator = Blurs(units)
        estimator = inverted(estimator_of(operator), truth_and_frame(operator, units * [3, 0.1, 1], 0)[1])
        assert estimator.stop_reason == "converged"
        found.append(estimator.posterior().band_values() / units[operator.unknowns.places[:, 3].astype(int)])
    assert found[1] == pytest.approx(found[0], abs=1e-3)


@pytest.mark.parametrize("sizes", [(10, 0.05, 0.3), (0.02, 5, 0.004), (1, 0.002, 0)])
def test_the_scales_serve_nearly_as_well_as_the_true_ones_and_the_bands_hold(sizes):
    units = np.array([1e6, 1, 1e-6])
    operator, sizes = Blurs(units), np.array(sizes) * units
    slices, known = operator.unknowns.slices, np.maximum(sizes, 1e-4 * units)
    learnt, told = estimator_of(operator), estimator_of(operator, known[:2] ** 2, known[2])
    errors, held, widths = [], [], []
    for seed in range(12):
        truth, frame = truth_and_frame(operator, sizes, seed)
        bands = [inverted(each, frame).posterior().band_values() for each in (learnt, told)]
        errors.append([operator.unknowns.squares(band.value - truth) for band in bands])
        widths.append([operator.unknowns.squares(band.high - band.low) for band in bands])
        held.append([np.mean(((bands[0].low <= truth) & (truth <= bands[0].high))[own]) for own in slices])
    (ours, best), (wide, exact) = np.sqrt(np.mean(errors, axis=0)), np.sqrt(np.mean(widths, axis=0))
    shows = sizes > SIGMA * units
    assert np.all(ours[shows] < 1.25 * best[shows]) and np.all(wide[shows] < 1.3 * exact[shows])
    assert np.all(np.mean(held, axis=0) > [0.92, 0.92, 0.8])


def test_a_field_that_does_not_show_is_named_unless_its_variance_is_stated():
    operator = Blurs([1, 1, 1])
    frame = truth_and_frame(operator, [1, 0, 1], 0)[1]
    (caveat,) = inverted(estimator_of(operator), frame).caveats()
    assert "do not show that unknown 2" in caveat
    stated = inverted(estimator_of(operator, (None, 4)), frame)
    assert not stated.caveats() and stated.penalty.weights[1] == 1


def test_stated_variances_keep_their_ratios():
    operator = Blurs([1, 1, 1])
    estimator = inverted(estimator_of(operator, (1, 4), 2), truth_and_frame(operator, [100, 0.1, 1], 0)[1])
    assert np.array_equal(estimator.penalty.weights, np.ones(3))


def test_a_stream_resumes_with_its_scales(tmp_path):
    operator = Blurs([1e3, 1, 1e-3])
    truth = truth_and_frame(operator, [1e4, 0.05, 1e-3], 0)[0]
    frames = np.random.default_rng(0).normal(operator.evaluate(truth), SIGMA, (20, 60))
    first, second = estimator_of(operator), estimator_of(operator)
    for number, frame in enumerate(frames, 1):
        first.assimilate(frame)
        if number == 12:
            first.save(tmp_path / "state.h5")
    second.restore(tmp_path / "state.h5")
    for frame in frames[12:]:
        second.assimilate(frame)
    assert second.values == pytest.approx(first.values, rel=1e-6)
    assert np.all(operator.unknowns.squares(first.values - truth) < 0.3**2 * operator.unknowns.squares(truth))
