"""Fields as small images."""

import numpy as np

from dirgnm.forward_models.observation import locate
from dirgnm.problem.problem import Problem

PIXELS = {2: 256, 3: 48}


class Raster:
    """Pixel centres over the bounding box: `[row, column]` with y descending, in 3D after `layer` for z."""

    def __init__(self, problem: Problem) -> None:
        count = PIXELS[problem.domain.dimension]
        centres = (np.arange(count) + 0.5) / count
        spans = zip("xyz", *problem.bounds, strict=False)
        self.axes = {name: low + (high - low) * centres for name, low, high in spans}
        self.axes["y"] = self.axes["y"][::-1].copy()
        grids = np.meshgrid(*list(self.axes.values())[::-1], indexing="ij")
        points = np.column_stack([grid.ravel() for grid in grids[::-1]])
        self._pixels, inside = locate(problem.space, points, 1e-8)
        self.inside = inside.reshape(grids[0].shape)

    def image(self, values: np.ndarray) -> np.ndarray:
        """On every rank, with NaN outside the mesh."""
        return np.where(self.inside, self._pixels.of(values).reshape(self.inside.shape), np.nan)
