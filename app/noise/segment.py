"""What the frames since the last change of the target say about the noise."""

import numpy as np

from dirgnm.noise.batches import BATCHES, Batches, independent_channels
from dirgnm.noise.blocking import Blocking
from dirgnm.noise.change import Change, find_change
from dirgnm.noise.correlation import NoiseModel, fit_noise_model
from dirgnm.noise.running import RunningMean
from dirgnm.noise.screening import ROUNDING, squared_limits
from dirgnm.noise.settings import SCREENING
from dirgnm.noise.shrinkage import Shrunk, shrink
from dirgnm.stateful import Stateful


class Segment(Stateful):
    """The statistics of the frames since the last change. `add` is cheap, and `review` is due ever more rarely."""

    STORED = (
        *("length", "origin", "counts", "mean", "squares", "latest", "latest_frame", "difference_squares"),
        *("blocking", "batches", "next_review", "memory", "limits", "channels_in_frames", "model"),
        *("early_mean", "early_counts", "early_length"),
    )

    def __init__(self, size: int) -> None:
        self.length = 0
        # Deviations from each channel's first value keep their precision in single-precision tables.
        self._origin = np.full(size, np.nan)
        self._counts = np.zeros(size)
        self._mean = np.zeros(size)
        self._squares = np.zeros(size)
        self._latest = np.zeros(size)
        self._latest_frame = np.zeros(size)
        self._difference_squares = np.zeros(size)
        self._blocking = Blocking(size)
        self._batches = Batches(size)
        self._next_review = 0
        self._memory = np.zeros(size)
        self._limits = np.full(size, np.inf)
        self._channels_in_frames = 1.0
        self._model = np.array(NoiseModel())
        # The best of the leading means that have become too short for the batches to resolve.
        self._early_mean = np.zeros(size)
        self._early_counts = np.zeros(size)
        self._early_length = 0
        self._last_variance: tuple[bytes, np.ndarray | None] | None = None  # with the arrays that it came from

    @property
    def model(self) -> NoiseModel:
        """The correlation in time, as the last review fitted it."""
        return NoiseModel(*self._model.tolist())

    @property
    def review_due(self) -> bool:
        """Whether enough frames have come since the last review."""
        return self.length >= self._next_review

    @property
    def independent_frames(self) -> float:
        """A rough count from the lag-1 correlation, which needs no significance."""
        rho = float(np.median(self._memory))
        return max(self.length * (1 - rho) / (1 + rho), 1.0)

    def add(self, values: np.ndarray, frame: int) -> None:
        """Add the values of frame number `frame`."""
        present = ~np.isnan(values)
        np.copyto(self._origin, values, where=self._counts == 0)
        deviation = values - self._origin
        if not present.all():
            expected = np.where(self._counts > 0, self._expected(), np.nan)
            self._blocking.add(np.where(present, deviation, expected))
            deviation[~present] = 0.0
        else:
            self._blocking.add(deviation)
        if self._batches.full:
            self._keep_early_mean()
        self._batches.add(deviation, present, frame)

        self.length += 1
        self._counts += present
        innovation = (deviation - self._mean) * present
        self._mean += innovation / np.maximum(self._counts, 1.0)
        self._squares += innovation * (deviation - self._mean)
        self._difference_squares += (deviation - self._latest) ** 2 * present
        np.copyto(self._latest, deviation, where=present)
        self._latest_frame[present] = frame

    def excess(self, values: np.ndarray, frame: int) -> np.ndarray:
        """Each channel's squared deviation from its forecast, over its limit: above 1 is an outlier."""
        skipped = frame - 1 - self._latest_frame
        limits = self._limits * (1 + skipped * self._memory**2)
        return (values - self._origin - self._expected()) ** 2 / limits

    def sides_with(self, values: np.ndarray, other: np.ndarray) -> bool:
        """Whether `values` lie nearer to the frame `other` than to the forecast."""
        forecast = self._origin + self._expected()
        return bool(np.nansum(((values - forecast) ** 2 - (values - other) ** 2) / self._limits) > 0)

    def frame_variance(self, assumed: np.ndarray) -> np.ndarray | None:
        """The shrunk sample variance by channel. None while the frames show no scatter."""
        # It is asked for several times a frame, and is the dearest statistic.
        inputs = np.array([assumed, self._counts, self._squares, self._difference_squares, self._origin]).tobytes()
        if self._last_variance is None or self._last_variance[0] != inputs:
            self._last_variance = inputs, self._shrunk_variance(assumed)
        return self._last_variance[1]

    def _shrunk_variance(self, assumed: np.ndarray) -> np.ndarray | None:
        sample, dof = self._sample(self._squares)
        if not dof.any():
            return None
        rho = np.clip(1 - np.median(self._difference_squares[dof > 0] / self._squares[dof > 0]) / 2, 0, 1)
        dof = np.maximum(dof * (1 - rho**2) / (1 + rho**2), np.minimum(dof, 2))
        shrunk = shrink(sample, dof, [assumed, np.ones_like(assumed)])
        return None if shrunk is None else shrunk.variance

    def review(self, assumed: np.ndarray, threshold: float) -> Change | None:
        """Refresh the spike limits and the noise model, and return a change of the target if one shows.

        `assumed` is the stated or default variance, and `threshold` the spike limit in standard deviations.
        """
        self._next_review = self.length + min(max(self.length // 4, 1), max(self.length // 32, 8), 256)
        sample, dof = self._sample(self._difference_squares)
        dof *= SCREENING.dof_per_difference
        shrunk = shrink(sample, dof, [assumed, np.ones_like(assumed)])
        variance = self.frame_variance(assumed)
        if shrunk is None or variance is None:
            self._limits = np.where(self._counts > 1, np.maximum(assumed, 100 * sample) * threshold**2, np.inf)
            return None

        gram = self._batches.gram(self._mean, 1 / shrunk.variance)
        whole = self.length // self._batches.batch_length
        channels = independent_channels(gram[:whole, :whole], sample.size)
        if self.length <= BATCHES:
            self._channels_in_frames = channels
        channels = min(channels, self._channels_in_frames)
        self._set_limits(sample, dof, shrunk, threshold)
        # The strongest common mode holds up to 1/√channels of the variance, and it sets the tails.
        curve = self._blocking.curve(1 / variance) * (self.length - 1) / (self._squares @ (1 / variance))
        self._model = np.array(fit_noise_model(curve, self._blocking.pairs, np.sqrt(channels)))
        return find_change(gram, self._batches.lengths, channels)

    def first_frame(self, batch: int) -> int:
        """The number of the first frame in a batch."""
        return int(self._batches.first_frames[batch])

    def mean_from(self, batch: int) -> RunningMean:
        """The mean of the frames from a batch on."""
        return self._running(*self._batches.mean(slice(batch, None)))

    def best_leading_mean(self) -> RunningMean:
        """The mean of the first frames, of as many as give the least error."""
        model = self.model
        errors = [model.error(length) for length in np.cumsum(self._batches.lengths)]
        if self._early_length and model.error(self._early_length) < min(errors):
            return self._running(self._early_mean, self._early_counts, self._early_length)
        return self._running(*self._batches.mean(slice(int(np.argmin(errors)) + 1)))

    def _running(self, deviation: np.ndarray, counts: np.ndarray, length: int) -> RunningMean:
        return RunningMean.of(self._origin + deviation, counts, length)

    def _expected(self) -> np.ndarray:
        return self._mean + self._memory * (self._latest - self._mean)

    def _sample(self, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sample = squares / np.maximum(self._counts - 1, 1)
        return sample, np.where(sample > (ROUNDING * self._origin) ** 2, self._counts - 1, 0.0)

    def _set_limits(self, sample: np.ndarray, dof: np.ndarray, shrunk: Shrunk, threshold: float) -> None:
        """Forecast each channel as AR(1), which also follows drift, and bound the forecast's error."""
        ratio = np.divide(self._difference_squares, self._squares, out=np.full(dof.size, 2.0), where=dof > 0)
        self._memory = np.clip(1 - ratio / 2, 0, 1)
        limits = squared_limits(sample, dof, shrunk, self._channels_in_frames, threshold)
        widening = (1 + self._memory) / 2 * (1 + 10 / np.maximum(self._counts, 1))
        self._limits = np.where(self._counts > 1, limits * widening, np.inf)

    def _keep_early_mean(self) -> None:
        model, length = self.model, self._batches.batch_length
        if not self._early_length or model.error(length) <= model.error(self._early_length):
            self._early_mean, self._early_counts, self._early_length = self._batches.mean(slice(1))
