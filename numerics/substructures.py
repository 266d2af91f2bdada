"""An exact parallel solver for positive definite matrices, whose solves take one reduction.

Each rank factors the unknowns I that only it has, with the interface Γ to the other ranks last:

    [A_II A_IΓ]   [L_II  0   ] [L_II  0   ]ᵀ
    [A_ΓI  D  ] = [L_ΓI L_ΓΓ] [L_ΓI L_ΓΓ]

Then L_ΓΓ L_ΓΓᵀ − D is what eliminating I adds to A_ΓΓ. All ranks sum these to the Schur complement, and factor it.
A solve goes down each factor, solves on Γ, and goes back up.
"""

from typing import Any, Literal

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
from firedrake.petsc import PETSc

from dirgnm.numerics.block_sweeps import aligned
from dirgnm.numerics.cholmod import LOWER, UPPER, Cholesky, is_usable
from dirgnm.numerics.parallel import total

MANY_LOADS = 8
MOST_ON_THE_INTERFACE = 4000  # beyond which its dense matrix costs more than the rest


def substructures_of(mat: Any, switch: float) -> "Substructures | None":
    """The solver for `mat`; None if CHOLMOD cannot be used, or the interface is too large for it."""
    if mat.getBlockSize() > 1:
        return None
    if total(mat.comm.tompi4py(), not is_usable()):  # on any rank, since all must choose alike
        return None
    interface, entries = interface_of(mat), mat.getInfo()["nz_used"]
    if len(interface) > min(np.sqrt(12 * entries), MOST_ON_THE_INTERFACE):
        return None
    return Substructures(mat, interface, switch)


def interface_of(mat: Any) -> np.ndarray:
    """The global rows without which no rank's rows touch another's: the thinner side of each border."""
    (first, end), (starts, columns, _) = mat.getOwnershipRange(), mat.getValuesCSR()
    rows, comm = np.repeat(np.arange(first, end), np.diff(starts)), mat.comm.tompi4py()
    # Both ends of each entry count, since one of rounding's size may have no mirror image.
    beyond = (columns < first) | (columns >= end)
    ends = np.sort([rows[beyond], columns[beyond]], axis=0)
    return min((np.unique(np.concatenate(comm.allgather(np.unique(side)))) for side in ends[::-1]), key=len)


class Substructures:
    """The solver, as a PETSc Python preconditioner. `mat` is symmetric, and keeps its pattern.

    `interface` comes from `interface_of`, and `switch` is that of `Cholesky`.
    """

    def __init__(self, mat: Any, interface: np.ndarray, switch: float) -> None:
        self._comm, self._size = mat.comm.tompi4py(), len(interface)
        (first, end), (starts, columns, _) = mat.getOwnershipRange(), mat.getValuesCSR()
        rows = np.repeat(np.arange(first, end), np.diff(starts))
        row_on, column_on = np.isin(rows, interface), np.isin(columns, interface)
        # This rank's rows of the interface: their places in Γ, and then in its own part.
        self._own = np.flatnonzero((first <= interface) & (interface < end))
        self._own_rows = interface[self._own] - first
        self._interface_entries = np.flatnonzero(row_on & column_on)  # those of A_ΓΓ
        self._interface_places = tuple(
            np.searchsorted(interface, each[self._interface_entries]) for each in (rows, columns)
        )
        self._touched = np.searchsorted(interface, np.unique(columns[column_on & ~row_on]))

        interior, within = np.setdiff1d(np.arange(end - first), self._own_rows), ~row_on & ~column_on
        down, across = (np.searchsorted(interior, each[within] - first) for each in (rows, columns))
        self._interior = interior[_nested_dissection(down, across, len(interior))]
        count, border = len(interior), np.arange(len(interior), len(interior) + len(self._touched))
        place = np.zeros(end - first, dtype=np.int64)
        place[self._interior] = np.arange(count)
        # Into the factor's order and back. What these give on the interface is overwritten.
        self._to_factor_order, self._from_factor_order = np.r_[self._interior, np.zeros_like(border)], place
        entries = np.flatnonzero(~row_on)
        down, across = place[rows[entries] - first], count + np.searchsorted(interface[self._touched], columns[entries])
        across[within[entries]] = place[columns[within] - first]
        kept = across >= down
        # Entries hold their own numbers, to show where each lands. D comes after the matrix's own.
        numbers = np.r_[entries[kept], len(columns) + np.arange(len(border))] + 1
        shape = (count + len(border),) * 2
        lower = sparse.csr_array((numbers, (np.r_[across[kept], border], np.r_[down[kept], border])), shape=shape)
        self._sources, self._local = lower.data - 1, Cholesky(lower.indptr, lower.indices, switch)

    def setUp(self, pc: Any) -> None:
        """Factor the matrix of `pc`, and set its failed reason if that is not positive definite."""
        values = pc.getOperators()[1].getValuesCSR()[2]
        definite = self._factor_with_interface(values) if self._size else self._factor_own(values)
        pc.setFailedReason(PETSc.PC.FailedReason.NOERROR if definite else PETSc.PC.FailedReason.FACTOR_OTHER)

    def _factor_own(self, values: np.ndarray) -> bool:
        np.take(values, self._sources, out=self._local.values, mode="clip")
        return self._local.factor()

    def _factor_with_interface(self, values: np.ndarray) -> bool:
        on_interface, touched, schur = values[self._interface_entries], self._touched, np.zeros((self._size,) * 2)
        # Twice the absolute row sums of A_ΓΓ outweigh it, which keeps the local matrix positive definite.
        diagonal = (
            2 * total(self._comm, np.bincount(self._interface_places[0], np.abs(on_interface), self._size))[touched]
        )
        if definite := self._factor_own(np.r_[values, diagonal]):
            self._corner = self._local.last_block(len(touched))
            schur[np.ix_(touched, touched)] = self._corner @ self._corner.T - np.diag(diagonal)
            schur[self._interface_places] += on_interface
        self._schur, status = scipy.linalg.lapack.dpotrf(total(self._comm, schur).T, overwrite_a=True)
        return definite and status == 0

    def apply(self, pc: Any, load: Any, solution: Any) -> None:
        """Solve for one PETSc vector."""
        solution.array_w[:] = self.solve(load.array_r[None])[0]

    def solve(self, loads: np.ndarray) -> np.ndarray:
        """The solution for each row of `loads`. Many rows are fastest in Fortran's order."""
        count, on_interface = len(self._interior), np.zeros((len(loads), self._size))
        order: Literal["C", "F"] = "F" if len(loads) >= MANY_LOADS or not self._local.simplicial else "C"
        ordered = _take_columns(loads, self._to_factor_order, order) if count else np.empty((len(loads), 0))
        ordered[:, count:] = 0
        self._local.solve(LOWER, ordered)
        if self._size:
            on_interface[:, self._touched] = ordered[:, count:] @ self._corner.T
            on_interface[:, self._own] += loads[:, self._own_rows]
            on_interface = scipy.linalg.lapack.dpotrs(self._schur, total(self._comm, on_interface).T)[0].T
            ordered[:, count:] = on_interface[:, self._touched] @ self._corner
        self._local.solve(UPPER, ordered)
        solutions = _take_columns(ordered, self._from_factor_order, order) if count else np.empty(loads.shape)
        solutions[:, self._own_rows] = on_interface[:, self._own]
        return solutions


def _take_columns(rows: np.ndarray, places: np.ndarray, order: str) -> np.ndarray:
    """`rows[:, places]`, several times as fast."""
    if order == "C":
        return np.take(np.asarray(rows, dtype=float), places, axis=1, mode="clip")
    taken = aligned(len(places), len(rows))
    return np.take(np.ascontiguousarray(rows.T, dtype=float), places, axis=0, out=taken, mode="clip").T


def _nested_dissection(rows: np.ndarray, columns: np.ndarray, size: int) -> np.ndarray:
    if size < 3:
        return np.arange(size)
    lower = sparse.csr_array(sparse.tril(sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))))
    return Cholesky(lower.indptr, lower.indices, dissect=True).order
