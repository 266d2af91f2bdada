"""Our own search for points in simplices, against Firedrake's."""

import sys

import pytest

SCRIPT = """
import dirgnm, firedrake as fd, numpy as np
from dirgnm.forward_models import observation
from dirgnm.numerics.dofs import own_values
random = np.random.default_rng(0)
for mesh, family, degree in [
    (fd.UnitIntervalMesh(7), "CG", 1), (fd.UnitDiskMesh(2), "CG", 2), (fd.UnitDiskMesh(2), "DG", 0),
    (fd.UnitCubeMesh(3, 2, 3), "CG", 2),
]:
    space, x = fd.FunctionSpace(mesh, family, degree), fd.SpatialCoordinate(mesh)
    field = own_values(fd.Function(space).interpolate(fd.sin(3 * x[0] + fd.inner(x, x))))
    shape = 300, mesh.geometric_dimension
    points = np.vstack([random.uniform(-0.2, 1.2, shape), random.normal(0.41, 1e-3, shape)])
    if degree:  # on vertices, where several cells and ranks meet
        points = np.vstack([points, np.zeros(shape[1]), np.eye(shape[1])])
    assert observation._is_plain(space)
    ours, inside = observation.locate(space, points, 0.02)
    theirs, within = observation._by_firedrake(space, points, 0.02)
    assert 300 < inside.sum() < 600 and np.array_equal(inside, within)
    # Beyond a corner, two cells may be equally near.
    errors, strictly = abs(ours.of(field) - theirs.of(field)), observation.locate(space, points, 1e-12)[1]
    assert errors[strictly].max() < 1e-12 and errors.max() < 0.02, errors.max()
    assert not observation.locate(space, points + 9, 0.02)[1].any()
    assert np.array_equal(observation.locate(space, points + mesh.comm.rank, 0.02)[0].of(field), ours.of(field))
print("agreed")
"""


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.long), 3])
def test_it_finds_the_same_points_and_values(shell, ranks):
    assert shell.run(sys.executable, "-c", SCRIPT, ranks=ranks).stdout.count("agreed") == ranks
