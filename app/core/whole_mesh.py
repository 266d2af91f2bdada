"""A distributed mesh and its fields, gathered on one rank for writing."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from dirgnm.numerics.dofs import cell_nodes, global_numbers, own_vertices
from dirgnm.results.patterns import ErrorPatterns


class WholeMesh:
    """The mesh and its fields on rank 0, with the vertices sorted by position. Its methods are collective."""

    def __init__(self, space: Any, window: tuple[np.ndarray, np.ndarray]) -> None:
        mesh, self._comm, self.window = space.mesh(), space.comm, np.array(window)
        vertices = mesh.coordinates.function_space()
        nodes = self._joined(own_vertices(mesh))
        cells = self._joined(global_numbers(vertices)[cell_nodes(vertices)])
        by_cell = space.finat_element.is_dg()
        # A field of cells is numbered as they are, by `cell_nodes`.
        self._own = cell_nodes(space).ravel() if by_cell else slice(None)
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
        """Gather a field's values at the vertices on rank 0. A field of cells is averaged around each vertex."""
        whole = self._joined(values[self._own])
        return whole if self._comm.rank else self._to_nodes @ whole

    def patterns(self, patterns: ErrorPatterns, own: slice) -> dict[str, np.ndarray]:
        """Gather the arrays of `patterns.npz` on rank 0, for the values `own` of the unknowns."""
        fields = {name: self.at_nodes(each[..., own].T).T for name, each in patterns.fields().items()}
        return {} if self._comm.rank else ErrorPatterns(**fields, scatter=patterns.scatter).stored(self.nodes)

    def _joined(self, own: np.ndarray) -> np.ndarray:
        return own if self._comm.size == 1 else np.concatenate(self._comm.gather(own) or [own[:0]])
