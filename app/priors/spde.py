"""The Matérn covariance as a multiple of (I − ℓ²Δ)^−(ν + d/2)."""

import math
from typing import Any

import firedrake as fd
import numpy as np
import scipy.special
from numpy.polynomial.chebyshev import chebinterpolate

from dirgnm.errors import InputError
from dirgnm.forward_models.domain import node_coordinates, node_volumes
from dirgnm.numerics.algebra import LinearSolver, event, solver_options
from dirgnm.numerics.dofs import own_size, set_values
from dirgnm.numerics.parallel import largest
from dirgnm.priors.penalty import GaussianPrior, Lengths, lengths_by_axis
from dirgnm.priors.sobolev import scaled_gradient

# ℓ ∂x/∂n + x / ROBIN = 0 keeps the variance near the boundary close to that inside
# (Roininen, Huttunen and Lasanen, 2014).
ROBIN = 1.42
LOADS_AT_ONCE = 144


class MaternSpde(GaussianPrior):
    """C = s (K⁻¹ M)^(a−1) K⁻¹, with the lumped mass matrix M, K = M + ℓ² (stiffness) and a = ν + d/2.

    `stretch` multiplies ℓ at each node, and leaves the variance as it is.
    """

    def __init__(
        self, space: Any, variance: float, nu: float, length: Lengths, method: str, stretch: np.ndarray | None = None
    ) -> None:
        dimension = space.mesh().geometric_dimension
        self._power = round(nu + dimension / 2)
        if abs(self._power - nu - dimension / 2) > 1e-9:
            allowed = "1, 2, 3" if dimension == 2 else "0.5, 1.5, 2.5"
            raise InputError(
                f'prior.nu: in {dimension}D the SPDE takes {allowed}, …, not {nu:g}; form "kernel" takes any'
            )
        ratio = math.gamma(self._power) / math.gamma(nu)
        lengths = lengths_by_axis(length, dimension)
        self._scale = variance * ratio * (4 * math.pi) ** (dimension / 2) * np.prod(lengths)
        self.size = own_size(space)
        self._space, self._mass = space, node_volumes(space) / (1 if stretch is None else stretch**dimension)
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
        """C z for each row z, by ν + d/2 solves with K."""
        return self._scale * self._smooth(duals / self._mass, self._power)

    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """A field with covariance C, the same on any number of ranks."""
        noise = _noise_by_position(node_coordinates(self._space), seed)
        if self._power % 2:
            noise = self._square_root_times(noise)
        return np.sqrt(self._scale) * self._smooth(noise[None] / np.sqrt(self._mass), (self._power + 1) // 2)[0]

    def _smooth(self, fields: np.ndarray, times: int) -> np.ndarray:
        for _ in range(times):
            fields = self._operator.solve(self._mass * fields)
        return fields

    def _square_root_times(self, vector: np.ndarray) -> np.ndarray:
        """(M^−½ K M^−½)^½ times a vector, by a Chebyshev series: a factor of K would depend on the partition."""
        starts, _, entries = self._operator.mat.getValuesCSR()
        row_sums = np.add.reduceat(np.abs(entries), starts[:-1]) if len(entries) else entries
        # The eigenvalues lie in [1, top]. A power of 2 is the same whatever the order of summation.
        top = 2.0 ** np.ceil(np.log2(1.01 * largest(self._space.comm, row_sums / self._mass)))
        middle, radius, root = (top + 1) / 2, (top - 1) / 2, np.sqrt(self._mass)
        series = chebinterpolate(lambda t: np.sqrt(middle + radius * t), int(4 * np.sqrt(top)) + 4)

        def scaled(v: np.ndarray) -> np.ndarray:
            return (self._operator.times((v / root)[None])[0] / root - middle * v) / radius

        earlier, latest = vector, scaled(vector)
        result = series[0] * earlier + series[1] * latest
        for coefficient in series[2:]:
            earlier, latest = latest, 2 * scaled(latest) - earlier
            result += coefficient * latest
        return result


def _noise_by_position(nodes: np.ndarray, seed: tuple[int, ...]) -> np.ndarray:
    """Standard normal values hashed from each node's coordinates, which no partition changes."""
    state = np.full(len(nodes), np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])
    # Interpolation leaves rounding errors in the coordinates; the odd factor keeps them off the steps.
    for axis in np.rint(nodes.T * (math.pi * 2**22)).astype(np.int64).view(np.uint64):
        state = state + axis + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):  # SplitMix64
            state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return scipy.special.ndtri(((state >> np.uint64(12)) + 0.5) / 2.0**52)
