"""The verdict on a result: named checks, and the record of the frames at which they failed.

A `Criterion` says what is wrong with an estimator's present estimate. To add one, append it to `Estimator.criteria`.
A `CheckLog` keeps the failures of a whole stream in bounded space, and gives them as `Check`s.
"""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import PurePath
from typing import Any, Literal, NamedTuple

from dirgnm.data.frame import Frame, is_date
from dirgnm.results.verdicts import FRAMES_AT_EACH_END
from dirgnm.stateful import State, Stateful

MOST_CAUSES = 12  # that a check's message names

Failures = Mapping[str, str]  # what is at fault, such as an electrode, and sentences on it for the user


@dataclass(frozen=True)
class Check:
    """How a stream has fared in one check.

    Attributes:
        name: one word.
        passed: whether no frame has failed.
        frames: those that have, by their numbers in the stream; of more than 100, the first and the last 50.
        message: the likely cause and what to do; or what was found to be in order.
    """

    name: str
    passed: bool
    frames: list[int]
    message: str


class Criterion(NamedTuple):
    """A named test of an estimate.

    Attributes:
        name: that of its `Check`.
        test: given the estimator on every rank, returns a failure's message, several by what is at fault, or None.
            It must leave the estimator as it is.
        in_order: the message while nothing has failed.
        when: "frame" or "any step" if it is so cheap that it is run after each; "step" likewise, but not while the
            estimate is on its way; "asked" if only with `Estimator.checks`.
    """

    name: str
    test: Callable[[Any], Failures | str | None]
    in_order: str = ""
    when: Literal["frame", "any step", "step", "asked"] = "asked"

    def failures(self, estimator: Any) -> Failures:
        """Run the test, and return its messages by what is at fault."""
        found = self.test(estimator) or {}
        return {"": found} if isinstance(found, str) else found


class CheckLog(Stateful):
    """The failures of a stream's frames. Those of the latest frame may be replaced until the next one comes."""

    def __init__(self) -> None:
        self._number, self._label = 0, ""
        self._latest: dict[str, Failures] = {}
        self._earlier: dict[str, dict[str, Any]] = {}  # by check: its frames, and a record for each cause

    def begin_frame(self, frame: Frame, count: int) -> None:
        """Close the latest frame's record, and open that of `frame`, the last of `count`."""
        self._add(self._earlier, self._latest)
        self._number, self._label, self._latest = frame.origin.number or count, _label(frame), {}

    def note(self, name: str, failures: Failures) -> None:
        """Set what the check `name` has found in the latest frame."""
        self._latest[name] = failures

    def news(self) -> list[str]:
        """The messages of the latest frame's failures whose cause has not shown before."""
        records: dict[str, dict[str, Any]] = {}
        self._add(records, self._latest)
        return [
            self._told(cause)
            for name, record in records.items()
            for key, cause in record["causes"].items()
            if key not in self._earlier.get(name, {}).get("causes", ())
        ]

    def checks(self, criteria: Iterable[Criterion], present: Mapping[str, Failures]) -> list[Check]:
        """A `Check` for each criterion, with the failures of the `present` estimate for those of the latest frame."""
        records = deepcopy(self._earlier)
        self._add(records, present)
        found = {each.name: Check(each.name, True, [], each.in_order) for each in criteria}
        for name, record in records.items():
            found[name] = Check(name, False, record["frames"], " ".join(map(self._told, record["causes"].values())))
        return list(found.values())

    def _add(self, records: dict[str, dict[str, Any]], failures_by_check: Mapping[str, Failures]) -> None:
        place = [self._number, self._label]
        for name, failures in failures_by_check.items():
            if not failures:
                continue
            record = records.setdefault(name, {"frames": [], "causes": {}})
            frames, causes = record["frames"], record["causes"]
            frames.append(self._number)
            del frames[FRAMES_AT_EACH_END:-FRAMES_AT_EACH_END]
            for cause, text in failures.items():
                before = causes.pop(cause, {"first": place, "count": 0})
                causes[cause] = {"text": text, "first": before["first"], "last": place, "count": before["count"] + 1}
                causes[cause]["placed"] = name in self._latest  # else it is of the estimate, and of no one frame
            for cause in list(causes)[:-MOST_CAUSES]:
                del causes[cause]

    def _told(self, cause: dict[str, Any]) -> str:
        places = cause["first"], cause["last"]
        first, last = (f"{number} ({label})" if label else str(number) for number, label in places)
        if cause["count"] > 1:
            return f"In {cause['count']:,} frames from {first} to {last}: {cause['text']}"
        return f"In frame {last}: {cause['text']}" if cause["placed"] and self._number > 1 else cause["text"]

    def state(self) -> dict[str, Any]:
        """The latest frame with its failures, and the record of the earlier ones."""
        return deepcopy({"frame": self._number, "label": self._label, "latest": self._latest, "earlier": self._earlier})

    def restore(self, state: State) -> None:
        """Continue from a `state()`."""
        self._number, self._label = state["frame"], state["label"]
        self._latest, self._earlier = deepcopy((state["latest"], state["earlier"]))


def _label(frame: Frame) -> str:
    """A frame's file and date, as far as they are known."""
    parts = [PurePath(frame.origin.label).name] if frame.origin.label else []
    if frame.time is not None and is_date(frame.time):
        parts.append(f"{datetime.fromtimestamp(frame.time, UTC):%Y-%m-%d %H:%M}")
    return ", ".join(parts)
