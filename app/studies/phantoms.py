"""Random arrangements of plastic and metal objects in a round tank."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.path import Path as Outline

RESISTIVE, CONDUCTIVE = 1, 2
PLASTIC = -7.0  # the log contrast of an insulator
METAL = (2.3, 4.5)  # the range of a metal's, which its own contact impedance limits
WALL_GAP, OBJECT_GAP = 0.1, 0.08  # as shares of the tank's radius


def _polar(radii: np.ndarray, angles: np.ndarray | None = None) -> np.ndarray:
    return radii * np.exp(1j * (np.linspace(0, 2 * np.pi, len(radii), endpoint=False) if angles is None else angles))


def _stretched(corners: np.ndarray, factor: float) -> np.ndarray:
    return corners.real * factor + 1j * corners.imag


def _convex(random: np.random.Generator, count: int) -> np.ndarray:
    return _polar(np.ones(count), 2 * np.pi * (np.arange(count) + random.uniform(-0.25, 0.25, count)) / count)


def _cross(arm: float) -> np.ndarray:
    return np.concatenate([np.array([1 - arm * 1j, 1 + arm * 1j, arm + arm * 1j]) * 1j**k for k in range(4)])


def _corner(arm: float) -> np.ndarray:
    return np.array([0, 1, 1 + arm * 1j, arm + arm * 1j, arm + 1j, 1j])


def _horseshoe(inner: float) -> np.ndarray:
    arc = np.exp(1j * np.linspace(0.9, 2 * np.pi - 0.9, 24))
    return np.concatenate([arc, inner * arc[::-1]])


# Corners as complex numbers, of any size.
SHAPES: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
    "disc": lambda _: _polar(np.ones(48)),
    "ellipse": lambda random: _stretched(_polar(np.ones(48)), random.uniform(1.3, 2.5)),
    "rectangle": lambda random: _stretched(np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]), random.uniform(1, 2.8)),
    "triangle": lambda random: _convex(random, 3),
    "polygon": lambda random: _convex(random, int(random.integers(4, 7))),
    "cross": lambda random: _cross(random.uniform(0.25, 0.45)),
    "corner": lambda random: _corner(random.uniform(0.35, 0.55)),
    "horseshoe": lambda random: _horseshoe(random.uniform(0.4, 0.55)),
    "star": lambda random: _polar(np.tile([1, random.uniform(0.45, 0.65)], 5)),
}


@dataclass(frozen=True)
class Inclusion:
    """A polygon with complex `corners`, the label of its material, and its log contrast to the water."""

    corners: np.ndarray
    label: int
    contrast: float

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Which of the complex `points` lie inside."""
        outline = Outline(np.column_stack([self.corners.real, self.corners.imag]))
        return outline.contains_points(np.column_stack([points.real, points.imag]))

    def rim(self) -> np.ndarray:
        """Points along the outline, eight to an edge."""
        steps = np.linspace(0, 1, 8, endpoint=False)[:, None]
        return (self.corners + steps * (np.roll(self.corners, 1) - self.corners)).ravel()

    def is_clear_of(self, other: "Inclusion") -> bool:
        """Whether the two lie apart by more than `OBJECT_GAP`."""
        if self.holds(other.corners).any() or other.holds(self.corners).any():
            return False
        return bool(np.abs(self.rim()[:, None] - other.rim()).min() > OBJECT_GAP)


@dataclass(frozen=True)
class Phantom:
    """Inclusions in a tank of radius 1. Points are complex numbers."""

    inclusions: tuple[Inclusion, ...]

    def deviation(self, points: np.ndarray) -> np.ndarray:
        """The log conductivity at `points`, less the water's."""
        return sum((each.contrast * each.holds(points) for each in self.inclusions), np.zeros(len(points)))

    def labels(self, pixels: int = 256) -> np.ndarray:
        """An image of the materials' labels, with row 0 at the top."""
        centres = (2 * np.arange(pixels) + 1) / pixels - 1
        points = (centres - 1j * centres[:, None]).ravel()
        found = sum((each.label * each.holds(points) for each in self.inclusions), np.zeros(len(points)))
        return found.reshape(pixels, pixels).astype(np.uint8)


def random_phantom(seed: tuple[int, ...], count: int) -> Phantom:
    """`count` objects that touch neither each other nor the wall. The more they are, the smaller."""
    random = np.random.default_rng(seed)
    while True:
        placed: list[Inclusion] = []
        for _ in range(count):
            corners = _sized(random, random.uniform(0.15, 0.39 - 0.035 * count))
            metal = random.random() < 0.45
            material = (CONDUCTIVE, random.uniform(*METAL)) if metal else (RESISTIVE, PLASTIC)
            places = np.sqrt(random.random(60)) * np.exp(2j * np.pi * random.random(60))
            inside = (Inclusion(corners + p, *material) for p in places if np.abs(corners + p).max() < 1 - WALL_GAP)
            if free := next((each for each in inside if all(map(each.is_clear_of, placed))), None):
                placed.append(free)
        if len(placed) == count:
            return Phantom(tuple(placed))


def _sized(random: np.random.Generator, radius: float) -> np.ndarray:
    """Any shape, turned at random, with the area of a disc of that radius."""
    corners = SHAPES[random.choice(list(SHAPES))](random)
    area = abs(np.sum((corners.conj() * np.roll(corners, 1)).imag)) / 2
    return (corners - corners.mean()) * radius * np.sqrt(np.pi / area) * np.exp(2j * np.pi * random.random())
