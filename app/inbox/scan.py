"""Which files are new or have changed, at a cost that stays a small share of the time."""

import math
import time
from collections.abc import Sequence
from pathlib import Path

from dirgnm.data.folder import ABSENT, list_frame_files, passed_over, stamp_of
from dirgnm.inbox.completion import LONG_REST
from dirgnm.inbox.ledger import Ledger
from dirgnm.inbox.reader import Reader


class Duty:
    """Spaces a recurring task so that it takes at most a given share of the time."""

    def __init__(self, share: float) -> None:
        self._share, self._started, self._next = share, 0.0, -math.inf

    def begin(self, force: bool = False) -> bool:
        """Return whether the task is due, and start timing it."""
        self._started = time.monotonic()
        return force or self._started >= self._next

    def end(self) -> None:
        """Note that the task is done."""
        self._next = self._started + (time.monotonic() - self._started) / self._share


class Scanner:
    """Lists the folders often, for new names, and asks every known file for its size and time more rarely."""

    def __init__(self, sources: Sequence[Path], pattern: str | None, ledger: Ledger) -> None:
        self._sources, self._pattern, self._ledger = sources, pattern, ledger
        self._listing, self._checking = Duty(1 / 3), Duty(1 / 50)
        self._retry_at = -math.inf
        self._watched: dict[str, dict[str, Path]] = {}  # the files that each source has shown, by name
        self.strays: list[str] = []  # the files in the folders that are not named like data

    def changes(self, reader: Reader, thorough: bool) -> list[Path]:
        """Return the files to examine. A `thorough` scan misses none, and tries the faulty ones again."""
        found: list[Path] = []
        if self._listing.begin(thorough):
            found += [path for source in self._sources for path in self._new_in(source, reader)]
            self._listing.end()
        if self._checking.begin(thorough):
            found += self._changed(reader, retry=thorough or time.monotonic() > self._retry_at)
            self._checking.end()
        return list(dict.fromkeys(found))

    def is_listed(self, path: str) -> bool:
        """Return whether a path is there, and is one that the case names or that lies in one of its folders."""
        place = Path(path)
        return not {place, *place.parents[:2]}.isdisjoint(self._sources) and stamp_of(place) != ABSENT

    def _new_in(self, source: Path, reader: Reader) -> list[Path]:
        watched = self._watched.setdefault(str(source), {})
        if source.is_dir():
            names = list_frame_files(source, self._pattern, watched, reader.suffixes, not reader.cumulative)
            new = {name: source / name for name in names}
        else:
            new = {"": source} if not watched and source.exists() else {}
        watched.update(new)
        return [path for path in new.values() if self._differs(path, reader, retry=True)]

    def _changed(self, reader: Reader, retry: bool) -> list[Path]:
        found, self.strays = [], []
        for source, watched in self._watched.items():
            for name, path in list(watched.items()):
                if not path.exists():
                    del watched[name]
                elif self._differs(path, reader, retry):
                    found.append(path)
            if self._pattern is None and Path(source).is_dir():
                others = passed_over(Path(source), watched, reader.suffixes, not reader.cumulative)
                self.strays += [str(path) for path in others if not _is_table(path, reader)]
        if retry:  # a fault may lie with the file server, or be a rest that was too short
            self._retry_at = time.monotonic() + LONG_REST * (1 + len(found) / 100)
        return found

    def _differs(self, path: Path, reader: Reader, retry: bool) -> bool:
        if (entry := self._ledger.by_path.get(str(path))) is None:
            return not _is_table(path, reader)
        return stamp_of(path) != entry.stamp or (retry and bool(entry.fault))


def _is_table(path: Path, reader: Reader) -> bool:
    return any(path.name == table.name and path.resolve() == table.resolve() for table in reader.tables)
