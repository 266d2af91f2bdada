"""Writes a run's series: which estimates get a row, which column a channel has, and when `series.h5` is renewed."""

import secrets
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from dirgnm.data.atomic import AppendOnlyFile, creating_hdf5, replacing
from dirgnm.data.series_file import (
    CHUNK,
    FIELDS,
    JOURNAL,
    ROW_TYPES,
    SERIES,
    VERSION,
    Row,
    StoredSeries,
    journal_parts,
    open_series,
)
from dirgnm.results.quantity import Quantity
from dirgnm.results.xdmf import write_xdmf
from dirgnm.run.folder import XDMF

if TYPE_CHECKING:  # it would start MPI, after which a benchmark could start no mpirun
    from dirgnm.run.series_mesh import SeriesMesh

BYTES_AT_ONCE = 2**23
SHOWN = ("quantity", "quantity_low", "quantity_high")  # the datasets of a logarithm in the user's unit
MOST_SHOWN = 2**25  # bytes of a growing series up to which it also holds the quantity itself, for ParaView
REWRITING_RATE = 4e6  # bytes a second that keeping `series.h5` current may cost: about 1 % of a disk's speed


class SeriesWriter:
    """Appends rows to the journal, and merges them into `series.h5`. For rank 0.

    A merge writes the whole file, so it happens when the rows have doubled, and else as `REWRITING_RATE` allows.
    Hence the mean cost of a frame does not grow with the series.

    There is a row for `every` frames, and for fewer once they would take more than `gigabytes`. Of a series that the
    folder holds already, the rows of the first `steps` steps are kept, but no final one; they were of `frames` frames.
    """

    def __init__(
        self,
        folder: Path,
        mesh: "SeriesMesh",
        every: int,
        gigabytes: float,
        steps: int,
        frames: int,
        quantity: Quantity | None = None,
    ) -> None:
        self._quantity, self._arrays = quantity, dict[str, str]()
        self._folder, self._mesh, self._every, self._most_bytes = folder, mesh, every, 1e9 * gigabytes
        self._frames_seen, self._rows, self._merged_rows, self._merged_at = frames, 0, 0, time.monotonic()
        self._channels: list[str] = []  # of the columns
        self._latest_channels: Sequence[str] = ()  # of the last row's values, which go to `_columns`
        self._columns = np.zeros(0, dtype=int)
        self._revision = b""  # of `series.h5`, once there is one
        self._journal: AppendOnlyFile | None = None
        self.notes: list[str] = []
        if steps:
            self._keep(steps)
        if not self._rows:
            self._remove(XDMF, SERIES, JOURNAL)

    def _once(self, action: Callable[[], Any]) -> Any:
        """Return the result of what only one process must do."""
        return action()

    def _stored(self) -> AbstractContextManager[StoredSeries | None]:
        return open_series(self._folder)

    def _remove(self, *names: str) -> None:
        for name in names:
            self._once(partial((self._folder / name).unlink, missing_ok=True))

    @property
    def _shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Of the whole mesh's nodes and cells."""
        return self._mesh.nodes.shape, self._mesh.cells.shape

    def _keep(self, steps: int) -> None:
        with self._stored() as stored:
            if not stored:
                return
            kept = range(np.count_nonzero((stored.read("step") <= steps) & (stored.read("final") == 0)))
            self._every, self._channels = max(self._every, stored.every), stored.channels
            width = 0  # the columns that only later rows had go with them
            for block in self._blocks(kept):
                filled = np.flatnonzero(np.isfinite(stored.read("predicted", block)).any(axis=0))
                width = max(width, filled.max(initial=-1) + 1)
            self._channels = stored.channels[:width]
            self._rewrite(stored, kept)

    @property
    def _row_bytes(self) -> int:
        return 4 * len(FIELDS) * self._shapes[0][0] + 8 * len(self._channels) + 48

    def add(self, frames: int, row: Row, channels: Sequence[str]) -> None:
        """Store a row if one is due after so many `frames`. `channels` names the values of `row.predicted`."""
        next_due = -(-self._frames_seen // self._every) * self._every + 1
        self._frames_seen = frames
        if frames < next_due and not row.final:
            return
        if not self._revision:
            self._rewrite(None, range(0))
        if "" in self._channels:
            self._name_old_columns(channels)
        if (self._rows + 1) * self._row_bytes > self._most_bytes and self._rows > 1:
            self._every *= 2
            self._merge(stride=2)
            self.notes = [f"{SERIES} reached output.series_size, so it now has a row for every {self._every} frames."]
        new_channels = self._match(channels)
        predicted = np.full(len(self._channels) + len(new_channels), np.nan)
        predicted[self._columns] = row.predicted
        self._append(row._replace(predicted=predicted), new_channels)
        self._channels += new_channels
        self._rows += 1
        if self._rows >= 2 * self._merged_rows:
            self._merge()

    def _open_journal(self) -> AppendOnlyFile:
        if not self._journal:
            self._journal = AppendOnlyFile(self._folder / JOURNAL)
            self._journal.append(self._revision)
        return self._journal

    def _append(self, row: Row, new_channels: list[str]) -> None:
        self._open_journal().append(b"".join(journal_parts(row, new_channels)))

    def _match(self, channels: Sequence[str]) -> list[str]:
        """Find the column of each of `channels`, and return the names that need new ones."""
        if channels == self._latest_channels:
            return []
        columns = {name: column for column, name in enumerate(self._channels)}
        self._columns = np.array([columns.setdefault(name, len(columns)) for name in _distinct(channels)], dtype=int)
        self._latest_channels = channels
        return list(columns)[len(self._channels) :]

    def _name_old_columns(self, channels: Sequence[str]) -> None:
        """Version 1 had no names. Its columns are today's first, unless it had more than there are today."""
        count = len(self._channels)
        if count <= len(channels):
            self._channels = _distinct(channels)[:count]
        else:
            self._channels = [f"unnamed {column + 1}" for column in range(count)]
        self._merge()

    def merge_is_due(self) -> bool:
        """Whether `series.h5` lacks rows, and `REWRITING_RATE` allows writing it. A small file never has to wait."""
        allowance = REWRITING_RATE * (1 + time.monotonic() - self._merged_at)
        return self._rows > self._merged_rows and self._rows * self._row_bytes <= allowance

    def merge_if_due(self) -> None:
        """`merge`, if that is due."""
        if self._once(self.merge_is_due):
            self._merge()

    def merge(self) -> None:
        """Move the journal's rows into `series.h5`, and list them in `series.xdmf`."""
        if self._rows > self._merged_rows:
            self._merge()

    def merge_alone(self) -> None:
        """`merge` after a failure, if that needs no other rank."""
        self.merge()

    def sync(self) -> None:
        """Force the journal onto the disk: a checkpoint's rows must outlast a power cut if it does."""
        if self._journal:
            self._journal.sync()

    def close(self) -> None:
        """Close the journal. Its rows stay in the folder."""
        if self._journal:
            self._journal.close()
            self._journal = None

    def _merge(self, stride: int = 1) -> None:
        with self._stored() as stored:
            self._rewrite(stored, range(0, len(stored or ()), stride))

    def _rewrite(self, stored: StoredSeries | None, rows: range) -> None:
        """Replace `series.h5` by one with these `rows` of `stored`, and drop the journal."""
        arrays = self._arrays_of(len(rows), bool(stored and rows and stored.read("final", rows[-1:])[0]))
        if not stored or len(rows) < len(stored) or arrays != self._arrays:
            self._remove(XDMF)  # it must never list more rows than there are, nor arrays that are gone
        before, self._arrays = self._revision, arrays
        self._revision = self._once(lambda: secrets.token_hex(8).encode())
        try:
            self._write(stored, rows)
        except BaseException:
            self._revision = before
            raise
        self._rows = self._merged_rows = len(rows)
        self.close()
        self._remove(JOURNAL)
        if stored and rows:
            times = stored.read("time", rows)
            times = stored.read("frame", rows) if np.isnan(times).all() else times
            self._once(lambda: write_xdmf(self._folder / XDMF, SERIES, *self._shapes, times, arrays))
        self._merged_at = time.monotonic()

    def _arrays_of(self, rows: int, final: bool) -> dict[str, str]:
        """The datasets that ParaView shows, by name. They hold the field in the user's unit, which XDMF cannot compute.

        A logarithm's doubles the file, so a long series gets it only at its end, and only where there is room.
        """
        quantity, plain = self._quantity, {"estimate": "estimate"}
        if not quantity or not rows:
            return plain
        has_room = rows * self._row_bytes <= min(np.inf if final else MOST_SHOWN, self._most_bytes / 2)
        datasets = FIELDS if not quantity.logarithmic else SHOWN if has_room else ()
        return dict(zip((quantity.name + end for end in ("", "_low", "_high")), datasets, strict=False)) | plain

    def _write(self, stored: StoredSeries | None, rows: range) -> None:
        with replacing(self._folder / SERIES) as draft, creating_hdf5(draft) as file:
            file["nodes"], file["cells"] = self._mesh.nodes, self._mesh.cells
            self._lay_out(file, stored, rows)
            if stored:
                self._fill(file, self._reader_of(stored), rows, slice(None))

    def _lay_out(self, file: h5py.File, stored: StoredSeries | None, rows: range) -> None:
        """Write all that does not grow with the mesh, and add the fields' datasets."""
        file.attrs.update(format=np.bytes_("dirgnm-series"), format_version=VERSION, every=self._every)
        file.attrs["revision"], file["window"] = np.bytes_(self._revision), self._mesh.window
        names = np.array([name.encode(errors="replace") for name in self._channels], dtype=bytes)
        file["channel"] = names.astype(h5py.string_dtype(length=names.itemsize))
        for name in dict.fromkeys([*FIELDS, *self._arrays.values()]):
            self._add_field(file, name, len(rows))
        predicted = file.create_dataset("predicted", (len(rows), len(names)), ROW_TYPES["predicted"])
        if stored:
            for block in self._blocks(rows):
                start = rows.index(block[0])
                predicted[start : start + len(block)] = stored.read("predicted", block)[:, : len(names)]
        for name, kind in ROW_TYPES.items():
            if name not in file:
                values = stored.read(name, rows) if stored else np.zeros(0)
                if name != "time" or not np.isnan(values).all():
                    file[name] = values.astype(kind)

    def _add_field(self, file: h5py.File, name: str, rows: int) -> None:
        nodes, is_long = len(self._mesh.nodes), name in FIELDS and rows > 8 * CHUNK[0]
        file.create_dataset(name, (rows, nodes), "<f4", chunks=(CHUNK[0], min(CHUNK[1], nodes)) if is_long else None)

    def _reader_of(self, stored: StoredSeries) -> Callable[[str, range], np.ndarray]:
        """What reads rows of a field at the mesh's vertices. Other ranks may have numbered them otherwise."""
        if np.array_equal(stored.nodes, self._mesh.nodes):
            return stored.read
        route = self._mesh.route_from(stored.nodes)
        return lambda name, rows: route.carry(stored.read(name, rows))

    def _fill(self, file: h5py.File, read: Callable[[str, range], np.ndarray], rows: range, columns: slice) -> None:
        for block in self._blocks(rows):
            start, fields = rows.index(block[0]), {name: read(name, block) for name in FIELDS}
            if self._quantity and SHOWN[0] in file:
                shown = self._quantity.arrays(*fields.values())
                fields |= {self._arrays[name]: values for name, values in shown.items()}
            for name, values in fields.items():
                file[name][start : start + len(block), columns] = values

    def _blocks(self, rows: range) -> list[range]:
        size = max(BYTES_AT_ONCE // self._row_bytes, CHUNK[0] if len(rows) > 8 * CHUNK[0] else 1)
        size -= size % CHUNK[0] if size > CHUNK[0] else 0
        return [rows[start : start + size] for start in range(0, len(rows), size)]


def _distinct(names: Sequence[str]) -> list[str]:
    """A reading that a frame holds twice is `name` and then `name (2)`."""
    seen, distinct = Counter[str](), []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct
