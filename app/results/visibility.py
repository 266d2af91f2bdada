"""How well the data see each place, from 0 to 1."""

from typing import TYPE_CHECKING

import numpy as np
import scipy  # which imports `interpolate` on first use: that takes a tenth of a second
from scipy.ndimage import gaussian_filter, grey_closing

from dirgnm.results.borehole import Borehole
from dirgnm.results.curve import Curve
from dirgnm.results.files import Source
from dirgnm.results.mesh import NEAR_A_WALL, StoredMesh
from dirgnm.results.patterns import ErrorPatterns

if TYPE_CHECKING:
    from dirgnm.results.results import Results

UNSEEN_SHARE, SEEN_SHARE = 0.05, 0.3  # of the prior's variance that the data resolve
UNSEEN_COVERAGE, SEEN_COVERAGE = 2.0, 15.0  # standard deviations by which a body would show


def visibility(results: "Results", first: "Results", points: np.ndarray | None) -> np.ndarray:
    """Return what `Results.visibility` does. `first` are those of the run's first field, on its whole mesh."""
    mesh, patterns, quantity = results.mesh, results.patterns, results.quantity
    if not isinstance(mesh, Borehole):
        if quantity.stored == "estimate":
            return _own(mesh, patterns, points, results.source)
        if quantity.name == results.summary.get("polarisation", {}).get("field"):
            return np.minimum(_own(mesh, patterns, points), first.visibility(points))
    if patterns or not quantity.fades or isinstance(mesh, Curve) or first.mesh.axes != mesh.axes:
        return _own(mesh, patterns, points)
    return first.visibility(mesh.nodes if points is None else points)


def _own(
    mesh: StoredMesh, patterns: ErrorPatterns | None, points: np.ndarray | None, source: Source | None = None
) -> np.ndarray:
    """At `points`, or at the vertices: by the coverage in `source`, or else by the posterior, or else 1."""
    places = mesh.nodes if points is None else points
    if source and "coverage" in source.details and source.image:
        return _by_coverage(source.details["coverage"], [source.image[axis] for axis in mesh.axes], places)
    if patterns is None and source and "seen" in source.details and source.image:  # a large run's own page
        axes = [source.image[axis] for axis in mesh.axes]
        nearest = scipy.interpolate.RegularGridInterpolator(axes, source.details["seen"].T, "nearest", False, None)
        seen = np.nan_to_num(nearest(places))
    # A level set's readings answer only to its edges, so its share would be 0 in all that is clearly background.
    elif patterns is None or np.isnan(patterns.blur).all():
        return np.ones(len(places))
    elif points is None:
        seen = patterns.seen
    else:
        weights, inside = mesh.interpolation(points, NEAR_A_WALL)
        seen = inside * (weights @ patterns.seen)
    return np.clip((seen - UNSEEN_SHARE) / (SEEN_SHARE - UNSEEN_SHARE), 0, 1)


def _by_coverage(image: np.ndarray, axes: list[np.ndarray], points: np.ndarray) -> np.ndarray:
    coverage = np.log(np.nan_to_num(image, nan=SEEN_COVERAGE) / UNSEEN_COVERAGE + 1e-9)
    # What is surrounded by places that the data see counts as seen, or every borehole would draw a stripe.
    width = len(coverage) // 6
    smooth = gaussian_filter(grey_closing(coverage, width, mode="nearest"), width / 8, mode="nearest")
    low, high = np.array([(each.min(), each.max()) for each in axes]).T
    within = np.clip(points, low, high)
    near = np.all(np.abs(points - within) <= 0.05 * (high - low), axis=1)  # a mesh goes far beyond the image
    found = scipy.interpolate.RegularGridInterpolator(axes, smooth.T)(within)
    return near * np.clip(found / np.log(SEEN_COVERAGE / UNSEEN_COVERAGE), 0, 1)
