"""The CHOLMOD that PETSc is linked with, for what PETSc does not offer: half a solve, and the factor's last rows."""

import ctypes
import logging
from ctypes import POINTER, byref, c_double, c_int, c_size_t, c_void_p
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
from firedrake.petsc import PETSc

from dirgnm.errors import NumericalError
from dirgnm.numerics.block_sweeps import WIDEST, aligned, compiled_sweep
from dirgnm.numerics.sweeps import compiled

log = logging.getLogger(__name__)

LOWER, UPPER = 0, 1  # the systems with L and with Lᵀ


def _structure(*groups: tuple[Any, str]) -> Any:
    fields = [(name, kind) for kind, names in groups for name in names.split()]
    return type("Structure", (ctypes.Structure,), {"_fields_": fields})


# The leading members of its structures, which versions 2 to 5 share.
_Method = _structure(
    (c_double * 9, "counts"),
    (c_size_t * 5, "sizes"),
    (c_int * 5, "flags"),
    (c_int, "ordering"),
    (c_size_t * 4, "spare"),
)
_Common = _structure(
    (c_double, "dbound grow0 grow1"),
    (c_size_t, "grow2 maxrank"),
    (c_double, "supernodal_switch"),
    (c_int, "supernodal final_asis final_super final_ll final_pack final_monotonic final_resymbol"),
    (c_double * 3, "zrelax"),
    (c_size_t * 3, "nrelax"),
    (c_int, "prefer_zomplex prefer_upper quick_return prefer_binary print precise try_catch"),
    (c_void_p, "error_handler"),
    (c_int, "nmethods current selected"),
    (_Method * 10, "method"),
    (c_int, "postorder"),
    (c_double * 2048, "the_rest"),
)
_Sparse = _structure(
    (c_size_t, "nrow ncol nzmax"), (c_void_p, "p i nz x z"), (c_int, "stype itype xtype dtype sorted packed")
)
_Factor = _structure(
    (c_size_t, "n minor"),
    (c_void_p, "perm counts inverse"),
    (c_size_t, "nzmax"),
    (c_void_p, "p i x z nz next prev"),
    (c_size_t, "nsuper ssize xsize maxcsize maxesize"),
    (c_void_p, "super pi px s"),
    (c_int, "ordering is_ll is_super"),
)
INT, REAL, NATURAL, METIS, UPPER_STORED = 0, 1, 0, 3, 1  # CHOLMOD's codes for types, orderings and a symmetric matrix


@cache
def _library() -> Any:
    return ctypes.CDLL(PETSc.__file__)


@cache
def is_usable() -> bool:
    """Whether PETSc has a CHOLMOD that works through the structures above. It is tried on a known system, once."""
    if not hasattr(_library(), "cholmod_factorize"):
        return False
    try:
        _check_defaults()
        for supernodal in (True, False):  # the first shows a shifted factor before any address in it is used
            _check_known_system(supernodal)
    except Exception as error:  # the slower solvers serve whatever went wrong, a missing C compiler included
        log.warning("CHOLMOD failed its self-test, so PETSc's slower direct solvers are used: %s", error)
        return False
    return True


def _check_defaults() -> None:
    """The settings must lie where `_Common` has them before any is written."""
    _library().cholmod_start(byref(common := _Common()))
    found = common.grow0, common.supernodal_switch, common.nrelax[2], common.print, common.method[1].ordering
    if (*found, common.postorder) != (1.2, 40, 48, 3, 2, 1):
        raise NumericalError("its settings have an unknown layout")


def _check_known_system(supernodal: bool) -> None:
    """Factor L Lᵀ for a known banded L, and use each way to solve. It is wide enough for several supernodes."""
    size, random = 150, np.random.default_rng(0)
    known = np.eye(size) + np.triu(np.tril(random.uniform(0, 0.2, (size, size))), -4)
    matrix = sparse.csr_array(np.tril(known @ known.T))
    cholesky = Cholesky(matrix.indptr, matrix.indices, switch=0 if supernodal else np.inf)
    cholesky.values[:] = matrix.data
    Cholesky(matrix.indptr, matrix.indices, dissect=True)  # CHOLMOD can be built without METIS
    if not (cholesky.factor() and cholesky.factor()) or cholesky.simplicial == supernodal:
        raise NumericalError("it did not factor a known matrix")
    errors = [cholesky.last_block(size) - known]
    for system, triangle in ((LOWER, known), (UPPER, known.T)):
        solutions = random.standard_normal((23, size))
        for rows in (solutions[:1] @ triangle.T, np.array(solutions @ triangle.T, order="F")):
            cholesky.solve(system, rows)
            errors.append(rows - solutions[: len(rows)])
    if not np.abs(np.concatenate(errors)).max() < 1e-10:
        raise NumericalError("it gave a wrong solution of a known system")


def _view(address: int, length: int, kind: Any = c_int) -> np.ndarray:
    return np.ctypeslib.as_array((kind * length).from_address(address)) if length else np.zeros(0, kind)


class Cholesky:
    """The factorisation A = L Lᵀ of matrices with one pattern. Fill `values`, call `factor`, and then `solve`.

    It has 32-bit indices whatever PETSc has, since it holds one rank's rows alone.

    Args:
        starts, columns: the pattern of A's lower triangle, in compressed rows.
        switch: L is supernodal if it takes more operations than this for each of its entries, and else simplicial.
        dissect: whether to renumber the unknowns by METIS's nested dissection, with each subtree's together so that
            they form large supernodes; see `order`.
    """

    def __init__(self, starts: np.ndarray, columns: np.ndarray, switch: float = 150, dissect: bool = False) -> None:
        self._library, self._common, self.size = _library(), _Common(), len(starts) - 1
        self._pattern = starts.astype(np.int32), columns.astype(np.int32)
        self.values, self._has_pattern = np.zeros(len(columns)), False
        common, self._work = self._common, np.empty(self.size)
        self._library.cholmod_start(byref(common))
        common.print, common.nmethods, common.postorder = 0, 1, dissect
        common.method[0].ordering, common.supernodal_switch = METIS if dissect else NATURAL, switch
        common.final_asis, common.final_ll, common.grow2 = 0, 1, 0
        # CHOLMOD stores columns, so our lower triangle is its upper one.
        matrix = self._matrix = _Sparse(stype=UPPER_STORED, itype=INT, xtype=REAL, sorted=True, packed=True)
        matrix.nrow, matrix.ncol, matrix.nzmax = self.size, self.size, len(columns)
        matrix.p, matrix.i, matrix.x = (each.ctypes.data for each in (*self._pattern, self.values))
        self._library.cholmod_analyze.restype = POINTER(_Factor)
        self._factor = self._library.cholmod_analyze(byref(matrix), byref(common))
        if not self._factor:
            raise MemoryError("CHOLMOD could not analyse a matrix")
        # Plain numbers from both ends of the structure, before any address in it is trusted.
        factor = self._factor.contents
        if factor.n != self.size or factor.is_super != (factor.nsuper > 0):
            raise NumericalError("CHOLMOD's factors have an unknown layout")

    def __del__(self) -> None:
        self._library.cholmod_free_factor(byref(self._factor), byref(self._common))
        self._library.cholmod_finish(byref(self._common))

    @property
    def order(self) -> np.ndarray:
        """The unknowns in the order in which they are eliminated."""
        return _view(self._factor.contents.perm, self.size).copy()

    @property
    def simplicial(self) -> bool:
        """Whether L is stored column by column, and not in dense blocks."""
        return not self._factor.contents.is_super

    def factor(self) -> bool:
        """Factor the present `values`. Returns whether they are positive definite; only then is L complete."""
        if self._has_pattern:
            return self._factor_again()
        if not self._library.cholmod_factorize(byref(self._matrix), self._factor, byref(self._common)):
            raise MemoryError("CHOLMOD could not factor a matrix")
        definite = self._factor.contents.minor == self.size
        self._has_pattern = definite and self.simplicial
        return definite

    def _factor_again(self) -> bool:
        """In the pattern that CHOLMOD has found for a simplicial L."""
        factor, firsts, places = self._factor.contents, self._supernodes, self._by_columns
        work = aligned(self.size, 4), *np.full((3, self.size), -1, np.int32)
        work[0].fill(0)
        arrays = places.indptr, places.indices, self.values[places.data], *work
        addresses = firsts.ctypes.data, factor.p, factor.nz, factor.i, factor.x, *(each.ctypes.data for each in arrays)
        definite = compiled().factor(self.size, *addresses)
        return bool(definite and np.isfinite(self.values).all())  # the compiler may take all numbers to be finite

    @cached_property
    def _by_columns(self) -> sparse.csc_array:
        """The place of each entry among the `values`."""
        return sparse.csr_array((np.arange(len(self.values)), *self._pattern[::-1]), (self.size,) * 2).tocsc()

    def solve(self, system: int, rows: np.ndarray) -> None:
        """Solve with L or Lᵀ for each row, in place. Many rows are fastest in Fortran's order, and `aligned`."""
        if not rows.size:
            return
        (count, firsts), panels, columns = self._addresses
        if rows.flags.c_contiguous:
            for row in rows:
                compiled().solve_one(system == UPPER, count, firsts, *columns, row.ctypes.data, self._work.ctypes.data)
        else:
            compiled_sweep()(system == UPPER, *panels, *columns, rows.ctypes.data, len(rows))

    @cached_property
    def _addresses(self) -> tuple[Any, ...]:
        """Of the supernodes and the panels, each with their number, and of L. Once it is complete, they stay."""
        runs = ((len(firsts) - 1, firsts.ctypes.data) for firsts in (self._supernodes, self._panels))
        return *runs, (*(each.ctypes.data for each in self._columns), self._factor.contents.x)

    def last_block(self, count: int) -> np.ndarray:
        """The last `count` rows and columns of L, as a dense matrix."""
        factor, block, first = self._factor.contents, np.zeros((count, count)), self.size - count
        *by_column, rows = self._columns
        row_starts, starts, lengths = (each[first:] for each in by_column)
        values = _view(factor.x, factor.xsize if factor.is_super else factor.nzmax, c_double)
        columns = np.arange(count).repeat(lengths)
        down = np.arange(len(columns)) - (np.cumsum(lengths) - lengths)[columns]
        block[rows[row_starts[columns] + down] - first, columns] = values[starts[columns] + down]
        return block

    @property
    def _columns(self) -> list[np.ndarray]:
        """For each column from its diagonal down: where its rows start, where its values do, its length. Then rows."""
        factor = self._factor.contents
        if factor.is_super:
            return self._supernodal_columns
        return [*(_view(each, self.size) for each in (factor.p, factor.p, factor.nz)), _view(factor.i, factor.nzmax)]

    @cached_property
    def _supernodal_columns(self) -> list[np.ndarray]:
        """A supernode is a dense block of columns with one list of rows."""
        factor = self._factor.contents
        firsts, row_starts, starts = (_view(each, factor.nsuper + 1) for each in (factor.super, factor.pi, factor.px))
        node = np.repeat(np.arange(factor.nsuper), np.diff(firsts))
        within, height = np.arange(self.size) - firsts[node], np.diff(row_starts)[node]
        found = row_starts[node] + within, starts[node] + within * (height + 1), height - within
        return [*(each.astype(np.int32) for each in found), _view(factor.s, factor.ssize)]

    @cached_property
    def _supernodes(self) -> np.ndarray:
        """Where each run of columns with the same rows begins, and then the size."""
        factor = self._factor.contents
        if factor.is_super:
            return _view(factor.super, factor.nsuper + 1).copy()
        starts, _, lengths, rows = self._columns
        joined = np.flatnonzero(lengths[:-1] == lengths[1:] + 1)
        joined = joined[rows[starts[joined] + 1] == joined + 1]
        return np.delete(np.arange(self.size + 1, dtype=np.int32), joined + 1)

    @cached_property
    def _panels(self) -> np.ndarray:
        """The `_supernodes`, with wide ones cut up."""
        return np.union1d(self._supernodes, np.arange(0, self.size, WIDEST)).astype(np.int32)
