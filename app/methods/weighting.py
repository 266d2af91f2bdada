"""The norm of the data space: ‖y‖_Y = ‖S y‖."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# A channel's weight is renewed when it is this far off, as a logarithm. Each renewal costs a Jacobian,
# and weights that are a little off cost almost no accuracy.
WEIGHT_SLACK = 0.4


@dataclass(frozen=True)
class Weighting:
    """S = (I − Qᵀ diag(shrink) Q) diag(root). Q's rows span the errors that are correlated across channels."""

    root: np.ndarray
    directions: np.ndarray
    shrink: np.ndarray
    variance: np.ndarray  # what it was made for

    @classmethod
    def plain(cls, quadrature: np.ndarray, variance: np.ndarray) -> "Weighting":
        """The paper's norm, over the channels that have a value."""
        root = np.where(np.isfinite(variance), np.sqrt(quadrature), 0.0)
        return cls(root, np.zeros((0, len(root))), np.zeros(0), variance)

    @classmethod
    def statistical(cls, quadrature: np.ndarray, variance: np.ndarray, nuisance: np.ndarray) -> "Weighting":
        """Whitens errors of covariance diag(variance) + nuisanceᵀ nuisance.

        It is scaled so that equal variances give the paper's norm, and α means the same under both.
        """
        precision = 1 / np.sqrt(variance)
        _, spread, directions = np.linalg.svd(nuisance[nuisance.any(axis=1)] * precision, full_matrices=False)
        typical = np.exp(np.mean(np.log(variance[np.isfinite(variance)])))
        root = precision * np.sqrt(typical * np.mean(quadrature))
        return cls(root, directions, 1 - 1 / np.hypot(1, spread), variance)

    @cached_property
    def _used(self) -> np.ndarray:
        return self.root > 0

    @property
    def count(self) -> int:
        """How many channels count in the norm."""
        return int(np.count_nonzero(self.root))

    def apply(self, frames: np.ndarray) -> np.ndarray:
        """S y for each row y. Channels without a value may hold anything."""
        return self._decorrelate(np.where(self._used, frames, 0) * self.root)

    def transposed(self, weighted: np.ndarray) -> np.ndarray:
        """Sᵀ y for each row y."""
        return self._decorrelate(weighted) * self.root

    def undone(self, weighted: np.ndarray) -> np.ndarray:
        """The frames that `apply` would turn into these rows; 0 in the channels that it leaves out."""
        restored = weighted + (weighted @ self.directions.T * self.shrink / (1 - self.shrink)) @ self.directions
        return np.divide(restored, self.root, out=np.zeros_like(restored), where=self.root > 0)

    def mean_variance(self, variance: np.ndarray) -> float:
        """The mean variance of a weighted channel, where the channels of a frame have this `variance`."""
        root = self.root[self._used]
        return float(root**2 @ variance[self._used] / len(root))

    def suits(self, variance: np.ndarray, statistical: bool, moving: bool) -> bool:
        """Whether this norm will still do for errors of that `variance`.

        It must cover the same channels and, if it is `statistical`, weigh them nearly in proportion.
        """
        used = np.isfinite(variance)
        if not np.array_equal(used, self._used):
            return False
        if not statistical:
            return True
        change = np.log(variance[used] / self.variance[used])
        # A common factor changes nothing but α, and the size of the shared errors, which is only a rough one.
        common = change.sum() / len(change)
        if len(self.shrink):
            common = min(max(common, -1), 1) if moving else 0.0
        change -= common
        is_near = change @ change < len(change) * WEIGHT_SLACK**2 / 4
        return bool(is_near and change.max() - change.min() < 4 * WEIGHT_SLACK)

    def _decorrelate(self, values: np.ndarray) -> np.ndarray:
        if not len(self.shrink):
            return values
        return values - (values @ self.directions.T * self.shrink) @ self.directions
