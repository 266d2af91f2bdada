"""A field along the one borehole that all electrodes are in."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from dirgnm.results.mesh import NEAR_A_WALL, StoredMesh
from dirgnm.results.patterns import ErrorPatterns
from dirgnm.results.rows import MappedRows, SeriesRows

DEPTHS, ACROSS = 300, 11  # the samples along the borehole, and to each side along an axis


class Borehole(StoredMesh):
    """A line whose one axis is the depth. Pictures draw it upright."""

    def __init__(self, depths: np.ndarray) -> None:
        super().__init__(depths[:, None], np.arange(len(depths) - 1)[:, None] + [0, 1], depths[[0, -1], None])
        self.axes = ("depth",)


class BoreholeRows(MappedRows):
    """At each depth, the mean within `reach` of the borehole: its readings cannot tell one side from the other.

    Each of the two `ends`, from above, is a place and its depth. `patterns` are those of the `rows`.
    """

    def __init__(self, rows: SeriesRows, ends: np.ndarray, reach: float, patterns: ErrorPatterns | None) -> None:
        line, dimension = np.linspace(ends[0], ends[1], DEPTHS), rows.nodes.shape[1]
        offsets = np.kron(np.eye(dimension)[:-1], np.linspace(-reach, reach, ACROSS)[:, None])
        places = (line[:, None, :-1] + offsets).reshape(-1, dimension)
        weights, inside = StoredMesh(rows.nodes, rows.cells, rows.window).interpolation(places, NEAR_A_WALL)
        counts, taken = inside.reshape(DEPTHS, -1).sum(axis=1), np.flatnonzero(inside)
        depths, kept = taken // len(offsets), np.flatnonzero(counts)
        means = sparse.csr_array((1 / counts[depths], (depths, taken)), (DEPTHS, len(places)))
        super().__init__(rows, Borehole(line[kept, -1]), means[kept] @ weights)
        self._narrowing = np.ones(len(kept))  # the deviation of a mean, over the mean of the deviations
        if patterns and len(rows):
            low, high = (rows.read(name, np.array([len(rows) - 1]))[0] for name in ("low", "high"))
            (error, draws), usual = self._of_means(high - low, patterns.error), self._matrix @ (high - low)
            self._narrowing = np.fmin(error / (usual + 1e-300), 1)
            blur, blur_draws = self._of_means(patterns.blur, patterns.blur_draws)
            noise, noise_draws = self._of_means(patterns.noise, patterns.noise_draws)
            self.patterns = replace(
                self.mapped(patterns),
                error=draws,
                blur=blur,
                blur_draws=blur_draws,
                noise=noise,
                noise_draws=noise_draws,
            )

    def _of_means(self, deviations: np.ndarray, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The standard deviations and the draws of the means, from those at the vertices."""
        errors = deviations * draws @ self._matrix.T
        spread = np.sqrt(np.mean(errors**2, axis=0))
        return spread, errors / (spread + 1e-300)

    def read(self, name: str, rows: np.ndarray | None = None, columns: np.ndarray | None = None) -> np.ndarray:
        """Return some `rows` and `columns` of a dataset; by default, all."""
        if name not in ("low", "high"):
            return super().read(name, rows, columns)
        value, low, high = (MappedRows.read(self, each, rows, columns) for each in ("estimate", "low", "high"))
        reach = (high - low) / 2 * (self._narrowing if columns is None else self._narrowing[columns])
        return (
            np.minimum((low + high) / 2 - reach, value)
            if name == "low"
            else np.maximum((low + high) / 2 + reach, value)
        )
