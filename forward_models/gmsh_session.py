"""Gmsh's current model as arrays, and Gmsh files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.forward_models.domain import Triangulation
from dirgnm.forward_models.errors import InputError

# Gmsh's element types by dimension, each with its number of corners.
CORNERS = {1: {1: 2}, 2: {2: 3, 3: 4}, 3: {4: 4}}


@contextmanager
def gmsh_session() -> Iterator[Any]:
    """A silent Gmsh that ignores the user's settings and leaves signal handlers alone."""
    import gmsh

    gmsh.initialize([], readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        yield gmsh
    finally:
        gmsh.finalize()


def triangulation(gmsh: Any) -> Triangulation:
    """The current model's cells of highest dimension, and its physical groups of boundary facets."""
    mesh = gmsh.model.mesh
    dimension = 3 if len(mesh.getElementTypes(3)) else 2
    cells = _elements(mesh, dimension, [-1])
    if not cells.size:
        raise InputError("it has no triangles or tetrahedra; give the domain itself a physical group too")
    # Format 2.2 repeats a cell for each physical group that holds it.
    cells = cells[np.sort(np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1])]
    used, numbered = np.unique(cells, return_inverse=True)
    tags, coordinates, _ = mesh.getNodes()
    order = np.argsort(tags)
    vertices = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)]]
    if dimension == 2 and np.ptp(vertices[:, 2]) > 1e-9 * np.ptp(vertices):
        raise InputError("it is a surface that does not lie in a plane z = constant")
    facets, names = {}, {}
    for _, tag in gmsh.model.getPhysicalGroups(dimension - 1):
        corners = _elements(mesh, dimension - 1, gmsh.model.getEntitiesForPhysicalGroup(dimension - 1, tag))
        if not np.isin(corners, used).all():
            raise InputError(f"its boundary group {tag} does not lie on the cells")
        if corners.size:
            facets[tag] = np.searchsorted(used, corners)
        if name := gmsh.model.getPhysicalName(dimension - 1, tag):
            names[name] = tag
    return Triangulation(vertices[:, :dimension].copy(), numbered.reshape(cells.shape).astype(np.int32), facets, names)


def _elements(mesh: Any, dimension: int, entities: list[int]) -> np.ndarray:
    found = []
    for entity in entities:
        kinds, _, nodes = mesh.getElements(dimension, entity)
        for kind, corners in zip(kinds, nodes, strict=True):
            if kind not in CORNERS[dimension] or len(kinds) > 1:
                raise InputError("its cells must be all triangles, all quadrilaterals or all tetrahedra")
            found.append(corners.reshape(-1, CORNERS[dimension][kind]))
    return np.concatenate(found) if found else np.zeros((0, dimension + 1), dtype=int)


def read_gmsh(path: Path) -> Triangulation:
    """A mesh file of format 2.2 or 4.1, text or binary. Curved cells become straight."""
    try:
        with path.open("rb") as file:
            head = file.read(11)
            file.seek(max(0, path.stat().st_size - 64))
            tail = file.read()
    except OSError as error:
        raise InputError(f"mesh.file: cannot read {path}: {error.strerror}") from None
    # Gmsh would run any other file as a script.
    if head != b"$MeshFormat" or path.suffix.lower() != ".msh":
        raise InputError(f"mesh.file: {path} is not a Gmsh mesh: a .msh file that starts with $MeshFormat")
    if b"$End" not in tail:
        raise InputError(f"mesh.file: {path} is truncated: its last section does not end")
    with gmsh_session() as gmsh:
        try:
            gmsh.merge(str(path))
            if any(kind not in CORNERS[d] for d in (2, 3) for kind in gmsh.model.mesh.getElementTypes(d)):
                gmsh.model.mesh.setOrder(1)
            return triangulation(gmsh)
        except Exception as error:  # Gmsh raises nothing narrower
            raise InputError(f"mesh.file: cannot use {path}: {error}") from None
