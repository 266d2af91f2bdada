"""An ice shelf's rheology: the fluidity A of Glen's law, from one map of velocities. Units are km, years and MPa."""

import dirgnm  # isort: skip
import firedrake as fd
import numpy as np
from firedrake import div, dx, exp, grad, inner, ln, sym, tr
from matplotlib.figure import Figure

SIGMA = 0.002  # km a year
sensors = [(x, y) for x in np.linspace(1, 39, 16) for y in np.linspace(1, 19, 8)]


def simulate(log_fluidity: fd.Function) -> fd.Function:
    """The shallow shelf approximation, with an inflow on the left, sliding sides and a calving front on the right."""
    x, _ = fd.SpatialCoordinate(mesh := log_fluidity.function_space().mesh())
    V, thickness = fd.VectorFunctionSpace(mesh, "CG", 2), 0.5 - x / 200
    u = fd.Function(V).interpolate(fd.as_vector([0.1 + x / 100, 0]))
    rate = sym(grad(u))
    viscous = 1.5 * thickness * exp(-log_fluidity / 3) * ((inner(rate, rate) + tr(rate) ** 2) / 2 + 1e-10) ** (2 / 3)
    action = (viscous - 0.95 * thickness**2 / 2 * div(u)) * dx(degree=4)  # 0.95 MPa/km is ρ g (1 − ρ / ρ_water)
    bcs = [fd.DirichletBC(V, fd.Constant((0.1, 0)), 1), fd.DirichletBC(V.sub(1), 0, (3, 4))]
    fd.solve(fd.derivative(action, u) == 0, u, bcs, solver_parameters={"snes_linesearch_type": "cp"})
    return u


def truth(cells: int) -> fd.Function:
    x, y = fd.SpatialCoordinate(mesh := fd.RectangleMesh(2 * cells, cells, 40, 20))
    damage = exp(-((x - 20) ** 2 + (y - 9) ** 2) / 30)
    return fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(ln(10) + damage)


fine, true = simulate(truth(18)), truth(12)  # the data come from a finer mesh
clean = fd.PointEvaluator(fine.function_space().mesh(), sensors).evaluate(fine)
frame = np.random.default_rng(0).normal(clean, SIGMA)
start = fd.Function(true.function_space()).assign(np.log(10))

if __name__ == "__main__":
    operator, prior = dirgnm.differentiate(simulate, start, sensors), dirgnm.Matern(start.function_space(), length=3)
    estimator = dirgnm.Estimator(operator, prior, stream=dirgnm.Averaged(SIGMA))
    estimator.add(frame)
    estimator.finish()
    results, figure = estimator.results("fluidity", "ln 1/(MPa³ yr)"), Figure((10, 2.7), layout="constrained")
    for ax, uncertainty in zip(figure.subplots(1, 2), (False, True), strict=True):
        results.plot(ax=ax, uncertainty=uncertainty)
    figure.savefig("ice_shelf.png")
