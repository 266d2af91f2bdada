"""The mesh of a field's series: gathered on rank 0, or so large that each rank writes its own vertices and cells."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import no_annotations

from dirgnm.core.shared_file import CAN_SHARE, reserve, share_of, written_by_all
from dirgnm.core.whole_mesh import WholeMesh, as_written
from dirgnm.data.writers import write_arrays
from dirgnm.forward_models.boundary import is_on_boundary
from dirgnm.forward_models.periodic import may_be_periodic
from dirgnm.numerics.algebra import SparseMatrix
from dirgnm.numerics.dofs import cell_nodes, global_numbers, own_cell_count, own_size, own_vertices
from dirgnm.numerics.parallel import on_root, total
from dirgnm.numerics.routing import Route
from dirgnm.results.patterns import PATTERNS, SHARED_PATTERNS, ErrorPatterns
from dirgnm.run.series import SeriesWriter
from dirgnm.run.shared_series import SharedSeriesWriter

MOST_GATHERED = 250_000  # cells of other ranks that rank 0 takes in, at about 0.4 kB each
MOST_MOVED = 1e-5  # of the coordinates' size, between runs: a calibration that moves the mesh is not exact


class GatheredMesh(WholeMesh):
    """A mesh whose files rank 0 writes. Its methods are those of a `SharedMesh`."""

    def writer(self, folder: Path, *settings: Any) -> SeriesWriter | None:
        """Return the writer of its series on rank 0, and None on the others."""
        return None if self.comm.rank else SeriesWriter(folder, self, *settings)

    def route_from(self, nodes: np.ndarray) -> Route:
        """Return the way from a stored series' `nodes` to its own. For rank 0."""
        return Route(fd.COMM_SELF, nodes, self.nodes, tolerance=np.inf)

    def details(self, *_: Any) -> dict[str, np.ndarray]:
        """Return no details, since the run's own page reads the series and the patterns."""
        return {}

    def write_patterns(self, folder: Path, patterns: ErrorPatterns, own: slice) -> None:
        """Write `patterns.npz`, for the values `own` of the unknowns."""
        fields = {name: self.at_nodes(each[..., own].T).T for name, each in patterns.fields().items()}
        gathered = ErrorPatterns(**fields, scatter=patterns.scatter)

        def write() -> None:
            write_arrays(folder / PATTERNS, gathered.stored(self.nodes))
            (folder / SHARED_PATTERNS).unlink(missing_ok=True)  # which would go first

        on_root(self.comm, write)


class SharedMesh:
    """This rank's part of a mesh whose vertices are those of all ranks in turn. Its methods are collective.

    Attributes:
        nodes, cells: this rank's. The cells' corners count all ranks' vertices.
        own_nodes, own_cells: where they lie among all.
        node_count, cell_count: of all ranks.
    """

    @no_annotations
    def __init__(self, space: Any, window: tuple[np.ndarray, np.ndarray]) -> None:
        mesh, self.comm, self.window = space.mesh(), space.comm, np.array(window)
        vertices, self.nodes = mesh.coordinates.function_space(), own_vertices(mesh)
        self.cells = as_written(global_numbers(vertices)[cell_nodes(vertices)], mesh)
        self.own_nodes, self.node_count = share_of(len(self.nodes), self.comm)
        self.own_cells, self.cell_count = share_of(len(self.cells), self.comm)
        self._seen: dict[str, np.ndarray] = {}
        self._sums: SparseMatrix | None = None
        if space.finat_element.is_dg():
            corners = fd.TestFunction(fd.FunctionSpace(mesh, "CG", 1))
            form = fd.TrialFunction(space) * corners / fd.CellVolume(mesh) * fd.dx
            self._sums = SparseMatrix(fd.assemble(form, mat_type="aij").petscmat)
            self._weights = self._sums.times(np.ones((1, own_size(space))))[0]

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """Return a field's values at this rank's vertices. A field of cells is averaged around each vertex."""
        if not self._sums:
            return values
        return (self._sums.times(np.atleast_2d(values)) / self._weights).reshape(*values.shape[:-1], len(self.nodes))

    def writer(self, folder: Path, *settings: Any) -> SeriesWriter:
        """Return this rank's writer of its series, with the `settings` of a `SeriesWriter`."""
        return SharedSeriesWriter(folder, self, *settings)

    def route_from(self, nodes: np.ndarray) -> Route:
        """Return the way to its own vertices from those of a stored series, of which this rank has read `nodes`."""
        return Route(self.comm, nodes, self.nodes, tolerance=MOST_MOVED)

    def details(
        self, frame: int, time: float | None, new: ErrorPatterns | None, draw: Callable[[np.ndarray], np.ndarray]
    ) -> dict[str, np.ndarray]:
        """Return what the run's own page needs of the series and of any `new` patterns, since it reads neither.

        `draw` makes the picture of a field from this rank's values of the unknowns.
        """
        if new:
            self._seen = {"seen": draw(new.seen)} if total(self.comm, np.isfinite(new.blur).any()) else {}
        return self._seen | {"frame": np.array(frame), "time": np.array(np.nan if time is None else time)}

    def write_patterns(self, folder: Path, patterns: ErrorPatterns, own: slice) -> None:
        """Write the arrays of `patterns.npz` as an HDF5 file, for the values `own` of the unknowns."""
        fields = {name: self.at_nodes(each[..., own]) for name, each in patterns.fields().items()}
        arrays = ErrorPatterns(**fields, scatter=patterns.scatter).stored(self.nodes)

        def lay_out(file: Any) -> None:
            reserve(file, "nodes", (self.node_count, self.nodes.shape[1]), float)
            for name, each in arrays.items():
                if name in fields:
                    reserve(file, name, (*each.shape[:-1], self.node_count), each.dtype)
                elif name != "nodes":
                    file[name] = each
            (folder / PATTERNS).unlink(missing_ok=True)

        with written_by_all(folder / SHARED_PATTERNS, self.comm, lay_out) as file:
            file["nodes"][self.own_nodes] = self.nodes
            for name in fields:
                file[name][..., self.own_nodes] = arrays[name]


SeriesMesh = GatheredMesh | SharedMesh


def mesh_to_write(space: Any, window: tuple[np.ndarray, np.ndarray]) -> SeriesMesh:
    """Return the mesh of a field's series: gathered on rank 0 unless it is large. Collective.

    That of a boundary is always gathered, since a run's own page has no other picture of its field.
    """
    comm, mesh = space.comm, space.mesh()
    is_large = total(comm, own_cell_count(mesh) * (comm.rank > 0)) > MOST_GATHERED
    can_share = CAN_SHARE and not (may_be_periodic(mesh) or is_on_boundary(space))
    return (SharedMesh if is_large and can_share else GatheredMesh)(space, window)
