"""Layouts, and their exact readings by the method of images."""

import numpy as np
import pytest


class Exact:
    def line(self, count=16):
        """Dipole-dipole and Wenner readings, with electrodes a metre apart."""
        dipoles = [(a + 1, a, a + 1 + n, a + 2 + n) for n in range(1, 6) for a in range(1, count - 1 - n)]
        wenner = [(a, a + 3 * s, a + s, a + 2 * s) for s in range(1, 5) for a in range(1, count + 1 - 3 * s)]
        return np.column_stack([np.arange(count), np.zeros((count, 2))]), np.array(dipoles + wenner)

    def grid(self):
        """Two lines of seven, with readings along and between them."""
        line, along = self.line(7)
        between = [(a, a + 7, a + s, a + s + 7) for s in (1, 2) for a in range(1, 6)]
        return np.vstack([line, line + np.array([0, 1, 0])]), np.vstack([along, along + 7, between])

    def on_a_bed(self, electrodes, quadrupoles, water, ground, depth):
        """The electrodes lie between the two layers."""
        flat, mirror = (
            np.linalg.norm(electrodes[:, None] - electrodes, axis=2) + 1e-30,
            (ground - water) / (ground + water),
        )
        images = sum(mirror ** (n - 1) / np.hypot(flat, 2 * n * depth) for n in range(1, 200))
        potentials = water * (1 + mirror) / (4 * np.pi) * (1 / flat + (1 + mirror) * images)
        potentials, (a, b, m, n) = np.pad(potentials, (1, 0)), quadrupoles.T
        return potentials[a, m] - potentials[a, n] - potentials[b, m] + potentials[b, n]

    def readings(self, electrodes, quadrupoles, upper=100.0, lower=None, depth=1.0):
        """Under z = 0. Two layers need the electrodes on the surface."""
        flat = np.linalg.norm(electrodes[:, None, :2] - electrodes[:, :2], axis=2) + 1e-30
        heights = electrodes[:, 2]
        potentials = sum(0.5 / np.hypot(flat, heights[:, None] + sign * heights) for sign in (1, -1))
        mirror = 0 if lower is None else (lower - upper) / (lower + upper)
        potentials = potentials + sum(2 * mirror**n / np.hypot(flat, 2 * n * depth) for n in range(1, 200))
        potentials, (a, b, m, n) = np.pad(potentials * upper / (2 * np.pi), (1, 0)), quadrupoles.T
        return potentials[a, m] - potentials[a, n] - potentials[b, m] + potentials[b, n]

    def write(self, path, electrodes, quadrupoles, values, titles="r"):
        rows = [len(electrodes), "# x y z", *(" ".join(map(str, place)) for place in electrodes)]
        rows += [len(values), f"# a b m n {titles}"]
        rows += [" ".join(map(str, (*four, *np.ravel(value)))) for four, value in zip(quadrupoles, values, strict=True)]
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(map(str, rows)) + "\n")
        return str(path)


@pytest.fixture(scope="session")
def exact():
    return Exact()
