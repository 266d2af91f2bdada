"""A run's `series.h5` as small pictures on one colour scale."""

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.spatial import KDTree

from dirgnm.data.series_file import StoredSeries, open_series

PIXELS = 64
MOST_PICTURES = 2000
ROWS_AT_ONCE = 64


@dataclass(frozen=True)
class SeriesPictures:
    """`pictures[row, line, column]` has y descending, and NaN outside the mesh. In 3D it is the middle layer."""

    pictures: np.ndarray
    frames: np.ndarray
    times: np.ndarray | None  # seconds since the first row that has a time; NaN for one that has none
    rows: int  # in the series
    extent: tuple[float, float, float, float]
    solid: bool

    def limits(self, least_span: float) -> tuple[float, float]:
        """The ends of a colour scale for all pictures, at least `least_span` from their median."""
        return widened(
            float(np.nanmin(self.pictures)),
            float(np.nanmax(self.pictures)),
            float(np.nanmedian(self.pictures[:: len(self.pictures) // 50 + 1])),
            least_span,
        )

    def for_the_page(self, limits: tuple[float, float]) -> dict[str, Any]:
        """The film as JSON for the page's script: a byte a pixel, from 1 to 255 over `limits`, and 0 outside."""
        scaled = 1 + np.rint(254 * ((self.pictures.astype(np.float32) - limits[0]) / (limits[1] - limits[0])))
        times = None if self.times is None else [None if np.isnan(time) else time for time in self.times.tolist()]
        return {
            "pixels": base64.b64encode(np.nan_to_num(np.clip(scaled, 1, 255)).astype(np.uint8).tobytes()).decode(),
            "side": PIXELS,
            "limits": limits,
            "extent": self.extent,
            "frames": self.frames.tolist(),
            "times": times,
        }


def widened(low: float, high: float, middle: float, least_span: float) -> tuple[float, float]:
    """A colour scale that reaches `least_span` to both sides of `middle`, so that noise never fills it."""
    least_span = max(least_span, 1e-6 * abs(middle), 1e-30)
    return min(low, middle - least_span), max(high, middle + least_span)


class SeriesRasteriser:
    """Draws the series in `folder`. It keeps the interpolation from nodes to pixels from one reading to the next."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._nodes: np.ndarray = np.zeros((0, 2))

    def film(self, most: int = MOST_PICTURES, latest: bool = False) -> SeriesPictures | None:
        """Draw at `most` so many rows: spread evenly with the last among them, or the `latest`. None without any."""
        with open_series(self._folder) as series:
            if not series:
                return None
            stride = 1 if latest else -(-len(series) // most)
            rows = range(len(series) - 1, -1, -stride)[:most][::-1]
            self._prepare(series)
            blocks = (rows[start : start + ROWS_AT_ONCE] for start in range(0, len(rows), ROWS_AT_ONCE))
            pictures = np.concatenate([self._picture(series.read("estimate", block)) for block in blocks])
            all_times = series.read("time")
            known = all_times[np.isfinite(all_times)]
            times = all_times[rows] - known[0] if len(known) else None
            return SeriesPictures(
                pictures, series.read("frame", rows), times, len(series), self._extent, self._nodes.shape[1] == 3
            )

    def _picture(self, rows: np.ndarray) -> np.ndarray:
        values = np.where(self._inside, (self._weights @ rows.T).T, np.nan)
        return values.astype(np.float32).reshape(-1, PIXELS, PIXELS)

    def _prepare(self, series: StoredSeries) -> None:
        nodes, cells, (low, high) = series.nodes, series.cells, series.window
        if np.array_equal(nodes, self._nodes):
            return
        if cells.shape[1] > nodes.shape[1] + 1:
            cells = np.concatenate([cells[:, [0, 1, 2]], cells[:, [0, 2, 3]]])
        centres = (np.arange(PIXELS) + 0.5) / PIXELS
        shares = np.stack([*np.meshgrid(centres, centres[::-1]), np.full((PIXELS, PIXELS), 0.5001)], axis=-1)
        points = low + (high - low) * shares.reshape(-1, 3)[:, : len(low)]
        if len(low) == 3:
            above = nodes[cells, 2] > points[0, 2]
            cells = cells[above.any(axis=1) & ~above.all(axis=1)]
        self._weights, self._inside = _interpolation(nodes, cells, points)
        self._nodes, self._extent = nodes, (float(low[0]), float(high[0]), float(low[1]), float(high[1]))


def _interpolation(nodes: np.ndarray, cells: np.ndarray, points: np.ndarray) -> tuple[Any, np.ndarray]:
    """Linear, in whichever of the simplices with the nearest centres holds a point."""
    near = KDTree(nodes[cells].mean(axis=1)).query(points, k=list(range(1, min(24, len(cells)) + 1)))[1]
    corners = nodes[cells[near]]
    edges = (corners[..., 1:, :] - corners[..., :1, :]).swapaxes(-1, -2)
    along = np.linalg.solve(edges, (points[:, None] - corners[..., 0, :])[..., None])[..., 0]
    shares = np.concatenate([1 - along.sum(axis=-1, keepdims=True), along], axis=-1)
    each, best = np.arange(len(points)), shares.min(axis=-1).argmax(axis=1)
    shares, columns = shares[each, best], cells[near[each, best]]
    weights = sparse.csr_array(
        (shares.ravel(), (np.repeat(each, cells.shape[1]), columns.ravel())), (len(points), len(nodes))
    )
    return weights, shares.min(axis=1) > -1e-6
