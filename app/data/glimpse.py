"""A look at a file before it is known what its frames are."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dirgnm.data.arrays import open_arrays
from dirgnm.data.file_frames import first_rows
from dirgnm.data.folder import list_frame_files
from dirgnm.data.formats import Format, detect_format
from dirgnm.data.limits import without_overloads
from dirgnm.data.numbers import kind_of
from dirgnm.data.options import ReadOptions
from dirgnm.data.phasors import find_phasors
from dirgnm.data.protocol import Protocol
from dirgnm.data.reading_lists import is_reading_list, read_reading_list
from dirgnm.data.stream import open_stream
from dirgnm.data.titled import titled_quadrupoles
from dirgnm.errors import InputError

MOST_ROWS, MOST_OTHER_COLUMNS = 70_000, 4
FRAMES_TO_SEE = 3


class Named(NamedTuple):
    quadrupoles: np.ndarray
    resistances: bool


def first_file(path: str | Path, options: ReadOptions) -> tuple[Path, Format] | None:
    """The path itself, or a folder's first frame. None for a pipe, and while there is nothing."""
    path = Path(path)
    if path.is_dir():
        path = path / next(iter(list_frame_files(path, options.files)), "")
    return (path, detect_format(path)) if path.is_file() and path.stat().st_size else None


def named_readings(path: str | Path, options: ReadOptions) -> Named | None:
    """Those of a table that has the electrodes of each reading in its rows, or in its titles."""
    if not (found := first_file(path, options)) or found[1] not in ("text", "xlsx"):
        return None
    rows = first_rows(*found, options, "data")
    if is_reading_list(rows, options):
        listed = read_reading_list(found[0], options, "data")
        return Named(listed.quadrupoles, listed.resistances)
    for cells in (row.cells(options.delimiter) for row in rows):
        if len(cells) > 4 and "number" not in map(kind_of, cells[:12]):
            phasors = find_phasors(cells)
            if titled := titled_quadrupoles(phasors.names if phasors else cells, str(found[0])):
                return Named(titled[1], False)
    return None


def likely_sizes(path: str | Path, options: ReadOptions) -> set[int]:
    """Among them is the number of values in a frame."""
    if not (found := first_file(path, options)):
        return set()
    return {length - spare for length in _lengths(*found, options) for spare in range(MOST_OTHER_COLUMNS + 1)}


def _lengths(path: Path, kind: Format, options: ReadOptions) -> Iterator[int]:
    if kind not in ("text", "xlsx"):
        with open_arrays(path, kind) as arrays:
            yield from (
                n - skip for each in arrays.values() for n in each.shape for skip in (0, options.skip_columns or 0)
            )
        return
    for row in first_rows(path, kind, options, "data"):
        cells = row.cells(options.delimiter)
        phasors = find_phasors(cells) if cells and kind_of(cells[len(cells) // 2]) == "word" else None
        yield len(phasors.names) if phasors else len(cells) - (options.skip_columns or 0)
    if path.stat().st_size < 2**24:  # it may have a row for each channel
        rows = (row for row in first_rows(path, kind, options, "data", MOST_ROWS) if not row.comment)
        yield sum({"number", "missing"} & set(map(kind_of, row.cells(options.delimiter)[:4])) != set() for row in rows)


def typical_frame(path: str | Path, options: ReadOptions, size: int, protocol: Protocol | None = None) -> np.ndarray:
    """The median of the first frames, read as if they had `size` values. A fault after the first is left for later."""
    frames: list[np.ndarray] = []
    try:
        with closing(open_stream([path], size, None, options, protocol=protocol)) as stream:
            while len(frames) < FRAMES_TO_SEE and (frame := stream.poll()) is not None:
                frames += [without_overloads(frame)] if np.isfinite(frame).any() else []
    except InputError:
        if not frames:
            raise
    return np.ma.median(np.ma.masked_invalid(frames or [np.full(size, np.nan)]), axis=0).filled(np.nan)
