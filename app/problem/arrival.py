"""Frames as they reach a run: taken from the inbox on rank 0 or simulated, and handed to every rank."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from dirgnm.case.inference import SIMULATED_FRAMES, Data
from dirgnm.case.schema import Case
from dirgnm.data.frame import Frame, Origin
from dirgnm.data.selection import Selection
from dirgnm.errors import InputError
from dirgnm.inbox.inbox import Inbox
from dirgnm.inbox.ledger import Ledger
from dirgnm.inbox.part import Trouble
from dirgnm.numerics.parallel import on_root
from dirgnm.problem.problem import Problem
from dirgnm.problem.simulation import Truth

Result = TypeVar("Result")

TROUBLE_INTERVAL = 0.25  # seconds between looks at the inbox's troubles


class SharedInbox:
    """Rank 0's `Inbox`, for all ranks. Every method is collective.

    Attributes:
        troubles: the inbox's, as of a moment ago.
    """

    def __init__(
        self, application: type[Problem], case: Case, comm: Any, follow: bool, ledger: Path | None, has_checkpoint: bool
    ) -> None:
        def start() -> None:
            reader, kept = application.reader(case), Ledger.load(ledger) if ledger else None
            if kept and not has_checkpoint and kept.sources != list(case.data.paths):
                kept = None  # nothing could tell whether these are the same data
            self._inbox = Inbox(case.data.paths, case.data, reader, follow, case.data.idle, kept)

        self.troubles: list[Trouble] = []
        self._comm, self._next_look = comm, 0.0
        on_root(comm, start)

    def call(self, action: Callable[[Inbox], Result], look: bool = False) -> Result:
        """Return what `action` does with the inbox. The `troubles` are renewed when due, or if asked to `look`."""

        def act() -> tuple[Result, list[Trouble] | None]:
            result = action(self._inbox)
            if not look and time.monotonic() < self._next_look:
                return result, None
            troubles, self._next_look = self._inbox.troubles(), time.monotonic() + TROUBLE_INTERVAL
            return result, None if troubles == self.troubles else troubles

        result, troubles = on_root(self._comm, act)
        if troubles is not None:
            self.troubles = troubles
        return result

    def expect_channels(self, problem: Problem) -> bool:
        """Tell it the `problem`'s channels if it reads plain frames, and return whether it does."""
        if plain := self.call(lambda own: own.reads_plain_frames):
            request = problem.channels.request(problem.case.data)
            self.call(lambda own: own.expect(request))
        return plain


class Arrivals:
    """Hands out the frames that the case selects, up to its limit, as the problem has aligned them.

    Attributes:
        total: how many those will be, if that is known.
        is_stale: whether frames that were handed out have changed since, or others have come before them.
        refused: set when a frame did not fit the problem, and was skipped.
        is_cut_short: set it, and no further frame is handed out.
    """

    is_stale = refused = is_cut_short = False

    def __init__(self, data: Data, available: int | None) -> None:
        self._data, self._selection = data, Selection(data.select or "all")
        self._number = self._taken = 0
        self._exhausted = False
        self.total = min(filter(None, (self._selection.count(available), data.frames)), default=None)

    @property
    def ended(self) -> bool:
        """Whether no frame will follow."""
        enough = self._taken >= (self._data.frames or np.inf) or self._number >= self._selection.last
        return self._exhausted or self.is_cut_short or enough

    def take(self) -> Frame | None:
        """Return the next frame, or None if there is none now."""
        while not self.ended and (frame := self._next()):
            self._number += 1
            if self._number in self._selection and (aligned := self._aligned(frame)):
                self._taken += 1
                stated = self._data.interval and self._data.interval * (self._number - 1)
                return replace(aligned, time=stated) if aligned.time is None and stated is not None else aligned
        if self.ended and self._data.select and not self._taken:
            raise InputError(f"data.select = {self._data.select!r} takes none of the {self._number} frames")
        return None

    def go_on_from(self, frames: int, position: dict[str, Any]) -> None:
        """Count on from a checkpoint whose estimator had taken so many `frames`."""
        self._taken, self._number = frames, position.get("frames", frames)
        self._exhausted = self.is_stale = False

    def position(self) -> dict[str, Any]:
        """Return where the stream stands, for a checkpoint."""
        return {"frames": self._number}

    def end(self) -> None:
        """Take what is there already, and wait for no more."""
        raise NotImplementedError

    def _next(self) -> Frame | None:
        raise NotImplementedError

    def _aligned(self, frame: Frame) -> Frame | None:
        return frame


class Simulated(Arrivals):
    """The noisy frames of a truth."""

    def __init__(self, truth: Truth, data: Data) -> None:
        bounded = data.frames or (data.select and np.isfinite(Selection(data.select).last))
        super().__init__(data if bounded else data.model_copy(update={"frames": SIMULATED_FRAMES}), None)
        self._truth = truth

    def end(self) -> None:
        """Stop after the present frame."""
        self._exhausted, self.total = self._taken > 0, max(self._taken, 1)

    def _next(self) -> Frame:
        return Frame(self._truth.frame(self._number + 1), origin=Origin(number=self._number + 1))


class Measured(Arrivals):
    """The frames of the case's files."""

    def __init__(self, inbox: SharedInbox, problem: Problem) -> None:
        super().__init__(problem.case.data, inbox.call(lambda own: own.total))
        self._inbox, self._problem = inbox, problem

    def position(self) -> dict[str, Any]:
        """Return the inbox's position."""
        return self._inbox.call(Inbox.position)

    def end(self) -> None:
        """Take what is there already, and wait for no more."""
        self._inbox.call(Inbox.drain)

    def _next(self) -> Frame | None:
        frame, self._exhausted, self.is_stale = self._inbox.call(lambda own: (own.take(), own.ended, own.is_stale))
        return frame

    def _aligned(self, frame: Frame) -> Frame | None:
        try:
            if aligned := self._problem.align(frame):
                return aligned
            self._inbox.call(Inbox.take_back)
        except InputError as error:
            fault = InputError(str(error))
            self._inbox.call(lambda own: own.refuse(fault), look=True)
            self.refused = True
        self._number -= 1
        return None
