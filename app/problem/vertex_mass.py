"""The mass matrix of frames that hold a value for every vertex."""

from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse as sparse

from dirgnm.forward_models.domain import node_coordinates
from dirgnm.numerics.neighbours import search_tree
from dirgnm.numerics.parallel import joined


def vertex_mass(mesh: Any, vertices: np.ndarray, frame_size: int) -> sparse.csr_array:
    """Return the mass matrix of linear elements in the order of `vertices`, with a block for each state of a frame.

    Like a frame, it is whole on every rank.
    """
    space = fd.FunctionSpace(mesh, "CG", 1)
    own = fd.assemble(fd.TrialFunction(space) * fd.TestFunction(space) * fd.dx, mat_type="aij").petscmat
    starts, columns, values = own.getValuesCSR()
    rows = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, space.dim()))
    order = search_tree(joined(mesh.comm, node_coordinates(space).T).T).query(vertices)[1]
    mass = sparse.vstack(mesh.comm.allgather(rows), format="csr")[order][:, order]
    return sparse.csr_array(sparse.block_diag([mass] * (frame_size // len(vertices))))
