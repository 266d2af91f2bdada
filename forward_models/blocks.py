"""Firedrake's unit square or cube, of which each rank makes only its own block."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from dirgnm.numerics.numbering import quick_numbering
from dirgnm.numerics.plex import first_points, plex_from_cones, set_label
from dirgnm.numerics.routing import Route

# The corners of the cells in one square or cube, by their offsets along the axes.
QUADRILATERAL = np.array([[[0, 0], [1, 0], [1, 1], [0, 1]]])
TRIANGLES = np.array([[[0, 0], [1, 0], [0, 1]], [[1, 0], [1, 1], [0, 1]]])
TETRAHEDRA = np.array([np.cumsum([[0, 0, 0], *steps], axis=0) for steps in permutations(np.eye(3, dtype=int))])
# PETSc's conventions: the corners of each side, by dimension and number of corners; and the codes of mirrored sides.
SIDES = {
    (1, 2): [[0], [1]],
    (2, 3): [[0, 1], [1, 2], [2, 0]],
    (2, 4): [[0, 1], [1, 2], [2, 3], [3, 0]],
    (3, 4): [[0, 1, 2], [0, 3, 1], [0, 2, 3], [2, 1, 3]],
}
MIRRORED = {(1, 0): -1, (1, 0, 2): -3, (0, 2, 1): -2}


def unit_box_in_blocks(counts: Sequence[int], quadrilateral: bool, comm: Any) -> Any:
    """Return the mesh with so many divisions along each axis. Its sides have the tags 1 and 2 for x, and so on."""
    lower, upper = own_block(counts, comm.rank, comm.size)
    pattern = TETRAHEDRA if len(counts) == 3 else QUADRILATERAL if quadrilateral else TRIANGLES
    plex, outer = _block(pattern, lower, upper, counts, comm)
    facets, centres = outer[-1]
    for side, (axis, end) in enumerate(np.ndindex(len(counts), 2), 1):
        set_label(plex, "Face Sets", facets[centres[:, axis] == end * counts[axis]], side)
    if comm.size > 1:  # a point between two blocks is the upper one's
        points, centres = (np.concatenate(each) for each in zip(outer[0], *outer[:0:-1], strict=True))
        _share(plex, points, centres, np.any((centres == upper) & (upper < counts), axis=1), comm)
    with quick_numbering(plex, least_cells=0):
        return fd.Mesh(plex, comm=comm, reorder=False, distribution_parameters={"partition": False})


def _block(
    pattern: np.ndarray, lower: np.ndarray, upper: np.ndarray, counts: Sequence[int], comm: Any
) -> tuple[Any, list[tuple[np.ndarray, np.ndarray]]]:
    """The plex of a block; and for each depth below the cells, the points at its surface with their centres.

    Each vertex, edge, face and cell is one of a few shapes, moved to a vertex as its origin.
    """
    shapes, sides = [pattern], list[np.ndarray]()  # by depth; a side as a step in `numbers`, and its orientation
    for depth in range(len(counts), 0, -1):
        corners, shifts, codes = map(np.array, zip(*_sides(shapes[0], depth), strict=True))
        distinct, which = np.unique(corners, axis=0, return_inverse=True)
        steps = np.ravel_multi_index(shifts.T, np.maximum(upper - lower, 1) + 1) * len(distinct) + which.ravel()
        shapes, sides = [distinct, *shapes], [np.reshape([steps, codes], (2, len(shapes[0]), -1)), *sides]
    grid = np.indices((upper - lower + 1) * (upper > lower).all()).reshape(len(counts), -1).T + lower
    # By depth, as [origin, shape]: whether it lies within the block.
    exists = [
        np.all([grid[:, [k]] + each[..., k].max(axis=1) <= end for k, end in enumerate(upper)], 0) for each in shapes
    ]
    firsts = first_points([each.sum() for each in exists])
    at_surface = np.any((grid == lower) | (grid == upper), axis=1)
    cones, orientations, outer = [], [], []
    for depth, (steps, codes) in enumerate(sides):
        numbers = firsts[depth] - 1 + np.cumsum(exists[depth], dtype=PETSc.IntType)
        origins, kinds = np.nonzero(exists[depth + 1])
        cones.append(numbers[len(shapes[depth]) * origins[:, None] + steps[kinds]])
        orientations.append(codes.astype(np.int8)[kinds])
        origins, kinds = np.nonzero(exists[depth] & at_surface[:, None])
        outer.append((numbers[len(shapes[depth]) * origins + kinds], grid[origins] + shapes[depth].mean(axis=1)[kinds]))
    return plex_from_cones(grid / counts, cones, orientations, comm), outer


def _sides(shapes: np.ndarray, depth: int) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """Each side of each of the `shapes`: its own shape with the corners sorted, its origin, and its orientation."""
    for corners in shapes[:, SIDES[depth, shapes.shape[1]]].reshape(-1, depth, shapes.shape[2]):
        order, origin = np.lexsort(corners.T[::-1]), corners.min(axis=0)
        yield corners[order] - origin, origin, MIRRORED.get(tuple(order), 0)


def _share(plex: Any, points: np.ndarray, centres: np.ndarray, is_ghost: np.ndarray, comm: Any) -> None:
    """Tell the `plex` which rank owns each ghost among its `points`, and by which number."""
    own = np.array([np.full(len(points), comm.rank), points], dtype=PETSc.IntType)[:, ~is_ghost]
    owners = Route(comm, centres[~is_ghost], centres[is_ghost]).carry(own).T
    plex.getPointSF().setGraph(plex.getChart()[1], points[is_ghost].astype(PETSc.IntType), owners.ravel())


def own_block(counts: Sequence[int], rank: int, ranks: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first division along each axis, and that after the last, by halving the ranks and the longest side."""
    lower, upper = np.zeros(len(counts), dtype=int), np.array(counts)
    while ranks > 1:
        axis, first = np.argmax(upper - lower), ranks // 2
        cut = lower[axis] + round((upper - lower)[axis] * first / ranks)
        if rank < first:
            upper[axis], ranks = cut, first
        else:
            lower[axis], rank, ranks = cut, rank - first, ranks - first
    return lower, upper
