"""An HDF5 file that gains rows, and is whole at every moment: for any reader, and after a kill.

The library's own appending writes its metadata in several steps, and SWMR shuts out plain readers. So the datasets
are contiguous with room to spare, a row's bytes are written into that room, and one small write then raises the
lengths in all their headers.
"""

import os
import struct
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.data.atomic import replacing

Arrays = Mapping[str, np.ndarray]
PAGE = 4096  # a write within one is all or nothing
BYTES_AT_ONCE = 2**23


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import h5py  # it loads MPI, which most pages can do without

    with path.open("rb") as stream, h5py.File(stream) as file:
        yield file


class GrowingFile:
    """`row` is an example of each growing dataset's row. `fixed` are the other datasets."""

    def __init__(self, path: Path, row: Arrays, fixed: Arrays, attributes: dict[str, Any]) -> None:
        self._path, self._row, self._fixed, self.attributes = path, row, fixed, attributes
        self.row_bytes = sum(example.nbytes for example in row.values())
        self.length = self._room = 0
        self._descriptor: int | None = None

    def rewrite(self, rows: np.ndarray, spare: bool = True, columns: Arrays | None = None) -> None:
        """Replace the file by one with these of its rows. `columns` reorders those of some datasets."""
        room = len(rows) + (max(len(rows), min(256, BYTES_AT_ONCE // self.row_bytes), 2) if spare else 0)
        with replacing(self._path) as draft:
            offsets, headers = self._lay_out(draft, room)
            descriptor = os.open(draft, os.O_RDWR)
            try:
                for start, name, values in self._earlier(rows):
                    values = values[:, columns[name]] if columns and name in columns else values
                    if values.ndim == 2:  # rows from before a frame grew lack its later values
                        missing = len(self._row[name]) - values.shape[1]
                        values = np.pad(values, ((0, 0), (0, max(missing, 0))), constant_values=np.nan)
                        values = values[:, : len(self._row[name])]
                    _write(descriptor, values.tobytes(), offsets[name] + start * self._row[name].nbytes)
                page = bytearray(os.pread(descriptor, PAGE, 0))
                # A header has a dataset's shape, then its largest shape: the same, since it is contiguous.
                firsts = [page.index(struct.pack(f"<{2 * len(shape)}Q", *shape, *shape), at) for at, shape in headers]
                places = [
                    first + 8 * k for first, (_, shape) in zip(firsts, headers, strict=True) for k in (0, len(shape))
                ]
                _write_length(descriptor, page, places, len(rows))
            except BaseException:
                os.close(descriptor)
                raise
        self.close()
        self._descriptor, self._offsets, self._page, self._places = descriptor, offsets, page, places
        self.length, self._room = len(rows), room

    def append(self, row: Mapping[str, Any]) -> None:
        if self.length == self._room:
            self.rewrite(np.arange(self.length))
        assert self._descriptor is not None
        try:
            for name, example in self._row.items():
                values = np.asarray(row[name], example.dtype).tobytes()
                _write(self._descriptor, values, self._offsets[name] + self.length * example.nbytes)
            _write_length(self._descriptor, self._page, self._places, self.length + 1)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None
        self.length += 1

    def sync(self) -> None:
        if self._descriptor is not None:
            os.fsync(self._descriptor)

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
        self._descriptor = None

    def _lay_out(self, path: Path, room: int) -> tuple[dict[str, int], list[tuple[int, tuple[int, ...]]]]:
        import h5py

        # The earliest format's headers have no checksums. Made before any data, they share the first page.
        with path.open("w+b") as stream, h5py.File(stream, "w", libver="earliest") as file:
            growing = {
                name: file.create_dataset(name, (max(room, 1), *example.shape), example.dtype, fill_time="never")
                for name, example in self._row.items()
            }
            for dataset in growing.values():
                dataset[-1] = 0  # claims the room
            offsets = {name: dataset.id.get_offset() for name, dataset in growing.items()}
            headers = [(h5py.h5o.get_info(dataset.id).addr, dataset.shape) for dataset in growing.values()]
            for name, values in self._fixed.items():
                file.create_dataset(name, data=values)
            file.attrs.update(self.attributes)
        return offsets, headers

    def _earlier(self, rows: np.ndarray) -> Iterator[tuple[int, str, np.ndarray]]:
        if not len(rows):
            return
        at_once = max(BYTES_AT_ONCE // self.row_bytes, 1)
        with opened(self._path) as file:
            for start in range(0, len(rows), at_once):
                wanted = rows[start : start + at_once]
                for name, example in self._row.items():
                    span = (
                        file[name][wanted[0] : wanted[-1] + 1]
                        if name in file
                        else np.full(wanted[-1] + 1 - wanted[0], np.nan)
                    )
                    yield start, name, span[wanted - wanted[0]].astype(example.dtype)


def _write_length(descriptor: int, page: bytearray, places: list[int], length: int) -> None:
    for place in places:
        struct.pack_into("<Q", page, place, length)
    _write(descriptor, bytes(page[min(places) : max(places) + 8]), min(places))


def _write(descriptor: int, content: bytes, offset: int) -> None:
    pending = memoryview(content)
    while pending:
        written = os.pwrite(descriptor, pending, offset)
        pending, offset = pending[written:], offset + written
