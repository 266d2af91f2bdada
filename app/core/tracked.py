"""`Tracked`: the stream that follows a moving target, and is the plain mean while the target rests."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dirgnm.core.averaged import Averaged
from dirgnm.core.stream import NoiseSummary
from dirgnm.noise import events
from dirgnm.noise.events import Event
from dirgnm.noise.options import NoiseOptions
from dirgnm.noise.recording import RunningSums
from dirgnm.noise.settings import MOTION, SCREENING
from dirgnm.noise.stated import StatedNoise
from dirgnm.noise.tracker import SignalEstimate, Tracker
from dirgnm.stateful import State, Stateful, under, within

FRAMES_BETWEEN_TESTS = 8  # for motion, while the frames give no hint of it
FRAMES_BETWEEN_SUBSPACES = 8  # while the target moves
MOST_SUBSPACE_VALUES = 4_000_000  # that each rank holds in order to follow motion
MODES_TO_REPORT = 64  # where motion is only reported


class FrameClock(Stateful):
    """Counts time in usual intervals between frames, so that a gap counts as the frames that it lacks."""

    STORED = ("ticks", "last", "usual")

    def __init__(self) -> None:
        self.ticks, self._last, self._usual = 0.0, np.nan, np.nan

    def advance(self, time: float | None) -> None:
        """Count a frame. Without a time, or with one that is not later than the last, it is one interval on."""
        time = np.nan if time is None else float(time)
        interval, self._last = time - self._last, time
        if interval > 0:
            usual = interval if np.isnan(self._usual) else self._usual
            self._usual = min(max(interval, usual / 2), usual * 1.1)
        self.ticks += max(round(min(interval / self._usual, 1e9)), 1) if interval > 0 else 1


@dataclass(frozen=True)
class FixedIntervalSmoother:
    """What a first pass over a finished recording has found, on which each frame of a later pass draws."""

    recording: RunningSums
    sigma: np.ndarray  # of one frame
    moved_at: int  # the first frame that shows motion, or 0
    at_rest: tuple[np.ndarray, np.ndarray]  # the mean of all frames, and that mean's variance


class Tracked(Averaged):
    """W is the signal of the latest frame: in each mode of J C Jᵀ, the mean of as many frames as the motion allows.

    Until the frames show motion, that is the mean of `Averaged`, whose arguments it takes. Unless `adaptive`, or if
    the options say so, motion is only reported.
    """

    STORED = ("clock", "moved_at", "suspected_at", "suspicions", "next_lesson=_subspace_due_at")

    def __init__(
        self, sigma: ArrayLike | None = None, options: NoiseOptions | None = None, adaptive: bool = True
    ) -> None:
        super().__init__(sigma, options, adaptive)
        given = self._options
        self.follows = given.forgetting == 1 and adaptive and given.track and given.on_change == "restart"
        self._smoother: FixedIntervalSmoother | None = None

    def reset(self, size: int) -> None:
        """Begin a stream of frames with `size` values. A smoother stays."""
        super().reset(size)
        self.tracker, self._clock = Tracker(size, StatedNoise(self._sigma, self._options)), FrameClock()
        self._frames = self._suspected_at = self._suspicions = self._subspace_due_at = self._moved_at = 0
        self._estimate: SignalEstimate | None = None
        self._recording: RunningSums | None = None
        if self._smoother:
            self._moved_at = self._smoother.moved_at
            self.tracker.expect(self._smoother.sigma**2, MOTION.recorded_dof)

    @property
    def moving(self) -> bool:
        """Whether it follows motion that has shown, or that shows in the latest frames."""
        return self.follows and bool(self._moved_at or self._suspicions)

    @property
    def _tracking(self) -> bool:
        """Motion that is not followed is looked for only until it has been reported."""
        return self._options.forgetting == 1 and (self.follows or not self._moved_at)

    def expect_noise(self, variance: np.ndarray, frames: int) -> None:
        """Start the tracker from the noise of other frames, unless a first pass has measured it."""
        if not self._smoother:
            self.tracker.expect(variance, frames - 1)

    def modes_wanted(self) -> int:
        """How many modes of the signal subspace it would take now; 0 until new ones are due."""
        if not self._tracking or not (self._frames >= self._subspace_due_at or self.lacks_subspace()):
            return 0
        affordable = max(MOST_SUBSPACE_VALUES // self.tracker.size, 1)
        return affordable if self.follows else min(affordable, MODES_TO_REPORT)

    def lacks_subspace(self) -> bool:
        """Whether the tracker has no signal subspace, or one that leaves out channels which now have values."""
        return not self.tracker.has_subspace or self.tracker.has_new_channels

    def set_signal_subspace(self, signal: np.ndarray, baseline: np.ndarray) -> None:
        """Hand the tracker new modes. They follow the estimate, so at rest the next ones are due ever later."""
        self.tracker.set_signal_subspace(signal, baseline)
        wait = FRAMES_BETWEEN_SUBSPACES if self.moving else 3 * self._frames + SCREENING.warm_up
        self._subspace_due_at, self._estimate = self._frames + wait, None

    def add(self, frame: np.ndarray, time: float | None) -> None:
        """Fold a frame into the tracker's windows and, until motion has shown, into the mean."""
        self._frames, self._estimate = self._frames + 1, None
        self._clock.advance(time)
        following = self.follows and self._moved_at
        found = [] if following else self.average.add(frame)
        if self._tracking and not np.isnan(frame).all():
            if self.tracker.has_subspace and any(event.kind == "spike" for event in found):
                self.tracker.restart(self.average.mean, self.average.used, self._clock.ticks)
            spiked, evidence = self.tracker.add(frame, self._clock.ticks, hold=self.several_designs)
            if self._recording:
                self._recording.add(self.tracker.history.latest, self._clock.ticks)
            if following and spiked:
                found = [events.spike_in_motion(self._frames)]
            elif not following and self.tracker.has_subspace:
                found = self._test_for_motion(found, evidence)
        self._note(found)

    def _test_for_motion(self, found: list[Event], evidence: float) -> list[Event]:
        """The events to report, given those that the mean has `found` and the latest difference's `evidence`."""
        warming_up = self._frames <= SCREENING.warm_up
        hinted = self._suspicions or evidence > MOTION.evidence / 2
        due = hinted or warming_up or self._frames % FRAMES_BETWEEN_TESTS == 0
        if not due or self._estimated().evidence < MOTION.evidence:
            self._suspicions = 0
            return found
        if not self._suspicions:
            self._suspected_at = self._frames
        self._suspicions += 1
        if self._suspicions < self._options.change_frames or self._frames < SCREENING.warm_up:
            return self._before_motion(found)
        self._moved_at, self._subspace_due_at = self._suspected_at, 0
        reported = not self.follows and (self._counts["change"] or any(event.kind == "change" for event in found))
        return found if reported else [*self._before_motion(found), self._motion()]

    def _before_motion(self, found: list[Event]) -> list[Event]:
        """Whatever the mean's own screening makes of frames in motion is void."""
        return [event for event in found if not self.follows or event.frame < self._suspected_at]

    def _motion(self) -> Event:
        return events.motion(self._moved_at or self._suspected_at, followed=self.follows, adaptive=self._adaptive)

    def unfollowed_motion(self) -> str | None:
        """The message of motion that has shown, if the mean neither follows it nor begins again."""
        restarts = self._adaptive and self._options.on_change == "restart"
        return self._motion().message if self._moved_at and not restarts else None

    def _pending(self) -> list[Event]:
        if self.follows and self._moved_at:
            return [self._motion()] if self._smoother else []
        found = super()._pending()
        if self.moving:  # a recording may end before its motion is confirmed
            return [*self._before_motion(found), self._motion()]
        channels = int(np.sum(self.tracker.measured > 0))
        told = found or self._moved_at or self._counts["change"] or self._counts["drift"]
        too_early = self._frames <= SCREENING.warm_up or not self.tracker.has_subspace
        if told or too_early or channels >= MOTION.few_channels:
            return found
        ratio = self.tracker.wander()
        return [events.wander(self._frames, ratio**0.5, channels)] if ratio > MOTION.not_white else []

    def _estimated(self) -> SignalEstimate:
        if self._estimate is None:
            future = self._smoother.recording.windows_from(self._clock.ticks) if self._smoother else None
            self._estimate = self.tracker.estimate(future)
        return self._estimate

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        """The latest frame's signal while the target moves, and else the mean; with its variance."""
        if self.moving and self.tracker.has_subspace:
            self.guessed = False
            return self._estimated()[:2]
        return self._smoother.at_rest if self._smoother and not self._moved_at else super().data()

    def describe(self) -> NoiseSummary:
        """The noise of one frame, without the motion, and how many frames W rests on."""
        if not (self.moving and self.tracker.has_subspace):
            return super().describe()
        frames, sigma = self._estimated().frames, np.where(self.tracker.measured > 0, self.tracker.sigma, np.nan)
        return NoiseSummary(max(round(frames), 1), frames, sigma, "frames")

    def start_recording(self) -> None:
        """Keep the screened frames from now on, in a temporary file."""
        self._recording = RunningSums(self.tracker.size)

    def start_smoothing(self) -> None:
        """Make a smoother of the recording, for the passes after the next `reset`."""
        assert self._recording
        moved_at = self._moved_at or (self._suspected_at if self._suspicions else 0)
        self._smoother = FixedIntervalSmoother(self._recording, self.tracker.sigma, moved_at, Averaged.data(self))

    def stop_smoothing(self) -> None:
        """Forget the smoother."""
        self._smoother = None

    def is_smoothing(self) -> bool:
        """Whether it has a smoother."""
        return self._smoother is not None

    def state(self) -> dict[str, Any]:
        """The mean's state, and the tracker's under `motion`."""
        own = {"frames": self._frames, **Stateful.state(self), **under("tracker", self.tracker.state())}
        return super().state() | under("motion", own)

    def restore(self, state: State) -> None:
        """Continue from a `state()`, or from that of an `Averaged`, as the first release wrote it."""
        super().restore(state)
        self._frames = self.average.frames
        if own := within("motion", state):
            Stateful.restore(self, own)
            self.tracker.restore(within("tracker", own))
            self._frames = own["frames"]
