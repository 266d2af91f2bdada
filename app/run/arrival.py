"""Frames as they reach a run: read on rank 0 or simulated, and handed to every rank."""

import time
from typing import Any, NamedTuple

import numpy as np

from dirgnm.case.inference import SIMULATED_FRAMES, Data
from dirgnm.data.selection import Selection
from dirgnm.data.stream import FrameStream, open_stream
from dirgnm.errors import InputError
from dirgnm.forward_models.parallel import on_root
from dirgnm.problem.problem import Problem
from dirgnm.problem.simulation import Truth


class Arrival(NamedTuple):
    values: np.ndarray
    number: int  # in the stream, before `data.select`
    time: float | None

    @property
    def clock(self) -> float:
        """Frames that were not selected leave a gap too."""
        return self.number if self.time is None else self.time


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


class Simulated(Source):
    def __init__(self, truth: Truth, data: Data) -> None:
        bounded = data.frames or (data.select and np.isfinite(Selection(data.select).last))
        super().__init__(data if bounded else data.model_copy(update={"frames": SIMULATED_FRAMES}), None)
        self._truth = truth

    def _next(self) -> tuple[np.ndarray, None]:
        return self._truth.frame(self._number + 1), None

    def end(self) -> None:
        self._exhausted, self.total = self._taken > 0, max(self._taken, 1)


class Recorded(Source):
    def __init__(self, problem: Problem, follow: bool) -> None:
        self._comm, data, channels = problem.comm, problem.case.data, problem.channels
        self._idle, self._last_arrival = data.idle if follow else None, 0.0
        self._stream: FrameStream

        def start() -> int | None:
            self._stream = open_stream(data.paths, channels.size, channels.names, data, follow, channels.protocol)
            return self._stream.total

        super().__init__(data, on_root(self._comm, start))

    def _next(self) -> tuple[np.ndarray, float | None] | None:
        frame, when, self._exhausted, self.leftover = on_root(self._comm, self._poll)
        return None if frame is None else (frame, when)

    def _poll(self) -> tuple[np.ndarray | None, float | None, bool, str | None]:
        frame = self._stream.poll()
        if frame is not None or not self._last_arrival:
            self._last_arrival = time.monotonic()
        elif self._idle and time.monotonic() - self._last_arrival > self._idle:
            self._stream.drain()
        return frame, self._stream.time, self._stream.finished, self._stream.leftover

    def end(self) -> None:
        on_root(self._comm, lambda: self._stream.drain())

    def position(self) -> dict[str, Any]:
        return on_root(self._comm, lambda: self._stream.position())

    def seek(self, frames: int, position: dict[str, Any]) -> None:
        on_root(self._comm, lambda: self._stream.seek(position))
        super().seek(frames, position)
