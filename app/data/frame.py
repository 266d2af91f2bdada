"""One set of readings, on its way from a file to the estimator."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Origin:
    """Where a frame comes from."""

    label: str = ""  # its file, for messages
    number: int = 0  # its place in the stream, from 1 and before `data.select`
    doubts: tuple[str, ...] = ()  # what the reader had to assume, as sentences for the user


@dataclass(frozen=True, eq=False)
class Frame:
    """The readings that were taken at one time.

    Attributes:
        values: one for each reading, with NaN for a missing one.
        errors: their standard deviations, where the frame states its own.
        time: in seconds; a date counts from 1970.
        design: what the readings are, and under which loads they were taken. None where all frames are alike.
        origin: its file, and its place in the stream.
    """

    values: np.ndarray
    errors: np.ndarray | None = None
    time: float | None = None
    design: Any = None
    origin: Origin = Origin()


def is_date(seconds: float) -> bool:
    """Whether a frame's time counts from 1970. No recording that counts from its own start lasts ten years."""
    return bool(3e8 < seconds < 1e10)
