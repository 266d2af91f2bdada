"""A distributed mesh and its fields, gathered on one rank for writing."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from dirgnm.forward_models.periodic import may_be_periodic
from dirgnm.numerics.dofs import cell_nodes, global_numbers, own_vertices


def as_written(cells: np.ndarray, mesh: Any) -> np.ndarray:
    """Return Firedrake's `cells` as files have them: a quadrilateral's corners go around it."""
    if mesh.ufl_cell().cellname != "quadrilateral":
        return cells
    is_flat = mesh.geometric_dimension < 3  # or else four corners would be a tetrahedron
    return cells[:, [0, 1, 3, 2]] if is_flat else cells[:, [0, 1, 3, 0, 3, 2]].reshape(-1, 3)


class WholeMesh:
    """The mesh and its fields on rank 0, with the vertices sorted by position. Its methods are collective."""

    def __init__(self, space: Any, window: tuple[np.ndarray, np.ndarray]) -> None:
        mesh, self.comm, self.window = space.mesh(), space.comm, np.array(window)
        vertices, by_cell = mesh.coordinates.function_space(), space.finat_element.is_dg()
        nodes = self._joined(own_vertices(mesh))
        cells = self._joined(global_numbers(vertices)[cell_nodes(vertices)])
        values = self._joined(global_numbers(space)[cell_nodes(space)])  # which of the field's each cell has
        if self.comm.rank:
            return
        keys = np.round(nodes / np.ptp(nodes), 9)
        if may_be_periodic(mesh):  # each cell has corners of its own, and the seam's vertices lie in two places
            _, order, numbers = np.unique(keys[:, ::-1], axis=0, return_index=True, return_inverse=True)
        else:
            numbers = np.argsort(order := np.lexsort([*nodes.T, *keys.T]))  # zones' vertices may share a key
        self.nodes, self.cells = nodes[order], numbers.ravel()[cells].astype(np.int32)
        rows, columns = self.cells.ravel(), np.broadcast_to(values, cells.shape).ravel()
        if not by_cell:
            rows, first = np.unique(rows, return_index=True)
            columns = columns[first]
        self._to_nodes = sparse.csr_array((1 / np.bincount(rows)[rows], (rows, columns)))
        self.cells = as_written(self.cells, mesh)

    def at_nodes(self, values: np.ndarray) -> np.ndarray:
        """Gather a field's values at the vertices on rank 0. A field of cells is averaged around each vertex."""
        whole = self._joined(values)
        return whole if self.comm.rank else self._to_nodes @ whole

    def _joined(self, own: np.ndarray) -> np.ndarray:
        return own if self.comm.size == 1 else np.concatenate(self.comm.gather(own) or [own[:0]])
