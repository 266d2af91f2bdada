"""`series.h5`, which has a row for each estimate, and `series.xdmf`, which shows it to ParaView."""

from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.spatial import KDTree

from dirgnm.data.atomic import replacing
from dirgnm.data.growing import GrowingFile, opened
from dirgnm.errors import InputError
from dirgnm.report.series import SERIES, SERIES_VERSION, check_version
from dirgnm.run.folder import XDMF

TOPOLOGIES = {(2, 3): "Triangle", (2, 4): "Quadrilateral", (3, 4): "Tetrahedron"}
XDMF_HEAD = (
    b'<?xml version="1.0"?>\n<Xdmf Version="2.0"><Domain>\n<Grid GridType="Collection" CollectionType="Temporal">\n'
)
XDMF_FOOT = b"</Grid>\n</Domain></Xdmf>\n"


class WholeMesh:
    """The mesh and its fields on rank 0, with the vertices sorted by position. Its methods are collective."""

    def __init__(self, space: Any, window: tuple[np.ndarray, np.ndarray]) -> None:
        mesh, self._comm, self.window = space.mesh(), space.comm, np.array(window)
        vertices = mesh.coordinates.function_space()
        corners = vertices.dof_dset.lgmap.applyBlock(vertices.cell_node_list[: mesh.cell_set.size].ravel())
        nodes = self._joined(mesh.coordinates.dat.data_ro.reshape(-1, mesh.geometric_dimension))
        cells = self._joined(corners.reshape(-1, vertices.cell_node_list.shape[1]))
        by_cell = space.finat_element.is_dg()
        # A field of cells is numbered as they are, by `cell_node_list`.
        self._own = space.cell_node_list[: mesh.cell_set.size].ravel() if by_cell else slice(None)
        if self._comm.rank:
            return
        order = np.lexsort(np.round(nodes / np.ptp(nodes), 9).T)
        self.nodes, self.cells = nodes[order], np.argsort(order)[cells].astype(np.int32)
        if self.cells.shape[1] == 2 * nodes.shape[1] == 4:
            self.cells = self.cells[:, [0, 1, 3, 2]]  # around the quadrilateral
        rows, columns = np.arange(len(nodes)), order
        if by_cell:
            rows, columns = self.cells.ravel(), np.repeat(np.arange(len(cells)), cells.shape[1])
        self._to_nodes = sparse.csr_array((1 / np.bincount(rows)[rows], (rows, columns)))

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """A field of cells is averaged around each vertex."""
        whole = self._joined(values[self._own])
        return whole if self._comm.rank else self._to_nodes @ whole

    def _joined(self, own: np.ndarray) -> np.ndarray:
        return own if self._comm.size == 1 else np.concatenate(self._comm.gather(own) or [own[:0]])


class Series:
    """For rank 0. A run that resumes after so many `steps` and `frames` keeps their rows, but not a final one."""

    def __init__(self, folder: Path, mesh: WholeMesh, every: int, gigabytes: float, steps: int, frames: int) -> None:
        self._folder, self._mesh, self._bytes, self._every = folder, mesh, 1e9 * gigabytes, every
        self._file: GrowingFile | None = None
        self._channels = 0
        self._steps, self._listed, self._frames_seen, self._last_time = steps, 0, frames, -np.inf
        self.notes: list[str] = []

    def add(self, frames: int, row: dict[str, Any]) -> None:
        """`frames` counts those that were received."""
        if self._file and len(row["predicted"]) != self._channels:
            self.close()
            self._file, self._steps = None, row["step"]
        file = self._file or self._open(row)
        if row["final"] or (frames - 1) // self._every >= -(-self._frames_seen // self._every):
            if (file.length + 1) * file.row_bytes > self._bytes and file.length > 1:
                self._thin(file)
            file.append(row)
        self._frames_seen = frames

    def _open(self, row: dict[str, Any]) -> GrowingFile:
        path, nodes, self._channels = self._folder / SERIES, self._mesh.nodes, len(row["predicted"])
        types = {"frame": np.int64, "step": np.int64, "final": np.uint8, "estimate": np.float32}
        timed, kept, columns = row["time"] is not None, np.zeros(0, dtype=int), None
        if self._steps and path.exists():
            try:
                with opened(path) as earlier:
                    check_version(earlier, path)
                    kept = np.flatnonzero((earlier["step"][()] <= self._steps) & (earlier["final"][()] == 0))
                    columns = {"estimate": KDTree(earlier["nodes"][()]).query(nodes)[1]}
                    timed |= "time" in earlier
                    self._every = max(self._every, int(earlier.attrs["every"]))
            except (OSError, KeyError) as error:
                raise InputError(f"{path} is damaged ({error}); remove it to resume without its rows") from None
        example = {name: np.asarray(row[name], types.get(name, float)) for name in row if timed or name != "time"}
        attributes = {"format": np.bytes_("dirgnm-series"), "format_version": SERIES_VERSION, "every": self._every}
        fixed = {"nodes": nodes, "cells": self._mesh.cells, "window": self._mesh.window}
        self._file = GrowingFile(path, example, fixed, attributes)
        self._file.rewrite(kept, columns=columns)
        return self._file

    def _thin(self, file: GrowingFile) -> None:
        self._every = file.attributes["every"] = 2 * self._every
        file.rewrite(np.arange(0, file.length, 2))
        self._listed, self._last_time = 0, -np.inf
        self.list_rows()
        self.notes[:] = [f"{SERIES} reached output.series_size, so it now has a row for every {self._every} frames."]

    def list_rows(self) -> None:
        """Bring the XDMF file up to date, by writing over its closing lines."""
        if not self._file or self._file.length == self._listed:
            return
        with opened(self._folder / SERIES) as file:
            times = file["time" if "time" in file else "frame"][self._listed :].tolist()
        path, rows = self._folder / XDMF, enumerate(times, self._listed)
        if self._listed:
            with path.open("r+b") as text:
                text.seek(-len(XDMF_FOOT), 2)
                text.write(b"".join(self._grid(*row) for row in rows) + XDMF_FOOT)
        else:
            with replacing(path) as draft, draft.open("wb") as text:
                text.writelines(chain([XDMF_HEAD], (self._grid(*row) for row in rows), [XDMF_FOOT]))
        self._listed += len(times)

    def _grid(self, row: int, time: float) -> bytes:
        (count, dimension), (cells, corners) = self._mesh.nodes.shape, self._mesh.cells.shape
        # ParaView shows one row for each time, so the final one comes a moment after the last frame's.
        time = self._last_time = time if time > self._last_time else max(self._last_time, 0) + 1e-3
        nodes = _item("nodes", "Float", 8, count, dimension)
        return (
            f'<Grid><Time Value="{time!r}"/><Topology TopologyType="{TOPOLOGIES[dimension, corners]}" '
            f'NumberOfElements="{cells}">{_item("cells", "Int", 4, cells, corners)}</Topology>'
            f'<Geometry GeometryType="{"XYZ"[:dimension]}">{nodes}</Geometry>'
            f'<Attribute Name="estimate" Center="Node"><DataItem ItemType="HyperSlab" Dimensions="1 {count}">'
            f'<DataItem Dimensions="3 2">{row} 0 1 1 1 {count}</DataItem>'
            f"{_item('estimate', 'Float', 4, row + 1, count)}</DataItem></Attribute></Grid>\n"
        ).encode()

    def sync(self) -> None:
        """Before a checkpoint, whose rows must outlast it."""
        if self._file:
            self._file.sync()

    def finish(self) -> None:
        """Give back the room to spare."""
        if self._file:
            self._file.rewrite(np.arange(self._file.length), spare=False)
            self.list_rows()

    def close(self) -> None:
        if self._file:
            self._file.close()


def _item(name: str, kind: str, precision: int, rows: int, columns: int) -> str:
    layout = f'NumberType="{kind}" Precision="{precision}" Dimensions="{rows} {columns}"'
    return f'<DataItem Format="HDF" {layout}>{SERIES}:/{name}</DataItem>'
