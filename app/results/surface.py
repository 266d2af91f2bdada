"""`Surface`: a mesh of triangles in space, such as a boundary, which pictures show from one side."""

import itertools
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse

from dirgnm.errors import InputError
from dirgnm.numerics.neighbours import search_tree
from dirgnm.results.mesh import NEAR_A_WALL, TOLERANCE, Region, StoredMesh


class Surface(StoredMesh):
    """Its `axes` and its `window` are the two across the direction of view, while its `nodes` lie in space.

    It is seen from the upper end of the axis along which it looks largest.

    Attributes:
        flat: the cells that are in view, projected.
        titles: what pictures call the axes.
    """

    def __init__(self, nodes: np.ndarray, cells: np.ndarray) -> None:
        box = np.array([nodes.min(axis=0), nodes.max(axis=0)])
        self._space = StoredMesh(nodes, cells, box + TOLERANCE * np.ptp(box) * np.array([[-1], [1]]))
        normals = np.cross(*np.diff(nodes[cells], axis=1).swapaxes(0, 1))
        self._areas = np.linalg.norm(normals, axis=1)
        view = 2 - int(np.argmax(np.abs(normals).sum(axis=0)[::-1].astype(np.float32)))
        across = [axis for axis in range(3) if axis != view]
        super().__init__(nodes, cells, box[:, across])
        facing = cells[np.abs(normals[:, view]) > TOLERANCE * self._areas]
        self.flat = StoredMesh(nodes[:, across], _in_front(facing, nodes[:, across], nodes[:, view]), self.window)
        self.axes = self.flat.axes = "".join("xyz"[axis] for axis in across)
        part = f", of the part seen from +{'xyz'[view]}" if len(self.flat.cells) < len(cells) else ""
        self.titles = [self.axes[0] + part, self.axes[1]]

    @property
    def oriented_cells(self) -> np.ndarray:
        """The cells as they are, since a surface has no side that is up."""
        return self.cells

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        """The vertices' x, y and z."""
        return self._space.coordinates

    def interpolation(self, points: np.ndarray, tolerance: float = TOLERANCE) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the matrix from the vertices' values to those at `points` of a picture, and which of them show it."""
        return self.flat.interpolation(points, tolerance)

    def at(self, point: Sequence[float]) -> np.ndarray:
        """Return each vertex's weight at a point of a picture, or at the place on the surface near one in space."""
        if len(point) == 2:
            return super().at(point)
        if len(point) != 3 or not np.isfinite(point).all():
            raise InputError(f"give a point as x, y, z, or as the picture's {', '.join(self.axes)}")
        corners = self.nodes[self.cells]
        shares = _shares(corners, np.array(point, dtype=float)).clip(0)
        shares /= shares.sum(axis=1, keepdims=True)
        distances = np.linalg.norm(np.einsum("ck,ckd->cd", shares, corners) - point, axis=1)
        if distances[cell := distances.argmin()] > NEAR_A_WALL * np.sqrt(self._areas[cell]):
            raise InputError(f"({', '.join(f'{each:g}' for each in point)}) is {distances[cell]:.3g} off the surface")
        return np.bincount(self.cells[cell], shares[cell], len(self.nodes))

    def over(self, region: Region) -> np.ndarray:
        """Return each vertex's weight in the mean over its part of a `region` in space."""
        return self._mean_over(self._space.as_test(region)[0], self.cells, self._areas, "surface")


def _shares(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Barycentric coordinates of a point's foot in the plane of each triangle."""
    edges = corners[:, 1:] - corners[:, :1]
    along = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ (points - corners[:, 0])[..., None])[..., 0]
    return np.column_stack([1 - along.sum(axis=1), along])


def _in_front(cells: np.ndarray, places: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Those `cells` whose centres no other one covers."""
    corners, centres = places[cells], places[cells].mean(axis=1)
    near = search_tree(centres).query_ball_point(
        centres, np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    )
    cover, under = np.arange(len(cells)).repeat(list(map(len, near))), np.fromiter(itertools.chain(*near), int)
    shares = _shares(corners[cover], centres[under])
    above = np.sum(shares * heights[cells[cover]], axis=1) - heights[cells[under]].mean(axis=1)
    return np.delete(cells, under[(shares.min(axis=1) > -TOLERANCE) & (above > TOLERANCE * np.ptp(places))], axis=0)
