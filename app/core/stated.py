"""Streams whose frames state their own errors: surveys, and the binned logs of pumping tests."""

from typing import Any

import numpy as np

from dirgnm.core.stream import NoiseSummary, Stream
from dirgnm.core.tracked import Tracked
from dirgnm.data.frame import Frame
from dirgnm.errors import InputError
from dirgnm.noise.events import Event
from dirgnm.noise.options import NoiseOptions
from dirgnm.noise.settings import SCREENING
from dirgnm.stateful import State, padded


class Surveyed(Tracked):
    """Tracks frames with stated errors, of which only the part that scatters from frame to frame averages out.

    The rest is the same in each frame, as a misplaced electrode's is. `errors` serve until a frame states others.
    Once `averages` is switched off, W is the latest value of each channel.
    """

    takes_errors = True

    def __init__(self, errors: np.ndarray, options: NoiseOptions, adaptive: bool) -> None:
        absolute = options.model_copy(update={"relative": 0, "relative_to_max": 0, "model_error": 0})
        super().__init__(float(np.nanmedian(errors)), absolute, adaptive)
        self._errors = errors

    def reset(self, size: int) -> None:
        """Begin a stream of frames with `size` values."""
        super().reset(size)
        self._errors, self._latest = padded(self._errors, size, np.nanmedian(self._errors)), np.full(size, np.nan)
        self._unseen_change = np.zeros(size)  # its variance, since each channel was last read
        self._last_read, self.averages = self._latest, True

    @property
    def errors(self) -> np.ndarray:
        """The latest that were stated for each channel."""
        return self._errors

    @property
    def present(self) -> np.ndarray:
        """Which channels the latest frame has."""
        return np.isfinite(self._latest)

    def receive(self, frame: Frame) -> None:
        """Take a frame and its errors. A channel for which it states none keeps its last."""
        if frame.errors is not None:
            self._errors = np.where(np.isnan(frame.errors), self._errors, frame.errors)
        if self.averages:
            excess = (frame.values - self._latest) ** 2 - 2 * self._errors**2
        else:  # a change is fitted far more closely than the stated errors
            excess = (frame.values - self._last_read) ** 2
        change = max(np.nanmean(excess), 0) if np.isfinite(excess).any() else 0
        # A channel that this frame lacks has changed about as much as the others.
        self._unseen_change = np.where(np.isnan(frame.values), self._unseen_change + change, 0)
        self._latest, self._last_read = frame.values, np.where(np.isnan(frame.values), self._last_read, frame.values)
        super().receive(frame)

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        """Earlier frames only count where they agree with the latest. Whether that errs is for the fit to judge."""
        if not (self.averages or self.is_smoothing()):
            return self._last_read, self._errors**2 + self._unseen_change
        (values, variance), scatter, stated = super().data(), super().describe(), self._errors**2
        self.guessed = False
        if scatter.source == "frames":
            variance = variance + np.maximum(stated - np.nan_to_num(scatter.sigma) ** 2, 0)
        else:
            variance = stated
        present = np.isfinite(self._latest)
        agreeing = np.abs(values - self._latest) <= SCREENING.agreement * self._errors
        values = np.where(present & ~agreeing, self._latest, values)
        return values, np.where(present, np.fmin(variance, stated), variance + self._unseen_change)

    def describe(self) -> NoiseSummary:
        """As for `Tracked`, but with the stated errors."""
        return (
            super().describe()._replace(sigma=np.where(np.isnan(self.data()[0]), np.nan, self._errors), source="stated")
        )

    def scatter(self) -> np.ndarray:
        """That of one frame, as far as the frames have shown it to be less than stated."""
        shown = super().describe()
        return np.fmin(shown.sigma, self._errors) ** 2 if shown.source == "frames" else self._errors**2

    def excess_of_a_frame(self) -> np.ndarray:
        """What the averaging has taken off the stated variances."""
        return np.maximum(self._errors**2 - self.data()[1], 0)

    def distrusted(self) -> set[int]:
        """None once it has stopped averaging: a first frame that differs from all others is what they changed from."""
        return super().distrusted() if self.averages else set()

    def _note(self, found: list[Event]) -> None:
        super()._note(self._surprising(found))

    def _pending(self) -> list[Event]:
        return self._surprising(super()._pending())

    def _surprising(self, found: list[Event]) -> list[Event]:
        """Frames do scatter less than such errors say, change is what they are taken for, and none is left out."""
        expected = ("noise", "spike", "change") if self.follows else ("noise", "spike")
        return [event for event in found if event.kind not in expected]

    def state(self) -> dict[str, Any]:
        """That of `Tracked`, with the latest frame and its errors."""
        own = {"errors": self._errors, "latest": self._latest, "unseen": self._unseen_change}
        return super().state() | own | {"last_read": self._last_read, "averages": self.averages}

    def restore(self, state: State) -> None:
        """Continue from a `state()`."""
        super().restore(state)
        self._errors, self._latest = state["errors"], state["latest"]
        self._unseen_change = state.get("unseen", np.zeros(len(self._errors)))
        self._last_read, self.averages = state.get("last_read", self._latest), state.get("averages", True)


class Latest(Stream):
    """Each frame holds all that is known so far, and so replaces the one before.

    `errors` serve until a frame states others.
    """

    STORED = ("values", "errors")
    takes_errors = True

    def __init__(self, errors: np.ndarray) -> None:
        self._errors = errors

    def reset(self, size: int) -> None:
        """Begin a stream of frames with `size` values."""
        self._values = np.full(size, np.nan)
        if len(self._errors) != size:
            self._errors = np.full(size, np.nan)

    def receive(self, frame: Frame) -> None:
        """Take a frame and its errors in place of the last."""
        if frame.errors is not None:
            self._errors = frame.errors
        if np.isnan(self._errors[np.isfinite(frame.values)]).any():
            raise InputError("the frame must state its errors, since none are known for some of its channels")
        super().receive(frame)

    def add(self, frame: np.ndarray, time: float | None) -> None:
        """Take a frame's values in place of the last."""
        self._values = frame

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        """The latest frame, and the squares of its errors."""
        return self._values, self._errors**2
