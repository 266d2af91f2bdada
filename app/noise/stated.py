"""The noise that a case states, or that is assumed when it states none."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dirgnm.data.frame import as_numbers
from dirgnm.errors import InputError
from dirgnm.noise.options import NoiseOptions

Sigma = float | np.ndarray | None  # an array has one for each channel, and repeats for further designs

# Purely relative noise would give a channel that reads zero an infinite weight.
LEAST_SHARE_OF_MEAN_VARIANCE = 1e-6


def root_mean_square(values: np.ndarray) -> float:
    """The RMS of the channels that have a value; 1 if there is no signal to set a scale."""
    present = values[np.isfinite(values)]
    return (float(np.sqrt(np.mean(present**2))) if present.size else 0.0) or 1.0


def checked_sigma(sigma: ArrayLike | None) -> Sigma:
    """A script's sigma as a number or a flat array. A channel whose sigma is missing gets the largest."""
    if sigma is None:
        return None
    levels = as_numbers(sigma, "sigma")
    if not np.ndim(sigma):
        if not 0 <= levels[0] < np.inf:
            raise InputError(f"sigma must be a number that is not negative, not {sigma!r}")
        return float(levels[0])
    known = levels[~np.isnan(levels)]
    if not (len(known) and np.all((known > 0) & (known < np.inf))):
        raise InputError("each sigma must be a positive number")
    return np.nan_to_num(levels, nan=known.max())


@dataclass(frozen=True)
class StatedNoise:
    """The noise of one frame from its absolute level `sigma` and the relative ones of `options`."""

    sigma: Sigma
    options: NoiseOptions

    @property
    def absolute(self) -> bool:
        """Whether `sigma` is stated."""
        return bool(np.any(self.sigma))

    @property
    def given(self) -> bool:
        """Whether any level is stated, so that the default is not needed."""
        return bool(self.absolute or self.options.relative or self.options.relative_to_max)

    def model_variance(self, values: np.ndarray) -> np.ndarray:
        """The variance of the stated model error where the data read `values`. No mean of frames lowers it."""
        return np.fmax((self.options.model_error * values) ** 2, 0)

    def variance(self, values: np.ndarray) -> np.ndarray:
        """The variance of one frame that reads `values`, by channel. Always positive."""
        size = np.fmax(np.abs(values), 0)
        variance = (
            (np.resize(self.sigma, size.shape) if isinstance(self.sigma, np.ndarray) else self.sigma or 0.0) ** 2
            + (self.options.relative * size) ** 2
            + (self.options.relative_to_max * size.max()) ** 2
        )
        if not variance.any():
            return np.full(size.shape, (self.options.default * root_mean_square(values)) ** 2)
        if self.absolute:
            return variance
        return np.maximum(variance, LEAST_SHARE_OF_MEAN_VARIANCE * variance.mean())
