"""Readings that are named by four electrodes: current flows from a to b, and the voltage is U_m − U_n."""

import re
from collections import defaultdict, deque

import numpy as np

from dirgnm.errors import InputError

NUMBERED_LABEL = re.compile(r"\s*([A-Za-z]+[ _.#-]?)([0-9]{1,6})\s*")  # of an electrode, as in E02
_NUMBER = re.compile("[0-9]+")
_CLOCK_OR_DATE = re.compile(r"\d:\d\d:\d|\d{4}")


def electrodes_in(title: str) -> tuple[int, ...] | None:
    """Return the electrodes in a column's title, such as `E01_E09_E02_E10`, `1-2-3-4` or `A1 B2 M3 N4`."""
    numbers = _NUMBER.findall(title)
    return tuple(map(int, numbers)) if len(numbers) == 4 and not _CLOCK_OR_DATE.search(title) else None


def check_pairs(quadrupoles: np.ndarray, places: list[str]) -> None:
    """Refuse a reading whose electrodes are no whole numbers, or that has one electrode twice in a pair."""
    if len(faulty := np.flatnonzero(((quadrupoles < 0) | (quadrupoles % 1 != 0) | (quadrupoles > 1e6)).any(axis=1))):
        row = faulty[0]
        raise InputError(f"{places[row]}: expected four electrode numbers, found {describe(quadrupoles[row])}.")
    if len(faulty := np.flatnonzero((quadrupoles[:, 0::2] == quadrupoles[:, 1::2]).any(axis=1))):
        row = faulty[0]
        raise InputError(
            f"{places[row]}: a pair needs two electrodes, but a, b, m, n are {describe(quadrupoles[row])}."
        )


def describe(quadrupole: np.ndarray) -> str:
    """A reading's a, b, m, n, for a message."""
    return ", ".join(f"{number:g}" for number in quadrupole)


def match(found: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each found reading's place among the known ones, or −1, and its sign there. Repeats are matched in turn."""
    if np.array_equal(found, known):
        return np.arange(len(found)), np.ones(len(found))
    (found_keys, found_signs), (known_keys, known_signs) = _in_order(found), _in_order(known)
    waiting = defaultdict[tuple[int, ...], deque[int]](deque)
    for place, key in enumerate(known_keys):
        waiting[key].append(place)
    places = np.array([waiting[key].popleft() if waiting[key] else -1 for key in found_keys], dtype=int)
    return places, found_signs * known_signs[places]


def union(lists: list[np.ndarray]) -> np.ndarray:
    """The first list, and after it what the others add."""
    known = lists[0]
    for found in lists[1:]:
        known = np.concatenate([known, found[match(found, known)[0] < 0]])
    return known


class Arrangement:
    """A function that puts a file's readings in the order of the known ones. Those that it lacks are blank."""

    def __init__(self, found: np.ndarray, known: np.ndarray, label: object) -> None:
        self._places, self._signs = match(found, known)
        self._size = len(known)
        if len(faulty := np.flatnonzero(self._places < 0)):
            row = faulty[0]
            raise InputError(
                f"{label} has the reading {describe(found[row])}, which the files at the run's start did not have."
            )

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The file's values `[..., reading]` in the known order, with the known signs."""
        frames = np.full((*values.shape[:-1], self._size), np.nan)
        frames[..., self._places] = values * self._signs
        return frames


def _in_order(quadrupoles: np.ndarray) -> tuple[list[tuple[int, ...]], np.ndarray]:
    pairs = quadrupoles.reshape(-1, 2, 2)
    keys = np.sort(pairs, axis=2).reshape(-1, 4)
    return list(map(tuple, keys.tolist())), np.prod(np.sign(np.diff(pairs, axis=2)), axis=(1, 2)).astype(float)
