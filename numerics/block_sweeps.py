"""Triangular solves for many loads at once, in C. Unlike CHOLMOD's, they skip what point sources leave at zero."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from dirgnm.numerics.dofs import compile_c

WIDEST = 64  # columns of L that are taken together, so that their rows of x stay in the cache

# x has a row of `width` values for each column of L. The columns from one of `firsts` to the next share their rows.
# Up to three rows of x are renewed together, in COUNT vectors of SIZE values each, which stay in the registers.
SUPERNODE = r"""
typedef double vectorKIND __attribute__((vector_size(8 * SIZE), aligned(8)));
#define AT(k) ((vectorKIND *)(x + places[k] * width))

static inline __attribute__((always_inline)) void rowsKIND(
    const int upper, const int count, int top, int columns, int height, const int *places, const int *starts,
    const double *values, double *x, size_t width)
{
    vectorKIND own[3][COUNT];
    const double *column[3];
    FOR(i, count) {
        FOR(v, COUNT) own[i][v] = AT(top + i)[v];
        column[i] = top < columns ? values + starts[top + i] - (top + i) : values;
    }
    for (long k = upper ? top + count : 0, end = upper ? height : top < columns ? top : columns; k < end; k++) {
        const double *across = values + starts[upper ? 0 : k] - k + top;
        FOR(v, COUNT) {
            const vectorKIND other = ((volatile vectorKIND *)AT(k))[v]; /* so that it is loaded once */
            FOR(i, count) own[i][v] -= (upper ? column[i][k] : across[i]) * other;
        }
    }
    if (top < columns) FOR(turn, count) {
        const int i = upper ? count - 1 - turn : turn;
        const double inverse = 1 / column[i][top + i];
        FOR(j, count) if (upper ? j > i : j < i)
            FOR(v, COUNT) own[i][v] -= (upper ? column[i][top + j] : column[j][top + i]) * own[j][v];
        FOR(v, COUNT) own[i][v] *= inverse;
    }
    FOR(i, count) FOR(v, COUNT) AT(top + i)[v] = own[i][v];
}

static void supernodeKIND(
    int upper, int columns, int height, const int *places, const int *starts, const double *values, double *x,
    size_t width)
{
#define ROWS(upper, count) rowsKIND(upper, count, top, columns, height, places, starts, values, x, width)
    int top = 0, filled = 0;
    if (upper) {
        for (top = columns - 3; top >= 0; top -= 3) ROWS(1, 3);
        for (top += 2; top >= 0; top--) ROWS(1, 1);
        return;
    }
    for (int k = 0; k < columns && !filled; k++) FOR(v, COUNT * SIZE) filled |= x[places[k] * width + v] != 0;
    if (filled) for (int part = 0, end = columns; part < 2; part++, end = height) {
        for (; top + 3 <= end; top += 3) ROWS(0, 3);
        for (; top < end; top++) ROWS(0, 1);
    }
}
#undef AT
#undef ROWS
"""
SWEEP = r"""
void solve_many(int upper, int count, int *firsts, int *row_starts, int *starts, int *lengths, int *rows,
    double *values, double *x, int width)
{
    for (int step = 0; step < count; step++) {
        const int node = upper ? count - 1 - step : step, first = firsts[node];
        int done = 0;
#define LOADS(kind) for (; width - done >= kind; done += kind) supernode##kind( \
    upper, firsts[node + 1] - first, lengths[first], rows + row_starts[first], starts + first, values, x + done, width);
        LOADS(16) LOADS(4) LOADS(2) LOADS(1)
    }
}
"""
HEAD = """
#include <stddef.h>
#define FOR(i, end) _Pragma("GCC unroll 16") for (int i = 0; i < (end); i++)
"""
VECTORS = {16: 4, 4: 4, 2: 2, 1: 1}  # for so many loads at once, the size of a vector


def aligned(*shape: int) -> np.ndarray:
    """Return an empty array that begins with a line of the cache, so that no vector of its values straddles two."""
    room = np.empty(np.prod(shape, dtype=int) + 8)
    return room[-room.ctypes.data % 64 // 8 :][: len(room) - 8].reshape(shape)


@cache
def compiled_sweep() -> Any:
    """Return the function `solve_many`, compiled on first use."""
    kinds = (
        SUPERNODE.replace("KIND", str(loads)).replace("SIZE", str(size)).replace("COUNT", str(loads // size))
        for loads, size in VECTORS.items()
    )
    function = compile_c(HEAD + "".join(kinds) + SWEEP).solve_many
    function.argtypes, function.restype = [ctypes.c_int] * 2 + [ctypes.c_void_p] * 7 + [ctypes.c_int], None
    return function
