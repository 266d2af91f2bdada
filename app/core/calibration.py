"""What is known about the instrument, beside its frames: a `MeasurementModel`, and the `Calibration` that it makes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sparse

from dirgnm.data.limits import without_overloads
from dirgnm.priors.shapes import Shapes

Offsets = Callable[[np.ndarray], np.ndarray]  # what to take off a frame as it comes; NaN for what is no reading
LEAST_READINGS = 4  # of an electrode, to blame it


@dataclass(frozen=True)
class Nuisance:
    """Unknowns that change the frame but are no part of the picture. A row is one standard deviation of one."""

    rows: np.ndarray
    unit: np.ndarray | float | None = None  # what a row stands for, if its estimate is to be reported
    predicted: bool = True  # whether its estimate is part of the predicted readings
    reported: bool = True  # False for one that has a unit only so that the readings can be predicted


@dataclass(frozen=True)
class Medium:
    """Which nuisances are the drift of the body's own medium. Only time can tell those from its signal."""

    level: str  # the name of a change that is everywhere alike
    uneven: str  # that of many smooth changes
    reference: np.ndarray  # the calibrated frame from which they drift
    is_current: bool  # whether that is among the stream's frames, and not of an unknown time
    is_alive: bool  # whether the body is taken to breathe, so that no change of it may pass for drift unproven


@dataclass(frozen=True)
class Calibration:
    """What an early frame and the reference have settled. The model is fitted to `gain` · data − `offset`."""

    start: np.ndarray  # u_0
    offset: np.ndarray | float = 0.0  # NaN for a channel that cannot be used
    variance: np.ndarray | float = 0.0  # of the reference, in the data's unit: it does not average out
    gain: np.ndarray | float = 1.0
    nuisances: dict[str, Nuisance] = field(default_factory=dict)
    medium: Medium | None = None
    facts: dict[str, Any] = field(default_factory=dict)  # numbers for the summary
    warnings: tuple[str, ...] = ()  # each fails the check "setup"
    mended: tuple[str, ...] = ()  # warnings that fail no check, as of faults that it has allowed for
    remarks: tuple[str, ...] = ()  # what the data have settled
    quantity: str | None = None  # what u is, if the data leave it only relative to the reference
    forecasts: bool = False  # whether channels without a value are asked for, and not missing

    def as_measured(self, frame: np.ndarray) -> np.ndarray:
        """What the instrument would read where the model gives `frame`."""
        return (frame + np.where(np.isnan(self.offset), 0, self.offset)) / self.gain


@dataclass(frozen=True)
class Wiring:
    """Which readings each electrode takes part in, as matrices `[electrode, channel]` of ones."""

    touched: sparse.csr_array  # it carries their current, or measures them
    measuring: sparse.csr_array

    def dead(self, frame: np.ndarray) -> list[int]:
        """The electrodes that measure nothing but zeros in `frame`, as it was read; unless most do."""
        if frame.all():
            return []
        zeros, others = (self.measuring @ each.astype(float) for each in (frame == 0, np.abs(frame) > 0))
        dead = np.flatnonzero((zeros >= LEAST_READINGS) & (others == 0))
        return dead.tolist() if 2 * len(dead) < np.count_nonzero(others) else []

    def channels_of(self, electrodes: list[int]) -> np.ndarray:
        """The mask of the readings that touch any of the `electrodes`, which count from 0."""
        return np.isin(np.arange(self.touched.shape[0]), electrodes) @ self.touched > 0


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
    wiring: Wiring | None = None  # of the electrodes, if faulty ones are to be dropped
    noise_source: Callable[[], str | None] = lambda: None  # of the errors that frames bring, if that is not "stated"
    shapes: Callable[[], Shapes] | None = (
        None  # of a change, if later frames are fitted by their difference from the first
    )


def readings(frame: np.ndarray, used: np.ndarray | bool, offsets: Offsets | None) -> np.ndarray:
    """A frame as it was read, less its `offsets`, with NaN for overloads and for channels that are not `used`."""
    frame = np.where(used, without_overloads(frame), np.nan)
    return frame - offsets(frame) if offsets else frame
