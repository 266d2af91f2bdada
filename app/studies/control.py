"""The control of a rate: the same method on the latest frame Y_n, in place of the mean Z_n."""

import numpy as np

from dirgnm.core.stream import Stream


class LatestFrame(Stream):
    """W is what `stream` makes of the latest frame alone. The paper's α goes on falling with the count of frames."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self.exact = stream, stream.exact

    def reset(self, size: int) -> None:
        """Begin a stream of frames with `size` values."""
        self._stream.reset(size)
        self._waiting: np.ndarray | None = None

    def add(self, frame: np.ndarray, time: float | None) -> None:
        """Take a frame in place of the last."""
        self._waiting = frame

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        """The latest frame, and the variance of each of its values."""
        if (frame := self._waiting) is not None:
            self.reset(len(frame))
            self._stream.add(frame, None)
        found = self._stream.data()
        self.guessed = self._stream.guessed
        return found
