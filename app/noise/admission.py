"""Decide which frames enter the mean: leave out spikes, restart at changes, hold against drift."""

from copy import deepcopy

import numpy as np

from dirgnm.noise import events
from dirgnm.noise.events import Event
from dirgnm.noise.pending import PendingFrames
from dirgnm.noise.running import RunningMean
from dirgnm.noise.screening import screen_first_frames
from dirgnm.noise.segment import Segment
from dirgnm.noise.settings import CHANGE, SCREENING
from dirgnm.noise.stated import StatedNoise, root_mean_square
from dirgnm.stateful import Stateful


class Admission(Stateful):
    """Gates frames of `size` values into a running mean. Unless `adaptive`, changes and drift are only reported."""

    STORED = (
        *("size", "adaptive", "frames", "segment", "admitted", "held", "undecided=_pending"),
        *("warming_up", "drifting", "shifted", "contradicted", "earlier_variance"),
    )

    def __init__(self, size: int, stated: StatedNoise, adaptive: bool) -> None:
        self._stated = stated
        self._options = stated.options
        self.size = int(size)
        self.adaptive = bool(adaptive)
        self.frames = 0
        self.segment = Segment(size)
        self._admitted = RunningMean(size)
        self._held = RunningMean(size)
        self._pending = PendingFrames(size, max(SCREENING.warm_up, self._options.change_frames))
        self._warming_up = True
        self._drifting = False
        self._shifted = False
        self._contradicted = False
        # Bridges the warm-up after a gradual change, when the mean is older than the segment.
        self._earlier_variance = np.zeros(size)

    @property
    def average(self) -> RunningMean:
        """The mean in force: the held one, or that of the admitted frames and of those of a warm-up that look sound."""
        if self._held.used:
            return self._held
        if not self._warming_up:
            return self._admitted
        average = deepcopy(self._admitted)
        for values in self._pending.values[~self._pending.outliers]:
            average.add(values, self._options.forgetting)
        return average

    def measured_variance(self, assumed: np.ndarray) -> np.ndarray | None:
        """The variance of one frame by channel, shrunk towards the shape of `assumed`. None until frames tell."""
        earlier = self._earlier_variance
        if self._warming_up and earlier.any():
            return np.where(earlier > 0, earlier, np.median(earlier[earlier > 0]))  # channels appended since have none
        variance = self.segment.frame_variance(assumed)
        return None if variance is None else variance * self.segment.model.frame_variance

    def add(self, values: np.ndarray) -> list[Event]:
        """Take the next frame, and return the events that it has confirmed."""
        self.frames += 1
        if np.isnan(values).all():
            return []
        if self._warming_up:
            self._pending.append(values, self.frames)
            return self._warm_up()
        if self._options.screen and self._is_outlier(values):
            self._pending.append(values, self.frames)
            return self._sudden_change()
        found = self._spikes()
        self._pending.keep_last(0)
        self._admitted.add(values, self._options.forgetting)
        self.segment.add(values, self.frames)
        return found + self._review() if self.segment.review_due else found

    def unreported(self) -> list[Event]:
        """The events that later frames could still overturn."""
        return self._spikes() + self._contradiction()

    def _spikes(self) -> list[Event]:
        return [events.spike(int(frame)) for frame in self._pending.frames[self._pending.outliers]]

    def _is_outlier(self, values: np.ndarray) -> bool:
        # A change near the limit would otherwise break up into a series of spikes.
        if self._pending.length and self.segment.sides_with(values, self._pending.values[-1]):
            return True
        return bool((self.segment.excess(values, self.frames) > 1).any())

    def _warm_up(self) -> list[Event]:
        """Judge the segment's first frames afresh, since each new one may overturn the majority."""
        pending, threshold = self._pending, self._options.spike_threshold
        pending.outliers[:] = False
        if self._options.screen:
            sizes = [root_mean_square(values) for values in pending.values]
            assumed = self._stated.variance(pending.values[np.argsort(sizes)[(len(sizes) - 1) // 2]])
            pending.outliers[:] = screen_first_frames(pending.values, assumed, threshold)
        kept = np.flatnonzero(~pending.outliers)
        self.segment = Segment(self.size)
        for row in kept:
            self.segment.add(pending.values[row], int(pending.frames[row]))
        self.segment.review(self._stated.variance(self.average.mean), threshold)
        if pending.length < SCREENING.warm_up:
            return []

        self._admitted, self._warming_up = self.average, False
        spikes = [spike for spike in self._spikes() if spike.frame < pending.frames[kept[-1]]]
        pending.keep_last(pending.length - 1 - int(kept[-1]))  # these may be the start of a change
        return spikes + self._report_contradiction() + self._sudden_change()

    def _sudden_change(self) -> list[Event]:
        if self._pending.length < self._options.change_frames:
            return []
        if self._restarts:
            self._admitted = RunningMean(self.size)
        event = self._change(int(self._pending.frames[0]), sudden=True, restarted=self._restarts)
        self._earlier_variance[:] = 0
        return [event, *self._warm_up()]

    def _review(self) -> list[Event]:
        assumed = self._stated.variance(self._admitted.mean)
        change = self.segment.review(assumed, self._options.spike_threshold)
        if change is None or not change.certain:
            found = self._report_contradiction() + self._drift()
            if change is not None and not (self._shifted or self._drifting):
                self._shifted = True
                found.append(events.slight_change(self.segment.first_frame(change.batch)))
            return found
        batch = change.batch
        since = self.segment.mean_from(batch)
        # Forgetting may have dropped the old target already.
        restarted = self._restarts and since.weight < self._admitted.weight
        if restarted:
            self._admitted = since
        measured = self.measured_variance(assumed)
        self._earlier_variance[:] = 0 if measured is None else measured
        return [self._change(self.segment.first_frame(batch), sudden=False, restarted=restarted)]

    @property
    def _restarts(self) -> bool:
        return self.adaptive and self._options.on_change == "restart"

    @property
    def _forgets(self) -> bool:
        return self._options.forgetting < 1

    def _change(self, frame: int, *, sudden: bool, restarted: bool) -> Event:
        self.segment, self._held = Segment(self.size), RunningMean(self.size)
        self._warming_up, self._drifting, self._shifted = True, False, False
        return events.change(frame, sudden=sudden, restarted=restarted, adaptive=self.adaptive, forgets=self._forgets)

    def _drift(self) -> list[Event]:
        model = self.segment.model
        present = model.error(min(self.segment.length, self._admitted.span))
        if self._held.used and CHANGE.clear_rise * present < model.error(self._held.used):
            self._held, self._drifting = RunningMean(self.size), False
            return [events.drift_ended(self.frames)]
        if (
            self._drifting
            or self.segment.length < CHANGE.least_frames_for_drift
            or model.drift_evidence < CHANGE.drift_evidence
        ):
            return []
        best = self.segment.best_leading_mean()
        if present < CHANGE.clear_rise * model.error(best.used) or best.used >= self._admitted.span:
            return []
        self._drifting = True
        held = self.adaptive and self._options.on_drift == "hold" and not self._forgets
        if held:
            self._held = best
        return [events.drift(self.frames, best.used, held=held, adaptive=self.adaptive, forgets=self._forgets)]

    def _report_contradiction(self) -> list[Event]:
        found = self._contradiction()
        self._contradicted |= bool(found)
        return found

    def _contradiction(self) -> list[Event]:
        length = self.segment.length
        if self._contradicted or not self._stated.given or length < 3:
            return []
        mean = self.average.mean
        assumed = self._stated.variance(mean)
        measured = self.measured_variance(assumed)
        if measured is None:
            return []
        # A factor of 2 in σ, and more at first: few frames, above all correlated ones, scatter too little.
        ratio, independent = float(np.median(measured / assumed)), self.segment.independent_frames
        if 1 / (4 * (1 + 64 / independent)) < ratio < 4 * (1 + 8 / independent):
            return []
        signal, absolute = root_mean_square(mean), self._stated.absolute
        return [events.contradiction(self.frames, ratio**0.5, signal, absolute=absolute, adaptive=self.adaptive)]
