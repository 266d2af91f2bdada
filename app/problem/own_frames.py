"""`OwnFrames`: the frames of a case's own files, for a script that takes its steps itself."""

from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

from dirgnm.data.frame import Frame
from dirgnm.errors import InputError
from dirgnm.inbox.inbox import Inbox
from dirgnm.problem.arrival import Arrivals, Measured, SharedInbox, Simulated
from dirgnm.problem.problem import Problem
from dirgnm.problem.simulation import Truth


class OwnFrames:
    """Reads the files as a run does, and as they are at each call. Its methods are collective.

    Attributes:
        position: where the stream stands after the last frame taken; None if that came from elsewhere.
        warnings: what has befallen the files.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.warnings = problem, list[str]()
        self.position: dict[str, Any] | None = None
        self._positions: WeakKeyDictionary[Frame, dict[str, Any]] = WeakKeyDictionary()

    def note_taken(self, frame: Frame) -> None:
        """Note that the estimator has received a frame."""
        self.position = self._positions.get(frame)

    def after(self, taken: int) -> Iterator[Frame]:
        """Yield the frames that follow those which the estimator has, of which there are `taken`."""
        problem, case = self._problem, self._problem.case
        if not case.data.paths and not case.truth.known:
            raise InputError(
                "the case has no frames: give them in data.paths, or set truth.expression to simulate some"
            )
        inbox = SharedInbox(type(problem), case, problem.comm, False, None, False) if case.data.paths else None
        if inbox:
            inbox.expect_channels(problem)
            inbox.call(Inbox.rewind)  # which settles the order of the files: a script cannot go back
        arrivals: Arrivals = Measured(inbox, problem) if inbox else Simulated(Truth(problem), case.data)
        if not taken:
            problem.rewind()
        elif (position := self.position) and (not inbox or inbox.call(lambda own: own.seek(position or {}))):
            arrivals.go_on_from(taken, position)
        else:
            raise InputError(f"the files do not begin with the {taken} frames taken so far: reset() starts again")
        while frame := arrivals.take():
            self._positions[frame] = arrivals.position()
            yield frame
        troubles = inbox.call(Inbox.troubles) if inbox else []
        self.warnings = list(dict.fromkeys(each.message for each in troubles if each.state != "ignored"))
