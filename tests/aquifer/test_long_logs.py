"""A long log costs little more than a short one, and loses nothing by that."""

import h5py
import numpy as np
import pytest
from scipy.special import exp1

from dirgnm.aquifer.thinning import interpolation, samples
from dirgnm.run import recorder


def theis(times):
    """In units of Q / 4πT, for a pump that stops at 20,000 s."""
    on, off = (exp1(20 / np.maximum(times - start, 1e-9)) for start in (0, 20_000))
    return on - off


def test_a_few_knots_give_every_drawdown_and_a_sparse_log_exactly():
    times, changes = np.r_[-50:50_000.0, 49_999], np.array([0, 20_000.0])
    knots, matrix = interpolation(times, changes)
    assert len(knots) < 3000
    assert np.abs(matrix @ theis(knots) - theis(times)).max() < 2e-5
    knots, matrix = interpolation(few := np.geomspace(1, 50_000, 200), changes)
    assert np.array_equal(matrix @ theis(knots), theis(few))


def test_the_samples_of_a_log_stay_as_it_grows():
    short, long = (np.flatnonzero(samples(np.arange(1.0, count), np.zeros(1))) for count in (7200, 720_000))
    assert np.array_equal(short, long[long < 7199])
    assert len(long) < 1200


def test_the_series_of_a_followed_log_is_narrow_and_keeps_its_columns(field, monkeypatch):
    def write(count):
        field.write("data.paths", "time,B\n" + "".join(f"{t},{exact[t - 1]:.6f}\n" for t in range(1, count + 1)))

    def series():
        with h5py.File(field.folder / "out/series.h5") as file:
            return file["channel"].asstr()[()].tolist(), file["predicted"][()]

    monkeypatch.setattr(recorder, "FIT_ROWS_A_SECOND", 0)  # so that only the end writes fit.csv
    exact = np.array([field.theis("A", "B", t, [(0, 0.002)]) for t in range(1, 12_001)])
    field.write("model.wells", "x,y,rate\n0,0,-0.002\n")
    write(6000)
    field.run({"data.frames": 1}, follow=True)
    earlier, _ = series()
    write(12_000)
    field.run({"data.frames": 2}, follow=True, resume=True)
    names, predicted = series()
    assert names[: len(earlier)] == earlier
    assert 1000 < len(earlier) < len(names) < 1100
    rows = [int(float(name.rpartition(",")[2])) - 1 for name in names]
    assert predicted[-1] == pytest.approx(exact[rows], rel=0.01, abs=2e-4)
    assert np.isnan(predicted[0, len(earlier) :]).all()
    assert field.fit("predicted") == pytest.approx(exact, rel=0.01, abs=2e-4)
