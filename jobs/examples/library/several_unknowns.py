"""Find a diffusivity, a decay rate and the wind's speed at once: −∇·(e^a ∇p) + 30 e^b p + c ∂p/∂x = f."""

import dirgnm  # isort: skip
import firedrake as fd
import numpy as np

sensors = [(x, y) for y in np.linspace(0.05, 0.95, 10) for x in np.linspace(0.05, 0.95, 10)]


def concentrations(a: fd.Function, b: fd.Function, c: fd.Function) -> list[fd.Function]:
    space, wave, found = a.function_space(), fd.Constant((0, 0)), []
    w, source = fd.TestFunction(space), 100 * fd.cos(fd.dot(wave, fd.SpatialCoordinate(space.mesh())))
    for numbers in (0, 0), (6, 0), (0, 6), (5, 5), (5, -5):
        wave.assign(numbers)
        found.append(p := fd.Function(space))
        form = fd.exp(a) * fd.inner(fd.grad(p), fd.grad(w)) + (30 * fd.exp(b) * p + c * p.dx(0) - source) * w
        fd.solve(form * fd.dx(degree=4) == 0, p, fd.DirichletBC(space, 0, "on_boundary"))
    return found


def unknowns(cells: int, true: bool) -> list[fd.Function]:
    mesh = fd.UnitSquareMesh(cells, cells)
    (x, y), space = fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, "CG", 2)
    a, b, c = fd.Function(space), fd.Function(space), fd.Function(fd.FunctionSpace(mesh, "R", 0))
    if true:
        a.interpolate(0.8 * fd.exp(-20 * ((x - 0.3) ** 2 + (y - 0.6) ** 2)))
        b.interpolate(-0.7 * fd.exp(-20 * ((x - 0.65) ** 2 + (y - 0.35) ** 2)))
        c.assign(2.5)
    return [a, b, c]


finer = unknowns(32, true=True)
clean = np.concatenate(
    [fd.PointEvaluator(p.function_space().mesh(), sensors).evaluate(p) for p in concentrations(*finer)]
)

start = unknowns(20, true=False)
priors = [dirgnm.Matern(field.function_space(), length=0.12, variance=0.25, nu=3) for field in start[:2]]
estimator = dirgnm.Estimator(dirgnm.differentiate(concentrations, start, sensors), [*priors, dirgnm.Normal(std=3)])
for frame in np.random.default_rng(0).normal(clean, 0.01, (10, len(clean))):
    estimator.assimilate(frame)
estimator.finish()

(a, b, c), spreads = estimator.estimate, estimator.posterior().std()
for name, found, true in zip("ab", (a, b), finer, strict=False):
    true = fd.Function(found.function_space()).interpolate(true)
    fd.PETSc.Sys.Print(f"{name}: relative error {fd.errornorm(true, found) / fd.norm(true):.4f}")
fd.PETSc.Sys.Print(f"c: {float(c):.4f} ± {float(spreads[2]):.4f}")
