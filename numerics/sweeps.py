"""Triangular solves for one load, and for many at once with a simplicial factor. CHOLMOD's own are slower."""

import ctypes
from functools import cache
from typing import Any

from dirgnm.numerics.dofs import compile_c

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
void solve_many(int upper, int size, int *starts, int *lengths, int *rows, double *values, double *x, int width)
{
    int done = 0;
    for (; width - done >= LANES; done += LANES) SWEEP(LANES);
    for (; width - done >= 16; done += 16) SWEEP(16);
    if (done < width) SWEEP(width - done);
}

/* The columns from one of `firsts` to the next share their rows, so these are fetched once, into `near`. */
void solve_one(int upper, int count, int *firsts, int *row_starts, int *starts, int *lengths, int *rows, double *values,
    double *restrict x, double *restrict near)
{
    for (int step = 0; step < count; step++) {
        const int node = upper ? count - 1 - step : step, first = firsts[node], width = firsts[node + 1] - first;
        const int height = lengths[first], *places = rows + row_starts[first];
        if (width == 1) {
            const double *column = values + starts[first];
            double own = x[first];
            if (upper) for (int k = 1; k < height; k++) own -= column[k] * x[places[k]];
            x[first] = own /= column[0];
            if (!upper) for (int k = 1; k < height; k++) x[places[k]] -= column[k] * own;
            continue;
        }
        for (int k = 0; k < height; k++) near[k] = x[places[k]];
        for (int turn = 0; turn < width; turn++) {
            const int c = upper ? width - 1 - turn : turn;
            const double *column = values + starts[first + c] - c;
            double own = near[c];
            if (upper) for (int k = c + 1; k < height; k++) own -= column[k] * near[k];
            near[c] = own /= column[c];
            if (!upper) for (int k = c + 1; k < height; k++) near[k] -= column[k] * own;
        }
        for (int k = 0; k < (upper ? width : height); k++) x[places[k]] = near[k];
    }
}
"""


@cache
def compiled() -> Any:
    """The library with `solve_one` and `solve_many`, compiled on first use."""
    library, integer, address = compile_c(SOURCE), ctypes.c_int, ctypes.c_void_p
    library.solve_many.argtypes = [integer, integer, *[address] * 5, integer]
    library.solve_one.argtypes = [integer, integer, *[address] * 8]
    library.solve_many.restype = library.solve_one.restype = None
    return library
