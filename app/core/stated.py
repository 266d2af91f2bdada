"""Streams whose frames come with errors of their own, as a field of use sets them in `errors`."""

from collections import Counter
from typing import Any

import numpy as np

from dirgnm.core.stream import Description, Stream
from dirgnm.core.tracked import Tracked
from dirgnm.noise.events import Event
from dirgnm.noise.options import NoiseOptions
from dirgnm.stateful import State


class Surveyed(Tracked):
    """What the frames' scatter leaves of a stated error is the same in each, as a misplaced electrode's is."""

    def __init__(self, errors: np.ndarray, options: NoiseOptions, adaptive: bool) -> None:
        absolute = options.model_copy(update={"relative": 0, "relative_to_max": 0, "model_error": 0})
        super().__init__(float(np.nanmedian(errors)), absolute, adaptive)
        self.errors = errors

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        (values, variance), seen = super().data(), super().describe()
        self.guessed = False
        if seen.source != "frames":
            return values, self.errors**2
        return values, variance + np.maximum(self.errors**2 - np.nan_to_num(seen.sigma) ** 2, 0)

    def describe(self) -> Description:
        seen = super().describe()
        sigma = np.maximum(self.errors, seen.sigma) if seen.source == "frames" else self.errors + 0 * seen.sigma
        return seen._replace(sigma=sigma, source="stated")

    def distrusted(self) -> set[int]:
        return set()  # a field of use that states errors has its own calibration

    def _note(self, found: list[Event]) -> None:
        super()._note(self._surprising(found))

    def _surprising(self, found: list[Event]) -> list[Event]:
        """Frames do scatter less than such errors say, and change is what they are taken for."""
        return [event for event in found if event.kind != "noise" and not (event.kind == "change" and self.follows)]

    def _pending(self) -> list[Event]:
        return self._surprising(super()._pending())

    def state(self) -> dict[str, Any]:
        return super().state() | {"errors": self.errors}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.errors = state["errors"]


class Latest(Stream):
    """Each frame holds all that is known so far, and so replaces the one before."""

    STORED = ("values", "errors")
    follows = False

    def __init__(self, errors: np.ndarray) -> None:
        self.errors, self.events = errors, list[dict[str, Any]]()

    def reset(self, size: int) -> None:
        self._values = np.full(size, np.nan)

    def add(self, frame: np.ndarray, time: float | None) -> None:
        self._values = frame

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        return self._values, self.errors**2

    def describe(self) -> Description:
        return Description(1, 1.0, self.errors + 0 * self._values, "stated")

    def all_events(self) -> tuple[list[dict[str, Any]], Counter[str]]:
        return [], Counter()
