"""Complex readings that take two columns each: magnitude and phase, or real and imaginary part."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dirgnm.data.array import real_values
from dirgnm.data.names import fold, without_unit
from dirgnm.data.units import factor_of

_PARTS = {
    "magnitude": "abs|mag|magnitude|amp|amplitude|mod|modulus",
    "phase": "phase|pha|ph|phi|arg|angle|ang|deg|rad",
    "real": "re|real",
    "imaginary": "im|imag|imaginary",
}
_PART = re.compile("|".join(f"(?<![a-z])(?P<{part}>{words})(?![a-z])" for part, words in _PARTS.items()))


@dataclass(frozen=True)
class Phasors:
    """The pairs of columns in a header that make complex readings."""

    names: list[str]  # the titles without the word for the part
    columns: list[int]  # of the first parts, then of the second ones
    polar: bool
    phase_title: str

    def real(self, values: np.ndarray, part: str) -> np.ndarray:
        """Return the real readings for `values`, which hold the cells of `columns` along their last axis.

        The phase that all readings share, an instrument's delay, is taken off.
        """
        first, second = np.split(values, 2, axis=-1)
        if not self.polar:
            return real_values(first + 1j * second, part)
        if part == "magnitude":
            return first
        turns = np.exp(1j * self._radians(second))
        shared = np.angle(np.nansum((first * turns) ** 2, axis=-1, keepdims=True)) / 2  # signs aside
        return real_values(first * turns * np.exp(-1j * shared), part)

    def _radians(self, phases: np.ndarray) -> np.ndarray:
        for word in re.findall(r"[a-z]+|°", self.phase_title):
            if factor := factor_of(word, "angle"):
                return factor * phases
        # A body's readings lie near one line through zero, which small angles in degrees would not as radians.
        known = phases[np.isfinite(phases)]
        in_radians = known.size and np.abs(known).max() < 6.3 and abs(np.exp(2j * known).mean()) > 0.8
        return phases if in_radians else np.radians(phases)


def is_second_part(title: str) -> bool:
    """Whether a title is that of a phase or an imaginary part."""
    found = _PART.search(without_unit(title))
    return found is not None and found.lastgroup in ("phase", "imaginary")


def find_phasors(header: Sequence[str]) -> Phasors | None:
    """Return the complex readings of a header whose titles pair up, as `ch1_abs` and `ch1_phase`; else None."""
    parts: dict[str, dict[str, int]] = {part: {} for part in _PARTS}
    for column, title in enumerate(map(without_unit, header)):
        if found := _PART.search(title):
            parts[str(found.lastgroup)][_PART.sub("", title).strip(" _-.:()[]")] = column
    for first, second in (("real", "imaginary"), ("magnitude", "phase")):
        if parts[first] and parts[first].keys() == parts[second].keys():
            columns = [parts[part][name] for part in (first, second) for name in parts[first]]
            return Phasors(list(parts[first]), columns, first == "magnitude", fold(header[columns[-1]]))
    return None
