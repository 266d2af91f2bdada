"""The stream that follows a moving target, and is the plain mean while the target rests."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dirgnm.core.stream import Averaged, Description
from dirgnm.noise import events
from dirgnm.noise.admission import WARM_UP
from dirgnm.noise.events import Event
from dirgnm.noise.modes import FEW_CHANNELS, NOT_WHITE
from dirgnm.noise.options import NoiseOptions
from dirgnm.noise.recording import Recording
from dirgnm.noise.stated import StatedNoise
from dirgnm.noise.tracker import Estimate, Tracker
from dirgnm.stateful import State, Stateful, under, within

MOVED = 30.0  # the gain in −2 log likelihood that noise does not reach
FRAMES_BETWEEN_LOOKS, FRAMES_BETWEEN_LESSONS = 8, 8
REHEARSED_DOF = 100


class Clock(Stateful):
    """Counts time in usual intervals between frames, so that a gap counts as the frames that it lacks."""

    STORED = ("ticks", "last", "usual")

    def __init__(self) -> None:
        self.ticks, self._last, self._usual = 0.0, np.nan, np.nan

    def advance(self, time: float | None) -> None:
        interval = np.nan if time is None else time - self._last
        if interval > 0:
            self._usual = (
                interval if np.isnan(self._usual) else float(np.clip(interval, self._usual / 2, self._usual * 1.1))
            )
        self.ticks += max(round(min(interval / self._usual, 1e9)), 1) if interval > 0 else 1
        self._last = np.nan if time is None else float(time)


@dataclass(frozen=True)
class Hindsight:
    """What a first pass over a finished recording has found."""

    recording: Recording
    sigma: np.ndarray
    moved_at: int
    still: tuple[np.ndarray, np.ndarray]  # the mean of all its frames, and that mean's variance


class Tracked(Averaged):
    """W is the signal of the latest frame: in each mode of J C Jᵀ, the mean of as many frames as the motion allows.

    Until the frames show motion, that is the mean of `Averaged`, whose arguments it takes. Unless `adaptive`, or if
    the options say so, motion is only reported.
    """

    STORED = ("clock", "moved_at", "suspected_at", "suspicions", "next_lesson")

    def __init__(self, sigma: float | None = None, options: NoiseOptions | None = None, adaptive: bool = True) -> None:
        super().__init__(sigma, options, adaptive)
        given = self._options
        self._watches = given.forgetting == 1
        self.follows = self._watches and adaptive and given.track and given.on_change == "restart"
        self.hindsight: Hindsight | None = None

    def reset(self, size: int) -> None:
        super().reset(size)
        self.tracker, self._clock = Tracker(size, StatedNoise(self._sigma, self._options)), Clock()
        self._frames = self._suspected_at = self._suspicions = self._next_lesson = 0
        self._moved_at = self.hindsight.moved_at if self.hindsight else 0
        self._estimate: Estimate | None = None
        self.recording: Recording | None = None
        if self.hindsight:
            self.tracker.expect(self.hindsight.sigma**2, REHEARSED_DOF)

    @property
    def moving(self) -> bool:
        """Motion has shown, or does so in the latest frames."""
        return self.follows and bool(self._moved_at or self._suspicions)

    def expect_noise(self, variance: np.ndarray, frames: int) -> None:
        if not self.hindsight:
            self.tracker.expect(variance, frames - 1)

    @property
    def wants_lesson(self) -> bool:
        due = self._frames >= self._next_lesson or not self.informed
        return self._watches and due and (self.follows or not self._moved_at)

    @property
    def informed(self) -> bool:
        return (self.tracker.informed and not self.tracker.has_new_channels) or not self._watches

    def learn(self, signal: np.ndarray, baseline: np.ndarray) -> None:
        self.tracker.learn(signal, baseline)
        # The modes follow the estimate, which at rest changes ever less.
        self._next_lesson = self._frames + (FRAMES_BETWEEN_LESSONS if self.moving else 3 * self._frames + WARM_UP)
        self._estimate = None

    def add(self, frame: np.ndarray, time: float | None) -> None:
        self._frames, self._estimate = self._frames + 1, None
        self._clock.advance(time)
        following, blank = self.follows and self._moved_at, np.isnan(frame).all()
        found = [] if following else self.average.add(frame)
        if self._watches and not blank and (self.follows or not self._moved_at):
            if self.tracker.informed and any(event.kind == "spike" for event in found):
                self.tracker.restart(self.average.mean, self.average.used, self._clock.ticks)
            spiked, evidence = self.tracker.add(frame, self._clock.ticks)
            if self.recording:
                self.recording.add(self.tracker.history.latest, self._clock.ticks)
            if following:
                found = [events.spike_in_motion(self._frames)] * spiked
            elif self.tracker.informed:
                found = self._watch(found, evidence)
        self._note(found)

    def _watch(self, found: list[Event], evidence: float) -> list[Event]:
        """Whatever the mean's own screening makes of frames in motion is void."""
        look = (
            self._suspicions
            or evidence > MOVED / 2
            or self._frames <= WARM_UP
            or not self._frames % FRAMES_BETWEEN_LOOKS
        )
        if not look or self._estimated().evidence < MOVED:
            self._suspicions = 0
            return found
        self._suspected_at = self._suspected_at if self._suspicions else self._frames
        self._suspicions += 1
        if self._suspicions >= self._options.change_frames and self._frames >= WARM_UP:
            self._moved_at, self._next_lesson = self._suspected_at, 0
            reported = not self.follows and (self._counts["change"] or any(e.kind == "change" for e in found))
            return found if reported else [*self._unless_void(found), self._motion()]
        return self._unless_void(found)

    def _unless_void(self, found: list[Event]) -> list[Event]:
        return [event for event in found if not self.follows or event.frame < self._suspected_at]

    def _motion(self) -> Event:
        return events.motion(self._moved_at or self._suspected_at, followed=self.follows, adaptive=self._adaptive)

    def _pending(self) -> list[Event]:
        if self.follows and self._moved_at:
            return [self._motion()] if self.hindsight else []
        # A recording may end before its motion is confirmed.
        return [*self._unless_void(super()._pending()), self._motion()] if self.moving else self._at_rest()

    def _at_rest(self) -> list[Event]:
        found, channels = super()._pending(), int(np.sum(self.tracker.measured > 0))
        told = found or self._moved_at or self._counts["change"] or self._counts["drift"]
        if told or channels >= FEW_CHANNELS or self._frames <= WARM_UP or not self.tracker.informed:
            return found
        ratio = self.tracker.wander()
        return [events.wander(self._frames, ratio**0.5, channels)] if ratio > NOT_WHITE else []

    def _estimated(self) -> Estimate:
        if self._estimate is None:
            future = self.hindsight.recording.windows_from(self._clock.ticks) if self.hindsight else None
            self._estimate = self.tracker.estimate(future)
        return self._estimate

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        if self.moving and self.tracker.informed:
            self.guessed = False
            return self._estimated()[:2]
        return self.hindsight.still if self.hindsight and not self._moved_at else super().data()

    def describe(self) -> Description:
        if not (self.moving and self.tracker.informed):
            return super().describe()
        frames, sigma = self._estimated().frames, np.where(self.tracker.measured > 0, self.tracker.sigma, np.nan)
        return Description(max(round(frames), 1), frames, sigma, "frames")

    def look_back(self) -> Hindsight:
        """After a pass that kept a `recording`."""
        assert self.recording
        moved_at = self._moved_at or (self._suspected_at if self._suspicions else 0)
        return Hindsight(self.recording, self.tracker.sigma, moved_at, Averaged.data(self))

    def state(self) -> dict[str, Any]:
        own = {"frames": self._frames, **Stateful.state(self), **under("tracker", self.tracker.state())}
        return super().state() | under("motion", own)

    def restore(self, state: State) -> None:
        super().restore(state)
        self._frames = self.average.frames
        if own := within("motion", state):  # the first release did not watch
            Stateful.restore(self, own)
            self.tracker.restore(within("tracker", own))
            self._frames = own["frames"]
