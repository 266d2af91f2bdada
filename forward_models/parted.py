"""A mesh that is taken apart between its zones, for an unknown that may jump there.

It has the cells of the PDE's mesh, each on the same rank, and a vertex of its own for each zone that meets at one.
A continuous field on it is continuous within each zone, and no prior that is a PDE reaches from one into another.
"""

from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list

from dirgnm.forward_models.domain import Domain
from dirgnm.forward_models.triangulation import Triangulation
from dirgnm.numerics.dofs import cell_nodes, local_values, own_vertices
from dirgnm.numerics.neighbours import search_tree


def with_zones(domain: Domain, whole: Triangulation | None, zones: np.ndarray | None, overlap: float) -> Domain:
    """Return the `domain` with its `parted` mesh. Rank 0 has the `whole` one, and the number of each cell's zone.

    Zones reach into each other by `overlap`, since checkpoints and random draws tell values apart by their places.
    """
    comm, dimension = domain.mesh.comm, domain.dimension
    vertices, cells, of_vertices = np.zeros((0, dimension)), np.zeros((0, dimension + 1), np.int32), np.zeros(0, int)
    if whole and zones is not None:
        vertices, cells, of_vertices = _apart(whole, zones, overlap)
    own = _rows_among(whole.vertices[whole.cells].mean(axis=1) if whole else vertices, _centres(domain.mesh), comm)
    shares = comm.gather(own) or [own[:0]] * comm.size
    partition = np.array([len(each) for each in shares], fd.PETSc.IntType), np.concatenate(shares)
    plex = plex_from_cell_list(dimension, cells, vertices, comm)
    mesh = fd.Mesh(plex, comm=comm, distribution_parameters={"partition": partition} if comm.size > 1 else {})
    theirs = _rows_among(vertices[cells].mean(axis=1), _centres(mesh), comm)
    mesh.dirgnm_cells = np.argsort(theirs)[np.argsort(np.argsort(own))]
    return replace(domain, parted=mesh, zones=comm.bcast(of_vertices)[_rows_among(vertices, own_vertices(mesh), comm)])


def cell_order(mesh: Any) -> np.ndarray | slice:
    """For each own cell of the PDE's mesh, its number in `mesh`, which is that mesh itself or its parted one."""
    return getattr(mesh, "dirgnm_cells", slice(None))


def cell_means(unknown: Any) -> Any:
    """A Function of a parted mesh as its mean in each cell, which the PDE's mesh can take over; any other as it is."""
    mesh = unknown.function_space().mesh() if isinstance(unknown, fd.Function) else None
    return (
        fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(unknown) if hasattr(mesh, "dirgnm_cells") else unknown
    )


def _apart(whole: Triangulation, zones: np.ndarray, overlap: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The vertices, the cells, and each vertex's zone."""
    corners = np.column_stack([whole.cells.ravel(), zones.repeat(whole.cells.shape[1])])
    pairs, cells = np.unique(corners, axis=0, return_inverse=True)
    vertices, cells = whole.vertices[pairs[:, 0]], cells.reshape(whole.cells.shape).astype(np.int32)
    outwards = np.zeros_like(vertices)
    np.add.at(outwards, cells, vertices[cells] - vertices[cells].mean(axis=1, keepdims=True))
    shared = np.bincount(pairs[:, 0])[pairs[:, 0]] > 1
    vertices[shared] += overlap * outwards[shared] / np.linalg.norm(outwards[shared], axis=1, keepdims=True)
    return vertices, cells, pairs[:, 1]


def _centres(mesh: Any) -> np.ndarray:
    return local_values(mesh.coordinates)[cell_nodes(mesh.coordinates.function_space())].mean(axis=1)


def _rows_among(places: np.ndarray, own: np.ndarray, comm: Any) -> np.ndarray:
    """Which of rank 0's `places` each of this rank's `own` ones is."""
    shares = comm.gather(own)
    tree = shares and search_tree(places)
    return comm.scatter(shares and [tree.query(each)[1].astype(fd.PETSc.IntType) for each in shares])
