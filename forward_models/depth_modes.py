"""The vertical modes cos ε z of one aquifer, where z rises from 0 at its sealed base to 1 at its top."""

import numpy as np

FULL, PARTIAL = (12, 2), (32, 13)  # by the screens: how many modes are exact, and how many lumps stand for the rest
SPACING = 1.5  # of the lumps' roots
SHORTEST_SCREEN = 1e-3  # of the thickness: that of a piezometer


class DepthModes:
    """For wells whose `screens[well]` are their tops and bottoms, as shares of the thickness from above."""

    def __init__(self, screens: np.ndarray) -> None:
        heights, self._which = np.unique(1 - screens, axis=0, return_inverse=True)
        self._middles, self._halves = heights.mean(axis=1), np.maximum(np.ptp(heights, axis=1), SHORTEST_SCREEN) / 2
        lows, highs = self._middles - self._halves, self._middles + self._halves
        overlaps = np.maximum(np.minimum.outer(highs, highs) - np.maximum.outer(lows, lows), 0)
        # High modes hardly feel the top. Each is shared between the two lumps beside it.
        self._exact, count = PARTIAL if np.any(screens != (0, 1)) else FULL
        lumps = self._exact * SPACING ** np.arange(count)
        numbers = np.arange(self._exact, lumps[-1])
        shares = np.array([np.interp(np.log(numbers), np.log(lumps), row) for row in np.eye(len(lumps))])
        shapes = self._shapes(np.pi * numbers)
        self._lumped, self._roots = np.array([2 * shapes.T * row @ shapes for row in shares]), np.pi * lumps
        self._left = overlaps / np.outer(2 * self._halves, 2 * self._halves) - self._lumped.sum(axis=0)
        self._latest: tuple[bytes, tuple[np.ndarray, np.ndarray]] | None = None

    def at(self, yields: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the roots `[yield, mode]` of ε tan ε = `yields`, and their weights for the wells `ends[pair]`."""
        key = yields.tobytes() + ends.tobytes()
        if not self._latest or self._latest[0] != key:  # most parameters of a fit leave them as they are
            self._latest = key, self._modes(np.maximum(yields, 1e-30)[:, None], ends)
        return self._latest[1]

    def _modes(self, yields: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        whole = np.pi * np.arange(self._exact)
        roots = whole + np.arctan(yields / (whole + np.sqrt(yields)))
        for _ in range(5):  # Newton's method
            roots -= (roots - whole - np.arctan(yields / roots)) / (1 + yields / (roots**2 + yields**2))
        shapes, (pumped, read) = self._shapes(roots), self._which[ends.T]
        weights = shapes[..., pumped] * shapes[..., read] * (2 / (1 + np.sinc(2 * roots / np.pi)))[..., None]
        lumped = np.tile(self._lumped[:, pumped, read], (len(roots), 1, 1))
        # All weights add up to the screens' overlap. What is missing lies higher for a screen with itself.
        lumped[:, 1 * (pumped == read), np.arange(len(ends))] += self._left[pumped, read] - weights.sum(axis=1)
        return np.hstack([roots, np.tile(self._roots, (len(roots), 1))]), np.hstack([weights, lumped])

    def _shapes(self, roots: np.ndarray) -> np.ndarray:
        """`[..., screen]`: the mean of each mode along it."""
        return np.cos(roots[..., None] * self._middles) * np.sinc(roots[..., None] * self._halves / np.pi)
