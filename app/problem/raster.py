"""Fields as small images."""

from typing import Any

import numpy as np

from dirgnm.forward_models.observation import locate

PIXELS = {2: 256, 3: 48}


class Raster:
    """A grid of pixel centres over a box, indexed `[row, column]` with y descending; in 3D, `layer` for z is first."""

    def __init__(self, space: Any, bounds: tuple[np.ndarray, np.ndarray]) -> None:
        count = PIXELS[len(bounds[0])]
        centres = (np.arange(count) + 0.5) / count
        spans = zip("xyz", *bounds, strict=False)
        self.axes = {name: low + (high - low) * centres for name, low, high in spans}
        self.axes["y"] = self.axes["y"][::-1].copy()
        grids = np.meshgrid(*list(self.axes.values())[::-1], indexing="ij")
        points = np.column_stack([grid.ravel() for grid in grids[::-1]])
        self._pixels, inside = locate(space, points, 1e-8)
        self.inside = inside.reshape(grids[0].shape)

    def image(self, values: np.ndarray) -> np.ndarray:
        """Return a field's values at the pixels, on every rank, with NaN outside the mesh."""
        return np.where(self.inside, self._pixels.of(values).reshape(self.inside.shape), np.nan)
