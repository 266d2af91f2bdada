"""`Stream`: the filter that turns the frames so far into the data W of a step, and their variance."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dirgnm.data.frame import Frame
from dirgnm.stateful import Stateful


class NoiseSummary(NamedTuple):
    """What a stream knows of its noise, for a run's summary."""

    used: int  # the frames that W rests on
    effective: float  # what they are worth as independent ones
    sigma: np.ndarray  # of one frame, NaN for a channel without a value
    source: str  # of `sigma`: "frames", "stated" or "default"


class Stream(Stateful, ABC):
    """Turns frames into data. Frames are whole on every rank, with NaN for a missing value.

    A subclass writes `reset`, `add` and `data`. The estimator asks nothing of a stream but what is listed here.
    """

    guessed = False  # nothing is known of the noise, so the fit may lower its variance
    exact = False  # the frames are said to have no noise
    takes_errors = False  # it weighs each frame by the errors that this states
    follows = False  # W follows a moving target, and a recording can be smoothed
    several_designs = False  # the estimator says so: each frame then has values for only one design's channels
    events: Sequence[dict[str, Any]] = ()  # spikes, changes and drift, each with `kind`, `frame` and `message`

    @abstractmethod
    def reset(self, size: int) -> None:
        """Begin a stream of frames with `size` values. This is the first call that it gets."""

    @abstractmethod
    def add(self, frame: np.ndarray, time: float | None) -> None:
        """Take the next frame's values, and its time if that is known."""

    @abstractmethod
    def data(self) -> tuple[np.ndarray, np.ndarray]:
        """W, with NaN where it has no value, and the positive variance of each of its values."""

    def receive(self, frame: Frame) -> None:
        """Take the next frame. A stream that uses the errors which frames state overrides this."""
        self.add(frame.values, frame.time)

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
        """What to distrust in the frames, a few sentences each."""
        return []

    def unfollowed_motion(self) -> str | None:
        """A message if W is a mean over a target that has moved meanwhile."""
        return None

    def describe(self) -> NoiseSummary:
        """The noise of one frame, and how many frames W rests on. By default W counts as one frame."""
        values, variance = self.data()
        return NoiseSummary(1, 1.0, np.where(np.isnan(values), np.nan, np.sqrt(variance)), "stated")

    def scatter(self) -> np.ndarray:
        """The variance of W without the errors that all frames share, which cancel in a change."""
        noise = self.describe()
        return noise.sigma**2 / max(noise.effective, 1)

    def excess_of_a_frame(self) -> np.ndarray:
        """The variance of one frame less that of W: what the averaging has removed."""
        return self.describe().sigma ** 2 - self.scatter()

    def all_events(self) -> tuple[list[dict[str, Any]], Counter[str]]:
        """The events and their counts by kind, with those that later frames could still have explained."""
        return [], Counter()

    def expect_noise(self, variance: np.ndarray, frames: int) -> None:
        """Hear, before the first frame, the variance of one frame that so many other `frames` have shown."""

    # The signal subspace holds the changes of a frame that the unknown can cause. It tells motion from noise.

    def modes_wanted(self) -> int:
        """How many leading modes of the signal subspace it would take now; 0 if it has no use for new ones."""
        return 0

    def lacks_subspace(self) -> bool:
        """Whether it needs those modes so much that a Jacobian must be made for them."""
        return False

    def set_signal_subspace(self, signal: np.ndarray, baseline: np.ndarray) -> None:
        """Take rows with signalᵀ signal = F' C F'ᵀ, and the frame F(u_0), both in the unit of the frames."""

    # Fixed-interval smoothing, for a stream that `follows`: one pass records the frames, and later ones draw on them.

    def start_recording(self) -> None:
        """Keep the frames that come from now on."""

    def start_smoothing(self) -> None:
        """End the recording. After each later `reset`, the same frames come again, and W draws on all of them."""

    def stop_smoothing(self) -> None:
        """Forget the recording. This may come before the first `reset`."""

    def is_smoothing(self) -> bool:
        """Whether W draws on later frames."""
        return False
