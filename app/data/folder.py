"""A folder of one-frame files, which may still be filling."""

import hashlib
import os
import re
import time
from collections import deque
from collections.abc import Collection
from dataclasses import replace
from fnmatch import fnmatch
from functools import reduce
from itertools import combinations, islice
from operator import xor
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.data.file_frames import open_file, time_of
from dirgnm.data.formats import SUFFIXES
from dirgnm.data.names import listing
from dirgnm.data.source import IncompleteError, Request, Source
from dirgnm.data.text import cannot_read
from dirgnm.errors import InputError

# How long a file that looks unfinished must rest, with a later file present, before it is taken as it is.
SHORT_REST_SECONDS = 2.0
LONG_REST_SECONDS = 60.0
_UNRELATED = re.compile(
    r"^(\.|~|readme|licen[cs]e|notes?\b|elec(trodes)?\.|topo(graphy)?\.)|(^|[._-])tmp[._-]|\.(part|partial)\.", re.I
)
_MAX_GUESSES = 200_000


def natural_key(name: str) -> tuple[list[Any], str]:
    """Sorts frame_2 before frame_10."""
    parts = re.split("([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def list_frame_files(
    folder: Path,
    pattern: str | None,
    known: Collection[str] = (),
    suffixes: tuple[str, ...] = SUFFIXES,
    numbered: bool = True,
) -> list[str]:
    """The names of the frames in natural order, without those in `known`.

    Sciospec's software puts them in a subfolder, beside the settings or named after them.
    """
    if inner := next(iter(known)).rpartition("/")[0] if known else _sciospec_subfolder(folder):
        return [f"{inner}/{name}" for name in _list(folder, inner, pattern, known, suffixes, numbered)]
    return _list(folder, "", pattern, known, suffixes, numbered)


def _sciospec_subfolder(folder: Path) -> str | None:
    if next(folder.glob("*.eit"), None):
        return None
    names = {"setup", *(settings.stem for settings in folder.glob("*.setUp"))}
    filled = [name for name in sorted(names) if next((folder / name).glob("*.eit"), None)]
    if len(filled) > 1:
        raise InputError(f"{folder} holds the recordings {listing(filled)}: name one of those folders.")
    return filled[0] if filled else None


def _list(
    folder: Path, inner: str, pattern: str | None, known: Collection[str], suffixes: tuple[str, ...], numbered: bool
) -> list[str]:
    prefix = inner and f"{inner}/"
    try:
        with os.scandir(folder / inner) as entries:
            names = [entry.name for entry in entries if prefix + entry.name not in known and entry.is_file()]
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(cannot_read(folder, error)) from None
    if pattern is not None:
        return sorted((n for n in names if fnmatch(n, pattern) and n[0] != "."), key=natural_key)
    names = [name for name in names if name.lower().endswith(suffixes) and not _UNRELATED.search(name)]
    # Beside .eit files, or beside numbered files, the others are settings, sensor tables and notes.
    for mark in (r"(?i)\.eit$", r"[0-9].*\.") if numbered else ():
        if any(re.search(mark, name) for name in (*islice(known, 1), *names)):
            names = [name for name in names if re.search(mark, name)]
    return sorted(names, key=natural_key)


class FolderFrames(Source):
    """Takes files in natural order, and one that comes too late for its place as soon as it is seen."""

    def __init__(self, folder: Path, request: Request) -> None:
        self._folder, self._request = folder, replace(request, single=True)
        self._taken: set[str] = set()
        self._queue = deque(self._list())
        self._last = ""
        self._checksum = 0
        self._out_of_order = False
        self._files_end_cleanly = False
        self.total = len(self._queue)

    def read(self, final: bool) -> np.ndarray | None:
        if not self._queue and self._request.follow:
            self._queue = deque(self._list())
        if not self._queue:
            if final and not self._taken:
                kinds = self._request.options.files or ", ".join(self._request.suffixes or SUFFIXES)
                raise IncompleteError(f"{self._folder} holds no files of frames ({kinds}).")
            return None
        frame = self._read_file(final=True) if final and not self._request.follow else self._try(final)
        if frame is not None:
            name = self._queue.popleft()
            self._taken.add(name)
            self._checksum ^= _hash(name)
            self._out_of_order |= natural_key(name) < natural_key(self._last)
            self._last = max(self._last, name, key=natural_key)
        return frame

    def state(self) -> dict[str, Any]:
        """Which files have been taken, in a form that does not grow with their number."""
        return {
            "count": len(self._taken),
            "last": self._last,
            "checksum": f"{self._checksum:x}",
            "out_of_order": self._out_of_order,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Put the files that `state` had taken first in line, ahead of any that came late."""
        names = list(self._queue)
        earlier = [name for name in names if natural_key(name) <= natural_key(state["last"])]
        self._out_of_order = state["out_of_order"]
        if len(earlier) <= state["count"]:
            return
        # The latecomers are those whose names make up the difference in the checksum; likely the newest.
        hashes = {name: _hash(name) for name in earlier}
        excess = _xor(hashes.values()) ^ int(state["checksum"], 16)
        earlier.sort(key=lambda name: -(self._folder / name).stat().st_ctime_ns)
        count = len(earlier) - state["count"]
        for late in islice(combinations(earlier, count), _MAX_GUESSES // count):
            if _xor([hashes[name] for name in late]) == excess:
                taken = set(earlier) - set(late)
                self._queue = deque(sorted(names, key=lambda name: name not in taken))
                return

    def _list(self) -> list[str]:
        return list_frame_files(
            self._folder, self._request.options.files, self._taken, self._request.suffixes or SUFFIXES
        )

    def _try(self, final: bool) -> np.ndarray | None:
        """The first file's frame, or None while it may still be being written."""
        name = self._queue[0]
        try:
            if (frame := self._read_file(final=False)) is not None:
                self._files_end_cleanly = True
                return frame
        except IncompleteError:
            pass
        if len(self._queue) == 1 or not (self._folder / name).exists():
            self._queue = deque(self._list())
            if not self._queue or self._queue[0] != name:
                return self.read(final)
        overtaken = len(self._queue) > 1
        try:
            rest = time.time() - (self._folder / name).stat().st_mtime
        except FileNotFoundError:
            return None
        patience = LONG_REST_SECONDS if self._files_end_cleanly else SHORT_REST_SECONDS
        if not (final or (overtaken and rest > patience)):
            return None
        try:
            return self._read_file(final=True)
        except IncompleteError as error:
            if overtaken and (final or rest > LONG_REST_SECONDS):
                raise InputError(f"{error} Later files have come, so it will not be completed.") from None
            raise

    def _read_file(self, final: bool) -> np.ndarray | None:
        path = self._folder / self._queue[0]
        source = open_file(path, self._request, final)
        frame = source.read(final)
        self.time = time_of(source, path.name)
        if frame is not None and source.total != 1 and source.read(final) is not None:
            raise InputError(
                f"{path} holds several frames, but each file of a folder must hold one. "
                f"Name the files themselves, or choose among them with {self._request.key}.files."
            )
        return frame


def _hash(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(os.fsencode(name), digest_size=16).digest())


def _xor(values: Collection[int]) -> int:
    return reduce(xor, values, 0)
