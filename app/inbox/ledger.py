"""What a run knows of each of its data files, with copies of the latest, so that those may be moved away.

docs/internals/files.md describes the folder that holds both.
"""

import json
import os
import shutil
from collections import Counter, deque
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from dirgnm.data.atomic import replacing, writing
from dirgnm.data.folder import ABSENT, Stamp, stamp_of
from dirgnm.errors import InputError, refuse_newer_format

FORMAT, VERSION = "dirgnm-ledger", 1
LEDGER, COPIES = "files.jsonl", "copies"
FIRST_COPIES, LATEST_COPIES = 8, 2000  # the first files settle the layout, and the latest may have to be redone


@dataclass(eq=False)
class Entry:
    """One file. A name that is used again for new measurements gets a new entry."""

    serial: int
    path: str
    stamp: Stamp = (0, 0)  # of the version that was examined last
    digest: str = ""  # of the version in use; empty if there is none
    size: int = 0  # of that version, in bytes
    marks: list[str] = field(default_factory=list)  # the fingerprints of its frames
    span: tuple[float, float] | None = None  # the first and last time in its content
    name_time: float | None = None
    cycle: int = 0  # how often the names had started over when it came
    ends_line: bool | None = None
    copy: int | None = None  # the subfolder of its copy
    fault: str = ""  # why the version that was examined last is not in use
    refusal: str = ""  # why it does not fit the model, although it can be read
    revision: int = 0  # how often its frames have changed
    doubts: list[str] = field(default_factory=list)  # what the reader had to assume
    completes: dict[str, bool] = field(default_factory=dict)  # whether two frames, by their marks, are halves of one
    notes: list[str] = field(default_factory=list)  # what else has happened to it

    @property
    def name(self) -> str:
        """The file's name without its folder."""
        return self.path.rpartition(os.sep)[2]

    @property
    def in_use(self) -> bool:
        """Whether its frames belong to the stream."""
        return bool(self.digest) and not self.refusal

    def note(self, text: str) -> None:
        """Remember something that the user should be told, once."""
        if text not in self.notes:
            self.notes.append(text)


class Ledger:
    """The entries in the order of their arrival. Changes stay in memory until `save`."""

    def __init__(self) -> None:
        self.entries: list[Entry] = []
        self.by_path: dict[str, Entry] = {}
        self.sources: list[str] = []  # the paths of the case when the ledger was saved
        self.troubled: dict[int, Entry] = {}  # those with something to tell, by their serial
        self.latest_copies: float = LATEST_COPIES
        self._folder: Path | None = None
        self._lines = 0  # in the file, if this process has written it
        self._unsaved: set[int] = set()
        self._contents: dict[int, bytes] = {}  # to be copied
        self._copied: deque[Entry] = deque()
        self._copies_named: Counter[str] = Counter()

    @classmethod
    def load(cls, folder: Path) -> "Ledger":
        """Read the ledger in `folder`, or return an empty one. A last line that a kill has cut is dropped."""
        ledger, path = cls(), folder / LEDGER
        if not path.exists():
            return ledger
        try:
            header, *records = (json.loads(line) for line in path.read_bytes().split(b"\n")[:-1])
            refuse_newer_format(path, header["format_version"], VERSION)
            ledger.entries = list({record["serial"]: Entry(**record) for record in records}.values())
            ledger.sources, ledger._folder = header["sources"], folder
            for serial, entry in enumerate(ledger.entries):
                entry.serial, entry.stamp = serial, (entry.stamp[0], entry.stamp[1])
                ledger.by_path[entry.path] = entry
                ledger.changed(entry)
                if entry.copy is not None:
                    ledger._copied.append(entry)
                    ledger._copies_named[entry.name] = max(ledger._copies_named[entry.name], entry.copy + 1)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, IndexError) as error:
            raise InputError(f"{path} is damaged ({error}); remove it to resume from the data alone") from None
        return ledger

    def add(self, path: Path) -> Entry:
        """Make an entry for a file. An earlier one of that path lives on in its copy."""
        entry = self.by_path[str(path)] = Entry(len(self.entries), str(path))
        self.entries.append(entry)
        self.changed(entry)
        return entry

    def changed(self, entry: Entry, content: bytes | None = None) -> None:
        """Mark an entry for the next `save`, with the file's content if a copy is to be kept."""
        self._unsaved.add(entry.serial)
        if entry.fault or entry.refusal or entry.notes or entry.doubts:
            self.troubled[entry.serial] = entry
        if content:
            self._contents[entry.serial] = content
        if len(self._contents) > FIRST_COPIES + self.latest_copies:
            oldest = next(islice(self._contents, FIRST_COPIES, None))
            del self._contents[oldest]
            self.entries[oldest].copy = None

    def move(self, entry: Entry, path: Path) -> None:
        """Follow a file to another path."""
        if self.by_path.get(entry.path) is entry:
            del self.by_path[entry.path]
        if path.name != entry.name:
            entry.copy = None
        entry.path, self.by_path[str(path)] = str(path), entry
        self.changed(entry)

    def is_examined(self, path: Path) -> bool:
        """Return whether a file has an entry, and is as it was when that was made or changed."""
        return (entry := self.by_path.get(str(path))) is not None and stamp_of(path) == entry.stamp

    def is_unchanged(self, entry: Entry) -> bool:
        """Return whether the entry's file is still there as it was examined."""
        return self.by_path.get(entry.path) is entry and stamp_of(Path(entry.path)) == entry.stamp

    def location(self, entry: Entry) -> Path | None:
        """Return where the version in use can be read: in its own place, in its copy, or nowhere."""
        if self.is_unchanged(entry) and not entry.fault:
            return Path(entry.path)
        return copy if (copy := self._copy_of(entry)) and copy.exists() else None

    def is_there(self, entry: Entry) -> bool:
        """Return whether some version of the entry's file is there, and not another measurement under its name."""
        return self.by_path.get(entry.path) is entry and stamp_of(Path(entry.path)) != ABSENT

    def has_copy(self, entry: Entry) -> bool:
        """Return whether the version in use has a copy, or gets one at the next `save`."""
        return entry.copy is not None or entry.serial in self._contents

    def save(self, folder: Path, sources: list[str]) -> None:
        """Write the changes into `folder`: the copies, and then a line for each entry."""
        if self._folder != folder:  # what is there belongs to an earlier run
            (folder / LEDGER).unlink(missing_ok=True)
            shutil.rmtree(folder / COPIES, ignore_errors=True)
            self._folder = folder
        if not self._unsaved:
            return
        folder.mkdir(exist_ok=True)
        for serial, content in list(self._contents.items()):
            self._copy(self.entries[serial], content)
        self._contents.clear()
        if 0 < self._lines < 2 * len(self.entries) + 1000:
            with writing(folder / LEDGER), (folder / LEDGER).open("a") as file:
                file.writelines(_line(vars(self.entries[serial])) for serial in sorted(self._unsaved))
            self._lines += len(self._unsaved)
        else:
            with replacing(folder / LEDGER) as draft, draft.open("w") as file:
                file.write(_line({"format": FORMAT, "format_version": VERSION, "sources": sources}))
                file.writelines(_line(vars(entry)) for entry in self.entries)
            self._lines = len(self.entries) + 1
        self._unsaved.clear()

    def _copy_of(self, entry: Entry) -> Path | None:
        if self._folder is None or entry.copy is None:
            return None
        return self._folder / COPIES / f"{entry.copy:d}" / entry.name

    def _copy(self, entry: Entry, content: bytes) -> None:
        """A copy keeps the file's name, from which readers take its format, its time or its well."""
        if fresh := entry.copy is None:
            entry.copy = self._copies_named[entry.name]
            self._copies_named[entry.name] += 1
            self._copied.append(entry)
        copy = self._copy_of(entry)
        assert copy
        copy.parent.mkdir(parents=True, exist_ok=True)
        with writing(copy) if fresh else replacing(copy) as target:
            target.write_bytes(content)
        if len(self._copied) > FIRST_COPIES + self.latest_copies:
            oldest = self._copied[FIRST_COPIES]
            del self._copied[FIRST_COPIES]
            if dropped := self._copy_of(oldest):
                dropped.unlink(missing_ok=True)
            oldest.copy = None
            self.changed(oldest)


def _line(record: dict[str, object]) -> str:
    return json.dumps(record) + "\n"
