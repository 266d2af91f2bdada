"""`Mesh`: the vertices and cells that results are stored on, with weights for points, pixels and regions."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import factorial
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.spatial import Delaunay, KDTree

from dirgnm.errors import InputError

Region = Callable[..., Any] | Mapping[str, Sequence[float]] | Sequence[Sequence[float]] | None

CANDIDATES = (8, 64, 512)  # cells with the nearest centres, among which a point is looked for in turn
TOLERANCE = 1e-6  # of a cell's size
SAMPLES = 400_000  # points by which a region is integrated
POINTS_AT_ONCE = 2**19  # pairs of a point and a cell


class Mesh:
    """A field is linear in each cell, between its values at the vertices.

    Attributes:
        nodes: `[vertex, axis]`.
        cells: `[cell, corner]`, of intervals, triangles, quadrilaterals or tetrahedra.
        window: the lower and the upper corner of what pictures show.
    """

    def __init__(self, nodes: np.ndarray, cells: np.ndarray, window: np.ndarray) -> None:
        self.nodes, self.cells, self.window = nodes, cells, window
        self.axes = "xyz"[: nodes.shape[1]]

    @cached_property
    def simplices(self) -> np.ndarray:
        """The cells, with each quadrilateral as two triangles."""
        cells = self.cells
        return np.vstack([cells[:, [0, 1, 2]], cells[:, [0, 2, 3]]]) if cells.shape[1] > len(self.axes) + 1 else cells

    @cached_property
    def _edges(self) -> np.ndarray:
        corners = self.nodes[self.simplices]
        return (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)

    @cached_property
    def _centres(self) -> tuple[KDTree, np.ndarray]:
        """A tree of the cells' centres, and how far each cell reaches from its own."""
        corners = self.nodes[self.simplices]
        centres = corners.mean(axis=1)
        return KDTree(centres), np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)

    def interpolation(self, points: np.ndarray, tolerance: float = TOLERANCE) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the matrix from the vertices' values to those at `points`, and which points lie in the mesh."""
        (tree, reach), count = self._centres, len(points)
        cells, shares = np.zeros(count, dtype=int), np.full((count, self.simplices.shape[1]), -np.inf)
        inverse, open_points = np.linalg.inv(self._edges), np.arange(count)
        for candidates in CANDIDATES:
            ranks = list(range(1, min(candidates, tree.n) + 1))
            unsettled = []
            for chosen in np.array_split(open_points, len(open_points) * candidates // POINTS_AT_ONCE + 1):
                distances, near = tree.query(points[chosen], ranks)
                along = np.einsum(
                    "pcij,pcj->pci", inverse[near], points[chosen, None] - self.nodes[self.simplices[near, 0]]
                )
                found = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2)
                best = np.arange(len(chosen)), found.min(axis=2).argmax(axis=1)
                cells[chosen], shares[chosen] = near[best], found[best]
                unsettled.append(chosen[(shares[chosen].min(axis=1) < -TOLERANCE) & (distances[:, -1] < reach.max())])
            open_points = np.concatenate(unsettled)
        inside, shares = shares.min(axis=1) >= -tolerance, np.maximum(shares, 0)
        places = np.arange(count).repeat(shares.shape[1]), self.simplices[cells].ravel()
        weights = (shares / shares.sum(axis=1, keepdims=True)).ravel()
        return sparse.csr_array((weights, places), (count, len(self.nodes))), inside

    def at(self, point: Sequence[float]) -> np.ndarray:
        """Return each vertex's weight in the value at `point`, which may lie a little beyond a curved wall."""
        if len(point) != len(self.axes) or not np.isfinite(point).all():
            raise InputError(f"give a point as {len(self.axes)} numbers, {', '.join(self.axes)}")
        weights, inside = self.interpolation(np.array([point], dtype=float), tolerance=0.2)
        if not inside[0]:
            raise InputError(f"({', '.join(f'{each:g}' for each in point)}) is outside the mesh: {self._extent()}")
        return weights.toarray()[0]

    def over(self, region: Region) -> np.ndarray:
        """Return each vertex's weight in the mean over a `region`, which is given as for `Results.over`."""
        holds, (low, high) = self._as_test(region)
        corners = self.nodes[self.simplices]
        near = np.flatnonzero(np.all((corners.max(axis=1) >= low) & (corners.min(axis=1) <= high), axis=1))
        shares = _spread_in_a_simplex(len(self.axes), int(np.clip(SAMPLES // max(len(near), 1), 1, 2000)))
        points = np.einsum("sk,ckd->dcs", shares, corners[near])
        held = np.broadcast_to(holds(*points.reshape(len(points), -1)), points[0].size).reshape(points[0].shape)
        volumes = np.abs(np.linalg.det(self._edges[near])) / factorial(len(self.axes))
        weights = np.bincount(
            self.simplices[near].ravel(), (volumes[:, None] * (held @ shares)).ravel(), len(self.nodes)
        )
        if not weights.any():
            raise InputError(f"the region holds no part of the mesh: {self._extent()}")
        return weights / weights.sum()

    def _as_test(self, region: Region) -> tuple[Callable[..., Any], np.ndarray]:
        """A function that says which points lie in the region, and a box around it."""
        box = np.outer([-np.inf, np.inf], np.ones(len(self.axes)))
        if callable(region):
            return region, box
        try:
            if isinstance(region, Mapping):
                for axis, limits in region.items():
                    box[:, list(self.axes).index(axis)] = sorted(limits)
            elif len(corners := np.array(self.window if region is None else region, dtype=float)) == 2:
                box[:] = np.sort(corners.reshape(box.shape), axis=0)
            else:
                from matplotlib.path import Path as Outline

                outline, box[:, :2] = Outline(corners), (corners.min(axis=0), corners.max(axis=0))
                return lambda x, y, *_: outline.contains_points(np.column_stack([x, y])), box
        except (TypeError, ValueError):
            raise InputError(
                f"give a region as a function of {', '.join(self.axes)}, as limits such as {{'x': (0, 1)}}, "
                "as two opposite corners of a box, or as the corners of a polygon in x and y"
            ) from None
        return lambda *point: np.all((point >= box[:1].T) & (point <= box[1:].T), axis=0), box

    def _extent(self) -> str:
        spans = (f"{axis} from {low:g} to {high:g}" for axis, low, high in zip(self.axes, *self.window, strict=True))
        return f"pictures show {', '.join(spans)}"

    def pixels(self, most: int, **cut: float) -> dict[str, np.ndarray]:
        """Return the centres along each axis of about `most` square pixels in the window, or in a `cut` such as z=0."""
        free = [index for index, axis in enumerate(self.axes) if axis not in cut]
        sides = np.ptp(self.window, axis=0)
        size = (np.prod(sides[free]) / most) ** (1 / len(free))
        counts = np.clip(np.rint(sides / size), min(8, most), most).astype(int)
        return {
            axis: np.array([cut[axis]]) if axis in cut else low + side * (np.arange(count) + 0.5) / count
            for axis, low, side, count in zip(self.axes, self.window[0], sides, counts, strict=True)
        }


def grid_points(centres: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the points of a grid as rows, with x fastest."""
    grids = np.meshgrid(*list(centres.values())[::-1], indexing="ij")
    return np.column_stack([grid.ravel() for grid in grids[::-1]])


def mesh_of_image(centres: Mapping[str, np.ndarray], inside: np.ndarray) -> Mesh:
    """Return a mesh whose vertices are the centres of the pixels `inside`, in their order."""
    numbers = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    offsets = list(itertools.product((0, 1), repeat=inside.ndim))
    corners = [numbers[tuple(slice(each, each - 1 or None) for each in offset)].ravel() for offset in offsets]
    cube = Delaunay(offsets).simplices if inside.ndim > 1 else np.array([[0, 1]])
    cube = cube[np.abs(np.linalg.det(np.diff(np.array(offsets)[cube], axis=1))) > 1e-9]
    cells, nodes = np.column_stack(corners)[:, cube].reshape(-1, inside.ndim + 1), grid_points(centres)
    return Mesh(nodes[inside.ravel()], cells[cells.min(axis=1) >= 0], np.array([nodes.min(axis=0), nodes.max(axis=0)]))


def _spread_in_a_simplex(dimension: int, count: int) -> np.ndarray:
    """Barycentric coordinates of about `count` evenly spread points, with each corner weighted alike."""
    from scipy.stats import qmc

    ends = np.sort(qmc.Halton(dimension, seed=0).random(count // (dimension + 1) + 1), axis=1)
    shares = np.diff(ends, prepend=0, append=1)
    return np.vstack([np.roll(shares, turn, axis=1) for turn in range(dimension + 1)])
