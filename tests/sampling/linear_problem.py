"""A linear problem on any number of ranks. `python linear_problem.py DRAWS` adds to the draws in the present folder."""

import sys

import dirgnm  # isort: skip

import firedrake as fd
import numpy as np

from dirgnm.core.calibration import Calibration, MeasurementModel, Nuisance
from dirgnm.numerics.parallel import total

SIGMA, SENSORS = 0.01, 12
DRIFT = 0.05 * np.cos(np.arange(SENSORS) * [[1], [2]])
METHODS = ("refit", "hamiltonian")


class Blur(dirgnm.Operator):
    """Weighted sums around places in the left half of the square."""

    def __init__(self, start):
        super().__init__(start)
        centres = np.random.default_rng(0).uniform([0, 0], [0.5, 1], (SENSORS, 2))
        self.matrix = np.exp(-np.sum((centres[:, None] - self.unknowns.places[:, :2]) ** 2, axis=2) / 0.02) / 3

    def evaluate(self, u):
        return total(self.comm, self.matrix @ u)

    def tangent(self, directions):
        return total(self.comm, directions @ self.matrix.T)

    def adjoint(self, frames):
        return frames @ self.matrix


def fitted(size=0.5, variance=1, **parts):
    """The estimator of a frame with a blank channel and a shared error, and that frame."""
    space = fd.FunctionSpace(fd.UnitSquareMesh(6, 6), "CG", 1)
    operator, prior = Blur(fd.Function(space)), dirgnm.Matern(space, 0.1, variance)
    calibration = Calibration(operator.unknowns.start, nuisances={"drift": Nuisance(DRIFT, 1.0)})
    measurement = MeasurementModel(lambda _: calibration)
    estimator = dirgnm.Estimator(operator, prior, stream=dirgnm.Averaged(SIGMA), measurement=measurement, **parts)
    frame = operator.evaluate(size * prior.draw((1,))) + SIGMA * np.random.default_rng(1).standard_normal(SENSORS)
    frame[3] = np.nan
    estimator.assimilate(frame)
    list(estimator.classical_steps())
    return estimator, frame


def drawn(estimator, method, draws, checkpoint=None):
    return estimator.posterior(method, draws=draws, warmup=20, scale=1, checkpoint=checkpoint)


if __name__ == "__main__":
    for method in METHODS:
        drawn(fitted()[0], method, int(sys.argv[1]), f"{method}.h5")
