"""The mesh of an aquifer around its wells, out to where no test reaches or to its rivers and barriers."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from dirgnm.errors import InputError
from dirgnm.forward_models.gmsh_session import add_points, gmsh_session, triangulation
from dirgnm.forward_models.ground_mesh import FAR, Grading
from dirgnm.forward_models.triangulation import Triangulation

FIRST_LINE = FAR + 1  # the tag of the first of `lines`
SLENDEREST = 8  # cells in a strip between two lines, as their length over its width


def aquifer_mesh(grading: Grading, radius: float, lines: Sequence[np.ndarray]) -> Triangulation:
    """A disc of `radius` around the wells `grading.points`, cut off at `lines`, which the wells must not cross.

    A line that is not closed goes straight on at both ends. The rim has the tag `FAR`, and line k `FIRST_LINE + k`.
    """
    origin = grading.points.mean(axis=0).round()
    wells, lines = grading.points - origin, [extended(line - origin, 3 * radius) for line in lines]
    with gmsh_session() as gmsh:
        occ = gmsh.model.occ
        turns = np.linspace(0, 2 * np.pi, 17) + 0.1
        rim = _segments(occ, radius * np.column_stack([np.cos(turns), np.sin(turns)]))
        cuts = [_segments(occ, line) for line in lines]
        disc = occ.addPlaneSurface([occ.addCurveLoop(rim)])
        tools = [*((0, tag) for tag in add_points(occ, wells)), *((1, tag) for cut in cuts for tag in cut)]
        _, (faces, *pieces) = occ.fragment([(2, disc)], tools)
        occ.synchronize()
        tags = [piece[0][1] for piece in pieces[: len(wells)]]
        face = max(faces, key=lambda each: len(gmsh.model.mesh.getEmbedded(*each)))
        inside = {tag for dimension, tag in gmsh.model.mesh.getEmbedded(*face) if dimension == 0}
        for (x, y), tag in zip(grading.points, tags, strict=True):
            if tag not in inside:
                raise InputError(f"model.boundary: the well at ({x:g}, {y:g}) lies on or beyond a line")
        gmsh.model.removeEntities([other for other in faces if other != face])
        border = {abs(tag) for _, tag in gmsh.model.getBoundary([face])}
        gmsh.model.removeEntities([each for each in gmsh.model.getEntities(1) if each[1] not in border])
        cut_pieces = iter(pieces[len(wells) :])
        for number, cut in enumerate(cuts):
            own = {tag for _ in cut for _, tag in next(cut_pieces)} & border
            border -= own
            gmsh.model.addPhysicalGroup(1, sorted(own), FIRST_LINE + number)
        gmsh.model.addPhysicalGroup(1, sorted(border), FAR)
        gmsh.option.setNumber("Mesh.RandomFactor", 1e-13)  # the default, times the radius, would reach a well's cells
        gmsh.option.setNumber("Mesh.MeshSizeMax", _longest_cell(gmsh, face, radius))
        grading.impose(gmsh, tags)
        gmsh.model.mesh.generate(2)
        return triangulation(gmsh).translated(origin)


def extended(line: np.ndarray, reach: float) -> np.ndarray:
    """A polyline whose first and last segments are longer by `reach`, unless it is closed."""
    if np.array_equal(line[0], line[-1]):
        return line
    ends = (line[0], line[1]), (line[-1], line[-2])
    before, after = (end + reach * (end - inner) / np.linalg.norm(end - inner) for end, inner in ends)
    return np.vstack([before, line[1:-1], after])


def _segments(occ: Any, corners: np.ndarray) -> list[int]:
    closed = np.allclose(corners[0], corners[-1])
    tags = add_points(occ, corners[:-1] if closed else corners)
    return [occ.addLine(a, b) for a, b in pairwise([*tags, tags[0]] if closed else tags)]


def _longest_cell(gmsh: Any, face: tuple[int, int], radius: float) -> float:
    perimeter = sum(gmsh.model.occ.getMass(1, abs(tag)) for _, tag in gmsh.model.getBoundary([face]))
    return min(radius, SLENDEREST * 2 * gmsh.model.occ.getMass(*face) / perimeter)
