"""`SharedSeriesWriter`: the series of a large mesh, in the same two files, whose fields pass through no one rank."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np
from mpi4py import MPI

from dirgnm.core.shared_file import make_room, reserve, written_by_all
from dirgnm.data.atomic import writing
from dirgnm.data.series_file import JOURNAL, SERIES, Row, StoredSeries, journal_parts, open_series
from dirgnm.errors import InputError
from dirgnm.numerics.parallel import on_root, own_channels, together, total
from dirgnm.run.series import SeriesWriter

if TYPE_CHECKING:
    from dirgnm.run.series_mesh import SharedMesh


class SharedSeriesWriter(SeriesWriter):
    """A `SeriesWriter` on every rank, for rows that hold the rank's own vertices. What writes is collective."""

    def __init__(self, folder: Path, mesh: "SharedMesh", *others: Any) -> None:
        self._comm, self._share = mesh.comm, mesh
        super().__init__(folder, mesh, *others)

    @property
    def _shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        share = self._share
        return (share.node_count, share.nodes.shape[1]), (share.cell_count, share.cells.shape[1])

    def _once(self, action: Callable[[], Any]) -> Any:
        return on_root(self._comm, action)

    def merge_alone(self) -> None:
        """Leave the rows in the journal, since a merge needs all ranks."""

    @contextmanager
    def _stored(self) -> Iterator[StoredSeries | None]:
        """A node that sees older files than the others would write wrong rows, or wait for ever."""
        with ExitStack() as files:
            with together(self._comm, np.inf):
                stored = files.enter_context(open_series(self._folder))
            if len({*self._comm.allgather(None if stored is None else (stored.revision, len(stored)))}) > 1:
                raise InputError(f"the ranks see different files in {self._folder}, which all nodes must share")
            yield stored

    def _append(self, row: Row, new_channels: list[str]) -> None:
        """The header comes last, since readers stop at one of zeros."""
        path, (header, names, *fields, predicted) = self._folder / JOURNAL, journal_parts(row, new_channels)
        field_size = 4 * self._share.node_count
        first = len(header) + len(names)

        def extend() -> int:
            start = self._open_journal().path.stat().st_size
            make_room(path, start, first + len(fields) * field_size + len(predicted))
            return start

        start = self._once(extend)
        own = {first + k * field_size + 4 * self._share.own_nodes.start: each for k, each in enumerate(fields)}
        if not self._comm.rank:
            own |= {first + len(fields) * field_size: predicted} | ({len(header): names} if names else {})
        file = MPI.File.Open(self._comm, str(path), MPI.MODE_WRONLY)
        try:
            for pieces in (own, {} if self._comm.rank else {0: header}):
                with together(self._comm), writing(path):
                    for offset, content in pieces.items():
                        file.Write_at(start + offset, content)
                file.Sync()
                self._comm.Barrier()  # a rank's `Sync` may return before another's
        finally:
            file.Close()

    def _write(self, stored: StoredSeries | None, rows: range) -> None:
        share = self._share

        def lay_out(file: h5py.File) -> None:
            file.attrs["shared"] = 1
            for name, shape, kind in zip(("nodes", "cells"), self._shapes, (float, share.cells.dtype), strict=True):
                reserve(file, name, shape, kind)
            self._lay_out(file, stored, rows)

        read = self._reader_of(stored) if stored else None
        with written_by_all(self._folder / SERIES, self._comm, lay_out) as file:
            file["nodes"][share.own_nodes], file["cells"][share.own_cells] = share.nodes, share.cells
            if read:
                self._fill(file, read, rows, share.own_nodes)

    def _add_field(self, file: h5py.File, name: str, rows: int) -> None:
        reserve(file, name, (rows, self._share.node_count), "<f4")

    def _reader_of(self, stored: StoredSeries) -> Callable[[str, range], np.ndarray]:
        """Other ranks have numbered the vertices otherwise. Then each rank reads a stretch, and passes it on."""
        share, comm = self._share, self._comm
        with together(comm, np.inf):
            is_same = np.array_equal(stored.nodes_at(share.own_nodes), share.nodes)
            held = own_channels(stored.node_count, comm)
            places = stored.nodes_at(held)
        if not total(comm, not is_same):
            return lambda name, rows: stored.read(name, rows, np.r_[share.own_nodes])
        route = share.route_from(places)
        if not route.complete:
            raise InputError(f"{self._folder / SERIES} is of another mesh; remove it to go on without its rows")
        return lambda name, rows: route.carry(stored.read(name, rows, np.r_[held]))
