"""`Chest`: a body's section on the 32 × 32 pixels of chest tomography, and the measures of a tidal image.

The terms are those of the TREND consensus (Frerichs et al., Thorax 72:83, 2017), and the global inhomogeneity index is
that of Zhao et al. (Intensive Care Med. 35:1900, 2009). The section is seen from the feet: +y is the front, and +x the
subject's left.
"""

from collections.abc import Mapping

import numpy as np
from scipy.sparse import csr_array

from dirgnm.results.markers import Marks
from dirgnm.results.mesh import StoredMesh, grid_points
from dirgnm.results.rows import SharedError

SIDE = 32
HALVES = ("left", "right", "front", "back")
LUNG_LEVEL = 0.2  # of the tidal image's largest value, above which a pixel is lung
DIRECTIONS = ("left", "front left", "front", "front right", "right", "back right", "back", "back left")
# The model takes the resting body for uniform. Its organs change the size of all that is seen; set on simulated chests.
SIZE_ERROR = SharedError(slope=0.23)


class Chest:
    """Square pixels around the body; in 3D, at the mean height of its electrodes. An image has those `inside`.

    Unless `is_placed`, a ring that runs counter-clockwise from +x is only a disc's default. It is then taken for the
    usual belt, from the front towards the left, by exchanging the mesh's x and y.

    Attributes:
        is_turned: whether they are exchanged.
        x, y: the pixels' centres. Row 0 is the front, and column 0 the subject's right.
        inside: `[row, column]`.
        electrodes: the middle of each, in x and y.
        halves: by name, which of an image's pixels each has.
        places: how far each lies from right to left, and from front to back, in per cent of the body.
    """

    def __init__(self, mesh: StoredMesh, markers: Mapping[str, Marks], is_placed: bool) -> None:
        marked = markers.get("electrodes") or markers.get("points")
        belt = marked.points.reshape(len(marked.points), -1, len(mesh.axes)).mean(axis=1) if marked else mesh.nodes[:0]
        low, high = mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)
        self.is_turned = not is_placed and _belt(belt[:, :2] - (low + high)[:2] / 2) == ("left", "counter-clockwise")
        axes = [1, 0] if self.is_turned else [0, 1]
        middle, sides = (low + high)[axes] / 2, (high - low)[axes]
        offsets = sides.max() * ((np.arange(SIDE) + 0.5) / SIDE - 0.5)
        self.x, self.y, self.electrodes = middle[0] + offsets, middle[1] - offsets, belt[:, axes]
        height = {"z": (belt if len(belt) else mesh.nodes)[:, 2].mean(keepdims=True)} if "z" in mesh.axes else {}
        points = grid_points({"x": self.x, "y": self.y} | height)
        weights, inside = mesh.interpolation(np.hstack([points[:, axes], points[:, 2:]]))
        self.inside, self._middle = inside.reshape(SIDE, SIDE), middle
        self._matrix: csr_array = -100 * weights[np.flatnonzero(inside)]
        self.places = 50 + [100, -100] * (points[inside, :2] - middle) / sides
        left, back = self.places.T > 50
        self.halves = dict(zip(HALVES, (left, ~left, ~back, back), strict=True))
        self._parts = np.column_stack([np.ones(len(left)), *self.halves.values()]) / len(left)
        self._to_curves = self._matrix.T @ self._parts

    def images(self, changes: np.ndarray) -> np.ndarray:
        """Return 100 times the change of ln resistivity at the pixels, for rows of that of ln σ at the vertices."""
        return changes @ self._matrix.T

    def curves(self, changes: np.ndarray) -> np.ndarray:
        """Return for each row the mean of its image, and the part of that which each of the `HALVES` gives."""
        return changes @ self._to_curves

    def pictures(self, images: np.ndarray, outside: float = np.nan) -> np.ndarray:
        """Return `images` as `[..., row, column]`."""
        found = np.full((*images.shape[:-1], SIDE, SIDE), outside, images.dtype)
        found[..., self.inside] = images
        return found

    def lungs(self, image: np.ndarray) -> np.ndarray:
        """Return the pixels that a tidal image ventilates, with their mirror images: a collapsed lung must count."""
        ventilated = self.pictures(image >= LUNG_LEVEL * image.max(), False)
        return (ventilated | ventilated[:, ::-1])[self.inside]

    def measures(self, images: np.ndarray, lungs: np.ndarray) -> dict[str, np.ndarray]:
        """Return the tidal variation, the shares, the centres and the inhomogeneity of each row of tidal `images`."""
        size, *parts = (images @ self._parts).T
        across, down = (images @ self.places).T / (size * images.shape[1])
        within = images[:, lungs]
        spread = np.abs(within - np.median(within, axis=1, keepdims=True)).sum(axis=1)
        return {
            "tidal_variation": size,
            **{f"{name}_share": 100 * part / size for name, part in zip(HALVES, parts, strict=True)},
            "centre_front_to_back": down,
            "centre_right_to_left": across,
            "inhomogeneity": spread / within.sum(axis=1),
        }

    def roundness(self, chosen: np.ndarray) -> float:
        """Return 1 if the `chosen` pixels make a disc, and less the further they spread for their area."""
        spread = np.argwhere(self.pictures(chosen, False)).var(axis=0).sum() + 1 / 6  # with that within a pixel
        return float(chosen.sum() / (2 * np.pi * spread))

    def belt_in_words(self) -> str:
        """Return where electrode 1 is, and which way the numbers run."""
        where, turn = _belt(self.electrodes - self._middle)
        return where and f"Electrode 1 is at the subject's {where}, and the numbers run {turn} as seen from the feet."


def _belt(electrodes: np.ndarray) -> tuple[str, str]:
    """The first's direction from the origin, and the sense of their numbers; empty for too few."""
    if len(electrodes) < 3:
        return "", ""
    first, second = electrodes[:2] @ [1, 1j]
    where = DIRECTIONS[round(np.angle(first) / (2 * np.pi) * len(DIRECTIONS)) % len(DIRECTIONS)]
    return where, "counter-clockwise" if (second * first.conjugate()).imag > 0 else "clockwise"
