"""The cycles of a curve, each from a trough over a peak to the next trough; and whether they are breaths."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dirgnm.results.chest import Chest


@dataclass(frozen=True)
class BreathSettings:
    """All are empirical. docs/internals/tomographs.md says what they were set on."""

    least_size: float = 0.5  # per cent of the mean resistivity. Recorded heartbeats make 0.3, and breaths 1.7 to 12
    least_height: float = 0.1  # of the typical peak's prominence
    least_area: float = 1 / 12  # of its prominence times its width: a heartbeat is both lower and shorter
    least_depth: float = 0.8  # of a cycle's other flank, to which one at an end of the curve must go
    longest_gap: float = 0.2  # of a short cycle's duration
    longest: float = 60  # seconds
    least_likeness: float = 0.7  # the cosine between a cycle's image and that of all
    least_net_rise: float = 0.4  # an image's sum, over that of its magnitudes
    least_lungs: float = 0.05  # the share of the body that lies over half the largest value
    least_round_lungs: float = 0.2
    round: float = 0.95  # the `Chest.roundness` of that part. Simulated rods have 0.96 or more
    most_lungs: float = 0.8


BREATHS = BreathSettings()
ONE_SPOT = "what comes and goes is one spot, as a rod is. If it is a lung, set mesh.outline"


class Cycles(NamedTuple):
    """Each array has an entry for each cycle.

    Attributes:
        start, peak, end: places along the curve.
        whole: false for one that an end of the curve cuts.
        period: the time from the middle of its rise to that of the next, or NaN. In a pause, a trough is no clock.
        slack: the standard deviation of that.
    """

    start: np.ndarray
    peak: np.ndarray
    end: np.ndarray
    whole: np.ndarray
    period: np.ndarray
    slack: np.ndarray

    def chosen(self, which: np.ndarray | slice) -> "Cycles":
        """Return some of them."""
        return Cycles(*(each[which] for each in self))


NO_CYCLES = Cycles._make(np.zeros(0, dtype) for dtype in (int, int, int, bool, float, float))


def find_cycles(curve: np.ndarray, clock: np.ndarray, frames: np.ndarray, least_size: float) -> Cycles:
    """Return the whole cycles, or else those that are cut. There are none unless a peak has the `least_size`.

    A peak is judged by its prominence, which a change of level leaves alone. A cycle is left out if so many
    `frames` are missing from it, by their numbers or by the `clock`, that it might be several.
    """
    before, after = np.minimum.accumulate(curve), np.minimum.accumulate(curve[::-1])[::-1]
    if not np.max(curve - np.maximum(before, after)) > least_size:
        return NO_CYCLES
    from scipy.signal import find_peaks  # slow to import

    peaks, about = find_peaks(curve, prominence=0, width=0)
    heights, areas = about["prominences"], about["prominences"] * about["widths"]
    weights = heights * (heights >= least_size)
    is_high = heights >= BREATHS.least_height * _weighted_median(heights, weights)
    peaks = peaks[is_high & (areas >= BREATHS.least_area * _weighted_median(areas, weights))]
    if not len(peaks):
        return NO_CYCLES
    reach = int(1.5 * np.median(np.diff(peaks))) if len(peaks) > 1 else len(curve)  # no pause at an end is a breath's
    limits = [max(peaks[0] - reach, 0), *peaks, peaks[-1] + reach]
    troughs = np.array([first + curve[first:last].argmin() for first, last in pairwise(limits)])
    start, end, whole = troughs[:-1], troughs[1:], np.ones(len(peaks), dtype=bool)
    rises, falls = curve[peaks] - curve[start], curve[peaks] - curve[end]
    for index, beyond, flank, other in ((0, curve[start[0] :: -1], rises, falls), (-1, curve[end[-1] :], falls, rises)):
        turn = beyond.max() - beyond[0]
        whole[index] &= turn > 0 and turn + flank[index] >= BREATHS.least_depth * other[index]
    following = end[-1] + curve[end[-1] : limits[-1] + reach].argmax()  # a rise that has no peak yet
    flanks = zip(troughs, [*peaks, following], [*rises, rises[-1]], strict=True)
    early, middle, late = np.transpose([_times_of_rise(curve, clock, *flank) for flank in flanks])
    doubt = np.fmax(late - early, 2 * (middle - early)) / np.sqrt(12)  # as if it might be any of those times
    steps, short = np.diff(clock), np.quantile(clock[end] - clock[start], 0.25)
    is_gap = steps > max(BREATHS.longest_gap * short, 1.9 * np.median(steps / np.diff(frames)))
    gaps = np.r_[0, np.cumsum(is_gap)]  # up to each place
    periods = np.where(whole & (gaps[np.r_[peaks[1:], following]] == gaps[start]), np.diff(middle), np.nan)
    cycles = Cycles(start, peaks, end, whole, periods, np.hypot(doubt[1:], doubt[:-1])).chosen(gaps[end] == gaps[start])
    return cycles.chosen(cycles.whole) if cycles.whole.any() else cycles


def _weighted_median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]])


def _times_of_rise(curve: np.ndarray, clock: np.ndarray, trough: int, peak: int, height: float) -> np.ndarray:
    """When the curve has last passed a quarter, a half and three quarters of that `height` before the peak."""
    lows = np.minimum.accumulate(curve[trough : peak + 1][::-1])[::-1] - curve[trough]
    return np.interp(height * np.array([0.25, 0.5, 0.75]), lows, clock[trough : peak + 1], right=np.nan)


def why_no_breaths(chest: Chest, rises: np.ndarray, falls: np.ndarray, seconds: float, is_chest: bool) -> str:
    """Return what tells some cycles from breaths, if anything does.

    Args:
        rises, falls: their images, from each trough to the peak.
        seconds: their usual duration, or NaN.
        is_chest: whether the case says that the body is one. Then a single lung will do.
    """
    image = rises.mean(axis=0)
    if np.median(rises.mean(axis=1)) < BREATHS.least_size:
        return f"the mean resistivity swings by less than {BREATHS.least_size} %, as with a heartbeat alone"
    if seconds > BREATHS.longest:
        return f"its cycles take over {BREATHS.longest} s"
    cosines = [each @ image / np.linalg.norm(each, axis=1) / np.linalg.norm(image) for each in (rises, falls)]
    if np.median(cosines, axis=1).min() < BREATHS.least_likeness:
        return "the pictures of its cycles are not alike"
    if image.sum() < BREATHS.least_net_rise * np.abs(image).sum():
        return "one place falls nearly as much as another rises, as when an object moves or a heart beats"
    strong = image >= image.max() / 2
    if strong.mean() > BREATHS.most_lungs:
        return "the whole body changes alike"
    least = BREATHS.least_round_lungs if chest.roundness(strong) > BREATHS.round else BREATHS.least_lungs
    return ONE_SPOT if strong.mean() < least and not is_chest else ""
