"""The L² norm of a frame that holds a value for every vertex."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from numpy.polynomial import Chebyshev, Polynomial
from scipy.sparse.linalg import LinearOperator, splu

from dirgnm.methods.weighting import Weighting

MOST_FACTORED = 20_000  # channels. Every rank would hold the factor, which grows faster than a frame.
# Over its lumped one, a mass matrix has its eigenvalues in this range (Wathen, 1987). There this is √t to 0.1 %.
ROOT = Chebyshev.interpolate(np.sqrt, 6, (1 / 9, 1)).convert(kind=Polynomial).coef


@dataclass(frozen=True)
class MassWeighting(Weighting):
    """Sᵀ S is the mass matrix. Lumping it would weigh rough noise more, and cost Example 1 a tenth of its accuracy."""

    factor: sparse.csr_array | LinearOperator  # S without its diagonal scaling `root`
    diagonal: np.ndarray  # of factorᵀ factor

    @classmethod
    def of(cls, mass: sparse.csr_array, variance: np.ndarray) -> "MassWeighting":
        """The norm of a sparse `mass` matrix, over the channels whose `variance` is finite."""
        lumped = mass.sum(axis=1)
        scale = sparse.diags_array(lumped**-0.5)
        scaled, plain = scale @ mass @ scale, Weighting.plain(lumped, variance)
        factor = _cholesky(scaled) if len(lumped) <= MOST_FACTORED else _square_root(scaled)
        return cls(plain.root, plain.directions, plain.shrink, variance, factor, scaled.diagonal())

    @property
    def count(self) -> int:
        """White noise has the norm of this many lumped channels: about half of them on triangles."""
        return round(self.diagonal[self.root > 0].sum())

    def apply(self, frames: np.ndarray) -> np.ndarray:
        """S y for each row y."""
        return (self.factor @ super().apply(frames).T).T

    def transposed(self, weighted: np.ndarray) -> np.ndarray:
        """Sᵀ y for each row y."""
        return super().transposed((self.factor.T @ weighted.T).T)


def _cholesky(matrix: sparse.csr_array) -> sparse.csr_array:
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    lu = splu(sparse.csc_matrix(matrix), **options)
    return sparse.csr_array(sparse.diags_array(lu.U.diagonal() ** -0.5) @ lu.U)[lu.perm_c][:, lu.perm_c]


def _square_root(matrix: sparse.csr_array) -> LinearOperator:
    def times(columns: np.ndarray) -> np.ndarray:
        columns = np.ascontiguousarray(columns)
        found = ROOT[-1] * columns
        for coefficient in ROOT[-2::-1]:
            found = matrix @ found
            found += coefficient * columns
        return found

    return LinearOperator(matrix.shape, matvec=times, rmatvec=times, matmat=times, rmatmat=times, dtype=float)
