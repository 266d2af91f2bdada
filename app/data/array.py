"""An array in a file, read on demand."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dirgnm.data.limits import check_whole

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Array:
    """An array in an open file, read on demand. Its axes are those that the file's author saw."""

    label: str
    shape: tuple[int, ...]
    fetch: Callable[[Region], np.ndarray]
    piecewise: bool = False
    """Whether a region costs less to read than the whole."""
    written: int | None = None
    """How much of the first axis is on disk, where that is less than the header promises."""
    fill: float | None = None
    """What a writer that reserves space leaves in it."""
    names: tuple[str, ...] | None = None
    orientation: str | None = None

    def read(self, part: str = "real", region: Region | None = None) -> np.ndarray:
        """The real values of a region, or of the whole."""
        region = region or tuple(slice(0, length) for length in self.shape)
        check_whole(self.label, 8 * math.prod(piece.stop - piece.start for piece in region))
        return real_values(self.fetch(region), part)


class Arrays(dict[str, Array]):
    """A file's numeric arrays by name. `refused` says what each of its other entries is."""

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self.refused: dict[str, str] = {}


def real_values(values: np.ndarray, part: str) -> np.ndarray:
    """The chosen part of complex values, and real values as they are."""
    if values.dtype.names:
        values = values["real"] + 1j * values["imag"]
    if np.iscomplexobj(values):
        values = np.abs(values) if part == "magnitude" else values.real if part == "real" else values.imag
    with np.errstate(all="ignore"):
        return np.array(values, dtype=float, order="C")


def texts(values: Any) -> tuple[str, ...]:
    """An array of strings or bytes from a binary file, as text."""
    items = np.ravel(values).tolist()
    return tuple(item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items)
