"""The order of files in the stream: by their times where those are known, and else by their names."""

import math
from collections.abc import Sequence
from pathlib import Path

from dirgnm.data.folder import natural_key
from dirgnm.data.frame import is_date
from dirgnm.data.times import times_in_names
from dirgnm.inbox.ledger import Entry

CLOCK_CHANGE = 3600.0  # seconds by which an instrument's clock goes back in autumn; up to it, the names decide
WHOLE_COLUMN, SAMPLE = 200, 20  # beyond so many names, those at both ends stand for all while their times stay


class Order:
    """The entries that have frames, first to last."""

    def __init__(self, sources: Sequence[Path], by_time: bool) -> None:
        self._by_time = by_time
        self.entries: list[Entry] = []
        self.doubts: tuple[str, ...] = ()  # about the times in the names
        self._sources = {str(source): index for index, source in enumerate(sources)}

    def place_for(self, entry: Entry, without: Entry | None = None) -> int:
        """Return the index at which an entry belongs, once `without` is taken out. Most belong at the end."""
        others = [each for each in self.entries if each is not without] if without else self.entries
        index = len(others)
        while index and self._precedes(entry, others[index - 1]):
            index -= 1
        return index

    def sort(self, entries: list[Entry]) -> None:
        """Put these entries in order, in place of the present ones."""
        self.entries = []
        for entry in sorted(entries, key=lambda each: (each.cycle, self.key(each.path, each.name_time))):
            self.entries.insert(self.place_for(entry), entry)

    def key(self, path: str, name_time: float | None) -> tuple[int, float, object]:
        """Return a key that sorts files as well as can be done without reading them."""
        return self._source(path), -math.inf if name_time is None else name_time, natural_key(Path(path).name)

    def name_times(self, names: list[str]) -> dict[str, float | None]:
        """Read the times in new names, as one column with the entries' names. Those may so get other times."""
        known = self.entries
        if not self._by_time:
            return {}
        if len(known) > WHOLE_COLUMN:
            ends = [*known[:SAMPLE], *known[-SAMPLE:]]
            times = self._times_of([*(entry.name for entry in ends), *names])
            if all(times[entry.name] == entry.name_time for entry in ends):
                return times
        return self._times_of([*(entry.name for entry in known), *names])

    def has_date(self, entry: Entry) -> bool:
        """Return whether a file states a date. Seconds since an instrument was switched on do not order files."""
        return self._by_time and entry.span is not None and is_date(entry.span[0])

    def _times_of(self, names: list[str]) -> dict[str, float | None]:
        ordered = sorted(set(names), key=natural_key)
        times = times_in_names(ordered)
        self.doubts = times.doubts
        seconds = (None if math.isnan(each) else each for each in times.seconds.tolist())
        return dict(zip(ordered, seconds, strict=True))

    def _source(self, path: str) -> int:
        """Files that the case no longer names come first, since it is the old ones that are moved away."""
        if len(self._sources) == 1:
            return 0
        places = (str(place) for place in (Path(path), *Path(path).parents))
        return next((self._sources[place] for place in places if place in self._sources), -1)

    def _precedes(self, one: Entry, other: Entry) -> bool:
        if (source := self._source(one.path)) != (other_source := self._source(other.path)):
            return source < other_source
        dated = self.has_date(one) and self.has_date(other)
        if dated and one.span and other.span and abs(one.span[0] - other.span[0]) > CLOCK_CHANGE:
            return one.span[0] < other.span[0]
        if one.name_time is not None and other.name_time is not None and one.name_time != other.name_time:
            return one.name_time < other.name_time
        return (one.cycle, natural_key(one.name)) < (other.cycle, natural_key(other.name))
