"""The eigendecomposition of G = J C Jᵀ at some earlier iterate.

It preconditions the step for any α, and it feeds the rules for α and the posterior.
"""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from dirgnm.adjoint.algebra import event
from dirgnm.forward_models.parallel import total
from dirgnm.methods.linearisation import Linearisation

MOST_EXACT = 1100  # observed values up to which G is formed whole
BLOCK = 16


def own_channels(count: int, comm: Any) -> slice:
    """This rank's share of a data-space vector."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


@dataclass(frozen=True)
class Spectrum:
    comm: Any
    values: np.ndarray  # descending
    vectors: np.ndarray  # [mode, this rank's channels]
    unresolved: float  # the size of the eigenvalues that a sketch has missed
    cost: float  # of making it, in products with G

    def coefficients(self, own: np.ndarray) -> np.ndarray:
        return total(self.comm, self.vectors @ own)

    def solve(self, own: np.ndarray, alpha: float) -> np.ndarray:
        """(G + α)⁻¹ times a vector."""
        return (own - (self.values / (self.values + alpha) * self.coefficients(own)) @ self.vectors) / alpha

    def times(self, own: np.ndarray, alpha: float) -> np.ndarray:
        """(G + α) times a vector."""
        return alpha * own + (self.values * self.coefficients(own)) @ self.vectors


@event("Spectrum")
def decompose(linear: Linearisation, resolve: float, gigabytes: float, most_modes: int) -> Spectrum:
    """All of G when there are few observations; else a sketch of its eigenvalues down to `resolve`."""
    if linear.operator.raw_size <= MOST_EXACT or linear.operator.reciprocal:
        return _exact(linear, gigabytes)
    spectrum = _sketch(linear, resolve, most_modes)
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)  # glibc would keep the sketch's work space, which is several times the result
    return spectrum


def _exact(linear: Linearisation, gigabytes: float) -> Spectrum:
    operator, size = linear.operator, linear.operator.raw_size
    blocks = [slice(start, start + BLOCK) for start in range(0, size, BLOCK)]
    if size <= linear.rows_within(gigabytes):
        rows = operator.raw_jacobian()
        raw = total(operator.comm, np.concatenate([linear.spread(rows[block]) @ rows.T for block in blocks]))
    else:
        units = np.eye(size)
        raw = np.concatenate([operator.raw_tangent(linear.spread(operator.raw_adjoint(units[b]))) for b in blocks])
    readout = operator.readout_jacobian
    weighted = linear.weighting.apply(np.eye(size) if readout is None else readout.T).T
    basis, triangle = scipy.linalg.qr(weighted, mode="economic")
    values, vectors = _leading(triangle @ raw @ triangle.T, operator.comm)
    own = own_channels(len(weighted), operator.comm)
    # The cost is that of stored rows whatever the back end and budget, so that these do not change the steps.
    cost = min(len(weighted), operator.observed_size) / 4
    return Spectrum(operator.comm, values, vectors @ basis[own].T, 0.0, cost)


def _sketch(linear: Linearisation, resolve: float, most_modes: int) -> Spectrum:
    """Nyström's approximation Yᵀ (Ω Yᵀ)⁻¹ Y, from Y = Ω G for ever more random rows Ω."""
    comm, channels = linear.operator.comm, len(linear.weighting.root)
    own, random = own_channels(channels, comm), np.random.default_rng(0)
    most_modes = min(most_modes, linear.weighting.count)
    probes: list[np.ndarray] = []
    images: list[np.ndarray] = []
    wanted = 4 * BLOCK
    while True:
        while len(probes) * BLOCK < wanted:
            probe = random.standard_normal((BLOCK, channels))
            probes.append(probe[:, own].copy())
            images.append(linear.gram(probe)[:, own].copy())
        sketch = np.concatenate(images)
        sizes, mixtures = _leading(total(comm, np.concatenate(probes) @ sketch.T), comm)
        # What each probe's image has that the others' lack, on average, measures what they all miss.
        unresolved = 1 / np.sum(1 / sizes) if len(sizes) == len(sketch) else 0.0
        if unresolved <= resolve or len(sketch) >= most_modes:
            break
        wanted = min(most_modes, int(len(sketch) * np.clip(np.sqrt(unresolved / resolve), 1.25, 4)))
    factor = mixtures / np.sqrt(sizes)[:, None] @ sketch
    values, turns = _leading(total(comm, factor @ factor.T), comm)
    return Spectrum(comm, values, turns / np.sqrt(values)[:, None] @ factor, unresolved, len(sketch))


def _leading(symmetric: np.ndarray, comm: Any) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues above rounding error, descending, and their vectors as rows; one answer for all ranks."""
    found = scipy.linalg.eigh((symmetric + symmetric.T) / 2, driver="evd") if comm.rank == 0 else None
    values, vectors = comm.bcast(found)
    kept = np.flatnonzero(values > 1e-15 * abs(values[-1]))[::-1]
    return values[kept], np.ascontiguousarray(vectors.T[kept])
