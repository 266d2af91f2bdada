"""Sparse combinations of the entries of many symmetric matrices Xᵀ Y, from dense products of the parts they use."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

ROWS, ALL_AT_ONCE = 16, 64  # of a tile; the points up to which one tile serves


class Tiles:
    """Dense blocks that cover the entries which `pairs` uses of a symmetric matrix with `count` rows."""

    def __init__(self, pairs: sparse.csr_array, count: int) -> None:
        self.pairs, ends = pairs, np.array(np.divmod(pairs.indices, count))
        graph = sparse.csr_matrix((np.ones(pairs.nnz), tuple(ends)), (count, count))
        orders = [np.arange(count), reverse_cuthill_mckee(graph + graph.T, symmetric_mode=True)]
        self._tiles, places, self.size = min((_cover(ends, order) for order in orders), key=lambda found: found[2])
        self._combine = sparse.csr_array((pairs.data, places, pairs.indptr), (pairs.shape[0], self.size))
        # Four-point readings, with two terms of each sign, are gathered twice as fast as SciPy multiplies them.
        self._four = None
        if np.all(np.diff(pairs.indptr) == 4):
            signs = pairs.data.reshape(-1, 4)
            if np.all(np.sort(signs, axis=1) == [-1, -1, 1, 1]):
                self._four = np.take_along_axis(places.reshape(-1, 4), np.argsort(-signs, axis=1), axis=1).T.copy()

    def products(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """`pairs` times the flat Xᵀ Y, for each X and Y along the first axis."""
        entries, end = np.empty((len(left), self.size)), 0
        for rows, columns in self._tiles:
            first, end = end, end + len(rows) * len(columns)
            tile = entries[:, first:end].reshape(len(left), len(rows), len(columns))
            np.matmul(_columns(left, rows).swapaxes(1, 2), _columns(right, columns), out=tile)
        if self._four is None:
            return (self._combine @ entries.T).T
        found = entries.take(self._four[0], axis=1)
        found += entries.take(self._four[1], axis=1)
        found -= entries.take(self._four[2], axis=1)
        found -= entries.take(self._four[3], axis=1)
        return found


def _columns(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    consecutive = wanted[-1] - wanted[0] == len(wanted) - 1
    return values[..., wanted[0] : wanted[-1] + 1] if consecutive else values.take(wanted, axis=2)


def _cover(ends: np.ndarray, order: np.ndarray) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray, int]:
    """Tiles of points that follow each other in `order`, each entry's place in them, and their size."""
    position = np.argsort(order)
    first, second = order[np.sort(position[ends], axis=0)]
    groups = position[first] // (len(order) if len(order) <= ALL_AT_ONCE else ROWS)
    tiles, places, size = [], np.empty(ends.shape[1], dtype=np.int64), 0
    for group in np.unique(groups):
        members = groups == group
        rows, columns = (_filled(np.unique(each[members])) for each in (first, second))
        places[members] = size + np.searchsorted(rows, first[members]) * len(columns)
        places[members] += np.searchsorted(columns, second[members])
        tiles.append((rows, columns))
        size += len(rows) * len(columns)
    return tiles, places, size


def _filled(points: np.ndarray) -> np.ndarray:
    """A range needs no copy, which is worth a few unused products."""
    return np.arange(points[0], points[-1] + 1) if points[-1] - points[0] < 1.5 * len(points) else points
