"""Linear observations of a function, in the user's order whatever the partition."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from pyadjoint import no_annotations

from dirgnm.errors import InputError
from dirgnm.numerics.algebra import SparseMatrix
from dirgnm.numerics.dofs import cell_nodes, global_numbers, local_values, own_size, own_values, set_values
from dirgnm.numerics.parallel import total
from dirgnm.numerics.simplices import containing

# Of a cell's width. Firedrake's default, half a cell, would accept a sensor well outside the mesh;
# this much lets a sensor lie on a curved wall that the mesh cuts off.
POINT_TOLERANCE = 0.02
ROUNDING = 1e-13  # a smaller weight of a node is none


@dataclass(frozen=True)
class Observation:
    """A sparse matrix with a row for each value, and a column for each of this rank's own unknowns."""

    matrix: sparse.csr_array
    comm: Any

    @property
    def size(self) -> int:
        """The number of observed values."""
        return self.matrix.shape[0]

    def of(self, fields: np.ndarray) -> np.ndarray:
        """The values of a field, or of each row of fields, on every rank."""
        return total(self.comm, (self.matrix @ fields.T).T)

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `of`: this rank's part of the load for `values`, or for each row of them."""
        return (self._transpose @ values.T).T

    @cached_property
    def _transpose(self) -> sparse.csc_array:
        return self.matrix.T

    def padded(self, size: int) -> "Observation":
        """The same with further values that are zero, up to `size`."""
        zeros = sparse.csr_array((size - self.size, self.matrix.shape[1]))
        return Observation(sparse.csr_array(sparse.vstack([self.matrix, zeros])), self.comm)


@no_annotations
def locate(space: Any, points: np.ndarray, tolerance: float) -> tuple[Observation, np.ndarray]:
    """Evaluation at rank 0's `points`, and which of them lie in the mesh. The others read zero.

    The values come part by part of a mixed space; within a part point by point, with a point's components together.
    """
    return (_in_simplices if _is_plain(space) else _by_firedrake)(space, points, tolerance)


def _is_plain(space: Any) -> bool:
    """Whether `space` has scalar polynomials on straight simplices that fill their space."""
    mesh = space.mesh().unique()
    if len(space) > 1 or space.value_shape or space.boundary_set or mesh.extruded:
        return False
    element, shape = space.ufl_element(), mesh.coordinates.ufl_element()
    straight = (shape.family(), shape.degree(), mesh.topological_dimension) == ("Lagrange", 1, mesh.geometric_dimension)
    return straight and element.family() in ("Lagrange", "Discontinuous Lagrange")


def _in_simplices(space: Any, points: np.ndarray, tolerance: float) -> tuple[Observation, np.ndarray]:
    """Firedrake's way would spend half a second on generating code."""
    comm, coordinates = space.comm, space.mesh().coordinates
    points = comm.bcast(np.asarray(points, dtype=float))  # a script's random sensors may differ between the ranks
    vertices = local_values(coordinates).reshape(-1, points.shape[1])
    cells, shares, distances = containing(vertices, cell_nodes(coordinates.function_space()), points, tolerance)
    least, ranks = distances.copy(), np.full(len(points), comm.rank)
    comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
    ranks[distances > least] = comm.size
    comm.Allreduce(MPI.IN_PLACE, ranks, MPI.MIN)
    own = np.flatnonzero((ranks == comm.rank) & np.isfinite(least))
    places = np.vstack([shares[own, 1:], np.zeros(points.shape[1])])  # FIAT needs at least one
    weights = space.finat_element.fiat_equivalent.tabulate(0, places)[(0,) * points.shape[1]].T[:-1]
    kept = np.abs(weights) >= ROUNDING
    entries = own[np.nonzero(kept)[0]], global_numbers(space)[cell_nodes(space)[cells[own]]][kept], weights[kept]
    # A cell's nodes may be another rank's.
    ends = np.cumsum([0, *comm.allgather(own_size(space))])
    owners = np.searchsorted(ends, entries[1], side="right") - 1
    sent = {rank: [each[owners == rank] for each in entries] for rank in (comm.rank, *np.unique(owners))}
    received = filter(None, comm.alltoall([sent.get(rank) for rank in range(comm.size)]))
    rows, columns, values = map(np.concatenate, zip(*received, strict=True))
    matrix = sparse.csr_array((values, (rows, columns - ends[comm.rank])), (len(points), own_size(space)))
    return Observation(matrix, comm), np.isfinite(least)


def _by_firedrake(space: Any, points: np.ndarray, tolerance: float) -> tuple[Observation, np.ndarray]:
    comm, mesh = space.comm, space.mesh().unique()
    cloud = fd.VertexOnlyMesh(mesh, points, missing_points_behaviour="ignore", tolerance=tolerance)
    given, values = fd.FunctionSpace(cloud.input_ordering, "DG", 0), fd.FunctionSpace(cloud, "DG", 0)
    # The cloud reorders its points; carrying their indices through it tells how.
    reordering = fd.assemble(fd.interpolate(fd.TrialFunction(values), given), mat_type="matfree").petscmat
    indices = SparseMatrix(reordering).transposed_times(np.arange(own_size(given))[None])[0]
    order = np.concatenate(comm.allgather(np.rint(indices).astype(int)))

    def evaluation(part: Any) -> sparse.csr_array:
        if part.ufl_element().family() == "Real":
            return sparse.csr_array(np.ones((len(points), own_size(part))))
        shape, size = part.value_shape, part.value_size
        target = fd.TensorFunctionSpace(cloud, "DG", 0, shape=shape) if shape else values
        matrix = fd.assemble(fd.interpolate(fd.TrialFunction(part), target), mat_type="aij").petscmat
        by_unknown = matrix.transpose(fd.PETSc.Mat())
        starts, columns, weights = by_unknown.getValuesCSR()
        by_unknown.destroy()
        weights[np.abs(weights) < ROUNDING] = 0
        rows = order[columns // size] * size + columns % size
        transposed = sparse.csr_array((weights, rows, starts), shape=(len(starts) - 1, len(points) * size))
        transposed.eliminate_zeros()
        return transposed.T

    parts = [space] if len(space) == 1 else [part.collapse() for part in space.subspaces]
    matrix = sparse.csr_array(
        sparse.block_diag([evaluation(part) for part in parts]) if len(parts) > 1 else evaluation(space)
    )
    return Observation(matrix, comm), np.isin(np.arange(len(points)), order)


def at_points(space: Any, points: np.ndarray, what: str = "sensor") -> Observation:
    """The values of a function at `points`, all of which must lie in the mesh, in the order of `locate`."""
    observation, inside = locate(space, points, POINT_TOLERANCE)
    if not inside.all():
        outside = np.flatnonzero(~inside)
        place = ", ".join(f"{x:g}" for x in points[outside[0]])
        more = f", and {len(outside) - 1} more" if len(outside) > 1 else ""
        raise InputError(f"{what} {outside[0] + 1} at ({place}) lies outside the mesh{more}")
    return observation


@no_annotations
def integrals(forms: Sequence[Any]) -> Observation:
    """The observation of one value ℓ(p) for each of the `forms` ℓ(w), which are linear in their test function."""
    rows = [sparse.csr_array(own_values(fd.assemble(form))[None]) for form in forms]
    return Observation(sparse.csr_array(sparse.vstack(rows)), forms[0].arguments()[0].function_space().comm)


def densities(space: Any, loads: np.ndarray) -> list[Any]:
    """For each row, the function d whose ∫ d w are those loads: a point source that a form can hold."""
    exact = {"solver_parameters": {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-13}}
    duals = [set_values(fd.Cofunction(space.dual()), load) for load in loads]
    return [dual.riesz_representation("L2", solver_options=exact) for dual in duals]
