"""The currents that an EIT instrument drives and the voltages that it measures."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dirgnm.errors import InputError


@dataclass(frozen=True, eq=False)
class Protocol:
    """A frame is a list of readings, each of one measurement under one current pattern."""

    currents: np.ndarray
    """(patterns, electrodes), in amperes. A pattern that the file leaves out is zero."""
    measurements: np.ndarray
    """(channels, electrodes). A row with one entry is an electrode's own voltage."""
    saturates: bool = False
    """Whether the instrument's readings on driven electrodes are unreliable."""
    magnitudes: bool = False
    """Whether its readings have lost their signs."""
    picked: np.ndarray | None = None
    """Each reading's place in the flat table (patterns, channels). None for that whole table, in order."""
    quadrupoles: np.ndarray | None = None
    """(readings, 4): a, b, m, n, where files name each reading by those and may list them in any order."""
    frequencies: tuple[float, ...] = ()
    """Those at which the file has its readings, in Hz, if it states them."""

    @classmethod
    def of_quadrupoles(cls, quadrupoles: np.ndarray, electrodes: int, current: float, first: int = 1) -> "Protocol":
        """Return the protocol of readings a, b, m, n, whose electrodes count from `first`.

        Current flows from a to b, and the reading is U_m − U_n.
        """
        each, tables = np.eye(electrodes), []
        for ends in (quadrupoles[:, :2], quadrupoles[:, 2:]):
            pairs, places = np.unique(ends - first, axis=0, return_inverse=True)
            tables.append((each[pairs[:, 0]] - each[pairs[:, 1]], places.ravel()))
        (drives, pattern), (measurements, channel) = tables
        return cls(
            current * drives, measurements, picked=pattern * len(measurements) + channel, quadrupoles=quadrupoles
        )

    @property
    def size(self) -> int:
        """The number of values in a frame."""
        return len(self.currents) * len(self.measurements) if self.picked is None else len(self.picked)

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """The pattern and the channel of each reading."""
        return np.divmod(np.arange(self.size) if self.picked is None else self.picked, len(self.measurements))

    @cached_property
    def driven(self) -> np.ndarray:
        """For each reading, whether it touches an electrode that carries current."""
        return self.pick((self.currents != 0).astype(np.float32) @ (self.measurements != 0).T) > 0

    def near_the_driven(self, neighbours: int) -> np.ndarray:
        """For each reading, whether it touches a driven electrode, or one of so many `neighbours` on either side."""
        if not neighbours:
            return self.driven
        shifted = [np.roll(self.currents, shift, axis=1) for shift in range(-neighbours, neighbours + 1)]
        return replace(self, currents=np.any(shifted, axis=0)).driven

    @property
    def single_ended(self) -> bool:
        """Whether the readings are against a ground."""
        return bool((np.count_nonzero(self.measurements, axis=1) == 1).all())

    def pick(self, table: np.ndarray) -> np.ndarray:
        """The readings in a table (patterns, channels)."""
        return table.ravel() if self.picked is None else table.ravel()[self.picked]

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
            if (ours == theirs).all():
                continue
            differs = np.abs(ours - theirs).max(axis=1) > 1e-3 * np.abs(ours).max(axis=1)
            if len(faulty := np.flatnonzero(differs & theirs.any(axis=1))):
                row = faulty[0]
                raise InputError(
                    f"{label}: {kind} pattern {row + 1} is {_describe(theirs[row])}; "
                    f"expected {_describe(ours[row])}, as in the case or its reference."
                )
        if self.size == found.size and not all(map(np.array_equal, self.places, found.places)):
            raise InputError(f"{label} has its readings in another order than the case or its reference.")


def is_balanced(currents: np.ndarray) -> bool:
    """Whether the currents of a pattern, or of each row of them, sum to zero but for rounding."""
    return bool(np.all(np.abs(currents.sum(axis=-1)) <= 1e-3 * np.abs(currents).sum(axis=-1)))


def _describe(pattern: np.ndarray) -> str:
    terms = [f"{pattern[index]:+.4g} on electrode {index + 1}" for index in np.flatnonzero(pattern)]
    return ", ".join(terms[:4]) + (", ..." if len(terms) > 4 else "") or "left out"
