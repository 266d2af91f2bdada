"""Elastography: a tissue's shear modulus, from its displacements under two loads. Lengths are in mm."""

import dirgnm  # isort: skip
import firedrake as fd
import numpy as np
from firedrake import div, dot, ds, dx, exp, grad, inner, ln, sym
from matplotlib.figure import Figure

SIGMA = 0.002  # mm
sensors = [(x, y) for x in np.linspace(2, 38, 10) for y in np.linspace(4, 38, 10)]


def simulate(log_modulus: fd.Function) -> list[fd.Function]:
    V = fd.VectorFunctionSpace(log_modulus.function_space().mesh(), "CG", 2)
    u, v, found = fd.TrialFunction(V), fd.TestFunction(V), []
    a = (2 * exp(log_modulus) * inner(sym(grad(u)), grad(v)) + 20 * div(u) * div(v)) * dx(degree=4)
    for load in fd.Constant((0, -0.1)), fd.Constant((0.03, 0)):  # kPa: pressed, and sheared
        found.append(fd.Function(V))
        fd.solve(a == dot(load, v) * ds(4), found[-1], fd.DirichletBC(V, 0, 3))
    return found


def truth(cells: int) -> fd.Function:
    x, y = fd.SpatialCoordinate(mesh := fd.SquareMesh(cells, cells, 40))
    lump = exp(-((x - 16) ** 2 + (y - 22) ** 2) / 50)
    return fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(ln(3) + lump)


fine, true = simulate(truth(36)), truth(24)  # the data come from a finer mesh
clean = np.ravel([fd.PointEvaluator(u.function_space().mesh(), sensors).evaluate(u) for u in fine])
frame = np.random.default_rng(0).normal(clean, SIGMA)
start = fd.Function(true.function_space()).assign(np.log(3))

if __name__ == "__main__":
    operator, prior = dirgnm.differentiate(simulate, start, sensors), dirgnm.Matern(start.function_space(), length=4)
    estimator = dirgnm.Estimator(operator, prior, stream=dirgnm.Averaged(SIGMA))
    estimator.add(frame)
    estimator.finish()
    results, figure = estimator.results("shear modulus", "ln kPa"), Figure((9, 3.8), layout="constrained")
    for ax, uncertainty in zip(figure.subplots(1, 2), (False, True), strict=True):
        results.plot(ax=ax, uncertainty=uncertainty)
    figure.savefig("elastography.png")
