"""The one way from a case's paths to frames: in order, followed as they grow, and known again on resuming."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.data.frame import Frame, Origin
from dirgnm.data.limits import LARGEST_READING, MAX_FRAME_SIZE
from dirgnm.data.options import ReadOptions
from dirgnm.data.protocol import Protocol
from dirgnm.data.request import IncompleteError, Request
from dirgnm.data.text import cannot_read
from dirgnm.data.times import times_in_names
from dirgnm.errors import InputError
from dirgnm.inbox.files import Files
from dirgnm.inbox.ledger import Ledger
from dirgnm.inbox.logs import Logs
from dirgnm.inbox.part import Part, Trouble
from dirgnm.inbox.reader import FrameReader, LogReader, Reader
from dirgnm.inbox.recording import Recording
from dirgnm.inbox.sequential import STANDARD_INPUT, Pipe, Sequential, is_pipe
from dirgnm.inbox.tally import Tally


class Inbox:
    """The frames of several paths in turn, for one rank. No method waits.

    Args:
        paths: files, folders, and "-" for standard input.
        options: how to read them.
        reader: an application's own. Without one the frames are plain, and `expect` must say of what size.
        follow: whether the data may still grow. A bad file is then named among the `troubles`, and is no error.
        idle: the seconds without news after which following ends.
        ledger: that of the run which is being resumed.

    Attributes:
        settled: the number of frames at the start from which the caller has taken its reference.
    """

    def __init__(
        self,
        paths: Sequence[str | Path],
        options: ReadOptions,
        reader: Reader | None = None,
        follow: bool = False,
        idle: float | None = None,
        ledger: Ledger | None = None,
    ) -> None:
        self.paths, self.follow, self.settled = _checked(paths, follow), follow, 0
        self._own_reader, self._idle = reader, idle if follow else None
        self._reader = reader or FrameReader(Request(0, None, options))
        self._pattern, self._ledger = options.files, ledger or Ledger()
        if self._reader.cumulative and self._ledger.sources != self.paths:
            self._ledger = Ledger()  # logs that have grown cannot be known again in another place
        self._earlier_entries = len(self._ledger.entries)
        self._parts: list[Part] = []
        self._index, self._drained, self._news = 0, False, time.monotonic()
        self._tally = self._before = Tally()
        self._first, self._replaying = "", dict[str, Any]()
        self._frames_before = 0  # in the parts before the present one, or before the last
        self._leading: list[Frame] = []
        self._make_parts()

    # What an application may ask before the frames are taken.

    @property
    def waits(self) -> bool:
        """Whether more data may come."""
        if self._idle and not self._drained:
            news = max([self._news, *(part.last_change for part in self._parts[-1:])])
            if time.monotonic() - news > self._idle:
                self.drain()
        return self.follow and not self._drained

    @property
    def reads_plain_frames(self) -> bool:
        """Whether the application has no reader of its own."""
        return self._own_reader is None

    def samples(self) -> list[Path]:
        """Return the first few files of the first path that can be looked at for their layout."""
        self._make_parts()
        return self._parts[0].samples() if self._parts else []

    def so_far(self) -> Iterator[Frame]:
        """Yield the frames that the application's own reader finds now. `IncompleteError` says that there are none."""
        assert self.files
        return map(self._scaled, self.files.so_far())

    def expect(self, request: Request) -> None:
        """Say what plain frames are like."""
        if not 1 <= request.size <= MAX_FRAME_SIZE:
            raise InputError(f"A frame must have 1 to {MAX_FRAME_SIZE:,} values, not {request.size:,}.")
        self._reader = FrameReader(request)
        for part in self._parts:
            self._hand_reader(part)

    # Taking frames.

    @property
    def ended(self) -> bool:
        """Whether no frame can follow."""
        return self._index >= self._part_count

    @property
    def total(self) -> int | None:
        """The number of frames, where it is known beforehand."""
        totals = [part.total for part in self._parts[:1]]
        return totals[0] if totals and self._part_count == 1 else None

    @property
    def is_stale(self) -> bool:
        """Whether frames that were handed out are no longer the first. `seek` or `start_over` must come next."""
        return self._intact < max(self._tally.frames, self.settled)

    def take(self) -> Frame | None:
        """Return the next frame, or None if there is none now."""
        while not self.ended and not self.is_stale:
            part = self._part()
            if not (found := part.take() if part else None):
                if part and part.ended:
                    self._next_part()
                elif self._drained or self.waits or not self.follow:
                    return None
            elif not self._was_used_before(found[1]):
                self._count(found[1])
                self._news = time.monotonic()
                return self._scaled(replace(found[0], origin=Origin(found[0].origin.label, self._tally.frames)))
        return None

    def refuse(self, fault: InputError) -> None:
        """Take back the last frame, which does not fit the model. Unless that can be borne, `fault` is raised."""
        if not self.files or self._parts[self._index] is not self.files:
            raise fault
        self.files.refuse(fault)
        self._tally = self._before

    def take_back(self) -> None:
        """Do not count the last frame, which brought nothing new."""
        self._tally = self._before

    def drain(self) -> None:
        """Stop waiting. The frames that are there can still be taken."""
        self._drained = True
        self._make_parts()
        for part in self._parts:
            part.drain()

    def troubles(self) -> list[Trouble]:
        """Return all that the user should know about the files."""
        return [trouble for part in self._parts for trouble in part.troubles()]

    # Resuming, and going back.

    @property
    def files(self) -> Files | None:
        """The last part, if it is one with a ledger."""
        last = self._parts[-1] if len(self._parts) == self._part_count else None
        return last if isinstance(last, Files) else None

    @property
    def may_go_back(self) -> bool:
        """Whether files may come late or change, so that the frames must be taken again."""
        return self.files is not None and not self._reader.cumulative

    def position(self) -> dict[str, Any]:
        """Return a small record of the frames handed out so far, which JSON can hold."""
        if self._replaying:
            return self._replaying
        last = self._parts[-1] if self._parts and self._index >= self._part_count - 1 else None
        own = {"recording": last.record()} if isinstance(last, Recording) else {}
        return {**self._tally._asdict(), "first": self._first, **own}

    def has_checkpoints_at(self, frames: list[int]) -> None:
        """Say after which frames the caller could go on, so that it is never sent back further than it can go."""
        if self.files:
            self.files.restart_points = [count - self._frames_before for count in frames if count >= self.settled]

    def seek(self, position: dict[str, Any]) -> bool:
        """Go on after the frames of `position`, and return whether the data still begin with those.

        A pipe is checked later. It replays if its first frame is the one that came first before, or else continues.
        """
        self.rewind()
        target = Tally(position["frames"], position.get("sequence", ""))
        if isinstance(self.files, Logs):
            self._tally = target
            return True
        while self._tally.frames < target.frames and (part := None if self.ended else self._part()):
            if isinstance(part, Pipe):
                self._replaying, part.may_be_empty = position, True
                return True
            if (mark := part.skip()) is None:
                self._next_part()
            else:
                self._count(mark)
        if self._tally == target and self._intact >= max(target.frames, self.settled):
            self._settle()
            return True
        last, record = self._parts[-1] if self._parts else None, position.get("recording")
        if not (record and isinstance(last, Recording) and last.go_on_from(record)):
            return False
        self._index, self._tally, self._first = self._part_count - 1, target, position["first"]
        return True

    def check_is_the_same_stream(self, position: dict[str, Any]) -> None:
        """After `seek` has failed: raise unless the frames differ only by files that came late or have changed."""
        if files := self.files:
            if files.intake.error:
                raise files.intake.error
            marks, ledger = files.marks(), self._ledger
            earlier = (entry.path for entry in ledger.entries[: self._earlier_entries])
            if ledger.sources == self.paths or any(map(files.intake.scanner.is_listed, earlier)):
                return
            if not self._earlier_entries and position["first"] in marks and len(marks) >= position["frames"]:
                return
        raise self._differs(position)

    def rewind(self) -> None:
        """Go back to the first frame."""
        for part in self._parts:
            part.rewind()
        self._index, self._tally, self._first, self._news = 0, Tally(), "", time.monotonic()

    def start_over(self) -> None:
        """Go back to the first frame, and give the files that did not fit the model another chance."""
        self.settled = 0
        self.has_checkpoints_at([])
        if self.files:
            self.files.use(self._reader)
        self.rewind()
        self._settle()

    def leading(self, count: int) -> list[Frame]:
        """Return the first `count` frames, or all of fewer, without using them up. They become `settled`."""
        while len(self._leading) < count and (frame := self.take()):
            self._leading.append(frame)
        if self.is_stale:
            self._leading = []
            self.start_over()
            return self.leading(count)
        if len(self._leading) == count or self.ended:
            found, self._leading, self.settled = self._leading, [], count
            self.rewind()
            return found
        raise IncompleteError(f"{self.paths[-1]} has fewer than the {count} frames of the reference.")

    def save(self, folder: Path) -> None:
        """Write the ledger into `folder`, with copies of files."""
        self._ledger.save(folder, self.paths)

    @property
    def _part_count(self) -> int:
        return 1 if self._own_reader else len(self.paths)

    @property
    def _intact(self) -> float:
        return self._frames_before + self.files.intact if self.files else math.inf

    def _make_parts(self) -> None:
        """A followed path that is still absent gets its part later, since it may become a file or a folder."""
        if len(self._parts) == self._part_count:
            return
        sources, reader = [Path(path) for path in self.paths], self._own_reader
        if reader:
            if any(map(is_pipe, self.paths)):
                raise InputError(f"{reader.what} are read from files or folders, not from a pipe")
            self._ledger.latest_copies = math.inf
            given = (sources, self._pattern, self._ledger)
            is_log = isinstance(reader, LogReader)
            self._parts = [Logs(*given, reader, self.follow) if is_log else Files(*given, reader, self.follow)]  # type: ignore[arg-type]
            return
        if not self.follow:
            self._ledger.latest_copies = 0
        times = times_in_names([source.name for source in sources]).seconds if len(sources) > 1 else [math.nan]
        for index in range(len(self._parts), len(sources)):
            source, name, last = sources[index], self.paths[index], index == len(sources) - 1
            follow = self.follow and last
            part: Part | None = None
            if is_pipe(name):
                part = Pipe(name, follow)
            elif source.is_dir() or (last and self._ledger.entries and not source.exists()):
                part = Files([source], self._pattern, self._ledger if last else Ledger(), self._reader, follow)
            elif source.exists() or self._drained or source.suffix.lower() in self._reader.suffixes:
                part = Recording(name, follow, None if math.isnan(times[index]) else float(times[index]))
            if part:
                self._parts.append(part)
                self._hand_reader(part)

    def _hand_reader(self, part: Part) -> None:
        assert isinstance(self._reader, FrameReader)
        if isinstance(part, Sequential):
            part.request = self._reader.request
        elif isinstance(part, Files):
            part.use(FrameReader(replace(self._reader.request, follow=part.intake.follow)))

    def _part(self) -> Part | None:
        self._make_parts()
        return self._parts[self._index] if self._index < len(self._parts) else None

    def _next_part(self) -> None:
        if self._replaying and self._tally.frames > self._frames_before:
            raise self._differs(self._replaying)
        if self._replaying:  # the producer had nothing left to send
            self._go_on_after(self._replaying)
        self._index += 1
        if not self.ended:
            self._frames_before = self._tally.frames

    def _settle(self) -> None:
        if self.files:
            self.files.intact = math.inf

    def _count(self, mark: str) -> None:
        starts_a_pipe = isinstance(self._parts[self._index], Pipe) and self._tally.frames == self._frames_before
        if not self._first or starts_a_pipe:
            self._first = mark
        self._before, self._tally = self._tally, self._tally.add(mark)

    def _was_used_before(self, mark: str) -> bool:
        """Check what a pipe sends to a resumed run."""
        if not (position := self._replaying):
            return False
        if self._tally.frames == self._frames_before and mark != position["first"]:
            self._go_on_after(position)
            return False
        self._count(mark)
        if self._tally.frames == position["frames"]:
            if self._tally.sequence != position["sequence"]:
                raise self._differs(position)
            self._replaying = {}
        return True

    def _go_on_after(self, position: dict[str, Any]) -> None:
        self._tally, self._first = Tally(position["frames"], position["sequence"]), position["first"]
        self._replaying = {}

    def _differs(self, position: dict[str, Any]) -> InputError:
        label = "Standard input" if self.paths[-1] == STANDARD_INPUT else self.paths[-1]
        fewer = self._tally.frames < position["frames"]
        cause = f"it has only {self._tally.frames}" if fewer else "its values or their order differ"
        return InputError(
            f"{label} does not start with the {position['frames']} frames that the run has used: "
            f"{cause}. Resume with the same data, or start a new run."
        )

    def _scaled(self, frame: Frame) -> Frame:
        if self._reader.scale == 1:
            return frame
        with np.errstate(over="ignore"):  # an overload's mark is not scaled, so that it stays one
            values = np.where(np.abs(frame.values) > LARGEST_READING, frame.values, frame.values * self._reader.scale)
        if np.isinf(values).any():
            raise InputError(f"Frame {frame.origin.number} is not finite after data.scale.")
        return replace(frame, values=values)


def _checked(paths: Sequence[str | Path], follow: bool) -> list[str]:
    texts = [str(path) for path in paths]
    if not texts:
        raise InputError("No data were named.")
    if texts.count(STANDARD_INPUT) > 1:
        raise InputError("Standard input can be read only once.")
    for index, text in enumerate(texts, 1):
        try:
            if text != STANDARD_INPUT:
                Path(text).stat()
        except OSError as error:
            if not (follow and index == len(texts) and isinstance(error, FileNotFoundError)):
                raise InputError(cannot_read(text, error)) from None
    return texts


def data_or_scheme(paths: Sequence[str], scheme: str | None) -> list[str]:
    """Return the paths of the data, or the scheme of a simulation while none of those exists."""
    return [scheme] if scheme and not any(Path(path).exists() for path in paths) else list(paths)


def open_frames(
    paths: Sequence[str | Path],
    size: int,
    names: Sequence[str] | None = None,
    options: ReadOptions | None = None,
    protocol: Protocol | None = None,
    follow: bool = False,
) -> Inbox:
    """Return an inbox of plain frames with `size` values."""
    inbox = Inbox(paths, options := options or ReadOptions(), follow=follow)
    inbox.expect(Request(size, None if names is None else tuple(names), options, protocol))
    return inbox


def read_frames(
    paths: Sequence[str | Path],
    size: int,
    names: Sequence[str] | None = None,
    options: ReadOptions | None = None,
    protocol: Protocol | None = None,
    by_name: bool = False,
) -> Iterator[np.ndarray]:
    """Yield the values of every frame of finished data. A pipe is read until it closes.

    A folder's files are all read first, for their times; unless `by_name`, which ends where those contradict the names.
    """
    inbox = open_frames(paths, size, names, options, protocol)
    if not by_name:
        inbox.start_over()
    while not (inbox.ended or inbox.is_stale):
        if frame := inbox.take():
            yield frame.values
        elif not inbox.ended:
            time.sleep(0.005)
