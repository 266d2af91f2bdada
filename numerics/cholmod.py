"""The CHOLMOD that PETSc is linked with, for what PETSc does not offer: half a solve, and the factor's last rows."""

import ctypes
from ctypes import POINTER, byref, c_double, c_int, c_size_t, c_void_p
from functools import cache, cached_property
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from dirgnm.numerics.sweeps import compiled

LOWER, UPPER = 4, 5  # CHOLMOD's names for the systems with L and with Lᵀ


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
_Dense = _structure((c_size_t, "nrow ncol nzmax d"), (c_void_p, "x z"), (c_int, "xtype dtype"))
_Factor = _structure(
    (c_size_t, "n minor"),
    (c_void_p, "perm counts inverse"),
    (c_size_t, "nzmax"),
    (c_void_p, "p i x z nz next prev"),
    (c_size_t, "nsuper ssize xsize maxcsize maxesize"),
    (c_void_p, "super pi px s"),
    (c_int, "ordering is_ll is_super"),
)
INT, REAL, NATURAL = 0, 1, 0


@cache
def library() -> Any:
    """None unless it is there, and its defaults lie where these structures expect them."""
    found = ctypes.CDLL(PETSc.__file__)
    if not hasattr(found, "cholmod_solve2"):
        return None
    found.cholmod_start(byref(common := _Common()))
    defaults = (
        common.grow0,
        common.supernodal_switch,
        common.nrelax[2],
        common.print,
        common.method[1].ordering,
        common.postorder,
    )
    found.cholmod_analyze.restype = POINTER(_Factor)
    return found if defaults == (1.2, 40, 48, 3, 2, 1) else None


def _view(address: int, length: int, kind: Any = c_int) -> np.ndarray:
    return np.ctypeslib.as_array((kind * length).from_address(address)) if length else np.zeros(0, kind)


class Cholesky:
    """A = L Lᵀ for a fixed pattern, given by the rows of its lower triangle. `postorder` may change their `order`.

    L is supernodal if it takes more than `switch` operations for each of its entries.
    """

    def __init__(self, starts: np.ndarray, columns: np.ndarray, switch: float = 150, postorder: bool = False) -> None:
        self._library, self._common, self.size = library(), _Common(), len(starts) - 1
        self._pattern = starts.astype(np.int32), columns.astype(np.int32)
        self.values = np.zeros(len(columns))
        common = self._common
        self._library.cholmod_start(byref(common))
        common.print, common.nmethods, common.postorder = 0, 1, postorder
        common.method[0].ordering, common.supernodal_switch = NATURAL, switch
        common.final_asis, common.final_ll, common.grow2 = 0, 1, 0
        addresses = (each.ctypes.data for each in (*self._pattern, self.values))
        self._matrix = _Sparse(
            self.size,
            self.size,
            len(columns),
            next(addresses),
            next(addresses),
            None,
            next(addresses),
            None,
            1,
            INT,
            REAL,
            0,
            1,
            1,
        )
        self._work = [POINTER(_Dense)() for _ in range(3)]
        self._factor = self._library.cholmod_analyze(byref(self._matrix), byref(common))
        if not self._factor:
            raise MemoryError

    def __del__(self) -> None:
        for work in self._work:
            self._library.cholmod_free_dense(byref(work), byref(self._common))
        self._library.cholmod_free_factor(byref(self._factor), byref(self._common))
        self._library.cholmod_finish(byref(self._common))

    @property
    def order(self) -> np.ndarray:
        return _view(self._factor.contents.perm, self.size).copy()

    def factor(self) -> bool:
        """Of `values`. Returns whether they are positive definite."""
        if not self._library.cholmod_factorize(byref(self._matrix), self._factor, byref(self._common)):
            raise MemoryError
        return self._factor.contents.minor == self.size

    @property
    def simplicial(self) -> bool:
        return not self._factor.contents.is_super

    def solve(self, system: int, rows: np.ndarray) -> None:
        """For each row, in place. They are in C's order; a simplicial factor also takes Fortran's."""
        factor = self._factor.contents
        if not rows.size:
            return
        if factor.is_super and len(rows) > 1:
            self._solve_supernodal(system, rows)
        elif rows.flags.c_contiguous:
            firsts, layout, work = self._supernodes, self._layout(), np.empty(self.size)
            for row in rows:
                addresses = firsts.ctypes.data, *layout, factor.x, row.ctypes.data, work.ctypes.data
                compiled().solve_one(system == UPPER, len(firsts) - 1, *addresses)
        else:
            arrays = factor.p, factor.nz, factor.i, factor.x
            compiled().solve_many(system == UPPER, self.size, *arrays, rows.ctypes.data, len(rows))

    def _layout(self) -> list[int]:
        """Addresses: where each column's rows start, where its values do, its length, and all the rows."""
        factor = self._factor.contents
        if factor.is_super:
            return [*(each.ctypes.data for each in self._supernodal_columns), factor.s]
        return [factor.p, factor.p, factor.nz, factor.i]

    @cached_property
    def _supernodal_columns(self) -> list[np.ndarray]:
        """A supernode is a dense block with one list of rows, and each column counts from its diagonal down."""
        factor = self._factor.contents
        firsts, row_starts, starts = (_view(each, factor.nsuper + 1) for each in (factor.super, factor.pi, factor.px))
        node = np.repeat(np.arange(factor.nsuper), np.diff(firsts))
        within, height = np.arange(self.size) - firsts[node], np.diff(row_starts)[node]
        found = row_starts[node] + within, starts[node] + within * (height + 1), height - within
        return [each.astype(np.int32) for each in found]

    def _solve_supernodal(self, system: int, rows: np.ndarray) -> None:
        load = _Dense(self.size, len(rows), rows.size, self.size, rows.ctypes.data, None, REAL, 0)
        solution, *spare = map(byref, self._work)
        if not self._library.cholmod_solve2(
            system, self._factor, byref(load), None, solution, None, *spare, byref(self._common)
        ):
            raise MemoryError
        rows[:] = _view(self._work[0].contents.x, rows.size, c_double).reshape(rows.shape)

    @cached_property
    def _supernodes(self) -> np.ndarray:
        """Where each run of columns with the same rows begins, and then the size."""
        factor = self._factor.contents
        if factor.is_super:
            return _view(factor.super, factor.nsuper + 1).copy()
        starts, lengths = _view(factor.p, self.size), _view(factor.nz, self.size)
        joined = np.flatnonzero(lengths[:-1] == lengths[1:] + 1)
        joined = joined[_view(factor.i, factor.nzmax)[starts[joined] + 1] == joined + 1]
        return np.delete(np.arange(self.size + 1, dtype=np.int32), joined + 1)

    def last_block(self, count: int) -> np.ndarray:
        """Of L, dense."""
        factor, block, first = self._factor.contents, np.zeros((count, count)), self.size - count
        if not factor.is_super:
            starts, lengths = _view(factor.p, self.size)[first:], _view(factor.nz, self.size)[first:]
            places = np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())
            rows, values = _view(factor.i, factor.nzmax)[places], _view(factor.x, factor.nzmax, c_double)[places]
            block[rows - first, np.repeat(np.arange(count), lengths)] = values
            return block
        columns, row_starts, value_starts = (
            _view(each, factor.nsuper + 1) for each in (factor.super, factor.pi, factor.px)
        )
        for node in np.flatnonzero(columns[1:] > first):
            rows = _view(factor.s, factor.ssize)[row_starts[node] : row_starts[node + 1]]
            width, skipped = columns[node + 1] - columns[node], max(first - columns[node], 0)
            values = _view(factor.x + 8 * int(value_starts[node]), width * len(rows), c_double).reshape(width, -1)
            block[rows[skipped:] - first, columns[node] + skipped - first : columns[node + 1] - first] = values[
                skipped:, skipped:
            ].T
        return np.tril(block)
