"""Invert a file's frames with your own mesh and form. Run it again, on any ranks, when more have come."""

import sys
from pathlib import Path

import dirgnm  # isort: skip  (first, so that it can set one thread for each rank)
import firedrake as fd
import numpy as np

V = fd.FunctionSpace(fd.RectangleMesh(40, 40, 3, 3, originX=-3, originY=-3), "CG", 1)
sensors = [(x, y) for y in np.linspace(-2.6, 2.6, 14) for x in np.linspace(-2.6, 2.6, 14)]


def pressure(u: fd.Function) -> fd.Function:
    p, w = fd.Function(V), fd.TestFunction(V)
    fd.solve((fd.exp(u) * fd.inner(fd.grad(p), fd.grad(w)) - w) * fd.dx == 0, p, fd.DirichletBC(V, 0, "on_boundary"))
    return p


start = fd.Function(V, name="u").assign(0.1)
estimator = dirgnm.Estimator(dirgnm.differentiate(pressure, start, sensors), dirgnm.Matern(V, length=0.5, nu=3))
if Path("state.h5").exists():
    estimator.restore("state.h5")
for frame in np.loadtxt(sys.argv[1], delimiter=",")[estimator.frames :]:
    estimator.assimilate(frame)
estimator.save("state.h5")
estimator.finish()

u, std = estimator.estimate, estimator.posterior().std()
fd.VTKFile("estimate.pvd").write(u, std)
fd.PETSc.Sys.Print(estimator.stop_message, f"\n‖u‖ = {fd.norm(u):.6f}, ‖std‖ = {fd.norm(std):.6f}")
