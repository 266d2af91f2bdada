"""Which interval, triangle or tetrahedron each of many points lies in."""

import numpy as np

CELLS_AT_ONCE = 2**13


def containing(
    nodes: np.ndarray, cells: np.ndarray, points: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return for each point its nearest cell, its barycentric coordinates there, and how far it lies outside.

    That distance is the sum of the negative coordinates. It is infinite where it would exceed the `tolerance`.
    """
    nearest, shares = np.zeros(len(points), dtype=int), np.ones((len(points), cells.shape[1])) / cells.shape[1]
    distances, bins = np.full(len(points), np.inf), _Bins(points)
    for first in range(0, len(cells) if len(points) else 0, CELLS_AT_ONCE):
        corners = nodes[cells[first : first + CELLS_AT_ONCE].T]
        low, high = corners.min(axis=0), corners.max(axis=0)
        cell, point = bins.within(low - tolerance * (high - low), high + tolerance * (high - low))
        counts = np.bincount(cell, minlength=len(low))
        corners, counts = corners[:, counts > 0], counts[counts > 0]
        inverses = np.linalg.inv((corners[1:] - corners[0]).transpose(1, 2, 0)).transpose(1, 2, 0)
        offsets = points.T[:, point] - corners[0].T.repeat(counts, axis=1)
        along = np.einsum("ijp,jp->ip", inverses.repeat(counts, axis=2), offsets)
        found = np.vstack([1 - along.sum(axis=0), along])
        outside = -np.minimum(found, 0).sum(axis=0)
        close = np.flatnonzero(outside <= tolerance)
        np.minimum.at(distances, point[close], outside[close])
        best = close[outside[close] == distances[point[close]]][::-1]  # of equally near cells, the last
        best = best[np.unique(point[best], return_index=True)[1]]
        nearest[point[best]], shares[point[best]] = first + cell[best], found[:, best].T
    return nearest, shares, distances


class _Bins:
    """Points sorted into a grid, each of whose slabs has as many. So pixels get a bin each, and clusters many."""

    def __init__(self, points: np.ndarray) -> None:
        self._axes = points.T
        across = max(sum(len(each) and np.ptp(each) > 0 for each in self._axes), 1)  # a slice has one axis less
        self._edges = [np.unique(np.sort(each)[:: round(len(points) ** (1 - 1 / across)) or 1]) for each in self._axes]
        keys = np.zeros(len(points), dtype=int)
        for edges, each in zip(self._edges, self._axes, strict=True):
            keys = keys * len(edges) + np.searchsorted(edges, each, side="right") - 1
        self._order = np.argsort(keys)
        self._starts = np.r_[0, np.bincount(keys, minlength=np.prod([*map(len, self._edges)])).cumsum()]

    def within(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each pair of a box and a point in it, by their numbers and in the order of the boxes."""
        box, keys = np.arange(len(low)), np.zeros(len(low), dtype=int)
        for axis, edges in enumerate(self._edges):
            first = np.searchsorted(edges[1:], low[box, axis], side="right")
            end = np.searchsorted(edges, high[box, axis], side="right")
            first, end = keys * len(edges) + first, keys * len(edges) + end
            if axis == len(self._edges) - 1:  # along which the bins' points follow each other
                first, end = self._starts[first], self._starts[end]
            counts = end - first
            box, keys = box.repeat(counts), np.arange(counts.sum()) + (end - counts.cumsum()).repeat(counts)
        point = self._order[keys]
        for each, least, most in zip(self._axes, low.T, high.T, strict=True):
            inside = (least[box] <= each[point]) & (each[point] <= most[box])
            box, point = box[inside], point[inside]
        return box, point
