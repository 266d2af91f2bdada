"""A part of a mesh's boundary as a mesh of its own, and the extension of its fields to the whole mesh.

Firedrake's `Submesh` will not do: it ignores coordinates that were changed, and crashes on a periodic mesh.
"""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from firedrake.mesh import plex_from_cell_list
from pyadjoint import stop_annotating

from dirgnm.errors import InputError
from dirgnm.forward_models.domain import node_coordinates
from dirgnm.forward_models.periodic import cell_corners, seam_of, wrapped
from dirgnm.numerics.dofs import cell_nodes, local_values, own_outer_facets
from dirgnm.numerics.neighbours import search_tree
from dirgnm.numerics.parallel import total

TIE_BREAK = 1e-7 * np.array([1, 0.618, 0.382])  # of the extent: a shift that makes one of two equally near nodes nearer


def boundary_mesh(mesh: Any, tags: int | str | Sequence[int] = "on_boundary") -> Any:
    """The facets of `mesh` with these `tags`, as a mesh of their own: a curve, or a surface in 3D.

    An unknown in a "CG" space on it has its prior, its intervals and its results there. The simulation still gets a
    Function of `mesh`, in which each node has the value of the boundary's nearest one. Move `mesh` before this call.
    """
    if mesh.extruded or mesh.topological_dimension < 2:
        raise InputError('a boundary unknown needs a 2D or 3D mesh that is not extruded. In 1D it is a number, of "R"')
    with stop_annotating():
        corners = np.concatenate(mesh.comm.allgather(_own_facets(mesh, tags)))
    points = corners.reshape(-1, mesh.geometric_dimension)
    rounded = np.round((points - points.min(axis=0)) / np.ptp(points, axis=0).max(), 9)
    _, first, numbers = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    cells = numbers.reshape(corners.shape[:2]).astype(np.int32)
    cells = cells[:, [0, 1, 3, 2]] if corners.shape[1] == 4 else cells  # around a quadrilateral
    held = slice(0 if mesh.comm.rank else None)
    plex = plex_from_cell_list(mesh.topological_dimension - 1, cells[held], points[first][held], mesh.comm)
    boundary = fd.Mesh(plex, dim=mesh.geometric_dimension, comm=mesh.comm)
    boundary.dirgnm_whole = mesh
    return boundary


def whole_of(mesh: Any) -> Any:
    """The mesh that `mesh` is a `boundary_mesh` of; else itself."""
    return getattr(mesh, "dirgnm_whole", mesh)


def is_on_boundary(space: Any) -> bool:
    """Whether `space` is one of a `boundary_mesh`."""
    return whole_of(space.mesh()) is not space.mesh()


def _own_facets(mesh: Any, tags: int | str | Sequence[int]) -> np.ndarray:
    """`[facet, corner, axis]`, of the tagged outer facets of this rank's cells."""
    corners, found = cell_corners(mesh), []
    space = corners.function_space()
    ends = np.array([*space.finat_element.cell.get_topology()[mesh.topological_dimension - 1].values()])
    for tag in np.ravel(tags).tolist() or [""]:
        cells, sides = own_outer_facets(mesh, None if tag == "on_boundary" else tag)
        if not total(mesh.comm, len(cells)):
            raise InputError(f"the mesh has no outer facets with the tag {tag!r}")
        found.append(cell_nodes(space)[cells[:, None], ends[sides]])
    return local_values(corners)[np.unique(np.concatenate(found), axis=0)]


class Extension:
    """Gives each node of the whole mesh the value of the nearest node of `space`, which is on a `boundary_mesh`.

    Attributes:
        whole: the space of the same kind on the whole mesh.
    """

    def __init__(self, space: Any) -> None:
        mesh, element, self._comm = whole_of(space.mesh()), space.ufl_element(), space.comm
        if element.family() not in ("Lagrange", "Q"):
            raise InputError(f'an unknown on a boundary needs "CG" elements, not {element.family()}')
        self.whole = fd.FunctionSpace(mesh, "CG", element.degree())
        if space.value_shape:
            self.whole = fd.TensorFunctionSpace(
                mesh, "CG", element.degree(), space.value_shape, element.symmetry() or None
            )
        shares = self._comm.allgather(node_coordinates(space))
        nodes, targets = np.concatenate(shares), wrapped(node_coordinates(self.whole), seam_of(mesh))
        nearest = search_tree(nodes).query(targets + np.ptp(nodes, axis=0).max() * TIE_BREAK[: nodes.shape[1]])[1]
        picks = sparse.eye_array(len(nodes), format="csr")[nearest]
        self._matrix = sparse.kron(picks, sparse.eye_array(space.block_size), format="csr")
        ends = space.block_size * np.cumsum([0, *map(len, shares)])
        self._own = slice(*ends[self._comm.rank :][:2])

    def of(self, rows: np.ndarray) -> np.ndarray:
        """This rank's values on the whole mesh, for each row of its values on the boundary."""
        return (self._matrix @ np.hstack(self._comm.allgather(rows)).T).T

    def transposed(self, rows: np.ndarray) -> np.ndarray:
        """The transpose of `of`."""
        return total(self._comm, (self._matrix.T @ rows.T).T)[:, self._own]
