"""A tomograph by closed formulas: point electrodes on a unit disc, and a thin rod. It is not the product's model."""

import numpy as np
import pytest

from dirgnm import load_case
from dirgnm.run.runner import run_case


class Ring:
    ROD = 0.35 + 0.35j

    @staticmethod
    def quadrupoles(count=16, drive=0, measure=0, start="first", readings="all", patterns=None):
        """Numbered from 0, and written out as the loops of an instrument's firmware would be."""
        found = []
        for a in range(patterns or count):
            for step in range(count):
                m = (step + a * (start == "driven")) % count
                b, n = (a + drive + 1) % count, (m + measure + 1) % count
                if readings == "all" or (not {a, b} & {m, n} and (readings == "undriven" or (m, n, a, b) not in found)):
                    found.append((a, b, m, n))
        return np.array(found)

    def frame(self, quadrupoles, rod=True, noise=2e-5, angles=None, seed=0):
        """NaN where a reading touches a driven electrode."""
        count = quadrupoles.max() + 1
        ends = np.exp(1j * (2 * np.pi * np.arange(count) / count if angles is None else angles))[quadrupoles.T]
        a, b, m, n = ends
        with np.errstate(all="ignore"):
            frame = np.log(np.abs((b - m) * (a - n) / (a - m) / (b - n))) / np.pi
        a, b, m, n = 1 / (self.ROD - ends) / np.pi
        frame += rod * np.pi * 0.15**2 * ((a - b) * np.conj(m - n)).real
        frame += noise * np.random.default_rng((seed, int(rod))).standard_normal(len(frame))
        return np.where(np.isfinite(frame), frame, np.nan)

    def assert_shows_the_rod_alone(self, image):
        places = image["x"] + 1j * image["y"][:, None]
        field = image["estimate"] - np.nanmedian(image["estimate"])
        assert abs(places.flat[np.nanargmin(field)] - self.ROD) < 0.1
        assert np.nanmin(field) < -0.4
        assert np.nanmax(np.abs(field[np.abs(places - self.ROD) > 0.45])) < -0.25 * np.nanmin(field)


@pytest.fixture(scope="session")
def ring():
    return Ring()


@pytest.fixture
def invert(tmp_path):
    """Returns the summary and the image. Arrays are saved as text, and paths are taken as they are."""

    def run(data, reference=None, keys=None, case="tomograph"):
        files = {}
        for key, given in (("data.paths", data), ("data.reference", reference)):
            if isinstance(given, np.ndarray):
                np.savetxt(tmp_path / f"{key}.csv", np.atleast_2d(given), delimiter=",")
                given = tmp_path / f"{key}.csv"
            files |= {} if given is None else {key: given if isinstance(given, dict) else str(given)}
        quick = {"mesh.cells": 14, "output.report": False, "output.uncertainty": False}
        summary = run_case(load_case(case, quick | files | (keys or {})), tmp_path / "out", overwrite=True)
        return summary, dict(np.load(tmp_path / "out" / "image.npz"))

    return run
