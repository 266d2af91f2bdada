"""Where a run takes its frames from."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dirgnm.case.inference import Data
from dirgnm.data.selection import Selection
from dirgnm.data.stream import FrameStream
from dirgnm.errors import InputError
from dirgnm.numerics.parallel import on_root


class Arrival(NamedTuple):
    values: np.ndarray
    number: int  # in the stream, before `data.select`
    time: float | None

    @property
    def clock(self) -> float:
        """Frames that were not selected leave a gap too."""
        return self.number if self.time is None else self.time


def idle_from_now(data: Data) -> Callable[[], bool]:
    """Tells whether `data.idle` has passed."""
    started = time.monotonic()
    return lambda: time.monotonic() - started > (data.idle or np.inf)


class Source:
    """Hands out the frames that the case selects, up to its limit."""

    leftover: str | None = None

    def __init__(self, data: Data, available: int | None) -> None:
        self._data, self._selection = data, Selection(data.select or "all")
        self._number = self._taken = 0
        self._exhausted = False
        self.total = min(filter(None, (self._selection.count(available), data.frames)), default=None)

    @property
    def ended(self) -> bool:
        return self._exhausted or self._taken >= (self._data.frames or np.inf) or self._number >= self._selection.last

    def take(self) -> Arrival | None:
        """The next frame, or None if there is none now."""
        while not self.ended and (found := self._next()):
            self._number += 1
            if self._number in self._selection:
                self._taken += 1
                stated = self._data.interval and self._data.interval * (self._number - 1)
                return Arrival(found[0], self._number, stated if found[1] is None else found[1])
        if self.ended and self._data.select and not self._taken:
            raise InputError(f"data.select = {self._data.select!r} takes none of the {self._number} frames")
        return None

    def _next(self) -> tuple[np.ndarray, float | None] | None:
        raise NotImplementedError

    def end(self) -> None:
        """Take what is there already, and wait for no more."""

    def position(self) -> dict[str, Any]:
        return {"frames": self._number}

    def seek(self, frames: int, position: dict[str, Any]) -> None:
        self._taken, self._number = frames, position.get("frames", frames)


class Streamed(Source):
    """From files that rank 0 opens with `start`. A subclass may read more than values, and make the frame of that."""

    def __init__(self, data: Data, comm: Any, follow: bool, start: Callable[[], FrameStream]) -> None:
        self._comm, self._idle, self._last_arrival = comm, data.idle if follow else None, 0.0
        self._frame_of: Callable[[Any], np.ndarray] = np.asarray

        def opened() -> int | None:
            self._stream = start()
            return self._stream.total

        super().__init__(data, on_root(comm, opened))

    def _read(self) -> Any:
        return self._stream.poll()

    def _next(self) -> tuple[np.ndarray, float | None] | None:
        found, when, self._exhausted, self.leftover = on_root(self._comm, self._poll)
        return None if found is None else (self._frame_of(found), when)

    def _poll(self) -> tuple[Any, float | None, bool, str | None]:
        found = self._read()
        if found is not None or not self._last_arrival:
            self._last_arrival = time.monotonic()
        elif self._idle and time.monotonic() - self._last_arrival > self._idle:
            self._stream.drain()
        return found, self._stream.time, self._stream.finished, self._stream.leftover

    def end(self) -> None:
        on_root(self._comm, lambda: self._stream.drain())

    def position(self) -> dict[str, Any]:
        return on_root(self._comm, lambda: self._stream.position())

    def seek(self, frames: int, position: dict[str, Any]) -> None:
        on_root(self._comm, lambda: self._stream.seek(position))
        super().seek(frames, position)
