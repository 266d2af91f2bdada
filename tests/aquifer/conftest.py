import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.special import exp1

from dirgnm import load_case
from dirgnm.run.runner import run_case


class Field:
    """A uniform aquifer with four wells, and tables of it in a folder."""

    T, S = 2e-3, 1e-3
    WELLS = {"A": (0.0, 0.0), "B": (12.0, 3.0), "C": (-4.0, 15.0), "D": (30.0, -20.0)}  # noqa: RUF012

    def __init__(self, folder):
        self.folder, self.keys = folder, {"output.report": False, "output.uncertainty": False}
        self.write("sensors.file", "name,x,y\n" + "".join(f"{k},{x},{y}\n" for k, (x, y) in self.WELLS.items()))

    def write(self, key, text):
        self.keys[key] = str(self.folder / f"{key.replace('.', '-')}.csv")
        Path(self.keys[key]).write_text(text)

    def theis(self, pumped, well, time, changes, radius=0.1):
        """`changes` are pairs of a time and the rise of the pumping rate. A place may stand for a name."""
        distance = max(np.linalg.norm(np.subtract(self.WELLS.get(pumped, pumped), self.WELLS[well])), radius)
        begun = [(time - start, rise) for start, rise in changes if time > start]
        return sum(rise * exp1(distance**2 * self.S / (4 * self.T * age)) for age, rise in begun) / (4 * np.pi * self.T)

    def case(self, keys=None):
        return load_case("pumping-tests", self.keys | (keys or {}))

    def run(self, keys=None, **options):
        return run_case(self.case(keys), self.folder / "out", **options)

    def fit(self, column):
        with (self.folder / "out" / "fit.csv").open() as file:
            return np.array([float(row[column] or "nan") for row in csv.DictReader(file)])

    def estimate(self):
        image = np.load(self.folder / "out" / "image.npz")["estimate"]
        return image[np.isfinite(image)]


@pytest.fixture
def field(tmp_path):
    return Field(tmp_path)


@pytest.fixture(scope="module")
def shared_field(tmp_path_factory):
    return Field(tmp_path_factory.mktemp("field"))
