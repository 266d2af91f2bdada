"""Discs and cylinders with electrodes on their wall, meshed finely where the current is singular."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from dirgnm.errors import InputError
from dirgnm.forward_models.gmsh_session import gmsh_session, grade_cells, triangulation
from dirgnm.forward_models.triangulation import Triangulation

TURN = 2 * np.pi
GROWTH = 0.45  # how fast cells grow with their distance from an electrode's edge


@dataclass(frozen=True)
class Patch:
    """An electrode: its centre and width in radians and, on a cylinder, its lower and upper edge."""

    angle: float
    width: float
    bottom: float = 0.0
    top: float = 0.0

    def covers(self, angle: float, z: float | None) -> bool:
        """Whether the place on the wall at `angle` and height `z` lies on it. A disc has `z = None`."""
        offset = (angle - self.angle + np.pi) % TURN - np.pi
        return abs(offset) < self.width / 2 and (z is None or self.bottom < z < self.top)


def tank(radius: float, height: float | None, patches: Sequence[Patch], size: float, grading: float) -> Triangulation:
    """A disc, or a cylinder if it has a `height`. Patch k gets the tag k, from 1.

    Cells are `size` wide, and `grading` times smaller at the patches' edges.
    """
    edges = [(patch.angle + side * patch.width / 2) % TURN for patch in patches for side in (-1, 1)]
    angles = _breaks(edges)
    with gmsh_session() as gmsh:
        geo = gmsh.model.geo
        centre = geo.addPoint(0, 0, 0)
        points = [geo.addPoint(radius * np.cos(a), radius * np.sin(a), 0) for a in angles]
        arcs = [geo.addCircleArc(a, centre, b) for a, b in pairwise([*points, points[0]])]
        floor = geo.addPlaneSurface([geo.addCurveLoop(arcs)])
        middles = [(a + b) / 2 for a, b in pairwise([*angles, angles[0] + TURN])]
        wall: list[tuple[int, float, float | None]] = []
        if height is None:
            wall = [(arc, angle, None) for arc, angle in zip(arcs, middles, strict=True)]
        else:
            heights = np.unique(np.round([0, height, *(z for p in patches for z in (p.bottom, p.top))], 12))
            for low, high in pairwise(heights):
                (_, floor), _, *sides = geo.extrude([(2, floor)], 0, 0, high - low)
                wall += [(side, a, (low + high) / 2) for (_, side), a in zip(sides, middles, strict=True)]
        geo.synchronize()
        dimension = 2 if height is None else 3
        rims = _tag_patches(gmsh, dimension - 1, wall, patches)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        grade_cells(gmsh, "Points" if dimension == 2 else "Curves", [(rims, size / grading)] if rims else [], GROWTH)
        gmsh.model.mesh.generate(dimension)
        return triangulation(gmsh)


def _breaks(edges: Sequence[float]) -> list[float]:
    """The patch edges in order, with more angles between them: Gmsh's arcs must be under half a turn."""
    distinct = np.unique(np.round(edges or [0.0], 10) % np.round(TURN, 10))
    spans = pairwise([*distinct, distinct[0] + TURN])
    return [x for a, b in spans for x in np.linspace(a, b, int(np.ceil((b - a) / 2)), endpoint=False)]


def _tag_patches(
    gmsh: Any, dimension: int, wall: list[tuple[int, float, float | None]], patches: Sequence[Patch]
) -> list[int]:
    """Make a physical group of each patch, and return the entities that bound them."""
    owner: dict[int, int] = {}
    rims = []
    for number, patch in enumerate(patches, start=1):
        pieces = [piece for piece, angle, z in wall if patch.covers(angle, z)]
        for piece in pieces:
            if owner.setdefault(piece, number) != number:
                raise InputError(f"electrodes {owner[piece]} and {number} overlap: reduce electrodes.width")
        gmsh.model.addPhysicalGroup(dimension, pieces, number)
        rims += [abs(tag) for _, tag in gmsh.model.getBoundary([(dimension, p) for p in pieces])]
    return rims
