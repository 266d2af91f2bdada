"""Where did a spill begin? ∂c/∂t + v·∇c − κ Δc = 0, with the initial state unknown and sensors downstream."""

import dirgnm  # isort: skip  (first, so that it can set one thread for each rank)
import firedrake as fd
import numpy as np

STEPS, TIME_STEP, DIFFUSIVITY = 20, 0.025, 0.005
sensors = [(x, y) for x in (0.5, 0.7) for y in np.linspace(0.15, 0.85, 8)]


def concentrations(initial: fd.Function) -> list[fd.Function]:
    """By the Crank-Nicolson method. Clean water comes in on the left."""
    space = initial.function_space()
    x, _ = fd.SpatialCoordinate(space.mesh())
    velocity, w = fd.as_vector([1, 0.4 * fd.cos(3 * x)]), fd.TestFunction(space)
    old, new, history = fd.Function(space).assign(initial), fd.Function(space), []
    middle = fd.grad(old + new) / 2
    form = ((new - old) / TIME_STEP + fd.dot(velocity, middle)) * w + DIFFUSIVITY * fd.dot(middle, fd.grad(w))
    problem = fd.NonlinearVariationalProblem(form * fd.dx(degree=3), new, fd.DirichletBC(space, 0, 1))
    solver = fd.NonlinearVariationalSolver(problem)
    for _ in range(STEPS):
        solver.solve()
        old.assign(new)
        history.append(new.copy(deepcopy=True))
    return history[1::2]


def spill(cells: int) -> fd.Function:
    x, y = fd.SpatialCoordinate(mesh := fd.UnitSquareMesh(cells, cells))
    return fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(fd.exp(-90 * ((x - 0.28) ** 2 + (y - 0.4) ** 2)))


finer = dirgnm.differentiate(concentrations, spill(50), sensors)
exact, truth = finer.evaluate(finer.unknowns.start), spill(36)

start = fd.Function(truth.function_space(), name="initial state")
operator = dirgnm.differentiate(concentrations, start, sensors)
estimator = dirgnm.Estimator(operator, dirgnm.Matern(start.function_space(), length=0.05, nu=3))
for noise in np.random.default_rng(0).normal(0, 0.01, (5, len(exact))):
    estimator.assimilate(exact + noise)
estimator.finish()

fd.VTKFile("plume.pvd").write(estimator.estimate)
error = fd.errornorm(truth, estimator.estimate) / fd.norm(truth)
fd.PETSc.Sys.Print(f"Derivatives: {operator.name}. Relative error: {error:.3f}")
