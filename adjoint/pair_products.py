"""The products v_eᵀ K v_f of many fields with each cell's matrix K, in C. They are a reciprocal model's derivatives."""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from dirgnm.numerics.block_sweeps import aligned
from dirgnm.numerics.dofs import compile_c

# Four cells go through the arithmetic together, one in each lane. An entry is a product of two fields, and a response
# is a combination of entries. NODES is the number of a cell's nodes, so that its loops are unrolled.
SOURCE = r"""
#include <stddef.h>
#include <string.h>
#define LANES 4
#define FOR_NODES(i) _Pragma("GCC unroll 20") for (int i = 0; i < NODES; i++)
#define EACH_LANE(place, at) {place[0][at], place[1][at], place[2][at], place[3][at]}
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));

void add_products(
    long cells, long shifts, long points, long parts, long entries, long responses, long corners, long apart,
    const long *nodes, const double *fields, const double *matrices, const double *factors,
    const long *starts, const long *partners, const long *ends, const long *terms, const double *weights,
    const long *targets, double *sums, lanes *work)
{
    lanes *left = work, *found = left + points * NODES, matrix[NODES * NODES];
    double *combined = (double *)(found + entries);
    const long width = apart ? shifts * responses : responses;
    for (long first = 0; first < cells; first += LANES) for (long shift = 0; shift < shifts; shift++) {
        const double *place[LANES];
        long cell[LANES];
        for (int l = 0; l < LANES; l++) cell[l] = first + l < cells ? first + l : first;
        memset(matrix, 0, sizeof matrix);
        for (long part = 0; part < parts; part++) {
            const double factor = factors[shift * parts + part] / corners;
            for (int l = 0; l < LANES; l++) place[l] = matrices + (part * cells + cell[l]) * NODES * NODES;
            for (int k = 0; k < NODES * NODES; k++) matrix[k] += factor * (lanes)EACH_LANE(place, k);
        }
        for (int i = 0; i < NODES; i++) {
            for (int l = 0; l < LANES; l++) place[l] = fields + (nodes[cell[l] * NODES + i] * shifts + shift) * points;
            for (long p = 0; p < points; p++) left[p * NODES + i] = (lanes)EACH_LANE(place, p);
        }
        if (apart || !shift) memset(found, 0, entries * sizeof(lanes));
        for (long p = 0; p < points; p++) {
            lanes own[NODES] = {0};
            for (int j = 0; j < NODES; j++) FOR_NODES(i) own[i] += matrix[j * NODES + i] * left[p * NODES + j];
            for (long entry = starts[p]; entry < starts[p + 1]; entry++) {
                const lanes *other = left + partners[entry] * NODES;
                lanes sum = found[entry];
                FOR_NODES(i) sum += own[i] * other[i];
                found[entry] = sum;
            }
        }
        if (!apart && shift < shifts - 1) continue;
        for (long r = 0; r < responses; r++) {
            lanes sum = {0};
            for (long term = ends[r]; term < ends[r + 1]; term++) sum += weights[term] * found[terms[term]];
            for (int l = 0; l < LANES; l++) combined[l * responses + r] = sum[l];
        }
        for (int l = 0; l < LANES && first + l < cells; l++) for (long corner = 0; corner < corners; corner++) {
            double *restrict row = sums + targets[cell[l] * corners + corner] * width + apart * shift * responses;
            const double *restrict added = combined + l * responses;
            for (long r = 0; r < responses; r++) row[r] += added[r];
        }
    }
}
"""


class CellTerm(NamedTuple):
    """How the matrix of each shift changes in each cell with the mean of an unknown's values at the cell's `targets`.

    That change is Σ `factors[shift, part]` `matrices[part, cell]`.
    """

    matrices: np.ndarray
    factors: np.ndarray
    targets: np.ndarray  # [cell, corner]

    def in_cells(self, cells: slice) -> "CellTerm":
        """Return the term of some `cells`, each of which is its own target."""
        matrices = self.matrices[:, cells]
        return CellTerm(matrices, self.factors, np.arange(matrices.shape[1])[:, None])


class PairProducts:
    """The responses `pairs @ G.ravel()` of the symmetric matrices G[e, f] = v_eᵀ K v_f, among so many `points`.

    They are summed over the shifts, unless those are kept `apart`.
    """

    def __init__(self, pairs: sparse.csr_array, points: int, apart: bool) -> None:
        self.pairs, self._points, self._apart = pairs, points, apart
        one, other = np.sort(np.divmod(pairs.indices.astype(np.int64), points), axis=0)
        entries, terms = np.unique(one * points + other, return_inverse=True)
        starts, self._entries = np.searchsorted(entries, points * np.arange(points + 1)), len(entries)
        self._pattern = [
            *map(_whole_numbers, (starts, entries % points, pairs.indptr, terms)),
            pairs.data.astype(float),
        ]

    def size(self, shifts: int) -> int:
        """Return the number of responses for so many `shifts`."""
        return self.pairs.shape[0] * (shifts if self._apart else 1)

    def add(self, sums: np.ndarray, fields: np.ndarray, nodes: np.ndarray, term: CellTerm) -> None:
        """Add each cell's responses to the rows of `sums` that are its targets, in equal shares.

        The `fields` are `[node, shift, point]`, and `nodes` has those of each cell.
        """
        (cells, count), (shifts, parts), responses = nodes.shape, term.factors.shape, self.pairs.shape[0]
        assert sums.flags.c_contiguous and sums.shape[1] == self.size(shifts)
        sizes = cells, shifts, self._points, parts, self._entries, responses, term.targets.shape[1], self._apart
        values = (np.ascontiguousarray(each, dtype=float) for each in (fields, term.matrices, term.factors))
        work = aligned(self._points * count + self._entries + responses, 4)
        arrays = [_whole_numbers(nodes), *values, *self._pattern, _whole_numbers(term.targets), sums, work]
        _compiled(count)(*sizes, *(each.ctypes.data for each in arrays))


def _whole_numbers(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, dtype=ctypes.c_long)


@cache
def _compiled(nodes: int) -> Any:
    function = compile_c(f"#define NODES {nodes}\n{SOURCE}").add_products
    function.argtypes, function.restype = [ctypes.c_long] * 8 + [ctypes.c_void_p] * 12, None
    return function
