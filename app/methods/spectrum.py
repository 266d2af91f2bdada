"""The eigendecomposition of G = J C Jᵀ at some earlier iterate.

It preconditions the step for any α, and it feeds the rules for α and the posterior.
"""

import ctypes
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from dirgnm.adjoint.operator import Operator
from dirgnm.methods.linearisation import Linearisation
from dirgnm.methods.weighting import Weighting
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import computed_in_shares, own_channels, total
from dirgnm.priors.penalty import Penalty

MOST_EXACT, MOST_HELD = 1100, 1600  # observed values up to which G is formed whole; if its rows cost no solve
BLOCK = 16
SKETCH_COPIES = 5  # of its rows that must fit the budget: making it takes two or three, and a posterior four


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues and eigenvectors of G. Data-space vectors are split over the ranks, and `own` is this rank's part."""

    comm: Any
    values: np.ndarray  # descending
    vectors: np.ndarray  # [mode, this rank's channels]
    unresolved: float  # the size of the eigenvalues that a sketch has missed
    cost: float  # of making it, in products with G

    def whole_vectors(self, modes: slice) -> np.ndarray:
        """Some eigenvectors as whole rows, on every rank."""
        return np.hstack(self.comm.allgather(self.vectors[modes]))

    def coefficients(self, own: np.ndarray) -> np.ndarray:
        """A vector's coefficient in each eigenvector."""
        return total(self.comm, self.vectors @ own)

    def solve(self, own: np.ndarray, alpha: float) -> np.ndarray:
        """(G + α)⁻¹ times a vector."""
        return (own - (self.values / (self.values + alpha) * self.coefficients(own)) @ self.vectors) / alpha

    def times(self, own: np.ndarray) -> np.ndarray:
        """G times a vector."""
        return (self.values * self.coefficients(own)) @ self.vectors


@event("Spectrum")
def decompose(linear: Linearisation, resolve: float, gigabytes: float, most_modes: int) -> Spectrum:
    """All of G when there are few observations; else a sketch of its eigenvalues down to `resolve`."""
    if is_exact(linear.operator):
        return _exact(linear, gigabytes)
    affordable = int(1e9 * gigabytes / (8 * SKETCH_COPIES * len(linear.weighting.root)))
    spectrum = sketch_of(linear, resolve, min(most_modes, max(affordable, 4 * BLOCK)))
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)  # glibc would keep the sketch's work space, which is several times the result
    return spectrum


def is_exact(operator: Operator) -> bool:
    """Whether the operator has so few observations that G is formed whole, and not sketched."""
    return operator.raw_size <= (MOST_HELD if operator.holds_jacobian else MOST_EXACT) or operator.raw_is_triangle


class StoredJacobian:
    """J = S R `rows`, for the weighting S and the readout's derivative R. `fields` is `rows` C."""

    @event("Jacobian")
    def __init__(self, operator: Operator, penalty: Penalty, slope: np.ndarray) -> None:
        self.rows = slope * operator.raw_jacobian()
        self.fields = penalty.covariance(self.rows)
        self.gram = total(operator.comm, self.fields @ self.rows.T)
        self._readout, self._comm, self._cost = operator.readout_jacobian, operator.comm, _cost(operator)

    def read_out(self, raw: np.ndarray) -> np.ndarray:
        """R times a change of the raw values: the change of the frame."""
        return raw if self._readout is None else self._readout @ raw

    @event("Spectrum")
    def modes(self, weighting: Weighting) -> tuple[Spectrum, np.ndarray, np.ndarray]:
        """G's spectrum, its eigenvectors U as whole rows, and U S R."""
        spectrum = _modes(self.gram, self._readout, weighting, self._comm, self._cost)
        vectors = spectrum.whole_vectors(slice(None))
        unweighted = weighting.transposed(vectors)
        return spectrum, vectors, unweighted if self._readout is None else unweighted @ self._readout


def _exact(linear: Linearisation, gigabytes: float) -> Spectrum:
    operator, size = linear.operator, linear.operator.raw_size
    at_once = rows_at_once(operator)
    blocks = [slice(start, start + at_once) for start in range(0, size, at_once)]
    if size <= linear.rows_within(gigabytes):
        rows = operator.raw_jacobian()
        raw = np.zeros((size, size))
        for block in blocks:
            raw[block, : block.stop] = linear.spread(rows[block]) @ rows[: block.stop].T
        raw = total(operator.comm, np.tril(raw) + np.tril(raw, -1).T)
    else:
        units = np.eye(size)
        raw = np.concatenate([operator.raw_tangent(linear.spread(operator.raw_adjoint(units[b]))) for b in blocks])
    return _modes(raw, operator.readout_jacobian, linear.weighting, operator.comm, _cost(operator))


def _modes(gram: np.ndarray, readout: Any, weighting: Weighting, comm: Any, cost: float) -> Spectrum:
    own = own_channels(len(weighting.root), comm)
    if readout is None:
        values, vectors = leading_modes(weighting.apply(weighting.apply(gram).T), comm)
        return Spectrum(comm, values, np.ascontiguousarray(vectors[:, own]), 0.0, cost)
    weighted = computed_in_shares(comm, lambda raw: weighting.apply(readout.T[raw]), len(gram))
    return Spectrum(comm, *_of_factor(_root(gram) @ weighted[:, own], comm), 0.0, cost)


def _root(gram: np.ndarray) -> np.ndarray:
    """R with Rᵀ R = `gram`, which its errors may leave a little indefinite; by Cholesky's method with pivoting."""
    sizes = np.sqrt(np.maximum(np.diag(gram), np.finfo(float).tiny))
    triangle, order, rank, _ = scipy.linalg.lapack.dpstrf(gram / sizes / sizes[:, None], tol=np.finfo(float).eps)
    rows = np.triu(triangle[: max(rank, 1)])[:, np.argsort(order)]
    # Pivots below those errors would magnify them, so the rows end where they give the diagonal best.
    missed = np.abs(np.cumsum(rows**2, axis=0) - np.diag(gram) / sizes**2).max(axis=1)
    return rows[: 1 + np.argmin(missed)] * sizes


def _of_factor(factor: np.ndarray, comm: Any) -> tuple[np.ndarray, np.ndarray]:
    """The modes of factorᵀ factor, whose columns are split over the ranks."""
    values, turns = leading_modes(total(comm, factor @ factor.T), comm)
    return values, turns / np.sqrt(values)[:, None] @ factor


def rows_at_once(operator: Operator) -> int:
    """The size of a block. Dense products want many rows. Solves gain nothing from them, and need room for each."""
    return 9 * BLOCK if operator.holds_jacobian else BLOCK


def _cost(operator: Operator) -> float:
    """That of stored rows whatever the back end and budget, so that these do not change the steps."""
    return min(operator.frame_size, operator.observed_size) / (16 if operator.holds_jacobian else 4)


def sketch_of(linear: Linearisation, resolve: float, most_modes: int) -> Spectrum:
    """Nyström's approximation Yᵀ (Ω Yᵀ)⁻¹ Y, from Y = Ω G for ever more random rows Ω."""
    comm, channels = linear.operator.comm, len(linear.weighting.root)
    own, random = own_channels(channels, comm), np.random.default_rng(0)
    most_modes = min(most_modes, linear.weighting.count)
    probes = sketch = np.zeros((0, own.stop - own.start))
    at_once = rows_at_once(linear.operator)
    wanted = 4 * BLOCK
    while True:
        starts = range(len(sketch), wanted, at_once)
        probes = np.pad(probes, room := ((0, at_once * len(starts)), (0, 0)))
        sketch = np.pad(sketch, room)
        for block in (slice(start, start + at_once) for start in starts):
            probe = random.standard_normal((at_once, channels))
            probes[block], sketch[block] = probe[:, own], linear.gram(probe)[:, own]
        sizes, mixtures = leading_modes(total(comm, probes @ sketch.T), comm)
        # What each probe's image has that the others' lack, on average, measures what they all miss.
        unresolved = 1 / np.sum(1 / sizes) if len(sizes) == len(sketch) else 0.0
        if unresolved <= resolve or len(sketch) >= most_modes:
            break
        wanted = min(
            most_modes, int(len(sketch) * np.clip(np.sqrt(unresolved / max(resolve, unresolved / 16)), 1.25, 4))
        )
    cost = len(sketch)
    del probes  # so that about two copies of the rows are held at once
    sketch = mixtures / np.sqrt(sizes)[:, None] @ sketch
    return Spectrum(comm, *_of_factor(sketch, comm), unresolved, cost)


def reweighted(spectrum: Spectrum, old: Weighting, new: Weighting) -> Spectrum:
    """The `spectrum` of a G that was weighted by `old`, under `new` weights of the same channels. It takes no solve."""
    factor = new.apply(old.undone(np.sqrt(spectrum.values)[:, None] * spectrum.whole_vectors(slice(None))))
    growth = np.mean((new.root[used := old.root > 0] / old.root[used]) ** 2)
    values, vectors = _of_factor(factor[:, own_channels(len(new.root), spectrum.comm)], spectrum.comm)
    return Spectrum(spectrum.comm, values, vectors, growth * spectrum.unresolved, spectrum.cost)


def leading_modes(symmetric: np.ndarray, comm: Any, rounding: float = 1e-15) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues above `rounding` times the largest, descending, and their vectors as rows; alike on all ranks."""
    found = scipy.linalg.eigh((symmetric + symmetric.T) / 2, driver="evd") if comm.rank == 0 else None
    values, vectors = comm.bcast(found)
    kept = np.flatnonzero(values > rounding * abs(values[-1]))[::-1]
    return values[kept], np.ascontiguousarray(vectors.T[kept])
