"""The problem of own_form.py, with a penalty, a schedule and a stopping rule of your own."""

import sys

import dirgnm  # isort: skip
import firedrake as fd
import numpy as np

V = fd.FunctionSpace(fd.RectangleMesh(40, 40, 3, 3, originX=-3, originY=-3), "CG", 1)
sensors = [(x, y) for y in np.linspace(-2.6, 2.6, 14) for x in np.linspace(-2.6, 2.6, 14)]


def pressure(u: fd.Function) -> fd.Function:
    p, w = fd.Function(V), fd.TestFunction(V)
    fd.solve((fd.exp(u) * fd.inner(fd.grad(p), fd.grad(w)) - w) * fd.dx == 0, p, fd.DirichletBC(V, 0, "on_boundary"))
    return p


class KnownAtTheRim(dirgnm.Penalty):
    """C = T H⁻¹ T: as smooth as under the H¹ norm, and tapered by T to nearly nothing at the boundary."""

    def __init__(self) -> None:
        x, w, place = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(V.mesh())
        self.smooth = dirgnm.FormPenalty((x * w + 4 * fd.inner(fd.grad(x), fd.grad(w))) * fd.dx)
        self.taper = fd.Function(V).interpolate(0.01 + (1 - place[0] ** 2 / 9) * (1 - place[1] ** 2 / 9)).dat.data_ro

    def covariance(self, duals: np.ndarray) -> np.ndarray:
        return self.taper * self.smooth.covariance(self.taper * duals)


class Halving(dirgnm.Schedule):
    def alpha(self, progress: dirgnm.Progress) -> float:
        return progress.last.alpha / 2 if progress.last else 1e-2


class FittedTwice(dirgnm.Stop):
    reason, message = "fitted", "Two steps have come within the noise."
    fitted = 0

    def reached(self, step: dirgnm.Step, progress: dirgnm.Progress) -> bool:
        self.fitted += step.misfit <= 1.2 * step.noise
        return self.fitted == 2

    def state(self) -> dict[str, int]:  # what a checkpoint keeps of it
        return {"fitted": self.fitted}

    def restore(self, state: dict[str, int]) -> None:
        self.fitted = state["fitted"]


operator = dirgnm.differentiate(pressure, fd.Function(V), sensors)
estimator = dirgnm.Estimator(operator, KnownAtTheRim(), schedule=Halving(), stop=FittedTwice(), method="classical")
for frame in np.loadtxt(sys.argv[1], delimiter=","):
    estimator.add(frame)
steps = estimator.finish()
fd.PETSc.Sys.Print(estimator.stop_message, f"\n{len(steps)} steps, ‖u‖ = {fd.norm(estimator.estimate):.6f}")
