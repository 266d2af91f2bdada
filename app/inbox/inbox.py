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
from dirgnm.data.request import IncompleteError, Request
from dirgnm.errors import InputError
from dirgnm.inbox.files import Files
from dirgnm.inbox.ledger import Ledger
from dirgnm.inbox.logs import Logs
from dirgnm.inbox.part import Trouble
from dirgnm.inbox.paths import Parts, checked_paths
from dirgnm.inbox.reader import Reader
from dirgnm.inbox.recording import Recording
from dirgnm.inbox.sequential import STANDARD_INPUT, Pipe
from dirgnm.inbox.tally import Replay, Tally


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
        reads_plain_frames: whether there is no `reader`.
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
        self.paths, self.follow, self.settled = checked_paths(paths, follow), follow, 0
        self.reads_plain_frames, self._scale = reader is None, (reader or options).scale
        self._ledger = ledger or Ledger()
        if reader and reader.cumulative and self._ledger.sources != self.paths:
            self._ledger = Ledger()  # logs that have grown cannot be known again in another place
        self._earlier_entries = len(self._ledger.entries)
        self._parts, self._index = Parts(self.paths, options, reader, follow, self._ledger), 0
        self._idle, self._waits, self._news = idle, follow, time.monotonic()
        self._tally = self._before = Tally()  # of the frames handed out, with the last and without it
        self._first, self._piped = "", False  # the fingerprint of the first frame from a pipe, or else of all
        self._replay: Replay | None = None
        self._frames_before = 0  # in the parts before the last
        self._leading: list[Frame] = []

    # What an application may ask before the frames are taken.

    @property
    def waits(self) -> bool:
        """Whether more data may come."""
        self._drain_if_idle()
        return self._waits

    def samples(self) -> list[Path]:
        """Return the first few files of the first path that can be looked at for their layout."""
        return part.samples() if (part := self._parts.at(0)) else []

    def so_far(self) -> Iterator[Frame]:
        """Yield the frames that the application's own reader finds now. `IncompleteError` says that there are none."""
        assert self.files
        return map(self._scaled, self.files.so_far())

    def expect(self, request: Request) -> None:
        """Say what plain frames are like."""
        if not 1 <= request.size <= MAX_FRAME_SIZE:
            raise InputError(f"A frame must have 1 to {MAX_FRAME_SIZE:,} values, not {request.size:,}.")
        self._parts.expect(request)

    # Taking frames.

    @property
    def ended(self) -> bool:
        """Whether no frame can follow."""
        return self._index >= self._parts.count

    @property
    def total(self) -> int | None:
        """The number of frames, where it is known beforehand."""
        return part.total if self._parts.count == 1 and (part := self._parts.at(0)) else None

    @property
    def is_stale(self) -> bool:
        """Whether frames that were handed out are no longer the first. `seek` or `start_over` must come next."""
        return self._intact < max(self._tally.frames, self.settled)

    def take(self) -> Frame | None:
        """Return the next frame, or None if there is none now."""
        while not self.ended and not self.is_stale:
            part = self._parts.at(self._index)
            if part and (found := part.take()):
                frame, mark = found
                self._news = time.monotonic()
                if not (self._replay and self._replay.repeats(mark)):
                    self._count(mark, isinstance(part, Pipe))
                    return self._scaled(replace(frame, origin=Origin(frame.origin.label, self._tally.frames)))
            elif part and part.ended:
                self._next_part()
            elif not self._drain_if_idle():
                break
        return None

    def refuse(self, fault: InputError) -> None:
        """Take back the last frame, which does not fit the model. Unless that can be borne, `fault` is raised."""
        self.take_back()  # first, or the checkpoint of a run that ends here would count it
        if not self.files or self._parts.at(self._index) is not self.files:
            raise fault
        self.files.refuse(fault)

    def take_back(self) -> None:
        """Do not count the last frame, which brought nothing new."""
        self._tally = self._before

    def drain(self) -> None:
        """Stop waiting. The frames that are there can still be taken."""
        self._waits = False
        self._parts.drain()

    def troubles(self) -> list[Trouble]:
        """Return all that the user should know about the files."""
        return [trouble for part in self._parts.present for trouble in part.troubles()]

    # Resuming, and going back.

    @property
    def files(self) -> Files | None:
        """The last part, if it is one with a ledger."""
        return last if isinstance(last := self._parts.last, Files) else None

    @property
    def may_go_back(self) -> bool:
        """Whether files may come late or change, so that the frames must be taken again."""
        return self.files is not None and not isinstance(self.files, Logs)

    def position(self) -> dict[str, Any]:
        """Return a small record of the frames handed out so far, which JSON can hold."""
        last = self._parts.last if self._index >= self._parts.count - 1 else None
        own = {"recording": last.record()} if isinstance(last, Recording) else {}
        return {**self._tally._asdict(), "first": self._first, **own}

    def has_checkpoints_at(self, frames: list[int]) -> None:
        """Say after which frames the caller could go on, so that it is never sent back further than it can go."""
        if self.files:
            self.files.restart_points = [count - self._frames_before for count in frames if count >= self.settled]

    def seek(self, position: dict[str, Any]) -> bool:
        """Go on after the frames of `position`, and return whether the data still begin with those.

        What a pipe sends is checked later, as it comes.
        """
        self.rewind()
        target = Tally(position["frames"], position.get("sequence", ""))
        if isinstance(self.files, Logs):
            self._tally = target
            return True
        while self._tally.frames < target.frames and (part := self._parts.at(self._index)):
            if isinstance(part, Pipe):
                self._replay, part.may_be_empty = Replay(self._tally, target, position["first"], self._label), True
                self._tally, self._first, self._piped = target, position["first"], True
                return True
            if (mark := part.skip()) is None:
                self._next_part()
            else:
                self._count(mark)
        if self._tally == target and self._intact >= max(target.frames, self.settled):
            self._settle()
            return True
        last, record = self._parts.last, position.get("recording")
        if not (record and isinstance(last, Recording) and last.go_on_from(record)):
            return False
        self._index, self._tally, self._first = self._parts.count - 1, target, position["first"]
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
        raise self._tally.mismatch(position["frames"], self._label)

    def rewind(self) -> None:
        """Go back to the first frame."""
        for part in self._parts.present:
            part.rewind()
        self._index, self._tally, self._first, self._news = 0, Tally(), "", time.monotonic()

    def start_over(self) -> None:
        """Go back to the first frame, and give the files that did not fit the model another chance."""
        self.settled = 0
        self.has_checkpoints_at([])
        if self.files:
            self.files.use(self.files.intake.reader)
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
    def _label(self) -> str:
        return "Standard input" if self.paths[-1] == STANDARD_INPUT else self.paths[-1]

    @property
    def _intact(self) -> float:
        return self._frames_before + files.intact if (files := self.files) else math.inf

    def _settle(self) -> None:
        if self.files:
            self.files.intact = math.inf

    def _drain_if_idle(self) -> bool:
        """Return whether following has ended just now, for want of news."""
        if not (self._waits and self._idle):
            return False
        news = max(self._news, self.files.intake.last_change if self.files else 0)
        if is_idle := time.monotonic() - news > self._idle:
            self.drain()
        return is_idle

    def _next_part(self) -> None:
        self._index += 1
        if self._index == self._parts.count - 1:
            self._frames_before = self._tally.frames
        elif self.ended and self._replay:
            self._replay.end()

    def _count(self, mark: str, piped: bool = False) -> None:
        if not self._first or (piped and not self._piped):
            self._first, self._piped = mark, piped
        self._before, self._tally = self._tally, self._tally.add(mark)

    def _scaled(self, frame: Frame) -> Frame:
        if self._scale == 1:
            return frame
        with np.errstate(over="ignore"):  # an overload's mark is not scaled, so that it stays one
            values = np.where(np.abs(frame.values) > LARGEST_READING, frame.values, frame.values * self._scale)
        if np.isinf(values).any():
            raise InputError(f"Frame {frame.origin.number} is not finite after data.scale.")
        imaginary = None if frame.imaginary is None else frame.imaginary * self._scale
        return replace(frame, values=values, imaginary=imaginary)


def finished_frames(paths: Sequence[str | Path], request: Request, by_name: bool = False) -> Iterator[Frame]:
    """Yield every frame of finished data. A pipe is read until it closes.

    A folder's files are all read first, for their times; unless `by_name`, which ends where those contradict the names.
    """
    inbox = Inbox(paths, request.options)
    inbox.expect(request)
    if not by_name:
        inbox.start_over()
    while not (inbox.ended or inbox.is_stale):
        if frame := inbox.take():
            yield frame
        elif not inbox.ended:
            time.sleep(0.005)
