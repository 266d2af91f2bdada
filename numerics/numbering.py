"""Firedrake's numbering of a mesh of triangles or tetrahedra, done on whole arrays.

Firedrake walks through each cell's closure six times, which takes longer than several solves on that mesh. The
functions here stand in for those of `firedrake.cython.dmcommon` with the same names, and only while a mesh is made.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import numpy as np
from firedrake.cython import dmcommon
from firedrake.petsc import PETSc

from dirgnm.numerics.parallel import total
from dirgnm.numerics.plex import labelled, set_label, simplex_cones

CHECKED_RELEASES = ("2026.10.",)  # of Firedrake, by tests/models/test_numbering.py. Others keep their own way.
LEAST_CELLS = 20_000  # below which Firedrake's way takes a few tenths of a second
CLASSES = ("pyop2_core", "pyop2_owned", "pyop2_ghost")  # away from other ranks' points, beside them, and theirs
# Each edge of a tetrahedron, in Firedrake's order, as a face and one of its sides.
EDGES = [0, 0, 0, 1, 1, 2], [0, 1, 2, 1, 2, 2]


@contextmanager
def quick_numbering(plex: Any, least_cells: int = LEAST_CELLS) -> Iterator[None]:
    """Speed up a block that makes a mesh of `plex` or of its refinement, if that is large and suits. Collective."""
    cells, dimension = plex.getHeightStratum(0)[1], plex.getDimension()
    is_other = cells and (dimension < 2 or plex.getConeSize(0) > dimension + 1)
    count, unsuited = total(plex.comm.tompi4py(), [cells, plex.getCoordinatesLocalized() or is_other])
    suits = count >= least_cells and not unsuited and version("firedrake").startswith(CHECKED_RELEASES)
    ours = _STAND_INS if suits else {}
    theirs = {name: getattr(dmcommon, name) for name in ours}
    vars(dmcommon).update(ours)
    try:
        yield
    finally:
        vars(dmcommon).update(theirs)


def _no_points(plex: Any) -> np.ndarray:
    return np.zeros(plex.getChart()[1], dtype=bool)


def _with_closures(plex: Any, chosen: np.ndarray) -> np.ndarray:
    """Add the sides of the `chosen` points, and theirs."""
    for points, cones in simplex_cones(plex)[::-1]:
        chosen[cones if chosen[points].all() else cones[chosen[points]]] = True
    return chosen


def _validate_mesh(plex: Any) -> None:
    cells = _no_points(plex)
    cells[slice(*plex.getHeightStratum(0))] = True
    if total(plex.comm.tompi4py(), not _with_closures(plex, cells).all()):
        raise ValueError("the mesh has points that belong to no cell")


def _label_facets(plex: Any) -> None:
    for label in ("exterior_facets", "interior_facets"):
        plex.removeLabel(label)
        plex.createLabel(label)
    plex.markBoundaryFaces("exterior_facets")
    inner = _no_points(plex)
    inner[slice(*plex.getHeightStratum(1))] = True
    inner[labelled(plex, "exterior_facets")] = False
    set_label(plex, "interior_facets", np.flatnonzero(inner))


def _complete_facet_labels(plex: Any) -> None:
    for label in filter(plex.hasLabel, (dmcommon.FACE_SETS_LABEL, "exterior_facets")):
        plex.labelComplete(plex.getLabel(label))
    inner = _no_points(plex)
    inner[labelled(plex, "interior_facets")] = True
    set_label(plex, "interior_facets", np.flatnonzero(_with_closures(plex, inner)))


def _mark_entity_classes(plex: Any) -> None:
    ghost, near = _no_points(plex), _no_points(plex)
    if plex.comm.size > 1:
        ghost[plex.getPointSF().getGraph()[1]] = True
        touching = ghost.copy()
        for points, cones in simplex_cones(plex):
            touching[points] |= touching[cones].any(axis=1)
        near[points] = touching[points]
        _with_closures(plex, near)
    for label, chosen in zip(CLASSES, (~near & ~ghost, near & ~ghost, ghost), strict=True):
        set_label(plex, label, np.flatnonzero(chosen))


def _get_entity_classes(plex: Any) -> np.ndarray:
    strata = [plex.getDepthStratum(depth) for depth in range(plex.getDimension() + 1)]
    return np.hstack([np.diff(np.searchsorted(labelled(plex, label), strata)) for label in CLASSES]).cumsum(axis=1)


def _plex_renumbering(plex: Any, _: np.ndarray, reordering: np.ndarray | None = None) -> Any:
    """By class, and then by the first cell in `reordering` that has the point."""
    count, cells = plex.getChart()[1], plex.getHeightStratum(0)[1]
    first = np.full(count, cells)
    first[np.arange(cells) if reordering is None else reordering[reordering < cells]] = np.arange(cells)
    for points, cones in simplex_cones(plex)[::-1]:
        np.minimum.at(first, cones.ravel(), first[points].repeat(cones.shape[1]))
    for number, label in enumerate(CLASSES[1:], 1):
        first[labelled(plex, label)] += number * cells
    order = np.sort(first * count + np.arange(count)) % max(count, 1)
    return PETSc.IS().createGeneral(order.astype(PETSc.IntType), plex.comm)


def _of_vertices(plex: Any, section: Any) -> np.ndarray:
    """A `section`'s offsets, by point."""
    vertices, offsets = plex.getDepthStratum(0), np.zeros(plex.getDepthStratum(0)[1], PETSc.IntType)
    offsets[vertices[0] :] = np.fromiter(map(section.getOffset, range(*vertices)), PETSc.IntType)
    return offsets


def _closure_ordering(plex: Any, vertex_numbering: Any, cell_numbering: Any, _: np.ndarray) -> np.ndarray:
    """Each cell's vertices by their global numbers, its edges, its sides as they lie opposite those, and itself."""
    numbers = _of_vertices(plex, vertex_numbering)
    numbers = np.where(numbers < 0, -numbers - 1, numbers)  # those of other ranks
    (edges, ends), *higher = simplex_cones(plex)
    sums, found = np.zeros(plex.getChart()[1], dtype=int), []  # of each point's vertices
    sums[edges] = ends[:, 0].astype(int) + ends[:, 1]
    for depth, (points, cones) in enumerate(higher, 2):
        of_sides = sums[cones]
        sums[points] = np.einsum("ij->i", of_sides) // depth
        opposite = sums[points, None] - of_sides
        order = np.argsort(numbers[opposite], axis=1) + (depth + 1) * np.arange(len(cones))[:, None]
        found.append(cones.take(order))
    columns = [opposite.take(order), found[-1], np.arange(len(order))[:, None]]
    if len(found) > 1:
        columns.insert(1, found[0][found[1][:, EDGES[0]] - higher[0][0].start, EDGES[1]])
    cells = cell_numbering.getPermutation().indices
    return np.concatenate(columns, axis=1, dtype=PETSc.IntType)[cells[cells < len(order)]]


def _get_cell_nodes(mesh: Any, numbering: Any, *_: Any) -> np.ndarray:
    """Of the coordinates, which have a node at each vertex."""
    return _of_vertices(mesh.topology_dm, numbering)[mesh.cell_closure[:, : mesh.topology_dm.getDimension() + 1]]


_STAND_INS = {
    each.__name__[1:]: each
    for each in (
        _validate_mesh,
        _label_facets,
        _complete_facet_labels,
        _mark_entity_classes,
        _get_entity_classes,
        _plex_renumbering,
        _closure_ordering,
        _get_cell_nodes,
    )
}
