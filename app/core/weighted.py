"""`Weighted`: the stream whose frames each bring their own standard deviation."""

import numpy as np
from scipy.special import chdtri

from dirgnm.core.caveats import CHECKS
from dirgnm.core.stream import NoiseSummary, Stream
from dirgnm.data.frame import Frame
from dirgnm.errors import InputError


class Weighted(Stream):
    """W is the mean of the frames, each value weighted by 1 / σ², for the `sigma` of `Estimator.add`.

    The target must rest. Where the frames scatter more than they state, W's variance rises by Birge's ratio.
    """

    STORED = ("mean", "precision", "counts", "squares")
    takes_errors = True

    def reset(self, size: int) -> None:
        """Begin a mean of frames with `size` values."""
        self._mean, self._precision, self._counts = np.zeros((3, size))
        self._squares = 0.0  # the χ² of the frames about their mean

    def receive(self, frame: Frame) -> None:
        """Fold a frame into the mean, by West's update."""
        present = np.isfinite(frame.values)
        if frame.errors is None or not np.isfinite(frame.errors[present]).all():
            raise InputError("the stream Weighted needs a sigma for each value: add(frame, sigma=…)")
        weights, difference = frame.errors[present] ** -2.0, frame.values[present] - self._mean[present]
        share = weights / (self._precision[present] + weights)
        self._squares += float(np.sum(weights * (1 - share) * difference**2))
        self._mean[present] += share * difference
        self._precision[present] += weights
        self._counts += present

    def add(self, frame: np.ndarray, time: float | None) -> None:
        """Refuse a frame without errors."""
        self.receive(Frame(frame, time=time))

    @property
    def _excess(self) -> float:
        """The frames' variance over the stated one, or 1 if chance explains it."""
        freedom = np.maximum(self._counts - 1, 0).sum()
        return self._squares / freedom if freedom and self._squares > chdtri(freedom, CHECKS.false_alarm_rate) else 1.0

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and its variance."""
        with np.errstate(divide="ignore"):
            return np.where(self._counts > 0, self._mean, np.nan), self._excess / self._precision

    def describe(self) -> NoiseSummary:
        """The noise of a frame of the mean weight, and how many frames W rests on."""
        frames, variance = int(self._counts.max()), self.data()[1]
        sigma = np.sqrt(np.where(self._counts > 0, variance, np.nan) * self._counts)
        return NoiseSummary(frames, frames, sigma, "stated" if self._excess == 1 else "frames")

    def caveats(self) -> list[str]:
        """Whether the frames scatter more than they state."""
        if self._excess == 1:
            return []
        return [
            f"The frames scatter {self._excess**0.5:.2g} times as much as their sigma says, and the noise was raised "
            "by that. If the target has moved instead, the estimate is its mean over time."
        ]
