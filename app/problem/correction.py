"""Take what the model misses of the reference off the data."""

import numpy as np

from dirgnm.core.calibration import Calibration

LEAST_GAIN = 1e-3  # of the usual one: below it a channel is dead


def subtracted(
    start: np.ndarray, measured: np.ndarray, modelled: np.ndarray, variance: np.ndarray | float
) -> Calibration:
    """Return a calibration that subtracts the difference of the measured and the modelled reference."""
    return Calibration(start, measured - modelled, variance)


def divided(
    start: np.ndarray,
    measured: np.ndarray,
    modelled: np.ndarray,
    variance: np.ndarray | float,
    crossover: np.ndarray | None = None,
) -> Calibration:
    """Return a calibration that divides by the ratio of the measured to the modelled reference.

    Readings below `crossover` times the usual one are subtracted in part: a ratio means nothing next to zero.
    """
    usual = np.median(np.abs(modelled[np.isfinite(measured)]))
    with np.errstate(all="ignore"):
        ratios = np.where(np.abs(modelled) > LEAST_GAIN * usual, measured / modelled, np.nan)
        common = np.nanmedian(np.abs(ratios)) * (np.sign(np.nansum(np.sign(ratios))) or 1)
        share = modelled**2 / (modelled**2 + (0 if crossover is None else crossover * usual) ** 2)
    own = share * np.nan_to_num(ratios, nan=common) + (1 - share) * common
    # A gain that turns or cancels a reading belongs to a dead channel, unless nothing else is known of the signs.
    usable = own / common > 20 * LEAST_GAIN
    if crossover is None:
        usable = np.isfinite(ratios) & (np.abs(own / common) > LEAST_GAIN)
    gain = 1 / np.where(usable, own, common)
    return Calibration(start, np.where(usable, measured * gain - modelled, np.nan), variance, gain)
