"""`StoredMesh`: the vertices and cells that results are stored on, with weights for points, pixels and regions."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.spatial import Delaunay

from dirgnm.errors import InputError
from dirgnm.numerics.simplices import containing

Region = Callable[..., Any] | Mapping[str, Sequence[float]] | Sequence[Sequence[float]] | None

TOLERANCE, NEAR_A_WALL = 1e-6, 0.2  # of a cell's size: round-off, and what straight cells cut off a curved wall
SAMPLES = 400_000  # points by which a region is integrated


class StoredMesh:
    """A field is linear in each cell, between its values at the vertices.

    Attributes:
        nodes: `[vertex, axis]`.
        cells: `[cell, corner]`, of intervals, triangles, quadrilaterals or tetrahedra.
        window: the lower and the upper corner of what pictures show.
    """

    def __init__(self, nodes: np.ndarray, cells: np.ndarray, window: np.ndarray) -> None:
        self.nodes, self.cells, self.window = nodes, cells, window
        self.axes: Sequence[str] = "xyz"[: nodes.shape[1]]

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        """The vertices' coordinates, by axis."""
        return dict(zip(self.axes, self.nodes.T, strict=True))

    @cached_property
    def simplices(self) -> np.ndarray:
        """The cells, with each quadrilateral as two triangles."""
        cells = self.cells
        return np.vstack([cells[:, [0, 1, 2]], cells[:, [0, 2, 3]]]) if cells.shape[1] > len(self.axes) + 1 else cells

    @property
    def oriented_cells(self) -> np.ndarray:
        """The cells with positive areas or volumes, as UGRID and VTK want them."""
        cells, swapped = self.cells, self.cells[:, ::-1] if len(self.axes) < 3 else self.cells[:, [1, 0, 2, 3]]
        return np.where(np.linalg.det(_edges(self.nodes[self.simplices[: len(cells)]]))[:, None] < 0, swapped, cells)

    def _cells_near(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The simplices that may reach into a box."""
        corners = self.nodes[self.simplices.T]
        return np.flatnonzero(np.all((corners.max(axis=0) >= low) & (corners.min(axis=0) <= high), axis=1))

    def interpolation(self, points: np.ndarray, tolerance: float = TOLERANCE) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the matrix from the vertices' values to those at `points`, and which points lie in the mesh."""
        cells, shares, distances = containing(self.nodes, self.simplices, points, tolerance)
        shares = np.maximum(shares, 0)
        places = np.arange(len(points)).repeat(shares.shape[1]), self.simplices[cells].ravel()
        weights = (shares / shares.sum(axis=1, keepdims=True)).ravel()
        return sparse.csr_array((weights, places), (len(points), len(self.nodes))), np.isfinite(distances)

    def at(self, point: Sequence[float]) -> np.ndarray:
        """Return each vertex's weight in the value at `point`, which may lie a little beyond a curved wall."""
        if len(point) != len(self.axes) or not np.isfinite(point).all():
            raise InputError(f"give a point as {len(self.axes)} numbers, {', '.join(self.axes)}")
        weights, inside = self.interpolation(np.array([point], dtype=float), NEAR_A_WALL)
        if not inside[0]:
            raise InputError(f"({', '.join(f'{each:g}' for each in point)}) is outside the mesh: {self.extent()}")
        return weights.toarray()[0]

    def over(self, region: Region) -> np.ndarray:
        """Return each vertex's weight in the mean over a `region`, which is given as for `Results.over`."""
        holds, (low, high) = self.as_test(region)
        simplices = self.simplices[self._cells_near(low, high)]
        return self._mean_over(holds, simplices, np.abs(np.linalg.det(_edges(self.nodes[simplices]))), "mesh")

    def _mean_over(self, holds: Callable[..., Any], simplices: np.ndarray, sizes: np.ndarray, what: str) -> np.ndarray:
        """Each vertex's weight in the mean over the points that a region `holds` of simplices with these `sizes`."""
        shares = _spread_in_a_simplex(simplices.shape[1] - 1, int(np.clip(SAMPLES // max(len(sizes), 1), 1, 2000)))
        points = np.einsum("sk,ckd->dcs", shares, self.nodes[simplices])
        held = np.broadcast_to(holds(*points.reshape(len(points), -1)), points[0].size).reshape(points[0].shape)
        weights = np.bincount(simplices.ravel(), (sizes[:, None] * (held @ shares)).ravel(), len(self.nodes))
        if not weights.any():
            raise InputError(f"the region holds no part of the {what}: {self.extent()}")
        return weights / weights.sum()

    def part(self, cells: np.ndarray) -> tuple["StoredMesh", sparse.csr_array]:
        """Return the mesh of some of its `cells`, and the matrix that takes fields there."""
        kept = np.flatnonzero(np.bincount(cells.ravel()))
        matrix = sparse.eye_array(len(self.nodes), format="csr")[kept]
        return StoredMesh(self.nodes[kept], np.searchsorted(kept, cells), self.window), matrix

    def as_test(self, region: Region) -> tuple[Callable[..., Any], np.ndarray]:
        """Return a function that says which points lie in the `region`, and a box around it."""
        box = np.outer([-np.inf, np.inf], np.ones(len(self.axes)))
        if callable(region):
            return region, box
        box = self.window.astype(float)  # along the axes that are left open: a mesh may go on far beyond it

        def in_box(*point: np.ndarray) -> np.ndarray:
            return np.all((point >= box[:1].T) & (point <= box[1:].T), axis=0)

        try:
            if isinstance(region, Mapping):
                for axis, limits in region.items():
                    box[:, list(self.axes).index(axis)] = sorted(limits)
            elif len(corners := np.array(self.window if region is None else region, dtype=float)) == 2:
                box[:] = np.sort(corners.reshape(box.shape), axis=0)
            else:
                from matplotlib.path import Path as Outline

                outline, box[:, :2] = Outline(corners), (corners.min(axis=0), corners.max(axis=0))
                return lambda *point: in_box(*point) & outline.contains_points(np.column_stack(point[:2])), box
        except (TypeError, ValueError):
            raise InputError(
                f"give a region as a function of {', '.join(self.axes)}, as limits such as {{'x': (0, 1)}}, "
                "as two opposite corners of a box, or as the corners of a polygon in x and y"
            ) from None
        return in_box, box

    def extent(self) -> str:
        """Return the window in words."""
        spans = (f"{axis} from {low:g} to {high:g}" for axis, low, high in zip(self.axes, *self.window, strict=True))
        return f"pictures show {', '.join(spans)}"

    def pixels(self, most: int, **cut: float) -> dict[str, np.ndarray]:
        """Return the centres along each axis of about `most` square pixels in the window, or in a `cut` such as z=0."""
        if cut and (len(self.axes) < 3 or not set(cut) < set(self.axes) or not np.isfinite([*cut.values()]).all()):
            raise InputError(f"a slice is cut through a 3D mesh at a number x, y or z, and not at {cut}")
        free = [index for index, axis in enumerate(self.axes) if axis not in cut]
        sides = np.ptp(self.window, axis=0)
        size = (np.prod(sides[free]) / most) ** (1 / len(free))
        counts = np.clip(np.rint(sides / size), min(8, most), most).astype(int)
        return {
            axis: np.array([cut[axis]]) if axis in cut else low + side * (np.arange(count) + 0.5) / count
            for axis, low, side, count in zip(self.axes, self.window[0], sides, counts, strict=True)
        }


def _edges(corners: np.ndarray) -> np.ndarray:
    """As the columns of a matrix for each simplex."""
    return (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)


def region_in_words(region: Region) -> str:
    """Return a short description of a region that `StoredMesh.over` has accepted."""
    if region is None or callable(region) or not len(region):
        return "a region" if callable(region) else "the whole picture"
    if isinstance(region, Mapping):
        return ", ".join(f"{axis} from {min(ends):.10g} to {max(ends):.10g}" for axis, ends in region.items())
    if len(region) > 2:
        return f"a polygon of {len(region)} corners"
    return region_in_words(dict(zip("xyz", np.reshape(region, (2, -1)).T, strict=False)))


def grid_points(centres: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the points of a grid as rows, with x fastest."""
    grids = np.meshgrid(*list(centres.values())[::-1], indexing="ij")
    return np.column_stack([grid.ravel() for grid in grids[::-1]])


def mesh_of_image(centres: Mapping[str, np.ndarray], inside: np.ndarray) -> StoredMesh:
    """Return a mesh whose vertices are the centres of the pixels `inside`, in their order."""
    numbers = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    offsets = list(itertools.product((0, 1), repeat=inside.ndim))
    corners = [numbers[tuple(slice(each, each - 1 or None) for each in offset)].ravel() for offset in offsets]
    cube = Delaunay(offsets).simplices if inside.ndim > 1 else np.array([[0, 1]])
    cube = cube[np.abs(np.linalg.det(np.diff(np.array(offsets)[cube], axis=1))) > 1e-9]
    cells, nodes = np.column_stack(corners)[:, cube].reshape(-1, inside.ndim + 1), grid_points(centres)
    return StoredMesh(
        nodes[inside.ravel()], cells[cells.min(axis=1) >= 0], np.array([nodes.min(axis=0), nodes.max(axis=0)])
    )


def _spread_in_a_simplex(dimension: int, count: int) -> np.ndarray:
    """Barycentric coordinates of about `count` evenly spread points, with each corner weighted alike."""
    from scipy.stats import qmc

    ends = np.sort(qmc.Halton(dimension, seed=0).random(count // (dimension + 1) + 1), axis=1)
    shares = np.diff(ends, prepend=0, append=1)
    return np.vstack([np.roll(shares, turn, axis=1) for turn in range(dimension + 1)])
