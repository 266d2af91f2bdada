"""`Breathing`: the breaths in a tomograph's series, and their measures with intervals. See docs/chests.md."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.spatial.distance import pdist
from scipy.special import stdtrit

from dirgnm.errors import InputError
from dirgnm.results.breath_extract import Extract, is_placed
from dirgnm.results.chest import HALVES, SIZE_ERROR
from dirgnm.results.cycles import BREATHS, NO_CYCLES, ONE_SPOT, Cycles, find_cycles, why_no_breaths
from dirgnm.results.patterns import DEVIATIONS, TAILS
from dirgnm.results.quantity import model_of
from dirgnm.results.rows import SharedError

if TYPE_CHECKING:
    from dirgnm.results.results import Results

Measures = dict[str, np.ndarray]  # by name: the value, its two limits, and the reach of its random error alone

MEASURES = {  # the title and the unit
    "rate": ("rate", "/min"),
    "tidal_variation": ("tidal variation", "%"),
    "end_expiratory_level": ("end-expiratory level", "%"),
    **{f"{name}_share": (f"{name} share", "%") for name in HALVES},
    "centre_front_to_back": ("centre of ventilation, front to back", "%"),
    "centre_right_to_left": ("centre of ventilation, right to left", "%"),
    "inhomogeneity": ("global inhomogeneity index", ""),
}
# What the method's blur and the unknown organs do to each. These are set on simulated chests, since the posterior of
# one frame says little of a breath. The index is defined on the picture, and so has none.
BLUR = {
    **dict.fromkeys(("tidal_variation", "end_expiratory_level"), SIZE_ERROR),
    **{f"{name}_share": SharedError(2, 0.15, 50) for name in HALVES},
    **dict.fromkeys(("centre_front_to_back", "centre_right_to_left"), SharedError(1, 0.15, 50)),
    "inhomogeneity": SharedError(),
}
RESEARCH = "This is for research. dirgnm is no medical device, and must not guide anyone's care."
SAMPLE = 64  # breaths at most that are judged, and that give the scatter
BREATHS_AT_ONCE = 1024
MEDIAN_TO_DEVIATION = 1.4826  # of the magnitudes of a normal variable


def may_breathe(results: "Results") -> bool:
    """Return whether they are those of a tomograph's body, with an estimate."""
    is_tomograph = model_of(results.summary) == "eit" and results.quantity.stored == "estimate"
    return is_tomograph and results.has_estimate and len(results.mesh.axes) > 1


class Breathing:
    """The breaths that a tomograph's `results` hold at this moment. `len` counts them.

    Attributes:
        wanted: the case's `output.breaths`.
        reason: why there are none, if so.
        cycles: their places in the `timeline`.
        origin: the place that curves and levels count from: the first breath's start, or else the first frame.
        curves: `[place, whole or half]`, as `Chest.curves`.
        sides_are_assumed: whether the case neither says that the body is a chest nor places its belt.
        timed: whether every frame has a time. If not, the `clock` counts frames.
    """

    def __init__(self, results: "Results") -> None:
        if not may_breathe(results):
            raise InputError("breaths need the conductivity of a tomograph's run, with an estimate")
        self.results, details = results, results.source.details
        self.wanted = wanted = bool(details["breaths"]) if "breaths" in details else None
        self.sides_are_assumed = not is_placed(results)
        with results.sampler() as sampler:
            extract = Extract.of(results, sampler)
            self.chest, self.timeline, curves = extract.chest, sampler.timeline, extract.curves
            self.timed = bool(np.all(np.diff(self.timeline.seconds, prepend=-np.inf) > 0))
            self.clock = self.timeline.seconds if self.timed else self.timeline.frames.astype(float)
            least = 0 if wanted else BREATHS.least_size
            cycles = (
                NO_CYCLES if wanted is False else find_cycles(curves[:, 0], self.clock, self.timeline.frames, least)
            )
            # By a power of two, so that a growing series keeps its sample.
            sample = cycles.chosen(slice(None, None, 1 << (max(len(cycles.peak) - 1, 0) // SAMPLE).bit_length()))
            self._rises, self._falls = (
                np.array(extract.images(sampler, each, sample.peak), dtype=float) for each in (sample.start, sample.end)
            )
            self.reason = self._reason(sample)
            self.cycles = NO_CYCLES if self.reason else cycles
            self._images = extract.images(sampler, self.cycles.start, self.cycles.peak)
        self.origin = int(self.cycles.start[0]) if self else 0
        self.curves = curves - curves[self.origin]

    def _reason(self, sample: Cycles) -> str:
        if (wanted := self.wanted) is False:
            return "output.breaths is false"
        if not len(sample.peak):
            reason = "the mean resistivity does not rise and fall" + f" by {BREATHS.least_size} %" * (not wanted)
            is_whole = len(self.timeline) == self.timeline.frames[-1]
            return reason if is_whole else f"{reason}, or too few frames have an estimate to tell"
        seconds = float(np.median(self.clock[sample.end] - self.clock[sample.start])) if self.timed else np.nan
        is_chest = bool(self.results.orientation)
        return "" if wanted else why_no_breaths(self.chest, self._rises, self._falls, seconds, is_chest)

    def __len__(self) -> int:
        return len(self.cycles.peak)

    def _blocks(self, which: np.ndarray) -> Iterator[np.ndarray]:
        for first in range(0, len(which), BREATHS_AT_ONCE):
            yield np.array([self._images[index] for index in which[first : first + BREATHS_AT_ONCE]], dtype=float)

    def require_some(self) -> None:
        """Refuse a stream that does not breathe."""
        if not self:
            advice = ". With output.breaths = true, any cycles count as breaths" * (self.wanted is None)
            raise InputError(f"the stream does not breathe: {self.reason}{advice}")

    def chosen(self, breaths: int | Sequence[int] | None) -> np.ndarray:
        """Return the places of some `breaths`, which are numbered from 1 or back from −1; by default, of all."""
        self.require_some()
        numbers = np.arange(1, len(self) + 1) if breaths is None else np.ravel(breaths)
        if numbers.dtype.kind != "i" or not np.all((np.abs(numbers) >= 1) & (np.abs(numbers) <= len(self))):
            raise InputError(f"give breaths by their numbers, from 1 to {len(self)}, and not as {breaths!r}")
        return np.where(numbers < 0, len(self) + numbers, numbers - 1)

    def tidal_image(self, which: np.ndarray) -> np.ndarray:
        """Return the mean image of some breaths, which are counted from 0."""
        return np.sum([block.sum(axis=0) for block in self._blocks(which)], axis=0) / len(which)

    @cached_property
    def _usual_image(self) -> np.ndarray:
        return self.tidal_image(np.arange(len(self)))

    @cached_property
    def lungs(self) -> np.ndarray:
        """The pixels that the inhomogeneity is of. They are the same for all breaths, so that a collapse shows."""
        return self.chest.lungs(self._usual_image)

    def _measures(self, images: np.ndarray) -> dict[str, np.ndarray]:
        return self.chest.measures(np.atleast_2d(images), self.lungs)

    @cached_property
    def _scatter(self) -> dict[str, float]:
        """The standard deviation of each measure's random error, in the usual breath.

        A breath's fall repeats its rise with another frame's noise and heartbeat, so their difference shows those.
        What all breaths have of that difference comes from a moving level, and is left out.
        """
        rises, falls, curve = self._measures(self._rises), self._measures(self._falls), self.curves[:, 0]
        found = {name: _deviation(rises[name] - falls[name]) for name in rises}
        level = found["tidal_variation"] if self.cycles.whole.all() else 0
        # A peak between two frames is missed by up to an eighth of the second difference.
        missed = np.median(np.diff(curve, 2)[self.cycles.peak - 1]) / 16
        return found | {"tidal_variation": np.hypot(level, missed), "end_expiratory_level": level}

    def _with_limits(self, values: dict[str, np.ndarray], count: int) -> Measures:
        """For the `values` of images that are each the mean of `count` breaths."""
        found, size = {}, values["tidal_variation"] / self._usual_image.mean()
        for name, value in values.items():
            constant, slope, pivot = BLUR[name]
            is_ratio = name not in ("tidal_variation", "end_expiratory_level")
            random = np.broadcast_to(self._scatter[name] / (size if is_ratio else 1), value.shape)
            random = DEVIATIONS * random / np.sqrt(1 if name == "end_expiratory_level" else count)
            reach = np.hypot(random, DEVIATIONS * np.hypot(constant, slope * (value - pivot)))
            low, high = value - reach, value + reach
            if pivot:  # a part of the whole, which only negative pixels take beyond that
                low, high = np.maximum(low, np.minimum(value, 0)), np.minimum(high, np.maximum(value, 100))
            found[name] = np.array([value, low, high, random])
        return found

    def _rate(self, period: np.ndarray, slack: np.ndarray) -> Measures:
        reach = DEVIATIONS * slack / period
        return {"rate": 60 / period * np.array([*np.exp(np.outer([0, -1, 1], reach)), reach])} if self.timed else {}

    @cached_property
    def each(self) -> Measures:
        """The `MEASURES` of each breath. Without a clock there is no rate."""
        blocks = [self._measures(block) for block in self._blocks(np.arange(len(self)))]
        values = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        values["end_expiratory_level"] = self.curves[self.cycles.start, 0]
        found = self._with_limits(values, 1) | self._rate(self.cycles.period, self.cycles.slack)
        return {name: found[name] for name in MEASURES if name in found}

    def overall(self, which: np.ndarray) -> Measures:
        """Return the measures of the mean image of successive breaths, their rate, and the last one's level."""
        level = {"end_expiratory_level": self.curves[self.cycles.start[which[-1:]], 0]}
        found = self._with_limits(self._measures(self.tidal_image(which)) | level, len(which))
        if len(known := which[np.isfinite(self.cycles.period[which])]):  # the errors between them cancel
            period, slack = (each[known].mean(keepdims=True) for each in (self.cycles.period, self.cycles.slack))
            found |= self._rate(period, slack / len(known))
        return {name: found[name][:, 0] for name in MEASURES if name in found}

    def summary(self, which: np.ndarray | None = None) -> dict[str, Any]:
        """Return the count of some `breaths`, by default all, their `overall` measures, and the `notes`."""
        if not self:
            return {"breaths": 0, "notes": self.notes}
        which = self.chosen(None) if which is None else which
        numbers = {
            name: {**dict(zip(("value", "low", "high"), each.tolist(), strict=False)), "unit": MEASURES[name][1]}
            for name, each in self.overall(which).items()
        }
        return {"breaths": len(which), **numbers, "notes": self.notes}

    @cached_property
    def verdicts(self) -> np.ndarray:
        """A breath is trusted if both frames of its image are."""
        start, peak = (self.results.verdicts(self.timeline.frames[each]) for each in self.cycles[:2])
        return np.where(start == "trusted", peak, start)

    @property
    def are_missed(self) -> bool:
        """Whether there are none, although the case or the pictures suggest a chest."""
        is_expected = self.wanted or self.results.orientation or self.reason == ONE_SPOT
        return bool(is_expected) and self.wanted is not False and not self

    @property
    def notes(self) -> list[str]:
        """What a reader of the measures must know."""
        if not self:
            return [f"No breaths were found: {self.reason}.", RESEARCH]
        belt, frames = self.chest.belt_in_words(), self.timeline.frames
        notes = [f"{belt} If not, set electrodes.first_angle and electrodes.clockwise."] if belt else []
        if self.sides_are_assumed:
            notes.insert(0, "The sides are assumed, and so is the shape: mesh.outline gives the body a chest's.")
        if self.chest.is_turned:
            notes.append("The pictures of single frames keep the disc's axes: the front is at +x, and the left at +y.")
        if not self.timed:
            notes.append("The frames have no times, so there is no rate. data.interval gives them some.")
        elif np.isnan(self.cycles.period).all():
            notes.append("No second breath begins, so there is no rate.")
        if not self.cycles.whole.all():
            notes.append("The recording cuts its breath short, so its size may be too small.")
        if np.any(np.diff(frames) > 2):
            count = f"Only {len(frames):,} of {np.ptp(frames) + 1:,} frames have an estimate"
            notes.append(f"{count}, so breaths may be missed, or several be taken for one.")
        return [*notes, RESEARCH]


def _deviation(values: np.ndarray) -> float:
    """A robust one, about their own middle if there are over two; and widened as Student's is, for few."""
    sizes = np.abs(values if len(values) < 3 else pdist(values[:, None]) / np.sqrt(2))
    return float(MEDIAN_TO_DEVIATION * np.median(sizes) * stdtrit(max(len(values) - 1, 2), TAILS[1]) / DEVIATIONS)


def warnings_of_a_chest(summary: Mapping[str, Any]) -> list[str]:
    """Return the `warnings` of a run that breathes: all but that of motion which was followed, since breaths move."""
    changes = [event["message"] for event in summary.get("events") or [] if event["kind"] == "change"]
    expected = changes[-1:] if summary.get("moved") else []
    return [text for text in summary.get("warnings") or [] if text not in expected]


def breathing_summary(results: "Results") -> dict[str, Any]:
    """Return the summary's entry `breathing` if the stream breathes or should, and its `warnings` if it does."""
    if not (may_breathe(results) and ((breathing := Breathing(results)) or breathing.are_missed)):
        return {}
    return {"breathing": breathing.summary()} | (
        {"warnings": warnings_of_a_chest(results.summary)} if breathing else {}
    )
