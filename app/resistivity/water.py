"""Electrodes in a body of water: which lie on its bed, which float, and whether a layout looks like that."""

from typing import NamedTuple

import numpy as np

from dirgnm.case.known_ground import Water
from dirgnm.errors import InputError
from dirgnm.forward_models.terrain import Terrain
from dirgnm.resistivity.survey import StatedWater

UPRIGHT = 10.0  # under water, an electrode with another above it at this slope is in a borehole; a bank is less steep
AT_THE_LEVEL = 0.04  # of the slack, and so a hundredth of a spacing
WIDEST = 4  # the ratio of the limits of fitted water, beyond which the surveys do not tell it from its bed
HINT = (
    "If they lie on the bed of a lake, a river or the sea, set ground.water.level: the water is now taken for {}, "
    "which makes false layers. If they do not, ground.topography or ground.surface ends this warning."
)


class Flood(NamedTuple):
    """Water up to a `level`. Without a `resistivity`, that is fitted."""

    level: float
    resistivity: float | None


def flood_of(given: Water, filed: StatedWater | None) -> Flood | None:
    """Return the case's water, or else a file's, whose resistivity the case may still replace."""
    if given.level is not None:
        return Flood(given.level, given.resistivity)
    if given.resistivity and not filed:
        raise InputError("ground.water.resistivity needs ground.water.level")
    return Flood(filed.level, given.resistivity or filed.resistivity) if filed else None


class WaterPlacement(NamedTuple):
    """The electrodes' `places`, with those at the water's surface exactly on it; which are off the bed, and where."""

    places: np.ndarray
    in_water: np.ndarray
    buried: np.ndarray


def has_above(places: np.ndarray, slope: float, slack: float) -> np.ndarray:
    """`[electrode, other]`: whether the other is higher by `slack`, and at more than that `slope`."""
    flat, heights = places[:, :-1], places[:, -1]
    return heights - heights[:, None] > np.maximum(slope * np.linalg.norm(flat[:, None] - flat, axis=2), slack)


def place_in_water(
    places: np.ndarray, flagged: np.ndarray | None, bed: Terrain | None, level: float, slack: float
) -> WaterPlacement:
    """Compare the electrodes with the water's `level`, and with the `bed` if one is stated.

    Those within `slack` of that lie on it. Under water a file's `flagged` ones are not buried for that alone, since
    other programs call all electrodes so that are below the top of their mesh.
    """
    flat, heights = places[:, :-1], places[:, -1]
    heights = np.where(np.abs(heights - level) <= AT_THE_LEVEL * slack, level, heights)
    above = has_above(places, UPRIGHT, slack)
    on_land = np.zeros(len(places), dtype=bool) if flagged is None else flagged & (heights > level)
    buried = on_land | above.any(axis=1)
    if bed is None:
        if not np.any(heights[~(above | above.T).any(axis=1)] < level):
            raise InputError(
                f"no electrode lies on a bed below the water's level, {level:g} m. For electrodes afloat or in "
                "boreholes, give the bed as ground.topography, or a level one's height as ground.surface"
            )
        return WaterPlacement(np.column_stack([flat, heights]), np.zeros(len(places), dtype=bool), buried)
    # A bed says nothing of the electrodes beyond its points, unless it is level.
    floor, beyond = bed(flat), np.linalg.norm(flat - np.clip(flat, *bed.limits), axis=1) * (len(bed.points) > 1)
    over_water = (floor < level - slack) & (beyond == 0)
    if len(faulty := np.flatnonzero(over_water & (heights > level + slack))):
        raise InputError(
            f"the electrode at {places[faulty[0]]} hangs in the air above the water, whose level is {level:g} m. "
            "Check ground.water.level, and that the bed's heights count from the same zero as the electrodes'"
        )
    heights = np.where(over_water, np.minimum(heights, level), heights)
    afloat = (heights == level) & (floor < level - AT_THE_LEVEL * slack)
    in_water = afloat | ((heights < level) & (heights > floor + slack + beyond))
    buried = ~in_water & (heights < floor - np.where(buried, AT_THE_LEVEL * slack, slack) - beyond)
    return WaterPlacement(np.column_stack([flat, heights]), in_water, buried)


def in_words(placement: WaterPlacement, flood: Flood) -> str:
    """Return what the water is and where the electrodes are, for the line `Layout:`."""
    (level, resistivity), heights, in_water = flood, placement.places[:, -1], placement.in_water
    kinds = {
        "on its bed": (heights < level) & ~in_water & ~placement.buried,
        "afloat": in_water & (heights == level),
        "hanging in it": in_water & (heights < level),
    }
    counts = " and ".join(f"{np.count_nonzero(each)} {name}" for name, each in kinds.items() if each.any())
    water = f"water of {resistivity:g} Ω m" if resistivity else "water"
    return f"{water} up to {level:g} m" + (f", with {counts}" if counts else "")


def doubt_about_water(low: float, high: float) -> tuple[str, ...]:
    """Return a warning if these limits of the water's fitted resistivity are far apart."""
    if high <= WIDEST * low:
        return ()
    return (
        f"The surveys cannot tell the water from its bed: the limits of its resistivity differ by a factor of "
        f"{high / low:.0f}, and the picture just below it may be wrong. Measure it, and set ground.water.resistivity.",
    )


def hint_of_water(places: np.ndarray, depths: np.ndarray, slack: float) -> tuple[str, ...]:
    """Return a warning if electrodes for which no water is stated look as if they lay on a bed."""
    flat, heights = places[:, :-1], places[:, -1]
    above = has_above(places, UPRIGHT, slack)
    lying = ~(above | above.T).any(axis=1)
    if np.mean(lying) < 0.5:
        return ()
    if np.sum(lying & (depths > slack)) >= 4:
        return (f"A row of electrodes lies below the surface, and in no borehole. {HINT.format('ground')}",)
    top, shore = heights.max(), flat[heights == heights.max()]
    dipping = heights < top - slack
    enclosed = np.all((flat[dipping] >= shore.min(axis=0)) & (flat[dipping] <= shore.max(axis=0)), axis=1)
    if np.sum(dipping) >= 4 and enclosed.all():
        return (f"The outer electrodes are at {top:g} m, and those between them lower. {HINT.format('air')}",)
    if top < 0 and np.ptp(heights) and not depths.any():
        return (f"All electrodes are below 0 m. {HINT.format('air')}",)
    return ()
