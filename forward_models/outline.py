"""The wall of a body that is not round: a closed polygon, from a user's points or one of the built-in chests."""

from functools import cached_property
from typing import Self

import numpy as np
import scipy

from dirgnm.errors import InputError

TURN = 2 * np.pi
MOST_POINTS = 128  # closer ones are merged, since the steps of a traced picture would lengthen the wall
CORNER = np.radians(30)  # a sharper bend gets a vertex of the mesh
LEAST_ROUNDNESS = 0.02  # the area, over that of a circle with the same perimeter
# Freehand sketches of a supine chest's left half, as x + iy from the breastbone to the spine.
CHESTS = {
    "adult": (0.69j, 0.42 + 0.66j, 0.81 + 0.44j, 1, 0.88 - 0.42j, 0.48 - 0.68j, -0.69j),
    "infant": (0.83j, 0.44 + 0.75j, 0.83 + 0.46j, 1, 0.87 - 0.47j, 0.48 - 0.77j, -0.83j),
    "pig": (1j, 0.37 + 0.88j, 0.71 + 0.52j, 0.89 - 0.05j, 0.8 - 0.55j, 0.45 - 0.9j, -1j),
}


class Outline:
    """A polygon whose `points`, x + iy, run counter-clockwise.

    A place on it is an angle, as on a disc: a whole turn times its share of the perimeter from the first point.

    Attributes:
        radius: that of the disc with the same perimeter, and so the length of one radian.
    """

    def __init__(self, points: np.ndarray) -> None:
        self.points, self._sides = points, np.roll(points, -1) - points
        lengths = np.abs(self._sides)
        self.radius = float(lengths.sum() / TURN)
        self._angles, self._spans = (np.cumsum(lengths) - lengths) / self.radius, lengths / self.radius

    @classmethod
    def of_a_chest(cls, name: str, radius: float) -> Self:
        """Return one of the `CHESTS`, centred on the origin, with `radius` as half its longer side."""
        left = np.array(CHESTS[name])
        knots = np.concatenate([left[::-1], -left[1:].conj()])
        spline = scipy.interpolate.CubicSpline(np.arange(len(knots)), knots, bc_type="periodic")
        points = spline(np.arange(0, len(knots) - 1, 1 / 8))
        return cls(points * radius / max(points.real.max(), points.imag.max()))

    @classmethod
    def through(cls, points: np.ndarray, label: str) -> Self:
        """Return the outline through `points` in either direction. An `InputError` begins with `label`."""
        if len(np.unique(points)) < 3:
            raise InputError(f"{label} needs at least 3 points.")
        numbers = np.flatnonzero(points != np.roll(points, 1))
        numbers = numbers[:: 1 if _areas(points[numbers]).sum() > 0 else -1]
        numbers = np.roll(numbers, -int(np.argmax(points[numbers])))  # the same start, however it was listed
        firsts = _far_apart(points[numbers])
        points = np.add.reduceat(points[numbers], firsts) / np.diff(firsts, append=len(numbers))
        made, numbers = cls(points), numbers[firsts]
        if np.abs(_areas(points)).sum() > 1e-9 * made.radius**2 and len(pairs := _meeting(points)):
            one, other = np.sort(numbers[pairs[0]]) + 1
            raise InputError(
                f"{label} crosses itself, near its points {one} and {other}. List them in their order around the body."
            )
        if _areas(points).sum() < LEAST_ROUNDNESS * np.pi * made.radius**2:
            raise InputError(f"{label} encloses next to nothing. Check that x and y have the same unit.")
        return made

    @cached_property
    def centre(self) -> complex:
        """The centre of its area."""
        areas, mean = _areas(self.points), self.points.mean()
        return complex(areas @ (2 * self.points + self._sides + mean) / (3 * areas.sum()))

    @property
    def corners(self) -> np.ndarray:
        """The angles of its sharp bends."""
        return self._angles[np.abs(np.angle(self._sides / np.roll(self._sides, 1))) > CORNER]

    def at(self, angles: np.ndarray) -> np.ndarray:
        """Return the points at these angles."""
        return np.interp(angles, self._angles, self.points, period=TURN)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Return the angle of the place on it that is nearest to each of `points`."""
        offsets = points[:, None] - self.points
        shares = np.clip((offsets / self._sides).real, 0, 1)
        side = np.abs(offsets - shares * self._sides).argmin(axis=1)
        return self._angles[side] + shares[np.arange(len(points)), side] * self._spans[side]

    def towards(self, direction: float) -> float:
        """Return the angle of the outermost place that lies in this direction from the centre, in radians from +x."""
        starts = (self.points - self.centre) * np.exp(-1j * direction)
        ends = np.roll(starts, -1)
        sides = np.flatnonzero((starts.imag <= 0) & (ends.imag > 0))
        shares = starts.imag[sides] / (starts - ends).imag[sides]
        distances = (starts[sides] + shares * (ends - starts)[sides]).real
        if not (distances > 0).any():
            raise InputError(
                f"mesh.outline has no wall at {np.degrees(direction):g}° from its centre: number the electrodes in its "
                "column `electrode`"
            )
        return float((self._angles[sides] + shares * self._spans[sides])[distances.argmax()])


def _cross(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return (one.conj() * other).imag


def _areas(points: np.ndarray) -> np.ndarray:
    """Those of the triangles between each side and the points' mean: positive if counter-clockwise."""
    centred = points - points.mean()
    return _cross(centred, np.roll(centred, -1)) / 2


def _far_apart(points: np.ndarray) -> list[int]:
    """The first of each run of points that are too close to tell apart."""
    least, firsts = np.abs(points - np.roll(points, 1)).sum() / MOST_POINTS, [0]
    for index, point in enumerate(points):
        if abs(point - points[firsts[-1]]) >= least:
            firsts.append(index)
    while len(firsts) > 1 and abs(points[firsts[-1]] - points[0]) < least:
        firsts.pop()
    return firsts


def _meeting(starts: np.ndarray) -> np.ndarray:
    """The pairs of sides that cross or touch, other than neighbours."""
    sides, offsets = np.roll(starts, -1) - starts, starts - starts[:, None]
    straddled = _cross(sides[:, None], offsets) * _cross(sides[:, None], offsets + sides) <= 0
    lengths = np.abs(sides)
    near = np.abs(offsets + (sides - sides[:, None]) / 2) <= (lengths + lengths[:, None]) / 2  # for those in one line
    meeting = np.triu(straddled & straddled.T & near, 2)
    meeting[0, -1] = False
    return np.argwhere(meeting)
