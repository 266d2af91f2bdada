"""What the inbox asks of an application's reader, and the reader of plain frames."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dirgnm.data.file_frames import frames_of, open_file
from dirgnm.data.formats import SUFFIXES
from dirgnm.data.frame import Frame
from dirgnm.data.request import IncompleteError, Request
from dirgnm.errors import InputError


class Reader(ABC):
    """Turns one file into frames. It never waits, and never looks at a clock.

    Attributes:
        what: its files, in words.
        suffixes: the endings of the files that a folder may hold for it.
        tables: files that it reads besides, and that are no data even if they lie among them.
        scale: the factor that the inbox puts on the values.
        cumulative: whether it is a `LogReader`.
        halves: if two files may each hold half a frame, what tells their names apart in lower case.
    """

    what = "frames"
    suffixes: tuple[str, ...] = SUFFIXES
    tables: Sequence[Path] = ()
    scale = 1.0
    cumulative = False
    halves: re.Pattern[str] | None = None

    @abstractmethod
    def read(self, path: Path, final: bool) -> list[Frame]:
        """Return the file's frames. Unless `final`, the file may still grow, and `IncompleteError` asks for more."""

    def whole(self, first: Frame, second: Frame) -> Frame | None:
        """Return the one frame of which two files' frames are the `halves`, or None if they are not."""
        return None

    def span(self, frames: list[Frame]) -> tuple[float, float] | None:
        """Return the first and the last time that a file's content states, if it states any."""
        times = [frame.time for frame in frames if frame.time is not None]
        return (min(times), max(times)) if times else None


class LogReader(Reader):
    """Reads files that gain rows, and that make one frame between them."""

    cumulative = True

    @abstractmethod
    def join(self, parts: list[Frame]) -> Frame:
        """Return the frame that holds all that `read` has found in the files."""

    @abstractmethod
    def read_tables(self) -> None:
        """Read the `tables` again, since one has changed."""


class FrameReader(Reader):
    """Reads frames of a known size: one from each file of a folder, or many from a recording."""

    def __init__(self, request: Request) -> None:
        self._request = request

    def read(self, path: Path, final: bool) -> list[Frame]:
        """Return the one frame of a folder's file."""
        request = replace(self._request, single=True)
        file = open_file(path, request, final)
        frames = frames_of(file, final)
        if (frame := next(frames, None)) is None:
            raise IncompleteError(f"{path} holds no whole frame.")
        if file.total != 1 and next(frames, None) is not None:
            raise InputError(
                f"{path} holds several frames, but each file of a folder must hold one. "
                f"Name the files themselves, or choose among them with {request.key}.files."
            )
        return [frame]
