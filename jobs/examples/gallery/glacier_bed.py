"""A glacier's bed: its friction, from velocities at the surface of a Stokes flow down a slope. The ice is 1 thick."""

import dirgnm  # isort: skip
import firedrake as fd
import numpy as np
from firedrake import div, ds, dx, exp, grad, inner, pi, sin, sym

SIGMA = 0.003
sensors = [(x, 1) for x in np.linspace(0.1, 9.9, 30)]


def simulate(log_friction: fd.Function) -> fd.Function:
    mesh = log_friction.function_space().mesh()
    W = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    z, (u, p), (v, q) = fd.Function(W), fd.TrialFunctions(W), fd.TestFunctions(W)
    a = (2 * inner(sym(grad(u)), grad(v)) - p * div(v) - q * div(u)) * dx + exp(log_friction) * u[0] * v[0] * ds(3)
    fd.solve(a == v[0] * dx, z, fd.DirichletBC(W.sub(0).sub(1), 0, 3))
    return z.subfunctions[0]


def truth(mesh: fd.MeshGeometry) -> fd.Function:
    x, _ = fd.SpatialCoordinate(mesh)
    return fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(0.7 * sin(pi * x / 5))


fine = simulate(truth(fd.RectangleMesh(60, 9, 10, 1)))  # the data come from a finer mesh
frame = np.random.default_rng(0).normal(fd.PointEvaluator(fine.function_space().mesh(), sensors).evaluate(fine), SIGMA)
true = truth(dirgnm.boundary_mesh(fd.RectangleMesh(40, 6, 10, 1), 3))
start = fd.Function(true.function_space())

if __name__ == "__main__":
    operator, prior = dirgnm.differentiate(simulate, start, sensors), dirgnm.Matern(start.function_space(), length=1)
    estimator = dirgnm.Estimator(operator, prior, stream=dirgnm.Averaged(SIGMA))
    estimator.add(frame)
    estimator.finish()
    estimator.results("friction", "ln 1").export("glacier_bed.png")
