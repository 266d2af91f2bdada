"""The ground's temperature by depth and time, from a log or a seasonal curve, and what it does to the conductivity."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dirgnm.data.frame import is_date
from dirgnm.data.units import DAY

YEAR, STANDARD = 365.2425 * DAY, 25  # the coefficient is a share of the conductivity at that temperature


@dataclass(frozen=True)
class Temperatures:
    """Has the keys of `[ground.temperature]`, and a `log` with rows of a time, a depth and a temperature, in order."""

    mean: float | None
    amplitude: float
    warmest: float | None
    damping_depth: float
    reference: float
    coefficient: float
    log: np.ndarray

    @classmethod
    def of(cls, keys: Mapping[str, Any], log: np.ndarray | None) -> "Temperatures":
        """Return those of the case's `keys`, with the rows of its file."""
        numbers = {name: keys[name] for name in cls.__annotations__ if name != "log"}
        return cls(**numbers, log=np.zeros((0, 3)) if log is None else log)

    @cached_property
    def _sensors(self) -> list[np.ndarray]:
        return np.split(self.log, np.flatnonzero(np.diff(self.log[:, 1])) + 1)

    @cached_property
    def _step(self) -> float:
        """A sensor holds for one usual step beyond its first and its last reading, and for a week at most."""
        steps = np.concatenate([np.diff(each[:, 0]) for each in self._sensors])
        return min(float(np.median(steps)), 7 * DAY) if len(steps) else DAY

    def _working(self, time: float) -> list[np.ndarray]:
        return [
            each
            for each in self._sensors
            if np.isnan(each[0, 0]) or each[0, 0] - self._step <= time <= each[-1, 0] + self._step
        ]

    def covers(self, time: float) -> bool:
        """Return whether the temperature is known at a frame's `time`, which is NaN if it has none."""
        return bool(self._working(time)) if len(self.log) else not self.amplitude or is_date(time)

    def at(self, time: float, depths: np.ndarray) -> np.ndarray:
        """Return the temperatures in °C at a time that it `covers`. Below the sensors, their swings fade."""
        if not len(self.log):
            phase = np.nan_to_num(2 * np.pi * (time - ((self.warmest or 0) - 0.5) * DAY) / YEAR)
            damped = depths / self.damping_depth
            return self.mean + self.amplitude * np.exp(-damped) * np.cos(phase - damped)
        sensors = self._working(time)
        values = [each[:, 2].mean() if np.isnan(each[0, 0]) else np.interp(time, *each.T[::2]) for each in sensors]
        deep = sensors[-1][:, 2].mean() if self.mean is None else self.mean
        below = np.maximum(depths - sensors[-1][0, 1], 0) / self.damping_depth
        return deep + (np.interp(depths, [each[0, 1] for each in sensors], values) - deep) * np.exp(-below)

    def correction(self, time: float, depths: np.ndarray) -> np.ndarray:
        """Return what ln σ would gain at the reference temperature."""
        actual = np.log1p(self.coefficient * (self.at(time, depths) - STANDARD))
        return np.log1p(self.coefficient * (self.reference - STANDARD)) - actual
