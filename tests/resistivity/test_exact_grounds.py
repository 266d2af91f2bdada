"""The models against closed formulas, on the meshes that they make themselves unless layers need another."""

import numpy as np
import pytest
from scipy.special import ive

from dirgnm import load_case
from dirgnm.forward_models.gmsh_session import gmsh_session
from dirgnm.inversion import problem_of
from dirgnm.problem.verification import verify

HALF_A_PER_CENT = 5e-3
GRID = np.array([(x, y, 0.0) for y in range(3) for x in range(5)])
IN_THE_GRID = np.array(
    [(1, 2, 3, 4), (1, 2, 4, 5), (6, 9, 7, 8), (1, 6, 3, 8), (1, 15, 7, 9), (3, 0, 13, 14), (1, 0, 2, 0)]
)


def site(tmp_path, exact, electrodes, quadrupoles, keys=None):
    path = exact.write(tmp_path / "survey.dat", electrodes, quadrupoles, np.ones(len(quadrupoles)) * np.nan)
    problem = problem_of(load_case("resistivity", {"ground.scheme": path, **(keys or {})}))
    problem.settle()
    return problem


def modelled(problem, resistivities):
    return problem.scale.back(problem.operator.evaluate(-np.log(resistivities) + 0 * problem.mean))


@pytest.mark.long
def test_a_half_space_with_remote_electrodes_and_the_derivatives(tmp_path, exact):
    electrodes, quadrupoles = exact.line()
    quadrupoles = np.vstack([quadrupoles, [(1, 0, 2, 3), (1, 0, 15, 16), (4, 0, 5, 0), (1, 0, 16, 0)]])
    problem = site(tmp_path, exact, electrodes, quadrupoles)
    assert modelled(problem, 100) == pytest.approx(exact.readings(electrodes, quadrupoles), rel=HALF_A_PER_CENT)
    assert problem.model.gains == pytest.approx(1, rel=HALF_A_PER_CENT)  # so it holds without them too
    assert [check.passed for check in verify(problem)] == [True] * 3


def test_a_slope_in_map_coordinates(tmp_path, exact):
    electrodes, quadrupoles = exact.line()
    sloping = np.array([512_000, 5_600_000, 300]) + electrodes[:, :1] * [0.6 * 0.96, 0.8 * 0.96, 0.28]
    (tmp_path / "slope.csv").write_text(
        "x,y,z\n" + "".join(f"{512_000 + 0.576 * s},{5_600_000 + 0.768 * s},{300 + 0.28 * s}\n" for s in (-200, 200))
    )
    problem = site(tmp_path, exact, sloping, quadrupoles, {"ground.topography": str(tmp_path / "slope.csv")})
    assert modelled(problem, 100) == pytest.approx(exact.readings(electrodes, quadrupoles), rel=HALF_A_PER_CENT)


@pytest.mark.parametrize("holes", [[(0, 0), (3, 0)], [(0, 0), (3, 0), (1, 3)]], ids=["2.5D", "3D"])
def test_buried_sources(tmp_path, exact, holes):
    electrodes = np.array([(x, y, -depth) for x, y in holes for depth in (1.0, 2, 3, 4)])
    last = len(electrodes)
    quadrupoles = np.array([(1, 5, 2, 6), (1, 5, 4, last), (1, 2, 3, 4), (4, 0, 5, 0), (2, 0, last - 1, last)])
    problem = site(tmp_path, exact, electrodes, quadrupoles)
    assert problem.domain.dimension == len(holes)
    assert problem.model.gains == pytest.approx(1, rel=0.01 if len(holes) == 2 else 0.1)
    assert modelled(problem, 100) == pytest.approx(exact.readings(electrodes, quadrupoles), rel=HALF_A_PER_CENT)


def layered_mesh(path, electrodes, dimension, depth):
    """As a user would bring it, with the outer boundary named."""
    with gmsh_session() as gmsh:
        occ, reach = gmsh.model.occ, 600 if dimension == 2 else 80
        if dimension == 2:
            layers = [occ.addRectangle(-reach, -each, 0, 2 * reach, each) for each in (depth, reach)]
        else:
            layers = [occ.addBox(-reach, -reach, -each, 2 * reach, 2 * reach, each) for each in (depth, reach)]
        points = [(0, occ.addPoint(*place)) for place in electrodes]
        _, pieces = occ.fragment([(dimension, tag) for tag in layers], points)
        occ.synchronize()
        outer = gmsh.model.getBoundary(gmsh.model.getEntities(dimension), oriented=False)
        far = [tag for kind, tag in outer if occ.getCenterOfMass(kind, tag)[dimension - 1] < -1e-6]
        gmsh.model.addPhysicalGroup(dimension - 1, far, name="far")
        gmsh.model.addPhysicalGroup(dimension, [tag for _, tag in gmsh.model.getEntities(dimension)])
        field = gmsh.model.mesh.field
        field.setNumbers(field.add("Distance"), "PointsList", [piece[0][1] for piece in pieces[2:]])
        field.setString(field.add("MathEval"), "F", "0.08 + 0.3*F1")
        field.setAsBackgroundMesh(2)
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(path))
    return {"mesh.file": str(path), "ground.far": "far", "prior.space": "cells", "prior.form": "kernel"}


@pytest.mark.parametrize("dimension", [2, 3])
def test_two_layers(tmp_path, exact, dimension):
    electrodes, quadrupoles = exact.line(16 if dimension == 2 else 7)
    keys = layered_mesh(tmp_path / "layers.msh", electrodes, dimension, 1.5)
    problem = site(tmp_path, exact, electrodes, quadrupoles, keys)
    for lower in (20, 500):
        expected = exact.readings(electrodes, quadrupoles, 100, lower, 1.5)
        found = modelled(problem, np.where(problem.nodes[:, -1] > -1.5, 100, lower))
        assert found == pytest.approx(expected, rel=HALF_A_PER_CENT)


def test_a_grid_on_a_tilted_plane(tmp_path, exact):
    tilted = GRID @ np.array([[0.96, 0, 0.28], [0, 1, 0], [0, 0, 0]])
    corners = "".join(f"{0.96 * x},{y},{0.28 * x}\n" for x in (-60, 60) for y in (-60, 60))
    (tmp_path / "plane.csv").write_text("x,y,z\n" + corners)
    problem = site(tmp_path, exact, tilted, IN_THE_GRID, {"ground.topography": str(tmp_path / "plane.csv")})
    assert problem.layout.kind == "volume"
    assert modelled(problem, 100) == pytest.approx(exact.readings(GRID, IN_THE_GRID), rel=HALF_A_PER_CENT)


def test_a_ring_on_a_long_cylinder(tmp_path, exact):
    """V = ρ / (2π² a) Σ ε_n cos nθ ∫ I_n(x) / (x I_n'(x)) dx, less its like for a plane, whose sum is known."""
    angles, radius = 2 * np.pi * np.arange(12) / 12, 0.3
    electrodes = radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    quadrupoles = np.array([(1, 2, m, m + 1) for m in range(3, 12)])
    x, orders = np.geomspace(1e-2, 1e5, 3000), np.arange(1, 60)[:, None]
    kernels = 2 * ive(orders, x) / (x * (ive(orders - 1, x) + ive(orders + 1, x))) - 1 / np.hypot(orders, x)
    terms = np.trapezoid(kernels, x) * np.exp(-((orders[:, 0] / 45) ** 8))

    def potential(angle):
        images = np.abs(angle + 2 * np.pi * np.arange(-5000, 5001))
        return (np.pi * np.sum(1 / images) + 2 * terms @ np.cos(orders[:, 0] * angle)) / (2 * np.pi**2 * radius)

    expected = [2 * potential(angles[m - 1]) - potential(angles[m]) - potential(angles[m - 2]) for m in range(3, 12)]
    problem = site(tmp_path, exact, electrodes, quadrupoles)
    assert problem.layout.kind == "ring"
    assert modelled(problem, 1) == pytest.approx(expected, rel=HALF_A_PER_CENT)


@pytest.mark.parametrize("rows", [1, pytest.param(2, marks=pytest.mark.long)])
def test_rough_terrain_gives_what_a_finer_mesh_does(tmp_path, exact, rows):
    line, quadrupoles = exact.line(8)
    electrodes = np.vstack([line + np.array([0, 2 * y, 0]) for y in range(rows)])
    electrodes[:, 2] = 0.7 * np.sin(0.9 * electrodes[:, 0]) + 0.1 * electrodes[:, 1]
    usual, finer = (site(tmp_path, exact, electrodes, quadrupoles, {"mesh.fineness": each}) for each in (1, 1.6))
    assert modelled(usual, 100) == pytest.approx(modelled(finer, 100), rel=HALF_A_PER_CENT)
