"""Logs, which gain rows. Each frame holds all their readings so far, and so replaces the one before."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from dirgnm.data.frame import Frame
from dirgnm.data.request import IncompleteError
from dirgnm.errors import InputError
from dirgnm.inbox.completion import REST, Version
from dirgnm.inbox.files import Files
from dirgnm.inbox.ledger import Entry, Ledger
from dirgnm.inbox.part import Trouble
from dirgnm.inbox.reader import LogReader


class Logs(Files):
    """Gives a new frame whenever a log, or a table that the logs refer to, has changed. It never goes back."""

    def __init__(
        self, sources: Sequence[Path], pattern: str | None, ledger: Ledger, reader: LogReader, follow: bool
    ) -> None:
        super().__init__(sources, pattern, ledger, reader, follow)
        self._reader = reader
        self._tables = [Version(path, tried=True) for path in reader.tables]
        self._joined: object = None  # what the last frame was made of
        self._fault = ""  # of all logs together
        self._table_faults: list[Trouble] = []

    @property
    def total(self) -> int | None:  # type: ignore[override]
        """One, unless the logs are followed."""
        return None if self.intake.follow else 1

    def take(self) -> tuple[Frame, str] | None:
        """Return all readings, if they have changed since the last call."""
        frame = None
        self._read_changes()
        if (state := self._state()) != self._joined:
            try:
                frame = self._join()
            except InputError as fault:
                if self.intake.final and (self._joined is None or not self.intake.follow):
                    raise
                self._fault = "" if isinstance(fault, IncompleteError) else str(fault)
            self._joined = state if frame or self._joined else None
        self.ended = self.intake.final
        return (frame, "") if frame else None

    def rewind(self) -> None:
        """Give the present readings again."""
        self._joined, self.ended = None, False

    def drain(self) -> None:
        """Look once more, and read the last lines too."""
        if not self.intake.final:
            self.intake.forget()
        super().drain()

    def so_far(self) -> Iterator[Frame]:
        """Yield the one frame that holds all readings."""
        self._read_changes()
        yield self._join()

    def refuse(self, fault: InputError) -> None:
        """Name a fault of the last frame. The estimate waits until a log or a table changes again."""
        if not self.intake.follow:
            raise fault
        self._fault = str(fault)

    def troubles(self) -> list[Trouble]:
        """Return the faults of single logs, of the tables, and of all together."""
        whole = Trouble(str(self._sources[-1]), "skipped", f"The latest readings wait: {self._fault}")
        return [*super().troubles(), *self._table_faults, *([whole] if self._fault else [])]

    def _update_slots(self) -> None:
        self.intake.reordered = False

    def _state(self) -> object:
        entries = [(entry.serial, entry.digest) for entry in self.intake.order.entries]
        return entries, [version.stamp for version in self._tables if version.tried], self.intake.final

    def _read_changes(self) -> None:
        self._watch_tables()
        self.catch_up()
        if self.intake.error:
            raise self.intake.error

    def _watch_tables(self) -> None:
        changed = [version for version in self._tables if not version.update().tried]
        if not changed or not (self.intake.final or all(version.rest >= REST for version in changed)):
            return
        for version in changed:
            version.tried = True
        try:
            self._reader.read_tables()
        except InputError as fault:
            said = f"{str(fault).rstrip('.')}. The tables' earlier version stays in use."
            self._table_faults = [Trouble(str(changed[0].path), "used", said)]
        else:
            self._table_faults = []
            self.use(self._reader)

    def _join(self) -> Frame:
        """A log that does not agree with the others is left out, the latest to come being the first suspect."""
        parts = {entry: self.intake.frames(entry) or [] for entry in list(self.intake.order.entries)}
        if not any(parts.values()):
            self._raise_for_want_of_frames()
        used = [entry for entry in parts if entry.in_use]
        try:
            frame = self._join_without(parts, used, None)
        except InputError as fault:
            suspects = [] if isinstance(fault, IncompleteError) or not self.intake.follow else used
            for suspect in sorted(suspects, key=lambda entry: -entry.serial):
                try:
                    frame = self._join_without(parts, used, suspect)
                except InputError:
                    continue
                suspect.refusal = str(fault)
                self.intake.ledger.changed(suspect)
                break
            else:
                raise
        self._fault = ""
        return frame

    def _join_without(self, parts: dict[Entry, list[Frame]], used: list[Entry], left_out: Entry | None) -> Frame:
        return self._reader.join([frame for entry in used if entry is not left_out for frame in parts[entry]])
