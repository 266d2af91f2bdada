"""Ranges of a stream's frames, as in "21-255"."""

import math
import re

from dirgnm.errors import InputError

_RANGE = re.compile(r"([0-9]{1,15})(?:\s*([-–])\s*([0-9]{1,15})?)?")


class Selection:
    """A choice of frames, such as "1-20,35". They count from 1; a range holds both its ends, or has no end."""

    def __init__(self, text: str) -> None:
        self._ranges: list[tuple[int, float]] = []
        for part in ["1-"] if text.strip().lower() == "all" else text.split(","):
            found = _RANGE.fullmatch(part.strip())
            first, last = (int(found[1]), float(found[3] or ("inf" if found[2] else found[1]))) if found else (0, 0)
            if not 1 <= first <= last:
                raise InputError(f'expected frames from 1 on, as in "21-255" or "1-9, 30, 40-", not {part.strip()!r}')
            self._ranges.append((first, last))
        self.last = max(last for _, last in self._ranges)

    def __contains__(self, number: int) -> bool:
        return any(first <= number <= last for first, last in self._ranges)

    def count(self, total: int | None) -> int | None:
        """Return how many frames are chosen of a stream with `total` frames."""
        end, taken, reached = min(self.last, total or math.inf), 0.0, 0.0
        for first, last in sorted(self._ranges):
            taken, reached = taken + max(min(last, end) - max(first - 1, reached), 0), max(reached, min(last, end))
        return None if math.isinf(end) else int(taken)
