"""Sizes beyond which a file is refused before it can exhaust the memory, and a value is no reading."""

import numpy as np

from dirgnm.errors import InputError

MAX_FRAME_SIZE = 10_000_000
MAX_LINE_LENGTH = 32 * MAX_FRAME_SIZE
MAX_WHOLE_BYTES = 2**31
MAX_TEXT_BYTES = 2**28
MAX_CELLS = 20_000_000
MAX_PREAMBLE_ROWS = 1000
LARGEST_READING = 1e30  # instruments mark an overload with a number like 9.9e37


def without_overloads(frame: np.ndarray) -> np.ndarray:
    """The values, with NaN for an instrument's marks of overload."""
    return np.where(np.abs(frame) > LARGEST_READING, np.nan, frame)


def check_text_size(label: object, size: int) -> None:
    """Refuse `size` bytes of a file whose text or cells are all held in memory."""
    if size > MAX_TEXT_BYTES:
        raise InputError(f"{label} is larger than {MAX_TEXT_BYTES >> 20} MiB, the limit for this kind of file.")


def check_whole(label: object, size: int) -> None:
    """Refuse `size` bytes that would have to be held in memory at once."""
    if size > MAX_WHOLE_BYTES:
        raise InputError(
            f"{label} takes {size / 2**20:,.0f} MiB when read, and the limit is {MAX_WHOLE_BYTES / 2**20:,.0f} MiB. "
            "Save long recordings as .npy, HDF5 or text with one frame a row, which are read piece by piece."
        )
