"""Signals only set a flag; the run looks at it between steps, when its state is whole."""

import signal
from types import FrameType
from typing import Any

STOPPING = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
END_OF_STREAM = signal.SIGUSR2


class Signals:
    def __init__(self) -> None:
        self._received: list[int] = []
        self._earlier: dict[int, Any] = {}

    def listen(self) -> "Signals":
        """Call it again after importing PETSc, which installs handlers of its own."""
        for number in (*STOPPING, END_OF_STREAM):
            self._earlier.setdefault(number, signal.signal(number, self._note))
        return self

    def restore(self) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)

    def _note(self, number: int, _: FrameType | None) -> None:
        self._received.append(number)

    def seen(self, comm: Any) -> tuple[str | None, bool]:
        """What any rank has received: the name of a stopping signal, and whether the stream is to end."""
        numbers = [number for received in comm.allgather(tuple(set(self._received))) for number in received]
        stopping = next((signal.Signals(number).name for number in numbers if number in STOPPING), None)
        return stopping, END_OF_STREAM in numbers

    def forget(self) -> None:
        self._received.clear()
