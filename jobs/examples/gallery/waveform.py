"""Waveform inversion: a speed of sound, from traces on a ring of receivers. Leapfrog steps with lumped masses."""

import dirgnm  # isort: skip
import finat
import firedrake as fd
import numpy as np
from firedrake import dot, ds, dx, exp, grad
from matplotlib.figure import Figure

SIGMA, DT = 0.01, 0.01
sensors = [(0.5 + 0.4 * np.cos(angle), 0.5 + 0.4 * np.sin(angle)) for angle in np.linspace(0, 2 * np.pi, 12, False)]


def simulate(log_speed: fd.Function) -> list[fd.Function]:
    x, y = fd.SpatialCoordinate(mesh := log_speed.function_space().mesh())
    V, pulse, found = fd.FunctionSpace(mesh, "KMV", 2), fd.Constant(0), []
    u, v, new, now, old = fd.TrialFunction(V), fd.TestFunction(V), fd.Function(V), fd.Function(V), fd.Function(V)
    lumped = dx(scheme=finat.quadrature.make_quadrature(V.finat_element.cell, 2, "KMV"))
    F = exp(-2 * log_speed) * (u - 2 * now + old) / DT**2 * v * lumped + dot(grad(now), grad(v)) * dx
    F += (now - old) / DT / 2 * v * ds - pulse * exp(-60 * ((x - 0.2) ** 2 + (y - 0.5) ** 2)) * v * dx(degree=6)
    problem = fd.LinearVariationalProblem(fd.lhs(F), fd.rhs(F), new, constant_jacobian=True)
    solver = fd.LinearVariationalSolver(problem, solver_parameters={"ksp_type": "preonly", "pc_type": "jacobi"})
    for step in range(1, 141):
        phase = (2 * np.pi * (step * DT - 0.5)) ** 2
        pulse.assign(300 * (1 - 2 * phase) * np.exp(-phase))
        solver.solve()
        old.assign(now), now.assign(new)
        if step > 40 and step % 5 == 0:
            found.append(new.copy(deepcopy=True))
    return found


def truth(cells: int) -> fd.Function:
    x, y = fd.SpatialCoordinate(mesh := fd.UnitSquareMesh(cells, cells))
    lens = 0.15 * exp(-25 * ((x - 0.5) ** 2 + (y - 0.5) ** 2))
    return fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(lens)


fine, true = simulate(truth(16)), truth(12)  # the data come from a finer mesh
receivers = fd.PointEvaluator(fine[0].function_space().mesh(), sensors)
frame = np.random.default_rng(0).normal([receivers.evaluate(u) for u in fine], SIGMA)
start = fd.Function(true.function_space())

if __name__ == "__main__":
    operator, prior = dirgnm.differentiate(simulate, start, sensors), dirgnm.Matern(start.function_space(), length=0.1)
    estimator = dirgnm.Estimator(operator, prior, stream=dirgnm.Averaged(SIGMA))
    estimator.add(frame)
    estimator.finish()
    results, figure = estimator.results("speed", "ln km/s"), Figure((9, 3.8), layout="constrained")
    for ax, uncertainty in zip(figure.subplots(1, 2), (False, True), strict=True):
        results.plot(ax=ax, uncertainty=uncertainty)
    figure.savefig("waveform.png")
