"""Values with their limits, from the rows of a series: of fields, of means, and of their changes."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dirgnm.results.mesh import StoredMesh
from dirgnm.results.patterns import DEVIATIONS, ErrorPatterns, deviation_of_mean
from dirgnm.results.quantity import Quantity
from dirgnm.results.rows import SeriesRows, SharedError
from dirgnm.results.timeline import Timeline

VALUES_AT_ONCE = 2**22


class Limits(NamedTuple):
    """Values of the unknown with their 95 % limits. If there is an `origin`, they are changes from that."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    origin: Any = None

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> "Limits":
        """Return them after a linear `function`, such as an interpolation."""
        return Limits(*(None if each is None else function(each) for each in self))  # type: ignore[arg-type]

    def as_quantity(self, quantity: Quantity, percent: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the value and its limits in the `quantity`'s unit, or a change in `percent`."""
        if self.origin is None:
            value, *ends = map(quantity.of, self[:3])
        else:
            before = quantity.of(self.origin)
            with np.errstate(divide="ignore", invalid="ignore"):
                scale = 100 / np.abs(before) if percent else 1
                value, *ends = (scale * (quantity.of(self.origin + each) - before) for each in self[:3])
        return value, np.minimum(*ends), np.maximum(*ends)


class SeriesSampler:
    """Reads an open series. Frames are named by their places in its `timeline`.

    `changes` is the series of the field's change since a baseline, where that was estimated with a band of its own.
    `shared` is an error that the stored limits do not hold.
    """

    def __init__(
        self,
        rows: SeriesRows,
        mesh: StoredMesh,
        patterns: Callable[[], ErrorPatterns | None],
        changes: SeriesRows | None,
        shared: SharedError,
    ) -> None:
        self._changes = (changes, Timeline(changes)) if changes else None
        self.timeline, self._rows, self._mesh, self._patterns = Timeline(rows), rows, mesh, patterns
        self.shared = shared

    def read(self, name: str, places: Any = slice(None), columns: np.ndarray | None = None) -> np.ndarray:
        """Return a dataset of the series at ascending `places`."""
        return self._rows.read(name, self.timeline.rows[places], columns).astype(float)

    def change_reach(self, places: np.ndarray, columns: np.ndarray | None = None) -> np.ndarray:
        """Return half the width of the band of the `changes` at ascending `places`; NaN where there is none."""
        found = np.full((len(places), len(self._mesh.nodes) if columns is None else len(columns)), np.nan)
        if self._changes:
            (series, timeline), frames = self._changes, self.timeline.frames[places]
            rows = timeline.rows[np.isin(timeline.frames, frames)]
            low, high = (series.read(name, rows, columns) for name in ("low", "high"))
            found[np.isin(frames, timeline.frames)] = (high - low) / 2
        return found

    def _reach_between(self, places: np.ndarray, since: int, columns: np.ndarray | None = None) -> np.ndarray:
        """Two changes share the baseline's noise, which is half of theirs, and as much of their other errors."""
        one, other = self.change_reach(places, columns), self.change_reach(np.array([since]), columns)
        return np.sqrt(one**2 + other**2 - one * other)

    def fields(self, places: np.ndarray, since: int | None) -> Limits:
        """Return `[place, vertex]` of the unknown, or of its change `since` a place."""
        return self._with_shared_error(self.own_fields(places, since))

    def mean(self, weights: np.ndarray, is_point: bool, since: int | None) -> Limits:
        """Return the history of Σ weights · u over the vertices, or of its change `since` a place."""
        return self._with_shared_error(self._own_mean(weights, is_point, since))

    def _with_shared_error(self, limits: Limits) -> Limits:
        if not any(self.shared):
            return limits
        (value, low, high, origin), (constant, slope, pivot) = limits, self.shared
        reach = DEVIATIONS * (np.hypot(constant, slope * (value - pivot)) if origin is None else slope * value)
        return Limits(value, value - np.hypot(value - low, reach), value + np.hypot(high - value, reach), origin)

    def own_fields(self, places: np.ndarray, since: int | None) -> Limits:
        """Return the `fields` without the `shared` error."""
        now = Limits(*(self.read(name, places) for name in ("estimate", "low", "high")))
        if since is None:
            return now
        then, patterns = self.own_fields(np.array([since]), None), self._patterns()
        parts = (patterns.blur, patterns.noise) if patterns else None
        change = self._change(now, then, places[:, None], since, parts)
        return _within(change, self._reach_between(places, since), places[:, None] != since)

    def _own_mean(self, weights: np.ndarray, is_point: bool, since: int | None) -> Limits:
        columns = np.flatnonzero(weights)
        weights, patterns = weights[columns], None if is_point and since is None else self._patterns()

        def deviation(deviations: np.ndarray, draws: str) -> np.ndarray:
            if is_point or not patterns:
                return deviations @ weights
            return deviation_of_mean(deviations, getattr(patterns, draws)[:, columns], weights)

        blocks, own = [], []
        for places in in_blocks(np.arange(len(self.timeline)), len(columns)):
            value, low, high = (self.read(name, places, columns) for name in ("estimate", "low", "high"))
            middle, reach = (low + high) @ weights / 2, deviation((high - low) / 2, "error")
            blocks.append([value @ weights, middle - reach, middle + reach])
            if since is not None:
                own.append(deviation(self._reach_between(places, since, columns), "blur_draws"))
        value, low, high = np.hstack(blocks)
        now = Limits(value, np.minimum(low, value), np.maximum(high, value))
        if since is None:
            return now
        names = ("blur", "noise")
        parts = [deviation(getattr(patterns, name)[columns], f"{name}_draws") for name in names] if patterns else None
        places = np.arange(len(value))
        change = self._change(now, now.mapped(lambda each: each[since]), places, since, parts)
        return _within(change, np.concatenate(own), places != since)

    def _change(self, now: Limits, then: Limits, places: np.ndarray, since: int, parts: Any) -> Limits:
        """It is never less certain than if the two estimates had nothing in common."""
        change = now.value - then.value
        below = np.hypot(now.value - now.low, then.high - then.value)
        above = np.hypot(now.high - now.value, then.value - then.low)
        if parts is not None:
            (blur, noise), (sizes, scatter) = parts, self._factors_of_change(places.ravel(), since)
            reach = DEVIATIONS * np.sqrt(
                sizes.reshape(places.shape) * blur**2 + scatter.reshape(places.shape) * noise**2
            )
            below, above = np.fmin(below, reach), np.fmin(above, reach)
        below, above = (np.where(places == since, 0, each) for each in (below, above))
        return Limits(change, change - below, change + above, np.broadcast_to(then.value, change.shape))

    def _factors_of_change(self, places: np.ndarray, since: int) -> tuple[np.ndarray, np.ndarray]:
        """The factors on the squares of the patterns' `blur` and `noise`, for the changes `since` a place."""
        patterns, before = self._patterns(), self.read("estimate", [since])
        assert patterns
        blocks = in_blocks(places, len(self._mesh.nodes))
        sizes = [patterns.size_of_changes(self.read("estimate", each) - before, self._window) for each in blocks]
        scatter = self.read("scatter", places) + self.read("scatter", [since])
        return np.concatenate(sizes), scatter / (patterns.scatter or 1)

    @cached_property
    def _window(self) -> np.ndarray:
        return self._mesh.over(None)


def in_blocks(places: np.ndarray, width: int) -> list[np.ndarray]:
    """Return `places` in as few blocks as keep their rows of that `width` within `VALUES_AT_ONCE`."""
    return np.array_split(places, min(len(places) * width // VALUES_AT_ONCE + 1, len(places))) if len(places) else []


def _within(change: Limits, reach: np.ndarray, apart: np.ndarray) -> Limits:
    """The `change` with limits at its own `reach`, where it has one and is between frames that are `apart`."""
    known, value = np.isfinite(reach) & apart, change.value
    return change._replace(
        low=np.where(known, value - reach, change.low), high=np.where(known, value + reach, change.high)
    )
