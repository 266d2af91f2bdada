"""A few readings that stand for a long log, since drawdowns are smooth in the logarithm of time."""

import numpy as np
import scipy.sparse as sparse

KNOTS_IN_A_DECADE = 200  # a straight line between them misses Theis's curve by 2e-5 of Q / 4πT
FIRST_SAMPLES, SAMPLES_IN_A_DECADE = 1000, 50


def interval_starts(times: np.ndarray, changes: np.ndarray, in_a_decade: int) -> np.ndarray:
    """Which of the sorted `times` is the first in an interval of log time since the last of the sorted `changes`."""
    stages = np.searchsorted(changes, times)
    elapsed = np.where(stages > 0, times - changes[stages - 1], 1.0)
    intervals = np.floor(in_a_decade * np.log10(elapsed))
    return np.r_[True, (np.diff(stages) != 0) | (np.diff(intervals) != 0)]


def interpolation(times: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """Knots among the sorted `times`, and the matrix `[time, knot]` that interpolates a drawdown from them.

    Each interval's first and last times are knots. So no line spans a change of rate, and a sparse log is exact.
    """
    firsts = interval_starts(times, changes, KNOTS_IN_A_DECADE)
    knots = np.unique(times[firsts | np.roll(firsts, -1)])
    places = np.interp(times, knots, np.arange(len(knots)))
    below = places.astype(np.int32)
    shares = np.column_stack([1 - (places - below), places - below]).ravel()
    columns = np.column_stack([below, np.minimum(below + 1, len(knots) - 1)]).ravel()
    row_starts = np.arange(0, len(shares) + 1, 2, dtype=np.int32)
    matrix = sparse.csr_array((shares, columns, row_starts), (len(times), len(knots)))
    matrix.eliminate_zeros()
    return knots, matrix


def samples(times: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """Which of a log's sorted `times` stand for it: its first ones, then fewer. Later times leave the choice alone."""
    chosen = interval_starts(times, changes, SAMPLES_IN_A_DECADE)
    chosen[:FIRST_SAMPLES] = True
    return chosen
