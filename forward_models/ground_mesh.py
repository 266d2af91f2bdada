"""Meshes around point electrodes: of the ground with its padding, and of a ring's section."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from dirgnm.forward_models.gmsh_session import add_points, gmsh_session, grade_cells, triangulation
from dirgnm.forward_models.terrain import Terrain
from dirgnm.forward_models.triangulation import Triangulation
from dirgnm.numerics.neighbours import search_tree

FAR = 1  # the tag of the boundary beyond which the ground goes on
PADDING = {2: 60, 3: 10}  # in sizes of the layout, by the dimension
ROW_STEP = 2  # between the vertices of a row, in sizes of a cell
MOST_IN_A_GAP, BEYOND = 12, 2  # of a row's vertices: between two points, and past the outermost


@dataclass(frozen=True)
class Grading:
    """Cells are `sizes` wide at `points`, and grow by `growth` times their distance from those.

    A section also gets `rows` of vertices under the points on its surface, at these depths in their `sizes`.
    """

    points: np.ndarray
    sizes: np.ndarray
    growth: float
    rows: tuple[float, ...] = ()

    def at(self, places: np.ndarray) -> np.ndarray:
        """The size of the cells at each row of `places`."""
        distances, nearest = search_tree(self.points).query(places)
        return self.sizes[nearest] + self.growth * distances

    def impose(self, gmsh: Any, tags: list[int]) -> None:
        """Make these the cell sizes of Gmsh's model, whose points `tags` lie at `points`."""
        levels = np.round(2 * np.log2(self.sizes / np.median(self.sizes)))  # points of like size share a field
        groups = (levels == level for level in np.unique(levels))
        sizes = [(np.array(tags)[group].tolist(), np.median(self.sizes[group])) for group in groups]
        grade_cells(gmsh, "Points", sizes, self.growth)


def ground_mesh(grading: Grading, buried: np.ndarray, terrain: Terrain, size: float) -> Triangulation:
    """The ground below `terrain`, with a vertex at each electrode of `grading.points`, of which some are `buried`.

    It is padded by `PADDING` times the layout's `size`. Its sides and floor have the tag `FAR`.
    """
    # Gmsh's tolerances are relative to the coordinates, which may be those of a map.
    origin, dimension = grading.points.mean(axis=0).round(), grading.points.shape[1]
    reach = PADDING[dimension] * size + 2 * np.abs(grading.points - origin).max()
    with gmsh_session() as gmsh:
        (_mesh_section if dimension == 2 else _mesh_volume)(gmsh, grading, buried, terrain, origin, reach)
        return triangulation(gmsh).translated(origin)


def _outline(geo: Any, corners: list[int]) -> tuple[list[int], int]:
    lines = [geo.addLine(a, b) for a, b in pairwise([*corners, corners[0]])]
    return lines, geo.addPlaneSurface([geo.addCurveLoop(lines)])


def _mesh_section(
    gmsh: Any, grading: Grading, buried: np.ndarray, terrain: Terrain, origin: np.ndarray, reach: float
) -> None:
    geo, points = gmsh.model.geo, grading.points
    tags = add_points(geo, points - origin)
    on_top = dict(zip(points[~buried, 0].tolist(), np.array(tags)[~buried].tolist(), strict=True))
    bends = [] if terrain.level else [*terrain.points[:, 0], *np.ravel(terrain.limits)]
    for x in [origin[0] - reach, origin[0] + reach, *np.clip(bends, origin[0] - 0.9 * reach, origin[0] + 0.9 * reach)]:
        place = np.array([[x, terrain(np.array([[x]]))[0]]])
        if not on_top or np.abs(np.array(list(on_top)) - x).min() > grading.at(place)[0] / 2:
            on_top[x] = add_points(geo, place - origin)[0]
    floor = add_points(geo, np.array([[reach, -reach], [-reach, -reach]]))
    lines, surface = _outline(geo, [*(on_top[x] for x in sorted(on_top)), *floor])
    in_rows = add_points(geo, _in_rows(grading, buried, terrain) - origin)
    geo.synchronize()
    gmsh.model.mesh.embed(0, np.array(tags)[buried].tolist() + in_rows, 2, surface)
    gmsh.model.addPhysicalGroup(1, lines[-3:], FAR)
    grading.impose(gmsh, tags)
    gmsh.model.mesh.generate(2)


def _in_rows(grading: Grading, buried: np.ndarray, terrain: Terrain) -> np.ndarray:
    """The vertices of the `rows`, from one point on the surface to the next unless that is far. They avoid holes."""
    found, on_top = [np.zeros((0, 2))], sorted(zip(grading.points[~buried, 0], grading.sizes[~buried], strict=True))
    ends = [
        (x + side * ROW_STEP * BEYOND * size, size)
        for (x, size), side in zip(on_top[:1] + on_top[-1:], (-1, 1), strict=False)
    ]
    for (left, one), (right, other) in pairwise(sorted(on_top + ends)):
        size = min(one, other)
        count = int(np.ceil((right - left) / size / ROW_STEP - 0.1))
        for depth in grading.rows if count <= MOST_IN_A_GAP else ():
            across = left + (right - left) * (np.arange(count) + 0.5) / count
            places = np.column_stack([across, terrain(across[:, None]) - depth * size])
            found.append(places[search_tree(grading.points[buried]).query(places)[0] > size])
    return np.concatenate(found)


def _mesh_volume(
    gmsh: Any, grading: Grading, buried: np.ndarray, terrain: Terrain, origin: np.ndarray, reach: float
) -> None:
    """The faces are meshed under a level top. That is then raised to the terrain, and the volume filled."""
    geo, mesh, points = gmsh.model.geo, gmsh.model.mesh, grading.points
    levelled = points - np.r_[origin[:2], 0]
    levelled[:, 2] = np.where(buried, points[:, 2] - terrain(points[:, :2]), 0)
    _, top = _outline(geo, add_points(geo, reach * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])))
    (_, floor), (_, volume), *sides = geo.extrude([(2, top)], 0, 0, -reach)
    # Only now, since extruding would merge points that coincide.
    flat_tags, true_tags = (np.array(add_points(geo, each)) for each in (levelled, points - origin))
    geo.synchronize()
    mesh.embed(0, flat_tags[~buried].tolist(), 2, top)
    mesh.embed(0, true_tags[buried].tolist(), 3, volume)
    gmsh.model.addPhysicalGroup(2, [floor, *(tag for _, tag in sides)], FAR)
    grading.impose(gmsh, flat_tags.tolist())
    mesh.generate(2)
    nodes, places, _ = mesh.getNodes(2, -1, includeBoundary=True, returnParametricCoord=False)
    embedded = [mesh.getNodes(0, tag)[:2] for tag in flat_tags[~buried]]
    nodes, firsts = np.unique(np.concatenate([nodes, *(each[0] for each in embedded)]), return_index=True)
    places = np.concatenate([places, *(each[1] for each in embedded)]).reshape(-1, 3)[firsts]
    places[:, 2] += (terrain(places[:, :2] + origin[:2]) - origin[2]) * (1 + places[:, 2] / reach)
    for node, place in zip(nodes.tolist(), places.tolist(), strict=True):
        mesh.setNode(node, place, [])
    grading.impose(gmsh, true_tags.tolist())
    mesh.generate(3)


def ring_mesh(grading: Grading) -> Triangulation:
    """A section through a ring of electrodes, `grading.points`. Its outline is a spline of their radii."""
    origin = grading.points.mean(axis=0)
    rays = (grading.points - origin) @ [1, 1j]
    order = np.argsort(np.angle(rays))
    angles, radii = np.angle(rays[order]), np.abs(rays[order])
    radius = CubicSpline(np.r_[angles, angles[0] + 2 * np.pi], np.r_[radii, radii[0]], bc_type="periodic")
    gaps = np.diff(radius.x)
    pieces = np.ceil(0.8 * gaps * radii / grading.sizes[order]).astype(int)
    turns = np.concatenate([a + gap * np.arange(n) / n for a, gap, n in zip(angles, gaps, pieces, strict=True)])
    with gmsh_session() as gmsh:
        tags = add_points(gmsh.model.geo, radius(turns)[:, None] * np.column_stack([np.cos(turns), np.sin(turns)]))
        _outline(gmsh.model.geo, tags)
        gmsh.model.geo.synchronize()
        gmsh.option.setNumber("Mesh.MeshSizeMax", 2 * float(np.median(grading.sizes)))
        grading.impose(gmsh, np.array(tags)[np.cumsum(pieces) - pieces][np.argsort(order)].tolist())
        gmsh.model.mesh.generate(2)
        return triangulation(gmsh).translated(origin)
