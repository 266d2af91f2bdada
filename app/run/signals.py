"""Signals only set a flag; the run looks at it between steps, when its state is whole."""

import signal
import time
from types import FrameType
from typing import Any

STOPPING = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
END_OF_STREAM = signal.SIGUSR2


class Signals:
    """Records the signals that stop a run or end its stream."""

    def __init__(self) -> None:
        self._received: dict[int, float] = {}

    def listen(self) -> "Signals":
        """Install the handlers. Call it again after importing PETSc, which installs its own."""
        for number in (*STOPPING, END_OF_STREAM):
            signal.signal(number, self._note)
        return self

    def _note(self, number: int, _: FrameType | None) -> None:
        waited = time.monotonic() - self._received.setdefault(number, time.monotonic())
        if number == signal.SIGINT and waited > 1:  # Ctrl-C again, and not a launcher's echo of the first
            raise KeyboardInterrupt

    def seen(self, comm: Any) -> tuple[str | None, bool]:
        """What any rank has received: the name of a stopping signal, and whether the stream is to end."""
        numbers = [number for received in comm.allgather(tuple(self._received)) for number in received]
        stopping = next((signal.Signals(number).name for number in numbers if number in STOPPING), None)
        return stopping, END_OF_STREAM in numbers

    def forget(self) -> None:
        """Drop the signals received so far, so that only a further one counts."""
        self._received.clear()
