"""The Matérn covariance as a multiple of (I − ℓ²Δ)^−(ν + d/2)."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import scipy.sparse as sparse
import scipy.special
from firedrake.petsc import PETSc
from numpy.polynomial import Chebyshev

from dirgnm.errors import InputError
from dirgnm.forward_models.domain import node_coordinates, node_volumes
from dirgnm.numerics.algebra import ITERATIVE_RTOL, LinearSolver, event, solver_options
from dirgnm.numerics.dofs import own_size, set_values
from dirgnm.numerics.parallel import largest
from dirgnm.priors.penalty import GaussianPrior, Lengths, lengths_by_axis
from dirgnm.priors.sobolev import scaled_gradient

# ℓ ∂x/∂n + x / ROBIN = 0 keeps the variance near the boundary close to that inside
# (Roininen, Huttunen and Lasanen, 2014).
ROBIN = 1.42
LOADS_AT_ONCE, DRAWS_AT_ONCE = 144, 16
TERMS_FOR_ROOT = 4  # of a series, over the root of A's condition number: a draw to about three digits
TERMS_FOR_A_SOLVE = 400  # which cost as much as one by multigrid
LEAST_ROWS_FOR_A_SERIES = 4  # that share each pass through the matrix


def spde_nu(nu: float, dimension: int) -> float:
    """The greatest ν up to `nu` that the SPDE can take, or else its least."""
    return max(math.floor(nu + dimension / 2 + 1e-9), dimension // 2 + 1) - dimension / 2


def spde_power(nu: float, dimension: int) -> int:
    """The power ν + d/2, which must be whole."""
    if abs((nearest := spde_nu(nu, dimension)) - nu) > 1e-9:
        allowed = "1, 2, 3" if dimension == 2 else "0.5, 1.5, 2.5"
        raise InputError(
            f"prior.nu: in {dimension}D the SPDE takes {allowed}, …, not {nu:g}: set prior.nu = {nearest:g}"
        )
    return round(nu + dimension / 2)


class MaternSpde(GaussianPrior):
    """C = s (K⁻¹ M)^(a−1) K⁻¹, with the lumped mass matrix M, K = M + ℓ² (stiffness) and a = ν + d/2.

    `stretch` multiplies ℓ at each node, and leaves the variance as it is.
    """

    def __init__(
        self, space: Any, variance: float, nu: float, length: Lengths, method: str, stretch: np.ndarray | None = None
    ) -> None:
        dimension = space.mesh().geometric_dimension
        self._power = spde_power(nu, dimension)
        ratio = math.gamma(self._power) / math.gamma(nu)
        lengths = lengths_by_axis(length, dimension)
        self._scale = variance * ratio * (4 * math.pi) ** (dimension / 2) * np.prod(lengths)
        self.space, self.size = space, own_size(space)
        self._mass = node_volumes(space) / (1 if stretch is None else stretch**dimension)
        x, w = fd.TrialFunction(space), fd.TestFunction(space)
        wider = 1 if stretch is None else set_values(fd.Function(space), stretch)
        across = fd.elem_mult(fd.Constant(lengths.copy()), fd.FacetNormal(space.mesh()))
        form = wider ** (2 - dimension) * fd.inner(scaled_gradient(x, length), scaled_gradient(w, length)) * fd.dx
        form += wider ** (1 - dimension) * fd.sqrt(fd.inner(across, across)) / ROBIN * x * w * fd.ds
        matrix = fd.assemble(form, mat_type="aij").petscmat
        diagonal = matrix.getDiagonal()
        diagonal.array_w[:] += self._mass
        matrix.setDiagonal(diagonal)
        self._operator = LinearSolver(matrix, "prior_", solver_options(space, True, method, "prior_"), LOADS_AT_ONCE)

    @event("Prior")
    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """C z for each row z, by ν + d/2 solves with K; or by a series, where that is cheaper than multigrid."""
        if not self._operator.direct and len(duals) >= LEAST_ROWS_FOR_A_SERIES:
            # Its terms fall as exp(−2 k / √top), and must end below A^−a's least eigenvalue too.
            exponent = max(-np.log(ITERATIVE_RTOL), self._power * np.log(self._top)) + 3 * self._power
            terms, root = int(exponent * np.sqrt(self._top) / 2), np.sqrt(self._mass)
            if terms < TERMS_FOR_A_SOLVE * self._power and self._top**self._power < 1e12:
                return self._scale * self._power_times(duals / root, -self._power, terms) / root
        return self._scale * self._smooth(duals / self._mass, self._power)

    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """A field with covariance C, the same on any number of ranks."""
        return self.draws([seed])[0]

    @event("Prior")
    def draws(self, seeds: Sequence[tuple[int, ...]]) -> np.ndarray:
        """√s M^−½ A^(−a/2) times white noise for each seed, where A = M^−½ K M^−½.

        A factor of K would depend on the partition, so a half power of A is a Chebyshev series. Where K has no
        factors, one longer series for the whole power is cheaper than multigrid.
        """
        nodes, root = node_coordinates(self.space), np.sqrt(self._mass)
        fields = np.array([_noise_by_position(nodes, seed) for seed in seeds])
        solves, odd = (self._power + 1) // 2, self._power % 2
        terms = int((TERMS_FOR_ROOT + self._power / 2) * np.sqrt(self._top)) + 4 * self._power
        if not self._operator.direct and (odd or terms < TERMS_FOR_A_SOLVE * solves):
            fields, solves = self._power_times(fields, -self._power / 2, terms), 0
        elif odd:
            fields = self._power_times(fields, 0.5, int(TERMS_FOR_ROOT * np.sqrt(self._top)) + 4)
        return np.sqrt(self._scale) * self._smooth(fields / root, solves)

    def _smooth(self, fields: np.ndarray, times: int) -> np.ndarray:
        for _ in range(times):
            fields = self._operator.solve(self._mass * fields)
        return fields

    @cached_property
    def _top(self) -> float:
        """A's eigenvalues lie between 1 and this. A power of 2 is the same whatever the order of summation."""
        starts, _, entries = self._operator.mat.getValuesCSR()
        row_sums = np.add.reduceat(np.abs(entries), starts[:-1]) if len(entries) else entries
        return 2.0 ** np.ceil(np.log2(1.01 * largest(self.space.comm, row_sums / self._mass)))

    def _power_times(self, rows: np.ndarray, exponent: float, degree: int) -> np.ndarray:
        """A^`exponent` times each row, by Clenshaw's recurrence for a Chebyshev series."""
        middle, radius, root = (self._top + 1) / 2, (self._top - 1) / 2, np.sqrt(self._mass)
        series = Chebyshev.interpolate(lambda t: t**exponent, degree, (1, self._top)).coef
        # Twice the matrix that has A's eigenvalues mapped to [−1, 1].
        doubled, scaling = self._operator.mat.copy(), self._operator.mat.createVecLeft()
        scaling.array_w[:] = np.sqrt(2 / radius) / root
        doubled.diagonalScale(scaling, scaling)
        doubled.shift(-2 * middle / radius)
        results = np.empty(rows.shape)
        for start in range(0, len(rows), DRAWS_AT_ONCE):
            block = np.ascontiguousarray(rows[start : start + DRAWS_AT_ONCE].T)
            with _block_product(doubled, block.shape[1]) as times:
                later, latest = np.zeros_like(block), series[-1] * block
                for coefficient in series[-2:0:-1]:
                    product = times(latest)
                    product -= later
                    product += np.multiply(coefficient, block, out=later)
                    later, latest = latest, product
                results[start : start + DRAWS_AT_ONCE] = (times(latest) / 2 - later + series[0] * block).T
        doubled.destroy()
        scaling.destroy()
        return results


@contextmanager
def _block_product(mat: Any, width: int) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
    """Multiplies a PETSc matrix by `[own node, width]` arrays, in one pass through its entries."""
    starts, columns, entries = mat.getValuesCSR()
    first, last = mat.getOwnershipRange()
    matrix = sparse.csr_array((entries, columns, starts), shape=(last - first, mat.getSize()[1]))
    matrix.data[np.abs(entries) < 1e-14] = 0  # half of them on a regular mesh
    matrix.eliminate_zeros()
    ghosts = np.setdiff1d(matrix.indices, np.arange(first, last)).astype(PETSc.IntType)
    inner, outer = matrix[:, first:last], matrix[:, ghosts].tocsc()
    own = PETSc.Vec().createMPI(((last - first) * width, None), comm=mat.comm)
    fetched = PETSc.Vec().createSeq(len(ghosts) * width, comm=PETSc.COMM_SELF)
    wanted = PETSc.IS().createBlock(width, ghosts, comm=PETSc.COMM_SELF)
    scatter = PETSc.Scatter().create(own, wanted, fetched, None)

    def times(block: np.ndarray) -> np.ndarray:
        if mat.comm.size == 1:
            return inner @ block
        own.array_w[:] = block.ravel()
        scatter.scatter(own, fetched)
        return inner @ block + outer @ fetched.array_r.reshape(-1, width)

    yield times
    for made in (scatter, wanted, fetched, own):
        made.destroy()


def _noise_by_position(nodes: np.ndarray, seed: tuple[int, ...]) -> np.ndarray:
    """Standard normal values hashed from each node's coordinates, which no partition changes."""
    state = np.full(len(nodes), np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    # Interpolation leaves rounding errors in the coordinates; the odd factor keeps them off the steps.
    for axis in np.rint(nodes.T * (math.pi * 2**22)).astype(np.int64).view(np.uint64):
        state = state + axis + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):  # SplitMix64
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return scipy.special.ndtri(((state >> np.uint64(12)) + 0.5) / 2.0**52)
