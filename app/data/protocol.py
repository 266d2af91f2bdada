"""The currents that an EIT instrument drives and the voltages that it measures."""

from dataclasses import dataclass

import numpy as np

from dirgnm.errors import InputError


@dataclass(frozen=True, eq=False)
class Protocol:
    """A frame is `(voltages @ measurements.T).ravel()`, for voltages of shape (patterns, electrodes)."""

    currents: np.ndarray
    """(patterns, electrodes), in amperes. A pattern that the file leaves out is zero."""
    measurements: np.ndarray
    """(channels, electrodes). Instruments give differences, so the choice of ground does not matter."""
    saturates: bool = False
    """Whether the instrument's readings on driven electrodes are unreliable."""
    magnitudes: bool = False
    """Whether its readings have lost their signs."""

    @property
    def size(self) -> int:
        """The number of values in a frame."""
        return len(self.currents) * len(self.measurements)

    @property
    def driven(self) -> np.ndarray:
        """For each value of a frame, whether it touches an electrode that carries current."""
        return ((self.currents != 0) @ (self.measurements != 0).T).ravel()

    def check_same(self, found: "Protocol", label: object) -> None:
        """Refuse a file's patterns unless they are these. Those that it leaves out are not compared."""
        for kind, ours, theirs in (
            ("current", self.currents, found.currents),
            ("measurement", self.measurements, found.measurements),
        ):
            if ours.shape != theirs.shape:
                raise InputError(
                    f"{label} has {len(theirs)} {kind} patterns on {theirs.shape[1]} electrodes; "
                    f"expected {len(ours)} on {ours.shape[1]}, as in the case or its reference."
                )
            differs = np.abs(ours - theirs).max(axis=1) > 1e-3 * np.abs(ours).max(axis=1)
            for row in np.flatnonzero(differs & theirs.any(axis=1)):
                raise InputError(
                    f"{label}: {kind} pattern {row + 1} is {_describe(theirs[row])}; "
                    f"expected {_describe(ours[row])}, as in the case or its reference."
                )


def _describe(pattern: np.ndarray) -> str:
    terms = [f"{pattern[index]:+.4g} on electrode {index + 1}" for index in np.flatnonzero(pattern)]
    return ", ".join(terms[:4]) + (", ..." if len(terms) > 4 else "") or "left out"
