"""Frames as they reach a run: read on rank 0 or simulated, and handed to every rank."""

import time
from typing import Any

import numpy as np

from dirgnm.case.inference import SIMULATED_FRAMES
from dirgnm.data.stream import FrameStream, open_stream
from dirgnm.forward_models.parallel import on_root
from dirgnm.problem.problem import Problem
from dirgnm.problem.simulation import Truth

PAUSE = 0.02  # seconds between looks at a stream that has nothing new


class Simulated:
    leftover = None

    def __init__(self, truth: Truth, limit: int | None) -> None:
        self._truth, self.total = truth, limit or SIMULATED_FRAMES
        self._count = 0

    @property
    def ended(self) -> bool:
        return self._count >= self.total

    def take(self) -> np.ndarray | None:
        if self.ended:
            return None
        self._count += 1
        return self._truth.frame(self._count)

    def end(self) -> None:
        self.total = max(self._count, 1)

    def position(self) -> dict[str, Any]:
        return {}

    def seek(self, frames: int, position: dict[str, Any]) -> None:
        self._count = frames


class Recorded:
    def __init__(self, problem: Problem, follow: bool) -> None:
        self._comm, data, channels = problem.comm, problem.case.data, problem.channels
        self._limit, self._idle = data.frames, data.idle if follow else None
        self._count, self._last_arrival = 0, time.monotonic()
        self.ended = False
        self.leftover: str | None = None
        self._stream: FrameStream

        def start() -> int | None:
            self._stream = open_stream(data.paths, channels.size, channels.names, data, follow, channels.protocol)
            return self._stream.total

        self.total = min(filter(None, (on_root(self._comm, start), self._limit)), default=None)

    def take(self) -> np.ndarray | None:
        """The next frame, or None if there is none now."""
        frame = None
        if not self.ended:
            frame, finished, self.leftover = on_root(self._comm, self._poll)
            self._count += frame is not None
            self.ended = finished or self._count == self._limit
        return frame

    def _poll(self) -> tuple[np.ndarray | None, bool, str | None]:
        frame = self._stream.poll()
        if frame is not None:
            self._last_arrival = time.monotonic()
        elif self._idle and time.monotonic() - self._last_arrival > self._idle:
            self._stream.drain()
        return frame, self._stream.finished, self._stream.leftover

    def end(self) -> None:
        """Take what is there already, and wait for no more."""
        on_root(self._comm, lambda: self._stream.drain())

    def position(self) -> dict[str, Any]:
        return on_root(self._comm, lambda: self._stream.position())

    def seek(self, frames: int, position: dict[str, Any]) -> None:
        on_root(self._comm, lambda: self._stream.seek(position))
        self._count, self._last_arrival = frames, time.monotonic()
        self.ended = self._limit is not None and frames >= self._limit
