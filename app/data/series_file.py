"""The stored form of a run's series: `series.h5`, and a journal of the rows that it does not hold yet.

HDF5 cannot gain rows in a way that outlasts a kill, and its SWMR mode shuts out plain readers. So `series.h5` is only
ever replaced whole, and new rows are appended to `series.journal` meanwhile. `open_series` reads both as one.
docs/formats.md and docs/internals/files.md have their layouts.
"""

import json
import mmap
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from dirgnm.errors import InputError, refuse_newer_format

SERIES, JOURNAL, VERSION = "series.h5", "series.journal", 2
# The datasets that have a row for each estimate.
FIELDS = ("estimate", "low", "high")  # with a value at each node
ROW_TYPES = {"frame": "<i8", "step": "<i8", "final": "u1", "time": "<f8", "interval_age": "<i8", "predicted": "<f8"}
ROW_TYPES |= {"scatter": "<f8"} | dict.fromkeys(FIELDS, "<f4")
CHUNK = (256, 32)  # rows and vertices that are stored together, so that neither a frame nor a point takes all
RECORDS_AT_ONCE = 1024  # of the journal
_HEADER = struct.Struct("<qqqdqdqq")


class Row(NamedTuple):
    """One estimate at the mesh's vertices, with its limits and the readings that it predicts. NaN is unknown."""

    frame: int
    step: int
    final: bool
    time: float
    interval_age: int  # the frames since the distances of the limits from the estimate were found
    scatter: float  # the typical variance of the data's random errors
    estimate: np.ndarray
    low: np.ndarray
    high: np.ndarray
    predicted: np.ndarray


def journal_parts(row: Row, new_channels: list[str]) -> list[bytes]:
    """Encode a row for the journal: its header, the names of the columns that it is the first to have, its arrays."""
    names = json.dumps(new_channels).encode() if new_channels else b""
    header = _HEADER.pack(*row[:6], len(row.predicted), len(names))
    arrays = (getattr(row, name).astype(ROW_TYPES[name]).tobytes() for name in (*FIELDS, "predicted"))
    return [header, names, *arrays]


# A journal record's header, as NumPy reads it.
_RECORD = np.dtype(
    [
        (name, "<f8" if code == "d" else "<i8")
        for name, code in zip((*Row._fields[:6], "width", "names"), _HEADER.format[1:], strict=True)
    ]
)


class StoredSeries:
    """The rows that a series had when `open_series` opened it. `len` counts them, and `read` fetches some."""

    def __init__(self, path: Path, file: Any, stream: BinaryIO, journal: BinaryIO | None) -> None:
        refuse_newer_format(path, int(file.attrs["format_version"]), VERSION)
        self._path, self._file, self._stream = path, file, stream
        self.every = int(file.attrs.get("every", 1))  # frames to a row
        self.node_count, self.is_shared = len(file["nodes"]), "shared" in file.attrs  # written by all ranks
        self.window = file["window"][()] if "window" in file else np.array([self.nodes.min(0), self.nodes.max(0)])
        self._rows_in_file = len(file["frame"])
        self._records, self._offsets = np.zeros(0, _RECORD), np.zeros(0, int)  # the headers; where the arrays begin
        self._new_channels: list[str] = []
        # A journal of another revision is left from before the file was replaced, which now holds its rows.
        self.revision = revision = file.attrs.get("revision")
        if journal and revision and journal.read(len(revision)) == revision:
            self._journal = _mapped(journal)
            self._index_journal(len(revision))

    @cached_property
    def nodes(self) -> np.ndarray:
        """The mesh's vertices."""
        return self.nodes_at(slice(None))

    def nodes_at(self, some: slice) -> np.ndarray:
        """Return some of the `nodes`."""
        with _reading(self._path):
            return self._file["nodes"][some]

    @cached_property
    def cells(self) -> np.ndarray:
        """The corners of the mesh's cells."""
        with _reading(self._path):
            return self._file["cells"][()]

    def _index_journal(self, start: int) -> None:
        """Records without new channels have one size, so a stretch of them is taken at once."""
        journal, records, offsets = self._journal, [self._records], [self._offsets]
        while start + _HEADER.size <= len(journal):
            frame, *_, width, names_size = _HEADER.unpack_from(journal, start)
            size = _HEADER.size + names_size + 4 * len(FIELDS) * self.node_count + 8 * width
            is_zeroed = (
                frame <= 0 or width < min(self._file["predicted"].shape[1], 1) or names_size < 0
            )  # by a power cut
            if is_zeroed or start + size > len(journal):  # or cut by a kill
                break
            count = 1 if names_size else min((len(journal) - start) // size, RECORDS_AT_ONCE)
            headers = np.ndarray(count, _RECORD, journal, start, (size,)).copy()
            alike = np.logical_and.accumulate(
                (headers["width"] == width) & (headers["names"] == names_size) & (headers["frame"] > 0)
            )
            records.append(headers[alike])
            offsets.append(start + _HEADER.size + names_size + size * np.flatnonzero(alike))
            if names_size:
                self._new_channels += json.loads(journal[start + _HEADER.size : offsets[-1][0]])
            start += size * len(records[-1])
        self._records, self._offsets = np.concatenate(records), np.concatenate(offsets)

    def __len__(self) -> int:
        return self._rows_in_file + len(self._records)

    @cached_property
    def channels(self) -> list[str]:
        """The names of the columns of `predicted`. Those of a series of version 1 are empty."""
        with _reading(self._path):
            if "channel" in self._file:
                return [*self._file["channel"].asstr()[()], *self._new_channels]
            return [""] * self._file["predicted"].shape[1]

    def read(self, name: str, rows: range | np.ndarray | None = None, columns: np.ndarray | None = None) -> np.ndarray:
        """Some ascending `rows` and `columns`, or all, of a dataset in `ROW_TYPES`. NaN is what is missing."""
        rows = np.arange(len(self)) if rows is None else np.asarray(rows, dtype=int)
        in_file = rows[rows < self._rows_in_file]
        records = rows[len(in_file) :] - self._rows_in_file
        with _reading(self._path):
            stored = name in self._file  # version 1 has no limits, and frames need not have times
            if name not in (*FIELDS, "predicted"):
                missing = np.full(len(in_file), np.nan if ROW_TYPES[name] == "<f8" else 0)
                later = self._records[name][records].astype(ROW_TYPES[name])
                return np.append(self._file[name][()][in_file] if stored else missing, later)
            width = self.node_count if name in FIELDS else len(self.channels)
            columns = np.arange(width) if columns is None else columns
            values = np.full((len(rows), len(columns)), np.nan, ROW_TYPES[name])
            if len(in_file) and stored:
                self._read_file(self._file[name], in_file, columns, values)
            if len(records):
                self._read_journal(name, records, columns, values[len(in_file) :])
            return values

    def _read_file(self, dataset: Any, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        """HDF5 would read all of a long dataset without chunks, as version 1 has them, for a few columns."""
        is_narrow = len(rows) > 8 * CHUNK[0] and 0 < len(columns) <= CHUNK[1] and columns[-1] < dataset.shape[1]
        if not is_narrow or (offset := dataset.id.get_offset()) is None:
            return _read_block(dataset, rows, columns, values)
        whole = np.frombuffer(_mapped(self._stream), dataset.dtype, dataset.size, offset).reshape(dataset.shape)
        values[: len(rows)] = whole[rows[:, None], columns]
        return None

    def _read_journal(self, name: str, records: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        starts = self._offsets[records] + 4 * self.node_count * (*FIELDS, "predicted").index(name)
        widths = np.full(len(records), self.node_count) if name in FIELDS else self._records["width"][records]
        if name in FIELDS and len(columns) == self.node_count:  # whole rows are copied faster than they are picked
            for row, start in zip(values, starts, strict=True):
                row[:] = np.frombuffer(self._journal, values.dtype, len(row), start)
            return
        # A number begins at every byte, since the names of channels shift the records.
        numbers = np.ndarray(len(self._journal) - values.itemsize + 1, values.dtype, self._journal, 0, (1,))
        for width in np.unique(widths):
            own, kept = np.flatnonzero(widths == width), columns[columns < width]
            for some in np.array_split(own, len(own) // RECORDS_AT_ONCE + 1):
                values[some, : len(kept)] = numbers[starts[some, None] + values.itemsize * kept]


def _mapped(file: BinaryIO) -> mmap.mmap:
    """The file's bytes as they are now, for as long as anything refers to them."""
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _read_block(dataset: Any, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    """Into the corner of `values`. HDF5 reads slices quickly and lists slowly, so near indices are read together."""
    columns = columns[columns < dataset.shape[1]]
    for down in _runs(rows, 8):
        for across in _runs(columns, CHUNK[1] // 4 if len(rows) > CHUNK[0] else dataset.shape[1]):
            chosen_rows, chosen_columns = rows[down], columns[across]
            block = dataset[chosen_rows[0] : chosen_rows[-1] + 1, chosen_columns[0] : chosen_columns[-1] + 1]
            block = block if len(block) == len(chosen_rows) else block[chosen_rows - chosen_rows[0]]
            is_whole = block.shape[1] == len(chosen_columns)
            values[down, across] = block if is_whole else block[:, chosen_columns - chosen_columns[0]]


def _runs(indices: np.ndarray, gap: int) -> list[slice]:
    ends = [0, *(np.flatnonzero(np.diff(indices) > gap) + 1), len(indices)]
    return [slice(start, stop) for start, stop in pairwise(ends) if stop > start]


@contextmanager
def open_series(folder: Path) -> Iterator[StoredSeries | None]:
    """Open the series of a finished, running or killed run of any release. Yields None if the folder has none."""
    import h5py  # it loads MPI, which most pages can do without

    path, journal, series = folder / SERIES, None, None
    with ExitStack() as files:
        with _reading(path):
            # The journal first: if the run replaces the file in between, no row is missed.
            with suppress(FileNotFoundError):
                journal = files.enter_context((folder / JOURNAL).open("rb"))
            with suppress(FileNotFoundError):
                stream = files.enter_context(path.open("rb"))
                series = StoredSeries(path, files.enter_context(h5py.File(stream)), stream, journal)
        yield series


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}); remove it to go on without its rows") from None
