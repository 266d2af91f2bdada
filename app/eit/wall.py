"""Slide a disc's electrodes along its wall by moving the mesh, which keeps the frame smooth in their places."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dirgnm.forward_models.tank import TURN, Patch
from dirgnm.numerics.dofs import local_values, set_local_values

MOST_SQUEEZE = 0.35  # of an electrode or a gap, from each end
DEPTH_POWER = 6  # the motion dies away inwards as (r / R) to this power


class Wall:
    """Moves the mesh of a disc of `radius`, so that its electrodes `patches` slide and change their width."""

    def __init__(self, mesh: Any, radius: float, patches: Sequence[Patch]) -> None:
        self._coordinates = mesh.coordinates
        self._points = local_values(self._coordinates) @ np.array([1, 1j])
        self._reach = (np.abs(self._points) / radius) ** DEPTH_POWER
        self.spacing = TURN / len(patches)
        self._half_widths = np.array([[-patch.width / 2, patch.width / 2] for patch in patches])
        self._edges = (np.array([[patch.angle] for patch in patches]) + self._half_widths).ravel() % TURN
        apart = np.abs((self._edges[:, None] - self._edges + np.pi) % TURN - np.pi)
        self._limits = MOST_SQUEEZE * np.sort(apart, axis=1)[:, 1]

    def move(self, shifts: np.ndarray, widening: float) -> None:
        """Put the electrodes at their stated places plus `shifts`, and make them wider by the share `widening`.

        Shifts are counter-clockwise, in shares of the electrodes' spacing.
        """
        turns = (self.spacing * shifts[:, None] + widening * self._half_widths).ravel()
        turns = np.clip(turns, -self._limits, self._limits)
        angles = self._reach * np.interp(np.angle(self._points), self._edges, turns, period=TURN)
        moved = self._points * np.exp(1j * angles)
        set_local_values(self._coordinates, np.column_stack([moved.real, moved.imag]))
