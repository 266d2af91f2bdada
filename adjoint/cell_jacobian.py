"""The derivatives of responses whose fields are their own adjoint fields. They are sums over cells, with no solve."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from dirgnm.adjoint.cells import Cells, CellValues
from dirgnm.adjoint.pair_products import CellTerm, PairProducts
from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.numerics.parallel import total

VALUES_AT_ONCE = 2**17  # so that the work stays in the cache
Terms = Iterable[tuple[int, CellTerm]]  # each with the number of its unknown


class CellJacobian:
    """J = Σ v_eᵀ ∂K v_f for some `products` of `fields[node, shift, point]` in a `space`. Its methods are collective.

    The caller keeps both up to date, and fills in the own nodes' rows of the fields.
    """

    products: PairProducts

    def __init__(self, space: Any, unknowns: Unknowns) -> None:
        self.cells, self.values = Cells(space), [CellValues(each) for each in unknowns.spaces]
        self.fields, self._slices, self._comm = np.zeros((0, 0, 0)), unknowns.slices, unknowns.comm

    def own_fields(self, shifts: int, points: int) -> np.ndarray:
        """Return the own nodes' rows of so many `fields`, with a column for each shift and then each point."""
        if self.fields.shape != (shape := (self.cells.size, shifts, points)):
            self.fields = np.zeros(shape)
        return self.fields[: self.cells.own].reshape(self.cells.own, shifts * points)

    def times(self, terms: Terms, directions: np.ndarray) -> np.ndarray:
        """Return J h for each row h."""
        self.cells.fill(self.fields)
        changes = np.zeros((len(directions), self._size))
        for index, term in terms:
            at_nodes = self.values[index].with_ghosts(directions[:, self._slices[index]].T)
            for targets, derivatives in self._by_cells(term):
                changes += at_nodes[targets].mean(axis=1).T @ derivatives
        return total(self._comm, changes)

    def transposed(self, terms: Terms, weights: np.ndarray | None = None) -> np.ndarray:
        """Return Jᵀ times the columns of `weights`, or Jᵀ itself."""
        self.cells.fill(self.fields)
        sums = [np.zeros((each.size, self._size if weights is None else weights.shape[1])) for each in self.values]
        for index, term in terms:
            if weights is None:
                self.products.add(sums[index], self.fields, self.cells.nodes, term)
            else:
                for targets, derivatives in self._by_cells(term):
                    np.add.at(sums[index], targets, (derivatives @ weights / targets.shape[1])[:, None])
        pieces = [values.summed(own) for values, own in zip(self.values, sums, strict=True)]
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    @property
    def _size(self) -> int:
        return self.products.size(self.fields.shape[1])

    def _by_cells(self, term: CellTerm) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For a few cells at a time, their targets and `[cell, response]`, which the next few overwrite."""
        nodes, at_once = self.cells.nodes, max(VALUES_AT_ONCE // self._size, 8)
        block = np.empty((at_once, self._size))
        for cells in (slice(first, first + at_once) for first in range(0, len(nodes), at_once)):
            (derivatives := block[: len(nodes[cells])]).fill(0)
            self.products.add(derivatives, self.fields, nodes[cells], term.in_cells(cells))
            yield term.targets[cells], derivatives
