"""Weights for the values that the others contradict."""

import numpy as np

from dirgnm.methods.spectrum import Spectrum

USUAL = 3.0  # deviations up to which a value keeps its weight; beyond them its variance is that which explains it
OUTLYING = 4.0  # the rise of a variance at which a value is counted
NORMAL_MEDIAN = 0.6745  # of |x|, for a standard normal x
LEAST_SCATTER = 0.5  # of the stated errors


def inflation(residual: np.ndarray, spectrum: Spectrum, alpha: float, noise: float, before: np.ndarray) -> np.ndarray:
    """The factor on each value's variance, by how far it lies from what the others predict.

    `residual` is weighted, with the variance `noise` and the factors `before`; NaN where there is no value.
    """
    shares = spectrum.values / (spectrum.values + alpha)
    leverage = np.minimum(np.concatenate(spectrum.comm.allgather(shares @ spectrum.vectors**2)), 0.999)
    left_out, uncertainty = residual / (1 - leverage), leverage / (1 - leverage)
    deviations = np.abs(left_out) / np.sqrt(noise * (1 / before + uncertainty))
    scatter = max(float(np.nanmedian(deviations)) / NORMAL_MEDIAN, LEAST_SCATTER)
    return np.where(np.isnan(deviations), before, np.maximum(deviations / (USUAL * scatter), 1) ** 2)
