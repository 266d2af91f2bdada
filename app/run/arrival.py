"""Frames as they reach a run: read on rank 0 or simulated, and handed to every rank."""

import numpy as np

from dirgnm.case.inference import SIMULATED_FRAMES, Data
from dirgnm.data.selection import Selection
from dirgnm.data.stream import open_stream
from dirgnm.problem.problem import Problem
from dirgnm.problem.simulation import Truth
from dirgnm.problem.source import Source, Streamed


class Simulated(Source):
    def __init__(self, truth: Truth, data: Data) -> None:
        bounded = data.frames or (data.select and np.isfinite(Selection(data.select).last))
        super().__init__(data if bounded else data.model_copy(update={"frames": SIMULATED_FRAMES}), None)
        self._truth = truth

    def _next(self) -> tuple[np.ndarray, None]:
        return self._truth.frame(self._number + 1), None

    def end(self) -> None:
        self._exhausted, self.total = self._taken > 0, max(self._taken, 1)


class Recorded(Streamed):
    def __init__(self, problem: Problem, follow: bool) -> None:
        data, channels = problem.case.data, problem.channels
        super().__init__(
            data,
            problem.comm,
            follow,
            lambda: open_stream(data.paths, channels.size, channels.names, data, follow, channels.protocol),
        )
