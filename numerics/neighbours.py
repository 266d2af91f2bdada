"""Nearest neighbours among points."""

from numpy.typing import ArrayLike
from scipy.spatial import KDTree


def search_tree(points: ArrayLike) -> KDTree:
    """A k-d tree of `points`, which are rows.

    Loading Firedrake's kernels may make the processor flush tiny numbers to 0. SciPy's default, a split at the median,
    then recurses until it crashes where most points have a coordinate of exactly 0.
    """
    return KDTree(points, balanced_tree=False)
