"""What a map's colours stand for: a field's value, its change or its uncertainty, with ticks in the user's unit."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap
from matplotlib.ticker import MaxNLocator

from dirgnm.errors import InputError
from dirgnm.report.pictures import labelled
from dirgnm.results.limits import Limits
from dirgnm.results.quantity import Quantity
from dirgnm.results.results import Results

COLOURS = {"change": "coolwarm", "uncertainty": "magma_r"}  # no change is grey, unlike what has faded
CLIPPED = 0.2  # per cent of the seen places, at each end of a scale
# A scale is widened so that noise does not fill it; but by no more than this in a logarithm, or so many ranges.
MOST_WIDENING, MOST_RANGES = 0.25, 2.5
PERCENTAGES = (-99, -90, -80, -70, -50, -30, -20, -10, 0, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000)


@dataclass(frozen=True)
class Scale:
    """Colours are linear in a level. That is the number shown, or its logarithm if the scale is `logarithmic`.

    Attributes:
        kind: a "change" is drawn as none where its interval holds 0; "uncertainty" is half an interval's width.
        percent: whether a change is relative.
        ends: the levels of the first and the last colour.
    """

    quantity: Quantity
    kind: Literal["value", "change", "uncertainty"] = "value"
    percent: bool = False
    ends: tuple[float, float] = (0, 1)

    @property
    def logarithmic(self) -> bool:
        """Whether equal ratios get equal steps of colour."""
        return self.quantity.logarithmic and (self.percent or self.kind != "change")

    @property
    def colours(self) -> Colormap:
        """The colour map."""
        found = colormaps.get(COLOURS.get(self.kind, self.quantity.colours), colormaps["viridis"])
        return found.resampled(len(self.quantity.classes) or found.N)

    @property
    def label(self) -> str:
        """What the colour bar is called."""
        title, unit = self.quantity.title, "%" if self.percent else self.quantity.unit
        if self.kind == "uncertainty":
            return labelled(f"95 % interval of {title}", "factor" if self.logarithmic else f"± {unit}".strip())
        return labelled(title if self.kind == "value" else f"change of {title}", unit)

    def levels(self, limits: Limits) -> Limits:
        """Return the levels of the unknown's `limits`."""
        if self.kind == "uncertainty":
            reach = (limits.high - limits.low) / 2
            return Limits(reach, reach * np.nan, reach * np.nan)
        if not self.logarithmic:
            return Limits(*limits.as_quantity(self.quantity, self.percent))
        value, *ends = (self.quantity.sign * each for each in limits[:3])
        return Limits(value, np.minimum(*ends), np.maximum(*ends))

    def drawn(self, limits: Limits) -> np.ndarray:
        """Return the level that each place is coloured by."""
        value, low, high, _ = self.levels(limits)
        return np.where((low <= 0) & (high >= 0), 0, value) if self.kind == "change" else value

    def shown(self, levels: np.ndarray) -> np.ndarray:
        """Return the numbers that `levels` stand for."""
        if not self.logarithmic:
            return levels
        bounded = np.clip(levels, -300, 300)
        return 100 * np.expm1(bounded) if self.percent else np.exp(bounded)

    def level_of(self, shown: np.ndarray) -> np.ndarray:
        """The inverse of `shown`."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return shown if not self.logarithmic else np.log1p(shown / 100) if self.percent else np.log(shown)

    def between(self, limits: tuple[float, float]) -> "Scale":
        """Return the scale between two numbers in the user's unit."""
        ends = self.level_of(np.array(limits, dtype=float))
        if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] >= ends[1]:
            raise InputError(f"limits must be a lower and a higher value that the {self.label} can have, not {limits}")
        return replace(self, ends=(ends[0], ends[1]))

    def fitted(self, levels: np.ndarray, noise: float) -> "Scale":
        """Return the scale for `levels[frame, place]`. `noise` is how far noise alone could move the unknown."""
        levels = levels[np.isfinite(levels).any(axis=1)]
        if self.quantity.classes or not levels.size:
            return replace(self, ends=(-1.5, 1.5))
        lows, middles, highs = np.nanpercentile(levels, [CLIPPED, 50, 100 - CLIPPED], axis=1)
        low, middle, high = lows.min(), np.median(middles), highs.max()
        if self.kind == "change":
            middle, high = 0, max(high, -low)
            low = -high
        least = 0.01 if self.logarithmic else 0.01 * abs(middle) * (high - low <= 1e-6 * abs(middle))
        if self.kind != "uncertainty" and self.logarithmic == self.quantity.logarithmic:
            least = max(least, min(noise, MOST_WIDENING if self.logarithmic else MOST_RANGES * (high - low)))
        low, high = min(low, middle - least), max(high, middle + least)
        return replace(self, ends=(low, high) if high > low else (low - 1, high + 1))

    def ticks(self) -> tuple[np.ndarray, list[str]]:
        """Return the levels of some round numbers, and their labels."""
        if self.quantity.classes:
            return np.arange(-1, 2), list(self.quantity.classes)
        (low, high), ends = self.ends, self.shown(np.array(self.ends))
        if not self.logarithmic or high - low < (1 if self.percent else 1.7):
            numbers = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(*ends))
        elif self.percent:
            numbers = np.array(PERCENTAGES, dtype=float)
        else:
            decades = 10.0 ** np.arange(np.floor(np.log10(ends[0])), np.log10(ends[1]) + 1)
            numbers = np.outer(
                decades, (1, 1.5, 2, 3, 5, 7) if high - low < 3 else (1, 2, 5) if high - low < 6 else (1,)
            ).ravel()
        numbers = numbers[(numbers >= ends[0]) & (numbers <= ends[1])]
        kept: dict[float, float] = {}
        for number in sorted(numbers.tolist(), key=abs):
            if all(abs(self.level_of(np.array(number)) - level) >= (high - low) / 13 for level in kept):
                kept[float(self.level_of(np.array(number)))] = number
        return np.array(list(kept)), [plain_number(each, self.kind == "change") for each in kept.values()]


def noise_span(results: Results) -> float:
    """Return how far noise alone could move the unknown. The run finds that for its first field alone."""
    is_first = results.quantity.stored in ("estimate", "truth")
    return float(np.nan_to_num(results.source.details.get("least_span", 0))) if is_first else 0


def plain_number(number: float, signed: bool = False) -> str:
    """A tick's label."""
    text = f"{number:{'+' if signed else ''}.6g}" if number else "0"
    return text.replace("e-0", "e-").replace("e+0", "e").replace("-", "−")
