"""A DMPlex from and as NumPy arrays, for which petsc4py has no calls.

Its *points* are the cells, faces, edges and vertices. A point's *cone* is its sides, and its *depth* its dimension.
"""

import ctypes
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from dirgnm.errors import NumericalError

_WHOLE = np.ctypeslib.as_ctypes_type(PETSc.IntType)
_KINDS = PETSc.DM.PolytopeType
_TYPES = {  # by depth and number of sides
    (0, 0): _KINDS.POINT,
    (1, 2): _KINDS.SEGMENT,
    (2, 3): _KINDS.TRIANGLE,
    (2, 4): _KINDS.QUADRILATERAL,
    (3, 4): _KINDS.TETRAHEDRON,
}


def plex_from_cones(vertices: np.ndarray, cones: list[np.ndarray], orientations: list[np.ndarray], comm: Any) -> Any:
    """Return a mesh of each rank's own points, of which none is shared yet. Collective.

    `cones` and their `orientations` have an array for each depth from 1. Points count as in `first_points`.
    """
    order, counts = range(len(cones) - 1, -1, -1), [len(vertices), *map(len, cones)]
    sizes = [np.full(len(cones[k]), cones[k].shape[1]) for k in order]
    sizes.insert(1, np.zeros(len(vertices), dtype=int))
    lists: list[list[Any]] = [[counts], sizes, *([each[k].ravel() for k in order] for each in (cones, orientations))]
    arrays = [*(np.concatenate(each, dtype=PETSc.IntType) for each in lists), np.array(vertices, float, order="C")]
    plex = PETSc.DMPlex().create(comm)
    plex.setDimension(len(cones))
    _call("DMPlexCreateFromDAG", plex, _WHOLE(len(cones)), *(each.ctypes for each in arrays))
    plex.createLabel("celltype")  # PETSc would find the types point by point, in twice the time of all the rest
    for depth, (first, count) in enumerate(zip(first_points(counts), counts, strict=True)):
        kind = _TYPES[depth, cones[depth - 1].shape[1] if depth else 0]
        plex.getLabel("celltype").setStratumIS(kind, PETSc.IS().createStride(count, first, 1, PETSc.COMM_SELF))
    return plex


def first_points(counts: list[int]) -> list[int]:
    """Return the first point of each depth, from their `counts`. The order is cells, vertices, faces, edges."""
    return [counts[-1], *(counts[0] + sum(counts[depth + 1 :]) for depth in range(1, len(counts) - 1)), 0]


def simplex_cones(plex: Any) -> list[tuple[slice, np.ndarray]]:
    """Return this rank's points of each depth from 1, with a view of their cones as rows. The cells are simplices."""
    strata = [plex.getDepthStratum(depth) for depth in range(1, plex.getDimension() + 1)]
    sizes, address = [(end - start) * width for width, (start, end) in enumerate(strata, 2)], ctypes.POINTER(_WHOLE)()
    _call("DMPlexGetCones", plex, ctypes.byref(address))
    flat, found = np.ctypeslib.as_array(address, (sum(sizes),)) if any(sizes) else np.zeros(0, PETSc.IntType), []
    for width, (stratum, size) in enumerate(zip(strata, sizes, strict=True), 2):
        first = sum(each for other, each in zip(strata, sizes, strict=True) if other < stratum)
        found.append((slice(*stratum), flat[first : first + size].reshape(-1, width)))
    return found


def labelled(plex: Any, label: str, value: int = 1) -> np.ndarray:
    """Return this rank's points that have a `value` in a `label`, in rising order."""
    return plex.getStratumIS(label, value).indices if plex.getStratumSize(label, value) else np.zeros(0, int)


def set_label(plex: Any, label: str, points: np.ndarray, value: int = 1) -> None:
    """Give a `value` in a `label` to just these `points` of this rank, which are in rising order."""
    plex.createLabel(label)
    if len(points):
        plex.getLabel(label).setStratumIS(
            value, PETSc.IS().createGeneral(points.astype(PETSc.IntType), PETSc.COMM_SELF)
        )


def _call(name: str, plex: Any, *arguments: Any) -> None:
    if failure := getattr(ctypes.CDLL(PETSc.__file__), name)(ctypes.c_void_p(plex.handle), *arguments):
        raise NumericalError(f"PETSc's {name} failed on the mesh, with the error {failure}")
