"""Goe-MF II .get files: 16 electrodes, driven and read in adjacent pairs, as magnitudes.

A frame is 256 little-endian 32-bit floats. The first 208 are 13 readings for each injection, from the pair after the
driven one. Some files leave out the 104 reciprocal ones.
"""

from pathlib import Path

import numpy as np

from dirgnm.data.limits import check_whole
from dirgnm.data.protocol import Protocol
from dirgnm.data.request import IncompleteError, Recorded, Request
from dirgnm.errors import InputError

ELECTRODES, RECORD = 16, 256
CURRENT = 5e-3  # A; nominal, since magnitudes are only ever compared with a reference


def read_goe(path: Path, request: Request, final: bool) -> Recorded:
    """The frames of a `.get` file. Unless `final`, its last record may still be unfinished."""
    size = path.stat().st_size
    check_whole(path, 2 * size)
    count, spare = divmod(size, 4 * RECORD)
    if not count or (spare and final and not request.follow):
        raise IncompleteError(
            f"{path} is truncated: a .get file has {4 * RECORD} bytes a frame, and this has {size:,}."
        )
    with np.errstate(invalid="ignore"):
        records = np.fromfile(path, "<f4", count * RECORD).reshape(count, RECORD).astype(float)
    readings = records[:, :208]  # those that a file leaves out are zero
    if not np.isfinite(readings).all() or (readings < 0).any():
        raise InputError(f"{path} is no Goe-MF II recording: its readings are not all magnitudes.")
    return Recorded(adjacent_magnitudes(), np.where(readings > 0, readings, np.nan))


def adjacent_magnitudes() -> Protocol:
    """The usual 208 readings of clinical tomographs: 13 for each injection, from the pair after the driven one."""
    driven, after = np.divmod(np.arange(208), 13)
    pairs = np.eye(ELECTRODES) - np.roll(np.eye(ELECTRODES), 1, axis=1)
    picked = ELECTRODES * driven + (driven + after + 2) % ELECTRODES
    return Protocol(CURRENT * pairs, pairs, magnitudes=True, picked=picked)
