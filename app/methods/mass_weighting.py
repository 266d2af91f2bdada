"""The L² norm of a frame that holds a value for every vertex."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from dirgnm.methods.weighting import Weighting


@dataclass(frozen=True)
class MassWeighting(Weighting):
    """Sᵀ S is the mass matrix. Lumping it would weigh rough noise more, and cost Example 1 a tenth of its accuracy."""

    factor: sparse.csr_array  # S without its diagonal scaling `root`

    @classmethod
    def of(cls, mass: sparse.csr_array, variance: np.ndarray) -> "MassWeighting":
        """The norm of a sparse `mass` matrix, over the channels whose `variance` is finite."""
        lumped = mass.sum(axis=1)
        scale = sparse.diags_array(lumped**-0.5)
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        lu = splu(sparse.csc_matrix(scale @ mass @ scale), **options)
        factor = sparse.csr_array(sparse.diags_array(lu.U.diagonal() ** -0.5) @ lu.U)[lu.perm_c][:, lu.perm_c]
        plain = Weighting.plain(lumped, variance)
        return cls(plain.root, plain.directions, plain.shrink, variance, factor)

    @property
    def count(self) -> int:
        """White noise has the norm of this many lumped channels: about half of them on triangles."""
        return round(self._diagonal[self.root > 0].sum())

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return (self.factor**2).sum(axis=0)

    def apply(self, frames: np.ndarray) -> np.ndarray:
        """S y for each row y."""
        return (self.factor @ super().apply(frames).T).T

    def transposed(self, weighted: np.ndarray) -> np.ndarray:
        """Sᵀ y for each row y."""
        return super().transposed((self.factor.T @ weighted.T).T)
