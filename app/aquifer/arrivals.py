"""Logs as they reach a run. Each frame holds all their readings so far."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.aquifer.campaign import Campaign, log_files, read_campaign
from dirgnm.case.schema import Case
from dirgnm.data.folder import SHORT_REST_SECONDS
from dirgnm.data.source import IncompleteError
from dirgnm.errors import InputError
from dirgnm.numerics.parallel import on_root
from dirgnm.problem.source import Source


class Lookout:
    """For one rank: reads the files again whenever one has changed."""

    def __init__(self, case: Case) -> None:
        self._case, self._seen, self._changed = case, list[tuple[Path, int, int]](), time.monotonic()
        self._fault: InputError | None = None

    @property
    def idle(self) -> bool:
        return bool(self._case.data.idle and time.monotonic() - self._changed > self._case.data.idle)

    def look(self) -> Campaign | None:
        """A fault counts only once the files have rested, since one that is being rewritten has many."""
        tables = [Path(file.path) for file in (self._case.model.wells, self._case.sensors.file) if file]
        present = []
        for path in [*log_files(self._case), *tables]:
            with suppress(OSError):
                present.append((path, (found := path.stat()).st_size, found.st_mtime_ns))
        if present == self._seen:
            if self._fault and time.monotonic() - self._changed > SHORT_REST_SECONDS:
                raise self._fault
            return None
        self._seen, self._changed, self._fault = present, time.monotonic(), None
        try:
            return read_campaign(self._case, final=False)
        except InputError as fault:
            self._fault = None if isinstance(fault, IncompleteError) else fault
            return None


class Logs(Source):
    """`take` makes a campaign a frame, with a digest of it. Without a campaign it takes the one that it has."""

    def __init__(
        self, case: Case, comm: Any, follow: bool, take: Callable[[Campaign | None], tuple[np.ndarray, str]]
    ) -> None:
        super().__init__(case.data, None if follow else 1)
        self._case, self._comm, self._take, self._mark = case, comm, take, ""
        self._lookout, self._ending = Lookout(case) if follow else None, False

    def _next(self) -> tuple[np.ndarray, None] | None:
        campaign, self._exhausted = on_root(self._comm, self._poll)
        if campaign is None and self._lookout:
            return None
        before, (frame, self._mark) = self._mark, self._take(campaign)
        return None if self._mark == before else (frame, None)

    def _poll(self) -> tuple[Campaign | None, bool]:
        if not self._lookout:
            return None, True
        if self._ending or self._lookout.idle:
            return read_campaign(self._case, final=True), True
        return self._lookout.look(), False

    def end(self) -> None:
        self._ending = True

    def position(self) -> dict[str, Any]:
        return super().position() | {"mark": self._mark}

    def seek(self, frames: int, position: dict[str, Any]) -> None:
        super().seek(frames, position)
        self._mark = position["mark"]
