"""Elastography: a tissue's shear modulus, from its displacements under two loads. Lengths are in mm."""

import dirgnm  # isort: skip
import numpy as np
from firedrake import *
from matplotlib.figure import Figure

SIGMA = 0.002  # mm
sensors = [(x, y) for x in np.linspace(2, 38, 10) for y in np.linspace(4, 38, 10)]


def simulate(log_modulus):
    V = VectorFunctionSpace(log_modulus.function_space().mesh(), "CG", 2)
    u, v, found = TrialFunction(V), TestFunction(V), []
    a = (2 * exp(log_modulus) * inner(sym(grad(u)), grad(v)) + 20 * div(u) * div(v)) * dx(degree=4)
    for load in Constant((0, -0.1)), Constant((0.03, 0)):  # kPa: pressed, and sheared
        found.append(Function(V))
        solve(a == dot(load, v) * ds(4), found[-1], DirichletBC(V, 0, 3))
    return found


def truth(cells):
    x, y = SpatialCoordinate(mesh := SquareMesh(cells, cells, 40))
    return Function(FunctionSpace(mesh, "CG", 1)).interpolate(ln(3) + exp(-((x - 16) ** 2 + (y - 22) ** 2) / 50))


fine, true = simulate(truth(36)), truth(24)  # the data come from a finer mesh
clean = np.ravel([PointEvaluator(u.function_space().mesh(), sensors).evaluate(u) for u in fine])
frame = np.random.default_rng(0).normal(clean, SIGMA)
start = Function(true.function_space()).assign(np.log(3))

if __name__ == "__main__":
    operator, prior = dirgnm.differentiate(simulate, start, sensors), dirgnm.Matern(start.function_space(), length=4)
    estimator = dirgnm.Estimator(operator, prior, stream=dirgnm.Averaged(SIGMA))
    estimator.add(frame)
    estimator.finish()
    results, figure = estimator.results("shear modulus", "ln kPa"), Figure((9, 3.8), layout="constrained")
    for ax, uncertainty in zip(figure.subplots(1, 2), (False, True), strict=True):
        results.plot(ax=ax, uncertainty=uncertainty)
    figure.savefig("elastography.png")
