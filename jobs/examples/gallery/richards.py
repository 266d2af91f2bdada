"""Richards' equation: a soil's conductivity and Gardner's exponent, from pressure heads while a column is wetted."""

import dirgnm  # isort: skip
import firedrake as fd
import numpy as np
from firedrake import dx, exp, pi, sin

SIGMA = 0.002  # m
sensors = [(z,) for z in np.linspace(0.1, 0.9, 9)]


def simulate(log_conductivity: fd.Function, log_exponent: fd.Function) -> list[fd.Function]:
    V, t, found = log_conductivity.function_space(), fd.Constant(0), []
    h, w = fd.Function(V).interpolate(-1 - fd.SpatialCoordinate(V.mesh())[0]), fd.TestFunction(V)
    old, a = h.copy(deepcopy=True), exp(log_exponent)
    storage, flux = 0.4 * (exp(a * h) - exp(a * old)) / 0.02, exp(log_conductivity + a * h) * (h.dx(0) + 1)
    bcs = [fd.DirichletBC(V, -1, 1), fd.DirichletBC(V, -2 + 1.7 * (1 - exp(-8 * t)), 2)]
    problem = fd.NonlinearVariationalProblem((storage * w + flux * w.dx(0)) * dx(degree=4), h, bcs)
    solver = fd.NonlinearVariationalSolver(problem)
    for step in range(1, 17):
        t.assign(0.02 * step)  # days
        solver.solve()
        old.assign(h)
        found.append(h.copy(deepcopy=True))
    return found


def truth(cells: int) -> list[fd.Function]:
    (z,) = fd.SpatialCoordinate(mesh := fd.UnitIntervalMesh(cells))
    field = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(0.6 * sin(2 * pi * z))
    return [field, fd.Function(fd.FunctionSpace(mesh, "R", 0), val=np.log(1.6))]


fine, true = simulate(*truth(150)), truth(100)  # the data come from a finer mesh
loggers = fd.PointEvaluator(fine[0].function_space().mesh(), sensors)
frame = np.random.default_rng(0).normal([loggers.evaluate(h) for h in fine], SIGMA)
start = [fd.Function(true[0].function_space()), fd.Function(true[1].function_space(), val=np.log(2))]

if __name__ == "__main__":
    priors = [dirgnm.Matern(start[0].function_space(), length=0.15), dirgnm.Normal(0.5)]
    estimator = dirgnm.Estimator(dirgnm.differentiate(simulate, start, sensors), priors, stream=dirgnm.Averaged(SIGMA))
    estimator.add(frame)
    estimator.finish()
    print(results := estimator.results(["conductivity", "exponent"], ["ln m/d", "ln 1/m"]))
    results.export("richards.png")
