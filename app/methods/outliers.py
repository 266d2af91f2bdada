"""Robust weights: larger variances for the values that the others contradict."""

from dataclasses import dataclass

import numpy as np

from dirgnm.methods.error_model import Target
from dirgnm.methods.spectrum import Spectrum

OUTLYING = 4.0  # the factor on its variance at which a value is reported
NORMAL_MEDIAN = 0.6745  # of |x|, for a standard normal x


@dataclass(frozen=True)
class OutlierSettings:
    """Which values lose weight."""

    threshold: float = 3.0  # standard deviations; one normal value in 370 lies beyond
    least_scatter: float = 0.5  # of the stated errors, however closely the values agree; empirical


OUTLIERS = OutlierSettings()


def inflation(residual: np.ndarray, spectrum: Spectrum, alpha: float, target: Target) -> np.ndarray:
    """The next `ErrorModel.inflation`, from the weighted `residual` of a linear fit to `target` at `alpha`.

    A value whose leave-one-out residual is beyond the threshold gets the variance that would put it there.
    """
    filter_factors = spectrum.values / (spectrum.values + alpha)
    leverage = np.concatenate(spectrum.comm.allgather(filter_factors @ spectrum.vectors**2))
    return inflation_for(
        residual / np.sqrt(target.variance), leverage, target.errors.inflation, target.weighting.root > 0
    )


def inflation_for(
    residual: np.ndarray, leverage: np.ndarray, before: np.ndarray | float, used: np.ndarray
) -> np.ndarray:
    """As `inflation`, for a `residual` in units of its errors, whose variances had the factors `before`.

    The `leverage` of a value is the share of a change in it that the fit would follow.
    """
    leverage = np.minimum(leverage, 0.999)
    left_out, uncertainty = residual / (1 - leverage), leverage / (1 - leverage)
    deviations = np.abs(left_out) / np.sqrt(1 / before + uncertainty)
    scatter = max(float(np.median(deviations[used])) / NORMAL_MEDIAN, OUTLIERS.least_scatter)
    factors = np.maximum(deviations / (OUTLIERS.threshold * scatter), 1) ** 2
    # Where the others predict it poorly, even a small weight would let an outlier pull the fit to itself.
    return np.where(used, factors + np.maximum(factors - OUTLYING, 0) * before * uncertainty, before)
