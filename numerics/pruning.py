"""A matrix without its stored zeros.

Right angles in a mesh make a third or more of a stiffness matrix zero, which would double the cost of its factors.
In 3D many of these zeros come out as rounding errors, and other ones after each assembly.
"""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from dirgnm.numerics.parallel import total

WORTH_PRUNING = 0.9  # the share of nonzero entries below which a copy pays
ROUNDING = 1e-15  # of the smaller of an entry's two diagonal ones, both of which sum over its cells


class Pruned:
    """Keeps `mat` equal to the matrix `source`, without its zeros.

    Tiny entries count as zeros only for a `scalar` field. Between fields, they may be a matter of units.
    """

    def __init__(self, source: Any, scalar: bool) -> None:
        self._source, self._comm = source, source.comm.tompi4py()
        self._rounding = ROUNDING if scalar else 0
        self._kept: np.ndarray | None = None
        self.mat: Any = None

    def update(self) -> bool:
        """Follow the source's values. Returns whether `mat` is now another matrix."""
        if self.mat is self._source:
            return False
        starts, columns, values = self._source.getValuesCSR()
        first_time = self._kept is None
        if first_time:
            # Exact zeros decide. A constant coefficient leaves rounding errors where the next one has true entries.
            if self._give_up_if_dense(values != 0):
                return True
            self._find_neighbours(columns)
        kept = np.zeros(len(values), bool) if self._kept is None else self._kept
        doubtful = np.flatnonzero((values != 0) & ~kept)
        added = doubtful[np.abs(values[doubtful]) > self._rounding * self._scales(starts, columns, doubtful)]
        kept[added] = True
        if renewed := bool(total(self._comm, first_time or len(added) > 0)):
            if self._give_up_if_dense(kept):
                return True
            rows = np.repeat(np.arange(*self._source.getOwnershipRange(), dtype=columns.dtype), np.diff(starts))
            kept |= rows == columns
            self._kept, self.mat = kept, PETSc.Mat().create(self._source.comm)
            self.mat.setSizes(self._source.getSizes())
            self.mat.setType("aij")
            self.mat.setPreallocationCOO(rows[kept], columns[kept])
        self.mat.setValuesCOO(values[kept], PETSc.InsertMode.INSERT_VALUES)
        return renewed

    def _give_up_if_dense(self, kept: np.ndarray) -> bool:
        """Use the source itself from now on, if so much has to be kept that a copy does not pay."""
        if total(self._comm, np.count_nonzero(kept) - WORTH_PRUNING * len(kept)) > 0:
            self.mat = self._source
        return self.mat is self._source

    def _find_neighbours(self, columns: np.ndarray) -> None:
        """Prepares to fetch the diagonal at this rank's rows and columns, some of which are other ranks'."""
        first, end = self._source.getOwnershipRange()
        beyond = columns[(columns < first) | (columns >= end)]
        self._near = np.union1d(np.arange(first, end, dtype=columns.dtype), beyond)
        self._diagonal = self._source.createVecLeft()
        self._near_diagonal = PETSc.Vec().createSeq(len(self._near), comm=PETSc.COMM_SELF)
        places = PETSc.IS().createGeneral(self._near, comm=PETSc.COMM_SELF)
        self._fetch = PETSc.Scatter().create(self._diagonal, places, self._near_diagonal, None)

    def _scales(self, starts: np.ndarray, columns: np.ndarray, entries: np.ndarray) -> np.ndarray:
        self._fetch.scatter(self._source.getDiagonal(self._diagonal), self._near_diagonal)
        of_row = self._diagonal.array_r[np.searchsorted(starts, entries, side="right") - 1]
        of_column = self._near_diagonal.array_r[np.searchsorted(self._near, columns[entries])]
        return np.minimum(np.abs(of_row), np.abs(of_column))
