"""The mesh of a case, and the places of its sensors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.case.values import TableFile
from dirgnm.data.limits import MAX_FRAME_SIZE
from dirgnm.data.tables import Points, has_columns, read_points
from dirgnm.errors import InputError
from dirgnm.forward_models import plex_file
from dirgnm.forward_models.domain import Domain, bounding_box, box, distribute
from dirgnm.forward_models.mesh_files import read_mesh
from dirgnm.forward_models.tank import Patch, tank
from dirgnm.forward_models.triangulation import Plane
from dirgnm.numerics.dofs import own_vertices
from dirgnm.numerics.parallel import on_root
from dirgnm.numerics.stages import stage
from dirgnm.problem.body import wall_of
from dirgnm.problem.limits import check_refined


@dataclass(frozen=True)
class SensorSet:
    """The coordinates of point sensors, one a row, and their names if they have any."""

    points: np.ndarray
    names: tuple[str, ...] | None = None


@stage("mesh")
def build_domain(case: Case, comm: Any, refinement: float = 1, patches: Sequence[Patch] = ()) -> Domain:
    """Return the case's mesh on `comm`, `refinement` times finer. A tank's wall resolves the electrode `patches`."""
    mesh = case.mesh
    cells = np.multiply(mesh.cells, refinement)
    if mesh.shape == "box" and not mesh.file:
        least = np.add(mesh.cells, 1) if refinement > 1 else 1  # a data mesh must differ from the inversion's
        return box(
            np.maximum(np.rint(cells), least).astype(int).tolist(), mesh.lower, mesh.upper, mesh.quadrilateral, comm
        )
    made = []

    def triangulate() -> None:
        if mesh.file:
            made.append(read_mesh(Path(mesh.file)))
        else:
            height = mesh.height if mesh.shape == "cylinder" else None
            section = (wall_of(mesh)[0] if patches else None) or mesh.radius
            made.append(tank(section, height, patches, 2 * mesh.radius / float(cells), mesh.grading))

    if mesh.file and Path(mesh.file).suffix.lower() == plex_file.SUFFIX:
        domain = plex_file.load_plex(Path(mesh.file), comm)
    else:
        on_root(comm, triangulate)
        domain = distribute(made[0] if made else None, comm)
    if mesh.file and mesh.fineness > 1:
        vertices = domain.mesh.coordinates.function_space().dim() // domain.dimension
        on_root(comm, lambda: check_refined(case, vertices, domain.dimension))
    for factor in (mesh.fineness, refinement) if mesh.file else ():
        for _ in range(math.ceil(math.log2(factor))):
            domain = domain.refined()
    return domain


def read_places(
    domain: Domain, file: TableFile, key: str, extra: Sequence[str] = (), labels: Sequence[str] = ()
) -> Points:
    """Read a table of points in the mesh's coordinates, with its `extra` and `labels` columns.

    Points on a section that is not level may be given in space, or by the section's own two axes.
    """

    def read() -> Points:
        if plane := domain.plane:
            for axes in ("xyz", plane.names):
                if has_columns(file.path, axes, file, key):
                    found = read_points(file.path, axes, extra, file, key, labels)
                    in_space = len(axes) == 3
                    return (
                        replace(found, coordinates=_in_the_plane(plane, found.coordinates, key)) if in_space else found
                    )
        return read_points(file.path, domain.dimension, extra, file, key, labels)

    return on_root(domain.mesh.comm, read)


def _in_the_plane(plane: Plane, points: np.ndarray, key: str) -> np.ndarray:
    projected, distances = points @ plane.axes.T, plane.distances(points)
    if len(faulty := np.flatnonzero(distances > 1e-3 * (np.ptp(projected, axis=0).max() or np.abs(projected).max()))):
        row = faulty[0]
        raise InputError(f"{key}: point {row + 1} lies {distances[row]:.3g} off the plane of the mesh")
    return projected


def place_sensors(case: Case, domain: Domain) -> SensorSet | None:
    """Return the sensors of the case's file, list, grid or mesh vertices; None if it gives none."""
    given, comm, dimension = case.sensors, domain.mesh.comm, domain.dimension
    if file := given.file:
        table = read_places(domain, file, "sensors.file")
        return SensorSet(table.coordinates, table.names)
    if given.points:
        if domain.plane and all(len(point) == 3 for point in given.points):
            return SensorSet(_in_the_plane(domain.plane, np.array(given.points, dtype=float), "sensors.points"))
        if any(len(point) != dimension for point in given.points):
            raise InputError(f"sensors.points: each needs {dimension} coordinates, since the mesh is {dimension}D")
        return SensorSet(np.array(given.points, dtype=float))
    if given.grid:
        if given.grid**dimension > MAX_FRAME_SIZE:
            raise InputError(f"sensors.grid: a frame may have at most {MAX_FRAME_SIZE:,} values")
        axes = [
            np.linspace(low, high, given.grid + 2)[1:-1] for low, high in zip(*bounding_box(domain.mesh), strict=True)
        ]
        return SensorSet(np.column_stack([x.ravel() for x in np.meshgrid(*axes[::-1], indexing="ij")[::-1]]))
    if given.nodes:
        vertices = np.concatenate(comm.allgather(own_vertices(domain.mesh)))
        return SensorSet(vertices[np.lexsort(np.round(vertices / np.ptp(vertices), 10).T)])
    return None
