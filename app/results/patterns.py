"""`ErrorPatterns`: how an estimate's errors go together in space, which gives intervals of means and of changes.

A band alone cannot: a mean is more certain than its points, and two estimates share most of their errors. A run stores
the patterns of its latest intervals in `patterns.npz`, and they serve all its frames. See docs/internals/intervals.md.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

PATTERNS, PATTERNS_VERSION = "patterns.npz", 1
SHARED_PATTERNS = "patterns.h5"  # the same arrays, where all ranks write them
TAILS = (0.025, 0.975)  # of every interval
DEVIATIONS = float(ndtri(TAILS[1]))  # of a normal variable, on either side of its mean


@dataclass(frozen=True)
class ErrorPatterns:
    """Fields whose last axis runs over the vertices. Draws are `[draw, vertex]`, and have a variance of 1.

    Attributes:
        error: draws of the estimate's error.
        seen: the share of the prior's variance that the data resolve.
        resolved: the standard deviation of what the estimates show of a change with the prior's covariance.
        blur: that of what they miss of it, with `blur_draws`. It is NaN where the estimates are not linear in the data.
        noise: that of the noise in an estimate whose data have the variance `scatter`, with `noise_draws`.
    """

    error: np.ndarray
    seen: np.ndarray
    resolved: np.ndarray
    blur: np.ndarray
    blur_draws: np.ndarray
    noise: np.ndarray
    noise_draws: np.ndarray
    scatter: float

    def fields(self) -> dict[str, np.ndarray]:
        """Return the arrays over the vertices, by name."""
        return {name: getattr(self, name) for name in self.__annotations__ if name != "scatter"}

    def stored(self, nodes: np.ndarray) -> dict[str, np.ndarray]:
        """Return the arrays of `patterns.npz`."""
        fields = {
            name: each.astype(np.float16 if each.ndim > 1 else np.float32) for name, each in self.fields().items()
        }
        return fields | {
            "format_version": np.array(PATTERNS_VERSION),
            "scatter": np.array(self.scatter),
            "nodes": nodes,
        }

    @classmethod
    def of(cls, stored: Mapping[str, np.ndarray], nodes: np.ndarray) -> "ErrorPatterns | None":
        """Return the patterns in `stored`; None if it is empty, or is left from a run on other `nodes`."""
        if not stored or stored["nodes"].shape != nodes.shape or not np.allclose(stored["nodes"], nodes):
            return None
        fields = {name: stored[name].astype(np.float32) for name in cls.__annotations__ if name != "scatter"}
        return cls(**fields, scatter=float(stored["scatter"]))

    def size_of_changes(self, changes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the factor on the prior's variance that the mean square of each row of `changes` implies."""
        return changes**2 @ weights / max(self.resolved**2 @ weights, 1e-300)


def deviation_of_mean(deviations: np.ndarray, draws: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the standard deviation of Σ weights · error, for each row of the errors' standard `deviations`.

    They are correlated as the `draws` are. The result is never above that for errors which all go together.
    """
    correlated = np.sqrt(np.mean((deviations * weights @ draws.T) ** 2, axis=-1))
    return np.minimum(correlated, deviations @ weights)
