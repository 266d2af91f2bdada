"""Firedrake's degrees of freedom as NumPy arrays. No other module touches PyOP2, the layer below Firedrake.

A rank *owns* some nodes and cells of a mesh. Its *local* nodes are its own ones, followed by the ghost nodes that
other ranks own. Functions that read or write values are collective.
"""

from typing import Any

import numpy as np
from firedrake import COMM_SELF
from pyop2.compilation import load


def own_values(function: Any) -> np.ndarray:
    """A flat copy of this rank's own values of a Function or Cofunction."""
    with function.dat.vec_ro as vector:
        return vector.array_r.copy()


def set_values(function: Any, values: np.ndarray) -> Any:
    """Overwrite this rank's own values of a Function or Cofunction, and return it."""
    with function.dat.vec_wo as vector:
        vector.array_w[:] = values
    return function


def own_size(space: Any) -> int:
    """The length of `own_values` for a function of `space`."""
    return space.dof_dset.layout_vec.local_size


def local_values(function: Any) -> np.ndarray:
    """A copy of a Function's values with a row for each local node, ghost nodes included."""
    return function.dat.data_ro_with_halos.copy()


def set_local_values(function: Any, values: Any, nodes: np.ndarray | slice = slice(None)) -> None:
    """Overwrite a Function at the local `nodes`. Ranks that share a node must give it the same value."""
    function.dat.data_with_halos[nodes] = values


def own_vertices(mesh: Any) -> np.ndarray:
    """The coordinates of this rank's own vertices, a row each."""
    return own_values(mesh.coordinates).reshape(-1, mesh.geometric_dimension)


def own_cell_count(mesh: Any) -> int:
    """The number of cells that this rank owns."""
    return mesh.cell_set.size


def cell_nodes(space: Any) -> np.ndarray:
    """The local numbers of the nodes of `space`, with a row for each of this rank's own cells."""
    return space.cell_node_list[: own_cell_count(space.mesh())]


def own_outer_facets(mesh: Any, tag: Any = None) -> tuple[np.ndarray, np.ndarray]:
    """The own cell of each outer facet, and which of its sides that is; of all, or of those with a `tag`."""
    facets = mesh.exterior_facets
    cells, sides = facets.facet_cell.ravel(), facets.local_facet_dat.data_ro_with_halos.ravel()
    if tag is not None:
        tagged = facets.subset(tag).indices if tag in list(facets.unique_markers) else []
        cells, sides = cells[tagged], sides[tagged]
    is_own = cells < own_cell_count(mesh)
    return cells[is_own], sides[is_own]


def global_numbers(space: Any) -> np.ndarray:
    """The global number of each local node of `space`."""
    return space.dof_dset.lgmap.block_indices


def constant_values(constant: Any) -> np.ndarray:
    """A copy of the values of a Constant."""
    return constant.dat.data_ro.copy()


def set_constant(constant: Any, values: np.ndarray) -> None:
    """Overwrite a Constant, unseen by pyadjoint's tape."""
    constant.dat.data = values


def compile_c(source: str) -> Any:
    """A ctypes library of C `source`, built by Firedrake's compiler and kept in its cache. Not collective."""
    return load(source, "c", comm=COMM_SELF)
