"""Vectors, tensors, periodic meshes and boundaries. Each test runs on any number of ranks."""

import sys

import firedrake as fd
import numpy as np
import pytest

import dirgnm
from dirgnm.adjoint import checks
from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.forward_models.boundary import Extension
from dirgnm.forward_models.domain import node_coordinates
from dirgnm.numerics.dofs import own_values
from dirgnm.numerics.parallel import total
from dirgnm.priors.joint import joint_penalty
from dirgnm.priors.kernel import matern


def column(prior, space, place, component=0):
    """The prior's covariance with one component at the node at `place`, as `[node, component]`."""
    is_there = np.linalg.norm(node_coordinates(space) - place, axis=1) < 1e-9
    return prior.covariance(np.outer(is_there, np.eye(space.block_size)[component]).ravel()[None]).reshape(
        len(is_there), space.block_size
    )


def test_a_test_direction_has_each_unknowns_size():
    mesh = fd.UnitIntervalMesh(8)
    starts = [fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(size) for size in (2e9, 1e-9, 0)]
    unknowns = Unknowns(starts)
    assert unknowns.extremes(unknowns.smooth_direction(0))[0] == pytest.approx([2e9, 1e-9, 1], rel=0.5, abs=0)


@pytest.mark.parametrize("make", [dirgnm.Matern, dirgnm.TotalVariation])
def test_components_are_independent(make):
    mesh = fd.UnitSquareMesh(4, 4)
    scalars, tensors = fd.FunctionSpace(mesh, "CG", 1), fd.TensorFunctionSpace(mesh, "CG", 1, symmetry=True)
    expected = column(make(scalars, 0.3), scalars, 0.5) * [0, 0, 1]
    assert column(make(tensors, 0.3), tensors, 0.5, 2) == pytest.approx(expected, abs=1e-9)
    assert [each.label for each in Unknowns(fd.Function(tensors)).components] == ["xx", "xy", "yy"]


def test_draws_of_components_are_independent():
    space = fd.VectorFunctionSpace(fd.UnitIntervalMesh(4), "CG", 1, dim=2)
    prior = dirgnm.Matern(space, 0.3, variance=4)
    draws = prior.draws([(seed,) for seed in range(1000)]).reshape(-1, 2)
    assert total(space.comm, draws.T @ draws) / 5000 == pytest.approx(4 * np.eye(2), abs=0.5)
    assert prior.variance() == pytest.approx(np.full(prior.size, 4), rel=0.02)


def wind_estimator():
    mesh = fd.UnitSquareMesh(8, 8)
    (x, y), space, winds = (
        fd.SpatialCoordinate(mesh),
        fd.FunctionSpace(mesh, "CG", 1),
        fd.VectorFunctionSpace(mesh, "CG", 1),
    )

    def tracers(wind):
        found, w = [fd.Function(space), fd.Function(space)], fd.TestFunction(space)
        for c, edge in zip(found, (x, y), strict=True):
            form = (0.1 * fd.dot(fd.grad(c), fd.grad(w)) + fd.dot(wind, fd.grad(c)) * w) * fd.dx
            fd.solve(form == 0, c, fd.DirichletBC(space, edge, "on_boundary"))
        return found

    points = [(a, b) for a in np.linspace(0.1, 0.9, 6) for b in np.linspace(0.1, 0.9, 6)]
    truth = fd.Function(winds).interpolate(fd.sin(np.pi * x) * fd.sin(np.pi * y) * fd.as_vector([0.5, -0.3]))
    clean = np.ravel([fd.PointEvaluator(mesh, points).evaluate(c) for c in tracers(truth)])
    operator = dirgnm.differentiate(tracers, fd.Function(winds, name="wind"), points)
    estimator = dirgnm.Estimator(operator, dirgnm.Matern(winds, 0.2, variance=0.1), stream=dirgnm.Averaged(sigma=1e-3))
    return estimator, truth, clean


def test_a_vector_is_found_with_its_intervals():
    estimator, truth, frame = wind_estimator()
    estimator.add(frame)
    estimator.finish()
    assert fd.errornorm(truth, estimator.estimate) < 0.2 * fd.norm(truth)
    _, low, high = estimator.posterior().mean_over()
    means = np.array([fd.assemble(each * fd.dx) for each in truth])
    assert np.all((low < means) & (means < high) & (high - low < 0.1))
    results = estimator.results(unit="m/s")
    assert list(results.fields) == list(results.quantities) == ["wind_x", "wind_y"]
    for name, true in (("wind_x", 0.5), ("wind_y", -0.3)):
        there = results[name].at(0.5, 0.5).isel(frame=-1)
        assert true - 0.2 < there["low"] < true < there["high"] < true + 0.2


@pytest.mark.parametrize(
    "make",
    [
        lambda space: dirgnm.Matern(space, 0.2),
        lambda space: dirgnm.TotalVariation(space, 0.2),
        lambda space: dirgnm.FormPenalty(fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx),
    ],
)
def test_a_prior_of_another_mesh_is_refused(make):
    ours, copy, *others = (
        fd.FunctionSpace(mesh, "CG", 1)
        for mesh in (*(fd.UnitSquareMesh(4, 4, reorder=each) for each in (True, True, False)), fd.SquareMesh(4, 4, 2))
    )
    unknowns = Unknowns(fd.Function(ours))
    if ours.comm.size == 1:  # else the copy may be split otherwise
        assert joint_penalty(make(copy), unknowns).space is copy
    for other in others:
        with pytest.raises(dirgnm.InputError, match="on the same mesh"):
            joint_penalty(make(other), unknowns)


@pytest.mark.parametrize(
    ("make", "periods", "length"),
    [
        (lambda: fd.PeriodicIntervalMesh(16, 2), [2], 0.2),
        (lambda: fd.PeriodicRectangleMesh(16, 8, 2, 1), [2, 1], 0.3),
        (lambda: fd.PeriodicRectangleMesh(16, 8, 2, 1, direction="y"), [0, 1], 0.15),
    ],
)
def test_a_periodic_prior_is_the_sum_over_its_images(make, periods, length):
    space = fd.FunctionSpace(make(), "CG", 1)
    prior, place = dirgnm.Matern(space, length, variance=3), np.full(len(periods), 0.125)
    shifts = np.reshape(np.meshgrid(*(np.unique(each * np.arange(-8, 9)) for each in periods)), (len(periods), -1)).T

    def summed(lags):
        return matern(np.linalg.norm(lags[:, None] + shifts, axis=2) / length, 2).sum(axis=1)

    expected = 3 * summed(node_coordinates(space) - place) / summed(0 * place[None])
    assert column(prior, space, place)[:, 0] == pytest.approx(expected, abs=0.02)
    assert prior.variance() == pytest.approx(np.full(prior.size, 3), rel=0.01)
    draws = prior.draws([(seed,) for seed in range(400)])
    there = total(space.comm, draws @ (np.linalg.norm(node_coordinates(space) - place, axis=1) < 1e-9))
    assert there @ draws / 400 == pytest.approx(expected, abs=0.7)


def bent(mesh):
    """A mesh whose last coordinate is raised by x², after it was made."""
    mesh.coordinates.dat.data_with_halos[:, -1] += mesh.coordinates.dat.data_ro_with_halos[:, 0] ** 2
    return mesh


@pytest.mark.parametrize(
    ("make", "tags", "degree"),
    [
        (lambda: bent(fd.UnitSquareMesh(5, 4)), (3, 2), 2),
        (lambda: bent(fd.UnitCubeMesh(3, 3, 2)), 5, 1),
        *(
            pytest.param(*each, marks=pytest.mark.long)
            for each in [
                (lambda: fd.UnitDiskMesh(2), "on_boundary", 1),
                (lambda: fd.UnitSquareMesh(5, 4, quadrilateral=True), 1, 1),
                (lambda: fd.UnitCubeMesh(2, 2, 2, hexahedral=True), (1, 5), 1),
                (lambda: fd.PeriodicRectangleMesh(6, 3, 1, 1, direction="x"), 3, 1),
            ]
        ),
    ],
)
def test_a_boundary_field_has_the_same_integral_on_both_meshes(make, tags, degree):
    mesh = make()
    space = fd.VectorFunctionSpace(dirgnm.boundary_mesh(mesh, tags), "CG", degree, dim=2)
    x, y, *_ = fd.SpatialCoordinate(space.mesh())
    field, extension = fd.Function(space).interpolate(fd.as_vector([fd.cos(2 * np.pi * x), y])), Extension(space)
    whole = fd.Function(extension.whole)
    whole.dat.data[:] = extension.of(own_values(field)[None]).reshape(-1, 2)
    ds = fd.ds("everywhere" if tags == "on_boundary" else tags)
    assert fd.assemble((whole[0] + 2 * whole[1]) ** 2 * ds) == pytest.approx(
        fd.assemble((field[0] + 2 * field[1]) ** 2 * fd.dx)
    )


def test_a_boundary_in_map_coordinates_keeps_its_nodes():
    mesh = fd.RectangleMesh(10, 2, 500_001, 5_000_001, originX=500_000, originY=5_000_000)
    space = fd.FunctionSpace(dirgnm.boundary_mesh(mesh, 3), "CG", 1)
    extension = Extension(space)
    extended = extension.of(node_coordinates(space)[None, :, 0])[0]
    assert extended == pytest.approx(node_coordinates(extension.whole)[:, 0], abs=1e-6)


def bed_estimator(mesh):
    """A Robin coefficient on side 3, from the state on the opposite one."""
    space, bed = fd.FunctionSpace(mesh, "CG", 1), fd.FunctionSpace(dirgnm.boundary_mesh(mesh, 3), "CG", 1)

    def temperature(u):
        p, w = fd.Function(space), fd.TestFunction(space)
        form = fd.dot(fd.grad(p), fd.grad(w)) * fd.dx + fd.exp(u) * p * w * fd.ds(3, degree=4) - w * fd.ds(4)
        fd.solve(form == 0, p)
        return p

    truth, exact = (0.7 * fd.sin(2 * np.pi * fd.SpatialCoordinate(each)[0]) for each in (bed.mesh(), mesh))
    points = [(x, 0.19) for x in np.linspace(0.025, 0.975, 20)]
    clean = fd.PointEvaluator(mesh, points).evaluate(temperature(exact))
    operator = dirgnm.differentiate(temperature, fd.Function(bed), points)
    estimator = dirgnm.Estimator(operator, dirgnm.Matern(bed, 0.1), stream=dirgnm.Averaged(sigma=2e-4))
    return estimator, fd.Function(bed).interpolate(truth), np.random.default_rng(0).normal(clean, 2e-4)


def periodic_strip():
    return fd.PeriodicRectangleMesh(30, 4, 1, 0.2, direction="x")


def test_a_robin_coefficient_is_found_on_its_side():
    estimator, truth, frame = bed_estimator(periodic_strip())
    operator, unknowns = estimator.operator, estimator.unknowns
    assert (unknowns.count, operator.name) == (31, "assembled")
    direction = unknowns.smooth_direction(1)
    assert checks.taylor_rate(operator, 0.3 * unknowns.smooth_direction(0), direction) == pytest.approx(2, abs=0.1)
    back = total(operator.comm, operator.adjoint(frame[None])[0] @ direction)
    assert back == pytest.approx(operator.tangent(direction[None])[0] @ frame)
    estimator.add(frame)
    estimator.finish()
    assert fd.errornorm(truth, estimator.estimate) < 0.1 * fd.norm(truth)
    low, high = map(own_values, estimator.posterior().band())
    assert total(operator.comm, np.sum((low < own_values(truth)) & (own_values(truth) < high))) >= 28
    there = estimator.results().at(0.25, 0).isel(frame=-1)
    assert 0.5 < there["low"] < 0.7 < there["high"] < 0.9


@pytest.mark.parametrize("tags", [7, "bottom", (), (3, 1)])
def test_a_boundary_without_facets_is_refused(tags):
    with pytest.raises(dirgnm.InputError, match="no outer facets with the tag"):
        dirgnm.boundary_mesh(periodic_strip(), tags)


def periodic_source():
    space = fd.FunctionSpace(fd.PeriodicUnitSquareMesh(6, 6), "CG", 1)

    def smoothed(u):
        p, w = fd.Function(space), fd.TestFunction(space)
        fd.solve((0.01 * fd.dot(fd.grad(p), fd.grad(w)) + (p - u) * w) * fd.dx == 0, p)
        return p

    points = np.random.default_rng(0).uniform(size=(12, 2))
    operator = dirgnm.differentiate(smoothed, fd.Function(space), points)
    estimator = dirgnm.Estimator(operator, dirgnm.Matern(space, 0.1), stream=dirgnm.Averaged(sigma=0.01))
    return estimator, None, np.sin(2 * np.pi * points[:, 0])


def test_results_of_a_periodic_mesh_reach_both_its_ends():
    estimator, _, frame = periodic_source()
    estimator.assimilate(frame)
    points, results = [(0, 0.5), (1, 0.5), (0.95, 0.5)], estimator.results(intervals=False)
    expected = fd.PointEvaluator(estimator.unknowns.spaces[0].mesh(), points).evaluate(estimator.estimate)
    assert [results.at(*point)["value"].item() for point in points] == pytest.approx(expected, abs=1e-5)


RESUMED = {"wind": wind_estimator, "bed": lambda: bed_estimator(periodic_strip()), "periodic": periodic_source}


@pytest.mark.long
def test_checkpoints_resume_on_other_ranks(shell):
    shell.run(sys.executable, __file__, ranks=2)
    for name, make in RESUMED.items():
        estimator, _, frame = make()
        estimator.assimilate(frame)
        expected = estimator.values
        estimator.restore(shell.folder / f"{name}.h5")
        assert estimator.values == pytest.approx(expected, abs=1e-6)


@pytest.mark.long
def test_them_on_three_ranks(shell):
    options = "-q", "-x", "-p", "no:cacheprovider", "-m", "", "-k", "vector_is or robin or integral or periodic"
    shell.run(sys.executable, "-m", "pytest", __file__, *options, ranks=3)


if __name__ == "__main__":
    for name, make in RESUMED.items():
        estimator, _, frame = make()
        estimator.assimilate(frame)
        estimator.save(f"{name}.h5")
