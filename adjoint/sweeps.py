"""Triangular solves for many loads at once. CHOLMOD's take four at a time, and five times as long for each."""

import ctypes
from functools import cache
from typing import Any

from firedrake import COMM_SELF
from pyop2.compilation import load

# x has a row of `width` values for each column of L, whose diagonal entry comes first.
SOURCE = r"""
#include <stddef.h>
#define LANES 48
#define FOR_LANES for (int k = 0; k < lanes; k++)

static inline __attribute__((always_inline)) void sweep(
    int upper, int size, const int *starts, const int *lengths, const int *rows, const double *values,
    double *x, size_t width, const int lanes)
{
    for (int step = 0; step < size; step++) {
        const int column = upper ? size - 1 - step : step, first = starts[column], end = first + lengths[column];
        const double inverse = 1 / values[first];
        double own[LANES], *place = x + column * width;
        int filled = 0;
        FOR_LANES { own[k] = place[k]; filled |= own[k] != 0; }
        if (upper)
            for (int entry = first + 1; entry < end; entry++)
                FOR_LANES own[k] -= values[entry] * x[rows[entry] * width + k];
        FOR_LANES place[k] = own[k] *= inverse;
        if (filled && !upper) /* a point source leaves most rows zero */
            for (int entry = first + 1; entry < end; entry++) {
                const double value = values[entry];
                FOR_LANES x[rows[entry] * width + k] -= value * own[k];
            }
    }
}

#define SWEEP(lanes) sweep(upper, size, starts, lengths, rows, values, x + done, width, lanes)
void solve(int upper, int size, int *starts, int *lengths, int *rows, double *values, double *x, int width)
{
    int done = 0;
    for (; width - done >= LANES; done += LANES) SWEEP(LANES);
    for (; width - done >= 16; done += 16) SWEEP(16);
    if (done < width) SWEEP(width - done);
}
"""


@cache
def compiled() -> Any:
    """By Firedrake's compiler, and into its cache."""
    solve = load(SOURCE, "c", comm=COMM_SELF).solve
    solve.argtypes, solve.restype = [*[ctypes.c_int] * 2, *[ctypes.c_void_p] * 5, ctypes.c_int], None
    return solve
