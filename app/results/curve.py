"""`Curve`: a mesh of intervals in a plane or in space, such as a boundary, whose axis is the arc length s."""

from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse as sparse

from dirgnm.errors import InputError
from dirgnm.results.mesh import NEAR_A_WALL, TOLERANCE, Region, StoredMesh
from dirgnm.results.surface import Surface


class Curve(StoredMesh):
    """Its `axes` and its `window` are those of s, while its `nodes` lie in space.

    s begins at the end with the least x, and of those the least y. A closed curve begins at such a vertex, and
    runs counter-clockwise. Several pieces follow each other without a gap.

    Attributes:
        line: the curve laid out along s, where a vertex that is passed twice stands twice.
        vertices: for each vertex of the line, the curve's.
    """

    def __init__(self, nodes: np.ndarray, cells: np.ndarray) -> None:
        paths = _paths(nodes, cells)
        self.vertices = np.concatenate(paths)
        is_joined = np.concatenate([np.arange(len(path)) > 0 for path in paths])[1:]  # to the vertex before
        along = np.cumsum(np.r_[0, np.linalg.norm(np.diff(nodes[self.vertices], axis=0), axis=1) * is_joined])
        super().__init__(nodes, cells, along[[0, -1], None])
        self.axes, self.line = "s", StoredMesh(along[:, None], np.flatnonzero(is_joined)[:, None] + [0, 1], self.window)
        self.line.axes = "s"
        self._space = StoredMesh(nodes, cells, np.array([nodes.min(axis=0), nodes.max(axis=0)]))
        self._to_line = sparse.eye_array(len(nodes), format="csr")[self.vertices]

    @property
    def oriented_cells(self) -> np.ndarray:
        """The cells in the order and the direction of s."""
        return self.vertices[self.line.cells]

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        """The vertices' x, y[, z] and s."""
        return self._space.coordinates | {"s": self.line.nodes[np.unique(self.vertices, return_index=True)[1], 0]}

    def interpolation(self, points: np.ndarray, tolerance: float = TOLERANCE) -> tuple[sparse.csr_array, np.ndarray]:
        """Return the matrix from the vertices' values to those at the arc lengths `points`, and which of them exist."""
        weights, inside = self.line.interpolation(points, tolerance)
        return weights @ self._to_line, inside

    def at(self, point: Sequence[float]) -> np.ndarray:
        """Return each vertex's weight at an arc length, or at the place on the curve that is nearest to a `point`."""
        if len(point) == 1:
            return super().at(point)
        if len(point) != self.nodes.shape[1] or not np.isfinite(point).all():
            raise InputError(f"give a point as {', '.join(self._space.axes)}, or as its arc length s")
        starts, ends = self.nodes[self.cells.T]
        lengths = np.linalg.norm(ends - starts, axis=1)
        shares = np.clip(np.sum((point - starts) * (ends - starts), axis=1) / lengths**2, 0, 1)
        distances = np.linalg.norm(starts + shares[:, None] * (ends - starts) - point, axis=1)
        if distances[cell := distances.argmin()] > NEAR_A_WALL * lengths[cell]:
            raise InputError(f"({', '.join(f'{each:g}' for each in point)}) is {distances[cell]:.3g} off the curve")
        return np.bincount(self.cells[cell], [1 - shares[cell], shares[cell]], len(self.nodes))

    def over(self, region: Region) -> np.ndarray:
        """Return each vertex's weight in the mean between limits of s, or over its part of a `region` in space."""
        if region is None or (isinstance(region, Mapping) and "s" in region):
            return self.line.over(region) @ self._to_line
        holds, along, places = self._space.as_test(region)[0], self.line.nodes[:, 0], self.nodes[self.vertices].T
        return self.line.over(lambda s: holds(*(np.interp(s, along, each) for each in places))) @ self._to_line

    @property
    def title(self) -> str:
        """What pictures call its axis."""
        return f"arc length s from ({', '.join(f'{each:.6g}' for each in self.nodes[self.vertices[0]].round(9) + 0)})"


def mesh_of(nodes: np.ndarray, cells: np.ndarray, window: np.ndarray) -> StoredMesh:
    """Return the mesh that a series is stored on."""
    if cells.shape[1] == nodes.shape[1] == 3:
        return Surface(nodes, cells)
    return Curve(nodes, cells) if cells.shape[1] == 2 and nodes.shape[1] > 1 else StoredMesh(nodes, cells, window)


def _paths(nodes: np.ndarray, cells: np.ndarray) -> list[list[int]]:
    """Lists of vertices that pass along each cell once: from the ends first, and then round what is closed."""
    neighbours: list[list[int]] = [[] for _ in nodes]
    for first, second in cells.tolist():
        neighbours[first].append(second)
        neighbours[second].append(first)
    order, paths = np.lexsort(np.round(nodes / np.ptp(nodes), 9).T[::-1]).tolist(), []
    for from_ends in (True, False):
        for start in order:
            while len(neighbours[start]) % 2 if from_ends else neighbours[start]:
                path = [start]
                while neighbours[path[-1]]:
                    path.append(neighbours[path[-1]].pop())
                    neighbours[path[-1]].remove(path[-2])
                x, y = (nodes[path] - nodes[start]).T[:2]
                paths.append(path if from_ends or x[:-1] @ y[1:] >= x[1:] @ y[:-1] else path[::-1])
    return paths
