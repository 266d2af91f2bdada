"""The mean of a stream of frames, and how far it can be trusted."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dirgnm.data.frame import as_numbers
from dirgnm.data.limits import without_overloads
from dirgnm.errors import InputError
from dirgnm.noise.admission import Admission
from dirgnm.noise.correlation import NoiseModel
from dirgnm.noise.events import Event
from dirgnm.noise.options import NoiseOptions
from dirgnm.noise.settings import SCREENING
from dirgnm.noise.stated import Sigma, StatedNoise
from dirgnm.stateful import State, Stateful

__all__ = ["Event", "FrameAverage"]

NoiseSource = Literal["frames", "stated", "default"]


class FrameAverage(Stateful):
    """Takes frames one by one, in constant memory. Reading a property never changes what follows.

    `sigma` is the absolute standard deviation of one frame, if known. Unless `adaptive`, changes and drift
    are only reported, and stated noise is used as it is.
    """

    STORED = ("stream",)

    def __init__(self, size: int, options: NoiseOptions, sigma: Sigma, adaptive: bool) -> None:
        self._stated = StatedNoise(sigma, options)
        self._stream = Admission(size, self._stated, adaptive)

    def add(self, values: ArrayLike) -> list[Event]:
        """Take the next frame, in which NaN marks a missing channel. Events may concern earlier frames."""
        frame = without_overloads(as_numbers(values, f"Frame {self.frames + 1}").reshape(np.shape(values)))
        size = self._stream.size
        if frame.shape != (size,):
            raise InputError(f"Frame {self.frames + 1} has shape {frame.shape}, but needs {size} values.")
        return self._stream.add(frame)

    def unreported(self) -> list[Event]:
        """The events that `add` still holds back for later frames to confirm. Ask when the stream ends."""
        return self._stream.unreported()

    @property
    def frames(self) -> int:
        """How many frames were received."""
        return self._stream.frames

    @property
    def used(self) -> int:
        """How many frames the present mean rests on."""
        return self._stream.average.used

    @property
    def weight(self) -> float:
        """The sum of the frames' weights: `used`, unless there is forgetting."""
        return self._stream.average.weight

    @property
    def effective_frames(self) -> float:
        """How many independent frames would give as good a mean."""
        span, model = self._stream.average.span, self._stream.segment.model
        if span <= 1 or model == NoiseModel():
            return span
        return float(np.clip(model.frame_variance / model.error(span), 1, span))

    @property
    def counts(self) -> np.ndarray:
        """How many values each channel's mean rests on."""
        return self._stream.average.counts.copy()

    @property
    def mean(self) -> np.ndarray:
        """The mean by channel; NaN where a channel has no value."""
        return self._stream.average.mean

    @property
    def variance(self) -> np.ndarray:
        """The variance of the mean by channel, with the stated model error. Positive, and inf where missing."""
        average = self._stream.average
        variance, source = self._frame_variance()
        if source == "frames":
            model = self._stream.segment.model
            variance = variance * model.error(average.span) * average.span / model.frame_variance
        spans = average.spans
        variance = np.divide(variance, spans, out=np.full(spans.shape, np.inf), where=spans > 0)
        return variance + self._stated.model_variance(average.mean)

    @property
    def frame_sigma(self) -> np.ndarray:
        """The standard deviation of one frame, by channel, without drift and model error."""
        return np.sqrt(self._frame_variance()[0])

    @property
    def source(self) -> NoiseSource:
        """Where `frame_sigma` comes from."""
        return self._frame_variance()[1]

    def restore(self, state: State) -> None:
        """Continue from the `state()` of an average that was built with the same arguments."""
        # The arrays vouch for the size. They may have been widened since it was stored.
        super().restore({**state, "stream.size": self._stream.size})

    def _frame_variance(self) -> tuple[np.ndarray, NoiseSource]:
        stream, given = self._stream, self._stated.given
        assumed = self._stated.variance(self.mean)
        if given and not stream.adaptive:
            return assumed, "stated"
        measured = stream.measured_variance(assumed)
        if measured is None:
            return assumed, "stated" if given else "default"
        if given and stream.frames < SCREENING.warm_up:
            # Two or three frames can lie close together by chance, but hardly far apart.
            ratio = np.median(measured / assumed)
            if (0.0 if stream.frames < 3 else 0.02) < ratio < 9:
                return assumed, "stated"
        return measured, "frames"
