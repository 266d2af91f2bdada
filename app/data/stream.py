"""Frames from files, folders and pipes, as one stream that can be followed and resumed."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.data.feeds import PipeFeed
from dirgnm.data.file_frames import open_file, time_of
from dirgnm.data.folder import FolderFrames
from dirgnm.data.limits import LARGEST_READING, MAX_FRAME_SIZE
from dirgnm.data.options import ReadOptions
from dirgnm.data.protocol import Protocol
from dirgnm.data.source import IncompleteError, Request, Source
from dirgnm.data.tally import Tally, fingerprint
from dirgnm.data.text import cannot_read
from dirgnm.data.text_frames import TextFrames
from dirgnm.errors import InputError

STANDARD_INPUT = "-"


class FrameStream:
    """The frames of several paths in turn. Only the last path is followed."""

    def __init__(self, paths: Sequence[str], request: Request) -> None:
        self.finished = False
        self.total: int | None = None
        self.leftover: str | None = None
        self.time: float | None = None  # of the last frame read, if the data say
        self._paths, self._request = list(paths), request
        self._index = 0
        self._source: Source | None = None
        self._pipe: PipeFeed | None = None
        self._descriptor: int | None = None
        self._drained = False
        self._tally = Tally()
        self._first = ""
        self._piped = False
        self._resuming: dict[str, Any] | None = None
        self._ahead: np.ndarray | None = None
        self._folder: dict[str, Any] | None = None
        # Looking ahead finds a wrong file, and the count, before the caller sets up its problem.
        if not request.follow and not any(map(is_pipe, self._paths)):
            self._ahead = self._next(settle=False)
            if len(self._paths) == 1 and self._source is not None:
                self.total = self._source.total

    def poll(self) -> np.ndarray | None:
        """The next complete frame, with NaN for missing channels, or None if there is none now."""
        frame = self._catch_up() if self._resuming else self._next(settle=False)
        if frame is None:
            return None
        self._count(frame)
        self.finished = self._tally.frames == self.total
        with np.errstate(over="ignore"):  # an overload's mark is not scaled, so that it stays one
            frame = np.where(np.abs(frame) > LARGEST_READING, frame, frame * self._request.options.scale)
        if np.isinf(frame).any():
            raise InputError(f"Frame {self._tally.frames} is not finite after {self._request.key}.scale.")
        return frame

    def drain(self) -> None:
        """Stop waiting. Poll until None for the frames still there, then look at `leftover`."""
        self._drained = True

    def position(self) -> dict[str, Any]:
        """A small record of the frames handed out so far, which JSON can hold."""
        return self._resuming or {**asdict(self._tally), "first": self._first, "folder": self._folder}

    def seek(self, position: dict[str, Any]) -> None:
        """Resume a fresh stream after the frames of `position`, reading them again to check them.

        A pipe is checked by later polls. It replays if its first frame is the one that came first before,
        and continues otherwise.
        """
        if self._tally.frames:
            raise RuntimeError("seek must come before the first poll")
        if set(position) != set(self.position()):
            raise InputError("The checkpoint's record of the data is damaged or from another version.")
        if not position["frames"]:
            return
        self.close()
        self._index, self._ahead, self._resuming, self.finished = 0, None, dict(position), False
        self._catch_up(until_pipe=True)

    def close(self) -> None:
        """Release a named pipe. Files are open only while they are being read."""
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._source = self._pipe = self._descriptor = None
        self.finished = True

    def _count(self, frame: np.ndarray) -> None:
        mark = fingerprint(frame)
        if not self._first or (self._pipe is not None and not self._piped):
            self._first = mark
        self._piped = self._pipe is not None
        self._tally, self._folder = self._tally.add(mark), self._folder_state()

    def _folder_state(self) -> dict[str, Any] | None:
        last = self._index == len(self._paths) - 1
        return self._source.state() if last and isinstance(self._source, FolderFrames) else None

    def _catch_up(self, until_pipe: bool = False) -> np.ndarray | None:
        """Pass over the frames that were used before, and give the first new one if it has come."""
        assert self._resuming is not None
        position = self._resuming
        target = Tally(position["frames"], position["sequence"], position["content"])
        while self._tally.frames < target.frames:
            frame = self._next(settle=True, until_pipe=until_pipe)
            if frame is None:
                if is_pipe(self._paths[self._index]) and not (self.finished and self._piped):
                    return None
                raise self._differs(f"it has only {self._tally.frames}")
            if self._pipe is not None and not self._piped and fingerprint(frame) != position["first"]:
                self._tally, self._first, self._piped, self._resuming = target, position["first"], True, None
                return frame
            self._count(frame)
        any_order = position["folder"] is not None and position["folder"]["out_of_order"]
        if self._tally != target and not (any_order and self._tally.content == target.content):
            raise self._differs("its values or their order differ")
        self._tally, self._resuming = target, None
        self.finished = target.frames == self.total
        return None if until_pipe else self._next(settle=False)

    def _differs(self, cause: str) -> InputError:
        label = "Standard input" if self._paths[self._index] == STANDARD_INPUT else self._paths[self._index]
        return InputError(
            f"{label} does not start with the {self.position()['frames']} frames that the run has used: "
            f"{cause}. Resume with the same data, or start a new run."
        )

    def _next(self, settle: bool, until_pipe: bool = False) -> np.ndarray | None:
        """The next frame of any path. `settle` takes one that a drained run would have taken."""
        frame: np.ndarray | None
        if self._ahead is not None and not self.finished:
            frame, self._ahead = self._ahead, None
            return frame
        while not self.finished:
            last, piped = self._index == len(self._paths) - 1, self._pipe is not None
            piped = piped or (self._source is None and is_pipe(self._paths[self._index]))
            if piped and until_pipe:
                return None
            follow = self._request.follow and last
            final = self._drained or not (follow or piped)
            frame = self._read(follow, final)
            if frame is None and settle and not (final or piped):
                frame = self._read(follow, final=True)
            if frame is not None or not (final or (self._pipe is not None and self._pipe.ended)):
                return frame
            self.close()
            if not last:
                self._index, self.finished = self._index + 1, False
        return None

    def _read(self, follow: bool, final: bool) -> np.ndarray | None:
        try:
            self._source = self._source or self._open(replace(self._request, follow=follow), final)
            if (frame := self._source.read(final)) is not None:
                self.leftover = self._source.leftover or self.leftover
                alone = self._source.total in (1, None) and len(self._paths) > 1 and self._pipe is None
                self.time = time_of(self._source, self._paths[self._index]) if alone else self._source.time
            return frame
        except IncompleteError as error:
            # A producer may have nothing left to send to a resumed run.
            if not follow and not (self._resuming and self._pipe is not None and not self._piped):
                raise
            if self._drained or (self._pipe is not None and self._pipe.ended):
                self.leftover = str(error)
            return None

    def _open(self, request: Request, final: bool) -> Source:
        name = self._paths[self._index]
        if name == STANDARD_INPUT:
            if sys.stdin is None or sys.stdin.closed:
                raise InputError("Standard input is closed.")
            self._pipe = PipeFeed("Standard input", sys.stdin.fileno(), request.options)
        elif is_pipe(name):
            try:
                self._descriptor = os.open(name, os.O_RDONLY | os.O_NONBLOCK)
            except OSError as error:
                raise InputError(cannot_read(name, error)) from None
            self._pipe = PipeFeed(name, self._descriptor, request.options)
        if self._pipe is not None:
            return TextFrames(self._pipe, request)
        if not Path(name).is_dir():
            return open_file(Path(name), request, final)
        folder = FolderFrames(Path(name), request)
        if self._resuming and self._resuming["folder"] and self._index == len(self._paths) - 1:
            folder.restore(self._resuming["folder"])
        return folder


def is_pipe(name: str) -> bool:
    return name == STANDARD_INPUT or Path(name).is_fifo()


def open_stream(
    paths: Sequence[str | Path],
    size: int,
    names: Sequence[str] | None = None,
    options: ReadOptions | None = None,
    follow: bool = False,
    protocol: Protocol | None = None,
) -> FrameStream:
    """Frames of `size` values from files, folders of one-frame files, and "-" for standard input."""
    texts = [str(paths)] if isinstance(paths, str | Path) else [str(path) for path in paths]
    if not texts:
        raise InputError("No data were named.")
    if not 1 <= size <= MAX_FRAME_SIZE:
        raise InputError(f"A frame must have 1 to {MAX_FRAME_SIZE:,} values, not {size:,}.")
    if names is not None and len(names) != size:
        raise ValueError(f"{len(names)} names for {size} channels")
    if texts.count(STANDARD_INPUT) > 1:
        raise InputError("Standard input can be read only once.")
    for index, text in enumerate(texts, 1):
        try:
            if text != STANDARD_INPUT:
                Path(text).stat()
        except OSError as error:
            if not (follow and index == len(texts) and isinstance(error, FileNotFoundError)):
                raise InputError(cannot_read(text, error)) from None
    channels = None if names is None else tuple(names)
    return FrameStream(texts, Request(size, channels, options or ReadOptions(), protocol, follow))


def read_frames(
    paths: Sequence[str | Path],
    size: int,
    names: Sequence[str] | None = None,
    options: ReadOptions | None = None,
    protocol: Protocol | None = None,
) -> Iterator[np.ndarray]:
    """Every frame of finished data. A pipe is read until it closes."""
    with closing(open_stream(paths, size, names, options, protocol=protocol)) as stream:
        while not stream.finished:
            if (frame := stream.poll()) is not None:
                yield frame
            elif not stream.finished:
                time.sleep(0.005)
