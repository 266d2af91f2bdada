"""A glacier's bed: its friction, from velocities at the surface of a Stokes flow down a slope. The ice is 1 thick."""

import dirgnm  # isort: skip
import numpy as np
from firedrake import *

SIGMA = 0.003
sensors = [(x, 1) for x in np.linspace(0.1, 9.9, 30)]


def simulate(log_friction):
    mesh = log_friction.function_space().mesh()
    W = VectorFunctionSpace(mesh, "CG", 2) * FunctionSpace(mesh, "CG", 1)
    z, (u, p), (v, q) = Function(W), TrialFunctions(W), TestFunctions(W)
    a = (2 * inner(sym(grad(u)), grad(v)) - p * div(v) - q * div(u)) * dx + exp(log_friction) * u[0] * v[0] * ds(3)
    solve(a == v[0] * dx, z, DirichletBC(W.sub(0).sub(1), 0, 3))
    return z.subfunctions[0]


def truth(mesh):
    x, _ = SpatialCoordinate(mesh)
    return Function(FunctionSpace(mesh, "CG", 1)).interpolate(0.7 * sin(pi * x / 5))


fine = simulate(truth(RectangleMesh(60, 9, 10, 1)))  # the data come from a finer mesh
frame = np.random.default_rng(0).normal(PointEvaluator(fine.function_space().mesh(), sensors).evaluate(fine), SIGMA)
true = truth(dirgnm.boundary_mesh(RectangleMesh(40, 6, 10, 1), 3))
start = Function(true.function_space())

if __name__ == "__main__":
    operator, prior = dirgnm.differentiate(simulate, start, sensors), dirgnm.Matern(start.function_space(), length=1)
    estimator = dirgnm.Estimator(operator, prior, stream=dirgnm.Averaged(SIGMA))
    estimator.add(frame)
    estimator.finish()
    estimator.results("friction", "ln 1").export("glacier_bed.png")
