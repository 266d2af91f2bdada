"""Label an image's objects: 1 below the background, 2 above it.

Where the data say little, as beside missing electrodes, an object comes out faint and wide. One threshold
would lose it, so each hill of the image is cut at half its own height.
"""

from collections.abc import Sequence

import numpy as np
import scipy.ndimage as ndimage

BLUR = 0.008  # of the image's side: it hides the mesh
FAINTEST_OF_MATERIAL, FAINTEST_OF_LARGEST = 0.25, 0.4  # the lowest hills that count
# An object's size is the share of the image that it would fill at full strength. Artefacts grow with the
# signal, so between the two sizes an object must also be a fair part of all that there is.
LEAST_SIZE, SURE_SIZE, FAIR_PART = 0.002, 0.006, 0.1


def segment(deviation: np.ndarray, materials: Sequence[float], conducts: bool) -> np.ndarray:
    """Label each pixel: 0 for the background, 1 for an object below it and 2 for one above it.

    `deviation` is u − u_0, NaN outside the body. `conducts` says that u is a log conductivity.
    """

    def strength(contrast: np.ndarray) -> np.ndarray:
        # An inclusion disturbs a current in proportion to (σ − σ_0) / (σ + σ_0).
        return np.tanh(contrast / 2) if conducts else contrast

    inside = np.isfinite(deviation)
    image = ndimage.gaussian_filter(strength(np.nan_to_num(deviation)), BLUR * len(deviation)) * inside
    objects = []
    for label, sign in ((1, -1), (2, 1)):
        contrasts = [sign * each for each in materials if sign * each > 0]
        full = float(strength(np.min(contrasts))) if contrasts else np.abs(image).max()
        if not full or (materials and not contrasts):
            continue
        heights = np.maximum(sign * image / full, 0)
        summits = _summits(heights)
        faintest = FAINTEST_OF_MATERIAL if materials else FAINTEST_OF_LARGEST
        parts, count = ndimage.label((heights > summits / 2) & (summits > faintest))
        masks = [parts == number for number in range(1, count + 1)]
        objects += [(label, mask, heights[mask].sum() / heights.size) for mask in masks]
    least = np.clip(FAIR_PART * sum(size for *_, size in objects), LEAST_SIZE, SURE_SIZE)
    labels = np.zeros(deviation.shape, dtype=np.uint8)
    for label, mask, size in objects:
        if size >= least:
            # No current reaches into an insulator or a conductor, so a hollow in one is no evidence.
            labels[(ndimage.binary_fill_holes(mask) & inside if conducts else mask) & (labels == 0)] = label
    return labels


def _summits(heights: np.ndarray) -> np.ndarray:
    """For each pixel, the height at which its way uphill ends."""
    order = np.argsort(heights, axis=None, kind="stable")
    ranks = np.empty(heights.size, dtype=int)
    ranks[order] = np.arange(heights.size)
    uphill = order[ndimage.maximum_filter(ranks.reshape(heights.shape), 3).ravel()]
    while not np.array_equal(further := uphill[uphill], uphill):
        uphill = further
    return heights.ravel()[uphill].reshape(heights.shape)
