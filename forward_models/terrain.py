"""The height of the ground, from points on it."""

import numpy as np
from scipy.interpolate import RBFInterpolator

MOST_POINTS = 3000
TREND_REACH = 0.5


class Terrain:
    """A surface through `points`, whose last coordinate is their height. It levels out beyond them.

    Their overall slope goes on for `trend` times their extent.
    """

    def __init__(self, points: np.ndarray, trend: float = TREND_REACH) -> None:
        self.points = points = points[np.sort(np.unique(points[:, :-1], axis=0, return_index=True)[1])]
        flat, heights = points[:, :-1], points[:, -1]
        self.level, self._middle = not np.ptp(heights), points.mean(axis=0)
        reach = trend * np.ptp(flat, axis=0).max()
        self.limits = flat.min(axis=0) - reach, flat.max(axis=0) + reach
        self._slope = np.linalg.lstsq(flat - self._middle[:-1], heights - self._middle[-1], rcond=0.02)[0]
        rest = heights - self._trend(flat)
        self._spline, self._profile = None, (np.sort(flat[:, 0]), rest[np.argsort(flat[:, 0])])
        if flat.shape[1] == 2 and not self.level:
            # The electrodes come first, and are all kept.
            indices, half = np.arange(len(flat)), MOST_POINTS // 2
            kept = np.r_[indices[:half], indices[half :: len(flat) // MOST_POINTS + 1]]
            self._spline = RBFInterpolator(flat[kept] - self._middle[:-1], rest[kept], kernel="linear")

    def __call__(self, flat: np.ndarray) -> np.ndarray:
        """The height above each row of horizontal coordinates."""
        return np.full(len(flat), self.points[0, -1]) if self.level else self._trend(flat) + self._rest(flat)

    def flattened(self, places: np.ndarray) -> np.ndarray:
        """`places` moved up or down by as much as turns the surface into its best-fitting plane."""
        plane = self._middle[-1] + (places[:, :-1] - self._middle[:-1]) @ self._slope
        return np.column_stack([places[:, :-1], places[:, -1] + plane - self(places[:, :-1])])

    def mirrored(self, places: np.ndarray) -> np.ndarray:
        """The mirror images of `places` in the surface's best-fitting plane."""
        normal = np.r_[-self._slope, 1] / np.hypot(1, np.linalg.norm(self._slope))
        return places - 2 * np.outer((places - self._middle) @ normal, normal)

    def _rest(self, flat: np.ndarray) -> np.ndarray:
        if self._spline is None:
            return np.interp(flat[:, 0], *self._profile)
        return self._spline(np.clip(flat, *self.limits) - self._middle[:-1])

    def _trend(self, flat: np.ndarray) -> np.ndarray:
        return self._middle[-1] + (np.clip(flat, *self.limits) - self._middle[:-1]) @ self._slope


class Flooded(Terrain):
    """The surface of water up to a `level`, and of the `ground` where that is higher."""

    def __init__(self, ground: Terrain, level: float) -> None:
        self._ground, self._water, points = ground, level, ground.points
        if points.shape[1] == 2:  # a section's mesh gets a vertex at each shore
            x, rise = (points[np.argsort(points[:, 0])] - [0, level]).T
            at = np.flatnonzero(rise[:-1] * rise[1:] < 0)
            shores = x[at] - rise[at] * np.diff(x)[at] / np.diff(rise)[at]
            points = np.vstack([np.column_stack([shores, np.full(len(at), level)]), points])
        super().__init__(np.column_stack([points[:, :-1], np.maximum(points[:, -1], level)]), trend=0)

    def __call__(self, flat: np.ndarray) -> np.ndarray:
        """The height above each row of horizontal coordinates."""
        return super().__call__(flat) if self.level else np.maximum(self._ground(flat), self._water)
