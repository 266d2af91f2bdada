"""Groups of ranks that each hold a whole matrix, and share out its loads. The mesh stays split over all ranks."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from dirgnm.numerics.algebra import LinearSolver, SparseMatrix
from dirgnm.numerics.garbage import ensure_clean_exit
from dirgnm.numerics.parallel import nth_share, together

OPTION = "dirgnm_groups"  # of PETSc's, since only solvers need to know
_SPLITS = MPI.Comm.Create_keyval()  # MPI has few communicators, and a run may need a new solver at each step


def group_count(comm: Any) -> int:
    """Return into how many groups the ranks of `comm` are split."""
    return min(PETSc.Options().getInt(OPTION, 1), comm.size)


class Groups:
    """So many groups for matrices with the rows of `mat`. Its methods are collective over all ranks.

    Attributes:
        own: this rank's group, as a communicator.
    """

    def __init__(self, mat: Any, count: int) -> None:
        self.comm = comm = mat.comm.tompi4py()
        self.count, self._copies = count, dict[int, Any]()
        self._numbers = np.arange(comm.size) * self.count // comm.size
        if count not in (splits := comm.Get_attr(_SPLITS) or {}):
            comm.Set_attr(_SPLITS, splits := splits | {count: comm.Split(self._numbers[comm.rank])})
        self.own = splits[count]
        ensure_clean_exit(self.own)  # which also frees the factors of earlier solvers
        self._whole = comm.allgather(mat.getOwnershipRange())
        self._grouped = comm.allgather(self.copy_of(mat).getOwnershipRange())

    def copy_of(self, mat: Any) -> Any:
        """Return this group's copy of `mat` with its present values: the same object each time."""
        self._copies[mat.id] = mat.getRedundantMatrix(self.count, self.own, self._copies.get(mat.id))
        return self._copies[mat.id]

    def share(self, count: int, rank: int | None = None) -> slice:
        """Return which of `count` items are those of this rank's group, or of another's."""
        return nth_share(count, self._numbers[self.comm.rank if rank is None else rank], self.count)

    def spread(self, rows: np.ndarray, to_all: bool = False) -> np.ndarray:
        """Return the group's `share` of `rows` of vectors, or all, split as its copies are."""
        own, parts = self._whole[self.comm.rank], []
        for rank, theirs in enumerate(self._grouped):
            parts.append(rows[slice(None) if to_all else self.share(len(rows), rank), _overlap(own, theirs)])
        return np.hstack(self.comm.alltoall(parts))

    def collect(self, rows: np.ndarray) -> np.ndarray:
        """Return the `rows` of all groups in turn, split over all ranks."""
        own = self._grouped[self.comm.rank]
        parts = self.comm.alltoall([rows[:, _overlap(own, theirs)] for theirs in self._whole])
        by_group = (np.flatnonzero(self._numbers == number) for number in range(self.count))
        return np.vstack([np.hstack([parts[rank] for rank in ranks]) for ranks in by_group])


def _overlap(own: tuple[int, int], other: tuple[int, int]) -> slice:
    """Those of a rank's `own` range of values that are in the `other` too."""
    return slice(*(np.clip(other, *own) - own[0]))


class GroupedSolver(SparseMatrix):
    """A `LinearSolver` in each group. `options_for` gives its options for a number of ranks."""

    def __init__(self, mat: Any, prefix: str, options_for: Callable[[int], Mapping[str, Any]]) -> None:
        super().__init__(mat)
        self._groups, self._copied_state = Groups(mat, group_count(mat.comm)), mat.stateGet()
        copy, options = self._groups.copy_of(mat), options_for(self._groups.own.size)
        with together(self._groups.comm, np.inf):
            self._solver = LinearSolver(copy, prefix, options)
        self.direct = self._solver.direct

    def solve(self, rows: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Return the solution for each row of loads, with the matrix or its transpose."""
        if self._copied_state != self.mat.stateGet():
            self._groups.copy_of(self.mat)
            self._copied_state = self.mat.stateGet()
        loads = self._groups.spread(rows)
        with together(self._groups.comm, np.inf):
            solved = self._solver.solve(loads, transposed) if len(loads) else loads
        return self._groups.collect(solved)

    def refine(self, near: Any, loads: np.ndarray, guesses: np.ndarray) -> None:
        """Old factors are not reused, so that a full solve must follow."""

    def renew(self) -> None:
        """The factors always follow the matrix."""
