"""From the frames so far to the data W of a step, and their variance."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from dirgnm.errors import InputError
from dirgnm.noise.average import Event, FrameAverage
from dirgnm.noise.options import NoiseOptions
from dirgnm.stateful import State, Stateful, under, within

MOST_EVENTS_OF_A_KIND = 50  # more are only counted, so that memory does not grow with the stream


class Description(NamedTuple):
    used: int  # the frames that W rests on
    effective: float  # what they are worth as independent ones
    sigma: np.ndarray  # of one frame, NaN for a channel without a value
    source: str  # of `sigma`


class Stream(Stateful, ABC):
    """Turns frames into data. Frames are whole on every rank, with NaN for a missing value."""

    guessed = False  # nothing is known of the noise, so the fit may lower `variance`
    exact = False  # the frames are said to have no noise

    @abstractmethod
    def reset(self, size: int) -> None:
        """Begin a stream of frames with `size` values. This is the first call that it gets."""

    @abstractmethod
    def add(self, frame: np.ndarray, time: float | None) -> None:
        """Take the next frame, and its time if that is known."""

    @abstractmethod
    def data(self) -> tuple[np.ndarray, np.ndarray]:
        """W, with NaN where it has no value, and the positive variance of each of its values."""

    @property
    def weight(self) -> float | None:
        """How many frames W rests on, if not on all."""
        return None

    @property
    def moving(self) -> bool:
        """Whether the variance of W may rise and fall from frame to frame."""
        return False

    def distrusted(self) -> set[int]:
        """The early frames, counted from 1, that later ones have shown to be faulty."""
        return set()

    def caveats(self) -> list[str]:
        return []


class Averaged(Stream):
    """W is the mean Z_n of the frames, less spikes. Its variance comes from their scatter and correlation.

    Args:
        sigma: the standard deviation of one frame, if it is known.
        options: a `dirgnm.noise.options.NoiseOptions`.
        adaptive: restart the mean when the target changes, hold it against drift, and prefer measured noise.
    """

    def __init__(self, sigma: float | None = None, options: NoiseOptions | None = None, adaptive: bool = True) -> None:
        if sigma is not None and not 0 <= sigma < np.inf:
            raise InputError(f"sigma must be a number that is not negative, not {sigma}")
        self._sigma, self._options, self._adaptive = sigma, options or NoiseOptions(), adaptive
        self.exact = sigma == 0

    def reset(self, size: int) -> None:
        self.average = FrameAverage(size, self._options, self._sigma, self._adaptive)
        self.events: list[dict[str, Any]] = []
        self._counts: Counter[str] = Counter()

    def add(self, frame: np.ndarray, time: float | None) -> None:
        self._note(self.average.add(frame))

    def _note(self, found: list[Event]) -> None:
        for event in found:
            self._counts[event.kind] += 1
            if self._counts[event.kind] <= MOST_EVENTS_OF_A_KIND:
                self.events.append(asdict(event))

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        self.guessed = self.average.source == "default"
        return self.average.mean, self.average.variance

    @property
    def weight(self) -> float:
        return self.average.weight

    def describe(self) -> Description:
        average = self.average
        sigma = np.where(average.counts > 0, average.frame_sigma, np.nan)
        return Description(average.used, average.effective_frames, sigma, average.source)

    def _pending(self) -> list[Event]:
        return self.average.unreported()

    def all_events(self) -> tuple[list[dict[str, Any]], Counter[str]]:
        """The events and their counts by kind, with those that later frames could still have explained."""
        pending = self._pending()
        return [*self.events, *map(asdict, pending)], self._counts + Counter(event.kind for event in pending)

    def distrusted(self) -> set[int]:
        return {event["frame"] for event in self.all_events()[0] if event["kind"] == "spike"}

    def caveats(self) -> list[str]:
        events, counts = self.all_events()
        spikes = counts["spike"]
        found = [f"{spikes} spiked frame{'s were' if spikes > 1 else ' was'} left out."] if spikes else []
        found += {event["kind"]: event["message"] for event in events if event["kind"] != "spike"}.values()
        if self.describe().source == "default":
            found.append(
                f"No noise level is stated and the frames cannot tell, so it was guessed from noise.default "
                f"({self._options.default:g} of the signal) and the fit. Set data.sigma if you know it."
            )
        return found

    def state(self) -> dict[str, Any]:
        return {"events": self.events, "event_counts": self._counts, **under("average", self.average.state())}

    def restore(self, state: State) -> None:
        self.average.restore(within("average", state))
        self.events, self._counts = list(state["events"]), Counter(state["event_counts"])
