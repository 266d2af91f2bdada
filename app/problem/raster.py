"""Fields as small images."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from dirgnm.forward_models.boundary import is_on_boundary
from dirgnm.forward_models.domain import node_coordinates, node_volumes
from dirgnm.forward_models.observation import Observation, locate
from dirgnm.numerics.neighbours import search_tree

PIXELS = {1: 256, 2: 256, 3: 48}


class Raster:
    """A grid of pixel centres over a box, indexed `[row, column]` with y descending; in 3D, `layer` for z is first.

    A field on a boundary is drawn as a strip along it.
    """

    def __init__(self, space: Any, bounds: tuple[np.ndarray, np.ndarray]) -> None:
        count = PIXELS[len(bounds[0])]
        centres = (np.arange(count) + 0.5) / count
        spans = zip("xyz", *bounds, strict=False)
        self.axes = {name: low + (high - low) * centres for name, low, high in spans}
        if "y" in self.axes:
            self.axes["y"] = self.axes["y"][::-1].copy()
        grids = np.meshgrid(*list(self.axes.values())[::-1], indexing="ij")
        points = np.column_stack([grid.ravel() for grid in grids[::-1]])
        self._pixels: Observation
        self._pixels, inside = (
            _strip(space, points, np.ptp(bounds, axis=0) / count)
            if is_on_boundary(space)
            else locate(space, points, 1e-8)
        )
        self.inside = inside.reshape(grids[0].shape)

    def image(self, values: np.ndarray) -> np.ndarray:
        """Return a field's values at the pixels, on every rank, with NaN outside the mesh."""
        return np.where(self.inside, self._pixels.of(values).reshape(self.inside.shape), np.nan)


def _strip(space: Any, points: np.ndarray, pixel: np.ndarray) -> tuple[Observation, np.ndarray]:
    """As `locate`, with the value of the boundary's nearest node where that is within a facet's or a pixel's width."""
    comm, shares = space.comm, space.comm.allgather(node_coordinates(space))
    widths = np.concatenate(comm.allgather(node_volumes(space))) ** (1 / space.mesh().topological_dimension)
    distances, nearest = search_tree(np.concatenate(shares)).query(points)
    own = nearest - sum(map(len, shares[: comm.rank]))
    rows = np.flatnonzero((own >= 0) & (own < len(shares[comm.rank])))
    matrix = sparse.csr_array((np.ones(len(rows)), (rows, own[rows])), (len(points), len(shares[comm.rank])))
    return Observation(matrix, comm), distances <= np.maximum(widths[nearest], np.linalg.norm(pixel))
