"""Streams whose frames come with errors of their own, as a field of use sets them in `errors`."""

from collections import Counter
from typing import Any

import numpy as np

from dirgnm.core.stream import Description, Stream
from dirgnm.core.tracked import Tracked
from dirgnm.noise.events import Event
from dirgnm.noise.options import NoiseOptions
from dirgnm.stateful import State

AGREEMENT = 2.5  # in stated errors


class Surveyed(Tracked):
    """What the frames' scatter leaves of a stated error is the same in each, as a misplaced electrode's is."""

    def __init__(self, errors: np.ndarray, options: NoiseOptions, adaptive: bool) -> None:
        absolute = options.model_copy(update={"relative": 0, "relative_to_max": 0, "model_error": 0})
        super().__init__(float(np.nanmedian(errors)), absolute, adaptive)
        self.errors = errors

    def add(self, frame: np.ndarray, time: float | None) -> None:
        self._latest = frame
        super().add(frame, time)

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        """Earlier frames only count where they agree with the latest. Whether that errs is for the fit to judge."""
        (values, variance), seen, stated = super().data(), super().describe(), self.errors**2
        self.guessed = False
        if seen.source == "frames":
            variance = variance + np.maximum(stated - np.nan_to_num(seen.sigma) ** 2, 0)
        else:
            variance = stated
        present = np.isfinite(self._latest)
        agreeing = np.abs(values - self._latest) <= AGREEMENT * self.errors
        return np.where(present & ~agreeing, self._latest, values), np.where(
            present, np.fmin(variance, stated), variance
        )

    def describe(self) -> Description:
        return super().describe()._replace(sigma=self.errors + 0 * self.data()[0], source="stated")

    def _note(self, found: list[Event]) -> None:
        super()._note(self._surprising(found))

    def _surprising(self, found: list[Event]) -> list[Event]:
        """Frames do scatter less than such errors say, change is what they are taken for, and none is left out."""
        expected = ("noise", "spike", "change") if self.follows else ("noise", "spike")
        return [event for event in found if event.kind not in expected]

    def _pending(self) -> list[Event]:
        return self._surprising(super()._pending())

    def state(self) -> dict[str, Any]:
        return super().state() | {"errors": self.errors, "latest": self._latest}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.errors, self._latest = state["errors"], state["latest"]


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
