"""Triangular solves for one load, and the renewal of a simplicial factor, in C. CHOLMOD's own are slower."""

import ctypes
from functools import cache
from typing import Any

from dirgnm.numerics.dofs import compile_c

# Each column of L begins with its diagonal entry.
SOURCE = r"""
#include <math.h>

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

/* Ng and Peyton's left-looking method: a column is the `given` matrix's, less the earlier supernodes that have its row.
   Each supernode waits in the list of its next row, which is its row number `done`. `x` is 0, and `waiting` is -1. */
#define WAIT(node, at) if ((done[node] = at) < lengths[firsts[node]]) { \
    int *list = waiting + rows[starts[firsts[node]] + at]; next[node] = *list; *list = node; }
#define COLUMN(c) (values + starts[first + c] + at - (c))
#define TERM(i) COLUMN(c + i)[0] * COLUMN(c + i)[k]
#define FOR_ROWS for (int k = 0; k < height; k++)
int factor(int count, int *firsts, int *starts, int *lengths, int *rows, double *restrict values, int *given_starts,
    int *given_rows, double *given, double *restrict x, double *restrict sum, int *waiting, int *next, int *done)
{
    for (int node = 0; node < count; node++)
        for (int column = firsts[node]; column < firsts[node + 1]; column++) {
            for (int k = given_starts[column]; k < given_starts[column + 1]; k++) x[given_rows[k]] = given[k];
            for (int other = waiting[column], after; other >= 0; other = after) {
                const int first = firsts[other], at = done[other], height = lengths[first] - at;
                const int width = other == node ? at : firsts[other + 1] - first, *places = rows + starts[first] + at;
                int c = 0;
                if (width >= 4) {
                    FOR_ROWS sum[k] = TERM(0) + TERM(1) + TERM(2) + TERM(3);
                    for (c = 4; c + 4 <= width; c += 4) FOR_ROWS sum[k] += TERM(0) + TERM(1) + TERM(2) + TERM(3);
                    FOR_ROWS x[places[k]] -= sum[k];
                }
                if (width - c == 1) FOR_ROWS x[places[k]] -= TERM(0);
                if (width - c == 2) FOR_ROWS x[places[k]] -= TERM(0) + TERM(1);
                if (width - c == 3) FOR_ROWS x[places[k]] -= TERM(0) + TERM(1) + TERM(2);
                after = next[other];
                WAIT(other, at + 1)
            }
            if (x[column] <= 0) return 0;
            const double inverse = 1 / sqrt(x[column]);
            for (int k = starts[column]; k < starts[column] + lengths[column]; k++) {
                values[k] = x[rows[k]] * inverse;
                x[rows[k]] = 0;
            }
            if (column == firsts[node]) WAIT(node, 1)
        }
    return 1;
}
"""


@cache
def compiled() -> Any:
    """The library with `solve_one` and `factor`, compiled on first use."""
    library, integer, address = compile_c(SOURCE), ctypes.c_int, ctypes.c_void_p
    library.solve_one.argtypes = [integer, integer, *[address] * 8]
    library.factor.argtypes = [integer, *[address] * 13]
    library.solve_one.restype = None
    return library
