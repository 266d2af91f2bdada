"""The frames of files that are each read whole: a folder's frames, surveys and logs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dirgnm.data.frame import Frame, Origin
from dirgnm.data.request import IncompleteError
from dirgnm.errors import InputError
from dirgnm.inbox.completion import REST
from dirgnm.inbox.halves import second_halves
from dirgnm.inbox.intake import Intake
from dirgnm.inbox.ledger import FIRST_COPIES, Entry, Ledger
from dirgnm.inbox.part import Part, Trouble
from dirgnm.inbox.reader import Reader


class Slot(NamedTuple):
    """One frame's place in the stream, with all that could make it another frame."""

    entry: Entry
    within: int  # its file
    mark: str
    revision: int
    name_time: float | None
    second: Entry | None = None  # the file with the frame's other half


class Files(Part):
    """Hands out the frames in order, and notices when those that it has handed out are no longer the first.

    Attributes:
        intact: how many frames at the start are as they were at the last `rewind`.
        restart_points: the numbers of frames after which the caller has a checkpoint.
    """

    def __init__(
        self, sources: Sequence[Path], pattern: str | None, ledger: Ledger, reader: Reader, follow: bool
    ) -> None:
        self.intake = Intake(sources, pattern, ledger, reader, follow)
        self.intake.can_redo = self._can_redo
        self.intact: float = math.inf
        self.restart_points: list[int] = []
        self._sources, self._pattern = sources, pattern
        self._slots = self._all_slots()
        self._entered, self._taken = len(self.intake.order.entries), 0
        self._excused: set[int] = set()  # entries that were named as unfit before
        self._looked = False

    @property
    def total(self) -> int | None:  # type: ignore[override]
        """The frames in all, taking each file that has not been read for one."""
        self._look_once()
        return None if self.intake.follow else len(self._slots) + len(self.intake.waiting)

    def use(self, reader: Reader) -> None:
        """Read with this reader from now on, and give the files that did not suit the last one another chance."""
        intake = self.intake
        intake.reader, self._looked = reader, False
        intake.forget()
        for entry in intake.order.entries:
            if entry.refusal:
                self._excused.add(entry.serial)
                entry.refusal, intake.reordered = "", True
                intake.ledger.changed(entry)

    def take(self) -> tuple[Frame, str] | None:
        """Return the next frame. There is none while earlier ones have changed, until `rewind`."""
        while slot := self._next_slot():
            frames = self.intake.frames(slot.entry)
            others = self.intake.frames(slot.second) if slot.second else []
            if frames is None or others is None or self.intake.reordered:
                continue
            if slot.second:
                frames = [self.intake.reader.whole(frames[0], others[0]) or frames[0]]
                self.intake.forget(slot.second)
            if slot.within == len(frames) - 1:
                self.intake.forget(slot.entry)
            self._taken += 1
            return _placed(frames[slot.within], slot.entry), slot.mark
        if self.intake.final and self.intact >= self._taken:
            self._end(bool(self._slots))
        return None

    def skip(self) -> str | None:
        """Pass over a frame without reading it."""
        self._taken += 1
        return self._slots[self._taken - 1].mark if self._taken <= len(self._slots) else None

    def rewind(self) -> None:
        """Go back to the first frame, having examined every file that is ready."""
        self.catch_up()
        self._taken, self.ended = 0, False

    def drain(self) -> None:
        """Look once more, and then wait for nothing."""
        if not self.intake.final:
            self.intake.final, self._looked = True, False

    def catch_up(self) -> None:
        """Examine every file that is ready."""
        self._look_once()
        while self.intake.advance():
            pass
        self._update_slots()

    def so_far(self) -> Iterator[Frame]:
        """Yield the frames of all files that are ready, with those that the application has refused."""
        self.catch_up()
        for entry in list(self.intake.order.entries):
            yield from (_placed(frame, entry) for frame in self.intake.frames(entry) or [])
        if not any(entry.marks for entry in self.intake.order.entries):
            self._raise_for_want_of_frames()

    def marks(self) -> list[str]:
        """Return the fingerprints of all frames that are known."""
        return [slot.mark for slot in self._slots]

    def refuse(self, fault: InputError) -> None:
        """Take back the last frame, which does not fit the model, with the others of its file."""
        entry = self._slots[self._taken - 1].entry
        if not (self.intake.follow or entry.serial in self._excused):
            raise fault
        entry.refusal, self.intake.reordered = str(fault), True
        self.intake.ledger.changed(entry)
        self._taken -= 1
        self._update_slots()

    def samples(self) -> list[Path]:
        """Return the first files in use, and then those at rest that have not been read or could not be."""
        intake, ledger = self.intake, self.intake.ledger
        intake.look(thorough=True)
        used = list(islice(filter(None, map(ledger.location, intake.order.entries)), FIRST_COPIES))
        if len(used) == FIRST_COPIES:
            return used
        rested = (each.path for each in intake.waiting if intake.final or each.update().rest >= REST)
        fresh = (path for path in rested if not ledger.is_examined(path))
        faulty = [Path(entry.path) for entry in ledger.troubled.values() if entry.fault and intake.follow]
        return list(dict.fromkeys([*used, *islice(fresh, 2 * FIRST_COPIES), *faulty[-FIRST_COPIES:]]))

    def troubles(self) -> list[Trouble]:
        """Return what the ledger holds against its files, and the names that were passed over."""
        intake = self.intake
        found = [trouble for entry in intake.ledger.troubled.values() for trouble in _troubles_of(entry)]
        for entry, second in ((slot.entry, slot.second) for slot in self._slots if slot.second):
            found.append(Trouble(second.path, "used", f"{second.path} was joined with {entry.name}, its other half."))
        for path in intake.scanner.strays:
            found.append(Trouble(path, "ignored", f"{path} is not named like the data, and was passed over."))
        outages = [f"{intake.outage} The run waits for it whenever that happens."] if intake.outage else []
        return found + [Trouble(str(self._sources[-1]), "used", each) for each in (*intake.order.doubts, *outages)]

    def _look_once(self) -> None:
        if not self._looked:
            self._looked, self.intake.error = True, None
            self.intake.look(thorough=True)

    def _next_slot(self) -> Slot | None:
        self._look_once()
        self._update_slots()
        while self.intact >= self._taken >= len(self._slots) and self.intake.advance():
            self._update_slots()
        return self._slots[self._taken] if self.intact >= self._taken < len(self._slots) else None

    def _update_slots(self) -> None:
        entries = self.intake.order.entries
        if not (self.intake.reordered or (self.intake.reader.halves and len(entries) > self._entered)):
            self._slots += _slots_of(entries[self._entered :])
        else:
            old, self._slots = self._slots, self._all_slots()
            same = next((n for n, pair in enumerate(zip(old, self._slots, strict=False)) if pair[0] != pair[1]), None)
            same = min(len(old), len(self._slots)) if same is None else same
            if same < min(len(old), max([self._taken, *self.restart_points])):
                self.intact = min(self.intact, same)
        self._entered, self.intake.reordered = len(entries), False

    def _all_slots(self) -> list[Slot]:
        pairs = second_halves(self.intake)
        seconds, slots = set(pairs.values()), []
        for slot in _slots_of(self.intake.order.entries):
            if (second := pairs.get(slot.entry)) and second.marks:
                slots.append(slot._replace(mark=slot.mark + second.marks[0], second=second))
            elif slot.entry not in seconds:
                slots.append(slot)
        return slots

    def _can_redo(self, index: int) -> bool:
        """A change at an index of the order takes the run back to its last checkpoint before that."""
        entries = self.intake.order.entries
        if index >= len(entries) or self.intake.reader.cumulative or not (self._taken or self.restart_points):
            return True
        frames = sum(len(entry.marks) for entry in entries[:index] if entry.in_use)
        start = max((point for point in self.restart_points if point <= frames), default=0)
        needed = {slot.entry for slot in islice(_slots_of(entries), start, None)}
        return all(map(self.intake.can_read, needed))

    def _end(self, has_frames: bool) -> None:
        if self.intake.error:
            raise self.intake.error
        if not has_frames:
            self._raise_for_want_of_frames()
        self.ended = True

    def _raise_for_want_of_frames(self) -> None:
        faults = (entry.fault or entry.refusal for entry in self.intake.ledger.troubled.values())
        kinds = self._pattern or ", ".join(self.intake.reader.suffixes)
        absent = f"{self._sources[-1]} holds no files of frames ({kinds})."
        raise self.intake.error or IncompleteError(next(filter(None, faults), absent))


def _slots_of(entries: Sequence[Entry]) -> Iterator[Slot]:
    for entry in entries:
        if entry.in_use:
            yield from (Slot(entry, n, mark, entry.revision, entry.name_time) for n, mark in enumerate(entry.marks))


def _placed(frame: Frame, entry: Entry) -> Frame:
    """The time of a file with one frame may stand in its name."""
    named = frame.time is None and len(entry.marks) == 1
    return replace(frame, time=entry.name_time if named else frame.time, origin=Origin(entry.path))


def _troubles_of(entry: Entry) -> Iterator[Trouble]:
    state = "used" if entry.in_use else "skipped"
    for note in entry.notes:
        yield Trouble(entry.path, state, f"{entry.path} {note}")
    for doubt in entry.doubts:
        yield Trouble(entry.path, state, doubt)
    if fault := entry.fault or entry.refusal:
        outcome = "Its earlier version stays in use." if entry.in_use else "It was skipped."
        named = fault if entry.name in fault else f"{entry.path}: {fault}"
        yield Trouble(entry.path, state, f"{named.rstrip('.')}. {outcome}")
