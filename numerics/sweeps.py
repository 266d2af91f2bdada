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

/* Ng and Peyton's left-looking method, for four columns at a time: they are the `given` matrix's, less the earlier
   supernodes that have any of their rows. Each supernode waits in the list of the next such four, having `done` some of
   its rows. `x` has four zeros for each row, and `waiting` is -1. */
typedef double four __attribute__((vector_size(32), aligned(8)));
#define WAIT(node, at) if ((done[node] = at) < lengths[firsts[node]]) { \
    int *list = waiting + rows[starts[firsts[node]] + at] / 4; next[node] = *list; *list = node; }
#define COLUMN(i) (values + starts[first + c + i] - (c + i))
#define GATHER(i) four b##i = {0}; for (int k = at; k < beyond; k++) b##i += COLUMN(i)[k] * lane[places[k] % 4]
#define TERM(i) COLUMN(i)[k] * b##i
int factor(int size, int *firsts, int *starts, int *lengths, int *rows, double *restrict values, int *given_starts,
    int *given_rows, double *given, four *restrict x, int *waiting, int *next, int *done)
{
    static const four lane[] = {{1, 0, 0, 0}, {0, 1, 0, 0}, {0, 0, 1, 0}, {0, 0, 0, 1}};
    for (int start = 0, node = 0; start < size; start += 4) {
        const int end = start + 4 < size ? start + 4 : size;
        for (int column = start; column < end; column++)
            for (int k = given_starts[column]; k < given_starts[column + 1]; k++)
                x[given_rows[k]] += given[k] * lane[column % 4];
        for (int other = waiting[start / 4], after; other >= 0; other = after) {
            const int first = firsts[other], at = done[other], height = lengths[first], *places = rows + starts[first];
            const int width = (firsts[other + 1] < start ? firsts[other + 1] : start) - first;
            int beyond = at + 1, c = 0;
            while (beyond < height && places[beyond] < end) beyond++;
            for (; c + 4 <= width; c += 4) {
                GATHER(0); GATHER(1); GATHER(2); GATHER(3);
                for (int k = at; k < height; k++) x[places[k]] -= TERM(0) + TERM(1) + TERM(2) + TERM(3);
            }
            for (; c < width; c++) {
                GATHER(0);
                for (int k = at; k < height; k++) x[places[k]] -= TERM(0);
            }
            after = next[other];
            WAIT(other, beyond)
        }
        for (int column = start; column < end; column++) {
            const int j = column % 4, height = lengths[column], *places = rows + starts[column];
            if (x[column][j] <= 0) return 0;
            const double inverse = 1 / sqrt(x[column][j]);
            four later = {0};
            int beyond = 1;
            for (; beyond < height && places[beyond] < end; beyond++)
                later += x[places[beyond]][j] * inverse * lane[places[beyond] % 4];
            for (int k = 0; k < height; k++) {
                const double value = values[starts[column] + k] = x[places[k]][j] * inverse;
                x[places[k]] = (x[places[k]] - value * later) * (1 - lane[j]);
            }
            if (column == firsts[node]) { WAIT(node, beyond) node++; }
        }
    }
    return 1;
}
"""


@cache
def compiled() -> Any:
    """The library with `solve_one` and `factor`, compiled on first use."""
    library, integer, address = compile_c(SOURCE), ctypes.c_int, ctypes.c_void_p
    library.solve_one.argtypes = [integer, integer, *[address] * 8]
    library.factor.argtypes = [integer, *[address] * 12]
    library.solve_one.restype = None
    return library
