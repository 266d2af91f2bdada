"""How well the data see each place, from 0 to 1."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import gaussian_filter, grey_closing

from dirgnm.results.files import Source
from dirgnm.results.mesh import Mesh
from dirgnm.results.patterns import ErrorPatterns

UNSEEN_SHARE, SEEN_SHARE = 0.05, 0.3  # of the prior's variance that the data resolve
UNSEEN_COVERAGE, SEEN_COVERAGE = 2.0, 15.0  # standard deviations by which a body would show


def visibility(source: Source, mesh: Mesh, patterns: ErrorPatterns | None, points: np.ndarray) -> np.ndarray:
    """Return it at `points`: by the application's coverage, or else by the posterior. Without either it is 1."""
    if "coverage" in source.details and source.image:
        coverage = np.log(np.nan_to_num(source.details["coverage"], nan=SEEN_COVERAGE) / UNSEEN_COVERAGE + 1e-9)
        # What is surrounded by places that the data see counts as seen, or every borehole would draw a stripe.
        width = len(coverage) // 6
        smooth = gaussian_filter(grey_closing(coverage, width, mode="nearest"), width / 8, mode="nearest")
        axes = [source.image[axis] for axis in mesh.axes]
        within = np.clip(points, [each.min() for each in axes], [each.max() for each in axes])
        near = np.all(np.abs(points - within) <= 0.05 * np.ptp(mesh.window, axis=0), axis=1)  # a mesh goes far beyond
        return near * np.clip(
            RegularGridInterpolator(axes, smooth.T)(within) / np.log(SEEN_COVERAGE / UNSEEN_COVERAGE), 0, 1
        )
    if patterns is None:
        return np.ones(len(points))
    return np.clip((mesh.interpolation(points)[0] @ patterns.seen - UNSEEN_SHARE) / (SEEN_SHARE - UNSEEN_SHARE), 0, 1)
