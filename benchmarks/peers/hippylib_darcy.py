"""hIPPYlib's Gauss-Newton-CG on `darcy-smooth`, under Debian's python3-dolfin: `hippylib_darcy.py CELLS FRAMES ERROR`.

It takes the loosest tolerance that ends within 2 % of ERROR.
"""

import json
import sys
import time

import dolfin as dl
import hippylib as hp
import numpy as np
import ufl

SIGMA = 2e-3
dl.set_log_active(False)
cells, frames = int(sys.argv[1]), np.load(sys.argv[2])
space = dl.FunctionSpace(dl.RectangleMesh(dl.Point(-3, -3), dl.Point(3, 3), cells, cells), "CG", 1)
wall = dl.DirichletBC(space, 0.0, "on_boundary")


def flow(p: dl.Function, u: dl.Function, w: dl.Function) -> ufl.Form:
    return (ufl.exp(u) * ufl.inner(ufl.grad(p), ufl.grad(w)) - w) * ufl.dx(degree=2)


def bump(x: float, y: float) -> str:
    return f"exp(-100*(pow((x[0] + 3)/6 - {x}, 2) + pow((x[1] + 3)/6 - {y}, 2)))"


pde = hp.PDEVariationalProblem([space] * 3, flow, wall, wall, is_fwd_linear=True)
side = np.linspace(-3, 3, 16)[1:-1]
sensors = hp.assemblePointwiseObservation(space, np.array([(x, y) for y in side for x in side]))
weight, mean = (4 * np.pi) ** -0.5, dl.interpolate(dl.Constant(1), space).vector()
prior = hp.BiLaplacianPrior(space, weight, weight, mean=mean, robin_bc=True)  # Matérn with ν, ℓ and variance 1
truth = dl.interpolate(dl.Expression(f"{bump(0.3, 0.7)} + 0.5*{bump(0.7, 0.35)}", degree=1), space)


def solve(start: dl.Vector, count: int, tolerance: float) -> tuple[dl.Vector, float, float]:
    data = sensors * start
    data.set_local(frames[:count].mean(axis=0))
    data.apply("")
    options = hp.ReducedSpaceNewtonCG_ParameterList()
    for key, value in {"rel_tolerance": tolerance, "max_iter": 40, "GN_iter": 40, "print_level": -1}.items():
        options[key] = value
    model = hp.Model(pde, prior, hp.DiscreteStateObservation(sensors, data, SIGMA**2 / count))
    started = time.perf_counter()
    field = hp.ReducedSpaceNewtonCG(model, options).solve([None, start.copy(), None])[hp.PARAMETER]
    seconds = time.perf_counter() - started
    return field, seconds, dl.errornorm(truth, hp.vector2Function(field, space), degree_rise=0) / dl.norm(truth)


for tolerance in (1e-4, 1e-5, 1e-6, 1e-7):
    field, cold, error = solve(mean, len(frames) - 1, tolerance)
    if error <= 1.02 * float(sys.argv[3]):
        break
for loose in (0.5, 0.1, 0.03):
    _, warm, error = solve(field, len(frames), loose)
    if error <= 1.02 * float(sys.argv[3]):
        break
print(json.dumps({"to the estimate": cold, "one more frame": warm, "error": error, "tolerance": tolerance}))
