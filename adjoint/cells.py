"""Work cell by cell, on many fields at once. Arrays have a row for each node."""

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from dirgnm.adjoint.unknowns import is_scalar
from dirgnm.forward_models.parted import cell_order
from dirgnm.numerics.algebra import Assembly
from dirgnm.numerics.dofs import cell_nodes, global_numbers, own_cell_count, own_size
from dirgnm.numerics.parallel import total


class Cells:
    """This rank's own cells, and their nodes in a scalar space. Nodes of other ranks come after its own."""

    def __init__(self, space: Any) -> None:
        self._comm, self.own = space.comm, own_size(space)
        self.nodes = cell_nodes(space)
        numbers = global_numbers(space)
        self.size, ends = len(numbers), np.cumsum(self._comm.allgather(self.own))
        foreign = np.unique(self.nodes[self.nodes >= self.own])
        owners = np.searchsorted(ends, numbers[foreign], side="right")
        self._ghosts = [foreign[owners == rank] for rank in range(self._comm.size)]
        wanted = self._comm.alltoall([numbers[each] for each in self._ghosts])
        self._shared = [each - (ends[self._comm.rank] - self.own) for each in wanted]

    def fill(self, values: np.ndarray) -> None:
        """Fetch the rows of ghost nodes from their owners, in place."""
        for rows, received in zip(self._ghosts, self._exchanged(values, self._shared), strict=True):
            values[rows] = received

    def summed(self, values: np.ndarray) -> np.ndarray:
        """The own nodes' rows, with what the other ranks hold for them added in place."""
        for rows, received in zip(self._shared, self._exchanged(values, self._ghosts), strict=True):
            values[rows] += received
        return values[: self.own]

    def _exchanged(self, values: np.ndarray, rows: list[np.ndarray]) -> list[np.ndarray]:
        return self._comm.alltoall([values[each] for each in rows])


class CellValues:
    """The `nodes` of an unknown in each own cell of the PDE's mesh, among `size` rows. A scalar is one node of all."""

    def __init__(self, space: Any) -> None:
        self._comm, self._cells = space.comm, None if is_scalar(space) else Cells(space)
        nodes = self._cells.nodes if self._cells else np.zeros((own_cell_count(space.mesh()), 1), dtype=int)
        self.nodes, self.size = nodes[cell_order(space.mesh())], self._cells.size if self._cells else 1

    def with_ghosts(self, values: np.ndarray) -> np.ndarray:
        """All rows, from the own nodes' `values`."""
        whole = np.zeros((self.size, *values.shape[1:]))
        whole[: len(values)] = values
        if not self._cells:
            return total(self._comm, whole)
        self._cells.fill(whole)
        return whole

    def summed(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `with_ghosts`."""
        return self._cells.summed(values) if self._cells else total(self._comm, values)[: int(self._comm.rank == 0)]


class LocalMeans:
    """Averages fields of a `space` over about one cell. Its values lie at the vertices, or in the cells. Collective."""

    def __init__(self, space: Any) -> None:
        self._cells = Cells(fd.FunctionSpace(space.mesh(), "CG", 1))
        self._order = cell_nodes(space)[:, 0] if space.finat_element.is_dg() else None

    def of(self, values: np.ndarray) -> np.ndarray:
        """The means around this rank's `values`, which have a column for each field."""
        if self._order is None:
            return self._at_vertices(self._in_cells(values))
        return self._in_cells(self._at_vertices(values[self._order]))[np.argsort(self._order)]

    def _in_cells(self, values: np.ndarray) -> np.ndarray:
        whole = np.pad(values, ((0, self._cells.size - len(values)), (0, 0)))
        self._cells.fill(whole)
        return whole[self._cells.nodes].mean(axis=1)

    def _at_vertices(self, values: np.ndarray) -> np.ndarray:
        sums = np.zeros((self._cells.size, values.shape[1] + 1))
        np.add.at(sums, self._cells.nodes, np.column_stack([np.ones(len(values)), values])[:, None])
        sums = self._cells.summed(sums)
        return sums[:, 1:] / sums[:, :1]


def broken_space(space: Any) -> Any:
    """Return the `space` cut apart between cells."""
    return fd.FunctionSpace(space.mesh(), fd.BrokenElement(space.ufl_element()))


class CellMatrices:
    """A bilinear form's matrix for each own cell, by assembling it on the `broken_space`."""

    def __init__(self, form: Any) -> None:
        test, trial = form.arguments()
        broken = broken_space(test.function_space())
        if not form.integrals_by_type("cell"):  # or the matrix would have room for the boundary's cells alone
            form += fd.Constant(0) * trial * test * fd.dx
        cut = ufl.replace(form, {test: fd.TestFunction(broken), trial: fd.TrialFunction(broken)})
        self._assembly, self._nodes = Assembly(cut), cell_nodes(broken)

    def __call__(self) -> np.ndarray:
        """Assemble the matrices, as `[cell, node, node]`."""
        count = self._nodes.shape[1]
        values = self._assembly().petscmat.getValuesCSR()[2].reshape(-1, count, count)
        return values[self._nodes[:, 0] // count]
