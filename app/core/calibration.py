"""What is known about the instrument, beside its frames: a `MeasurementModel`, and the `Calibration` that it makes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dirgnm.data.limits import without_overloads

Offsets = Callable[[np.ndarray], np.ndarray]  # what to take off a frame as it comes; NaN for what is no reading


@dataclass(frozen=True)
class Nuisance:
    """Unknowns that change the frame but are no part of the picture. A row is one standard deviation of one."""

    rows: np.ndarray
    unit: np.ndarray | float | None = None  # what a row stands for, if its estimate is to be reported


@dataclass(frozen=True)
class Calibration:
    """What an early frame and the reference have settled. The model is fitted to `gain` · data − `offset`."""

    start: np.ndarray  # u_0
    offset: np.ndarray | float = 0.0  # NaN for a channel that cannot be used
    variance: np.ndarray | float = 0.0  # of the reference, in the data's unit: it does not average out
    gain: np.ndarray | float = 1.0
    nuisances: dict[str, Nuisance] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)  # numbers for the summary
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()  # what the data have settled
    quantity: str | None = None  # what u is, if the data leave it only relative to the reference

    def as_measured(self, frame: np.ndarray) -> np.ndarray:
        """What the instrument would read where the model gives `frame`."""
        return (frame + np.nan_to_num(self.offset)) / self.gain


@dataclass(frozen=True)
class MeasurementModel:
    """How an instrument's frames relate to the operator's outputs, and how their misfit is measured."""

    calibrate: Callable[[np.ndarray], Calibration]  # from an early frame
    used: np.ndarray | bool = True  # which channels count
    mass: Any = None  # the sparse matrix of the data norm, if that is not the Euclidean one
    weighted: bool = True  # channels are weighted by their noise
    noise: tuple[np.ndarray, int] | None = None  # the variance of one frame that other frames show, and their number
    offsets: Offsets | None = None
    scale: Any = None  # on which the operator has its frames, with `of`, `back` and `slope`
    robust: bool = False  # outliers lose weight


def readings(frame: np.ndarray, used: np.ndarray | bool, offsets: Offsets | None) -> np.ndarray:
    """A frame as it was read, less its `offsets`, with NaN for overloads and for channels that are not `used`."""
    frame = np.where(used, without_overloads(frame), np.nan)
    return frame - offsets(frame) if offsets else frame
