"""Readings over level, uniform ground of 1 Ω m."""

import numpy as np

SOURCES, SENSORS, SIGNS = [0, 0, 1, 1], [2, 3, 2, 3], np.array([1, -1, -1, 1])


def _rays(electrodes: np.ndarray, quadrupoles: np.ndarray, sensors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`[reading, term, axis]` from source to sensor, and their lengths, which are infinite for a remote electrode."""
    one, other = quadrupoles[:, SOURCES], quadrupoles[:, SENSORS]
    rays = sensors[other - 1] - electrodes[one - 1]
    return rays, np.where((one > 0) & (other > 0), np.linalg.norm(rays, axis=2), np.inf)


def factors(electrodes: np.ndarray, quadrupoles: np.ndarray, depths: np.ndarray | None = None) -> np.ndarray:
    """The geometric factors k = ρ_a / r. A buried electrode has an image above the surface."""
    images = electrodes.copy()
    images[:, -1] += 0 if depths is None else 2 * depths
    direct, mirrored = (1 / _rays(electrodes, quadrupoles, each)[1] @ SIGNS for each in (electrodes, images))
    with np.errstate(divide="ignore"):
        return 4 * np.pi / (direct + mirrored)


def shift_sensitivities(electrodes: np.ndarray, spacings: np.ndarray, quadrupoles: np.ndarray) -> np.ndarray:
    """How much a reading changes if each of its electrodes is off by its spacing, at random and to first order."""
    rays, lengths = _rays(electrodes, quadrupoles, electrodes)
    pulls = (SIGNS / lengths**3)[..., None] * rays / (2 * np.pi)
    on_each = pulls[:, [0, 2, 0, 1]] + pulls[:, [1, 3, 2, 3]]
    return np.linalg.norm(np.linalg.norm(on_each, axis=2) * spacings[quadrupoles - 1], axis=1)
