"""A finished recording, kept on disk so that a frame's estimate can draw on the frames after it."""

import tempfile
from functools import cached_property

import numpy as np

from dirgnm.noise.windows import Windows

HORIZONS = np.unique(np.round(1.5 ** np.arange(52)))  # in intervals between frames


class RunningSums:
    """The cumulative sums of a recording's frames, so that any window's mean is one difference."""

    def __init__(self, size: int) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (it lives as long as this does)
        self._sum, self._origin = np.zeros(size), np.zeros(size)
        self._times: list[float] = []
        self._file.write(self._sum.tobytes())

    def add(self, frame: np.ndarray, time: float) -> None:
        """Append a frame with no missing value. None may follow once `windows_from` was called."""
        # Sums of deviations keep their precision. A channel without a value reads 0 until it has one.
        np.copyto(self._origin, frame, where=self._origin == 0)
        self._sum += frame - self._origin
        self._file.write(self._sum.tobytes())
        self._times.append(time)

    @cached_property
    def _stored(self) -> tuple[np.ndarray, np.ndarray]:
        self._file.flush()
        return np.memmap(self._file, float, "r").reshape(-1, len(self._sum)), np.array(self._times)

    def windows_from(self, time: float) -> Windows | None:
        """The means of ever longer windows that begin at `time`; None if no frame is that late."""
        sums, times = self._stored
        first = int(np.searchsorted(times, time))
        if first == len(times):
            return None
        ends = np.unique(np.searchsorted(times, times[first] + HORIZONS))
        return Windows(self._origin + (sums[ends] - sums[first]) / (ends - first)[:, None], ends - first)
