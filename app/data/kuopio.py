"""MATLAB files from Kuopio's tanks: the KIT4 archive and the Tomography Challenge 2023."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dirgnm.data.array import Array
from dirgnm.data.protocol import Protocol
from dirgnm.data.request import Recorded
from dirgnm.errors import InputError

AMPERES_PER_MILLIAMPERE = 1e-3
# The variables for currents, measurement patterns and voltages.
_LAYOUTS = (("CurrentPattern", "MeasPattern", "Uel"), ("Inj", "Mpat", "Uel"), ("Injref", "Mpat", "Uelref"))


def read_kuopio(
    arrays: Mapping[str, Array], path: Path, part: str = "real", variable: str | None = None
) -> Recorded | None:
    """The protocol and the frames, one a row; None if the file is of another kind."""
    layouts = (names for names in _LAYOUTS if set(names) <= set(arrays) and variable in (None, names[2]))
    names = next(layouts, None)
    if names is None:
        return None
    currents, measurements = (arrays[name].read().T for name in names[:2])
    voltages = arrays[names[2]].read(part)
    if not (
        currents.ndim == measurements.ndim == 2
        and currents.shape[1] == measurements.shape[1]
        and currents.size * measurements.size > 0
    ):
        raise InputError(f"{path}: {names[0]} and {names[1]} must be matrices with one row an electrode.")
    shape = (len(currents), len(measurements))
    if voltages.shape[:2] == shape[::-1] or voltages.shape[:1] == (shape[0] * shape[1],):
        voltages = voltages.T
    elif voltages.shape != (1, shape[0] * shape[1]):
        raise InputError(
            f"{path}: expected {names[2]} to hold {shape[1]} channels for each of {shape[0]} injections, "
            f"found the shape {voltages.shape}."
        )
    frames = voltages.reshape(-1, *shape)

    # The challenge's harder levels drop injections and channels, by NaN or by zeros.
    unread = np.isnan(frames).all(axis=0)
    currents = _without_dropped(currents, unread.all(axis=1))
    measurements = _without_dropped(measurements, unread.all(axis=0))
    live = np.outer(currents.any(axis=1), measurements.any(axis=1))
    protocol = Protocol(currents * AMPERES_PER_MILLIAMPERE, measurements)
    return Recorded(protocol, np.where(live, frames, np.nan).reshape(-1, live.size))


def _without_dropped(patterns: np.ndarray, unread: np.ndarray) -> np.ndarray:
    """Zero the patterns that blanking has left without their return electrode."""
    known = np.where(np.isfinite(patterns), patterns, 0.0)
    unbalanced = np.abs(known.sum(axis=1)) > 1e-6 * np.abs(known).sum(axis=1)
    known[unbalanced & (unread | np.isnan(patterns).any(axis=1))] = 0.0
    return known
