"""The Matérn covariance from its kernel: FFT on a background grid, interpolated to the unknowns.

C = P K Pᵀ. The grid follows ℓ and not the mesh, so it stays small however fine the mesh is.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse as sparse
import scipy.special

from dirgnm.errors import InputError
from dirgnm.forward_models.boundary import whole_of
from dirgnm.forward_models.domain import bounding_box, node_coordinates
from dirgnm.forward_models.periodic import periods_of
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import own_channels, total
from dirgnm.priors.penalty import GaussianPrior, Lengths, lengths_by_axis, require_positive

MOST_GRID_POINTS = 2**24
STENCIL = np.arange(-1, 3)
LEAST_AROUND = 8  # grid points in a period, however long ℓ is


def matern(distance: np.ndarray, nu: float) -> np.ndarray:
    """The correlation at a distance given in units of ℓ, with no factor √(2ν)."""
    r = np.maximum(distance, 1e-8)
    away = 2 ** (1 - nu) / scipy.special.gamma(nu) * r**nu * scipy.special.kv(nu, r)
    return np.where(distance > 0, away, 1.0)


class Matern(GaussianPrior):
    """The Gaussian field with covariance c_0 2^(1−ν) / Γ(ν) (r/ℓ)^ν K_ν(r/ℓ) between points r apart.

    The components of a vector or a tensor are independent. On a periodic mesh the covariance is summed over the
    periodic images, and scaled back to c_0. On a curve or a surface, r is the distance in space.

    Args:
        space: the unknown's function space.
        length: ℓ, or one for each axis. The correlation falls to about 0.14 at a distance of √(8ν) ℓ.
        variance: c_0. A posterior takes it as the least variance. By default it comes from the data, and beside
            other unknowns each gets its own.
        nu: ν, the smoothness.
        resolution: grid points for each ℓ. Default: 3 to 6, by ν and the dimension.
    """

    def __init__(
        self,
        space: Any,
        length: Lengths,
        variance: float | None = None,
        nu: float = 2.0,
        resolution: float | None = None,
    ) -> None:
        require_positive(variance=variance, nu=nu, resolution=resolution)
        nodes, mesh = node_coordinates(space), space.mesh()
        self.space, self.size, self.stated = space, len(nodes) * space.block_size, variance is not None
        self.own_scale = not self.stated
        self._variance, self._nu, self._comm, self._components = variance or 1.0, nu, space.comm, space.block_size
        self._grid = grid = kernel_grid(bounding_box(mesh), length, nu, resolution, periods_of(whole_of(mesh)))
        self._shape, self._period = grid.shape, grid.period
        kernel = self._kernel(self._period)
        self._spectrum = scipy.fft.rfftn(kernel).real
        self._nearby = kernel[(slice(len(STENCIL)),) * kernel.ndim].copy()
        self._interpolation = _cubic_interpolation(nodes / grid.spacing - grid.first, self._shape)

    @event("Prior")
    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """C z for each row z, by convolution on the grid."""
        duals = self._apart(duals)
        fields = np.empty(duals.shape)
        ranks, rank = self._comm.size, self._comm.rank
        at_once = ranks * max(1, min(16, 2**20 // int(np.prod(self._period))))
        for start in range(0, len(duals), at_once):
            block = slice(start, start + at_once)
            loads = total(self._comm, (self._interpolation.T @ duals[block].T).T).reshape(-1, *self._shape)
            if ranks == 1 or len(loads) < ranks:  # each rank takes its share of the waves, or else of the loads
                band = own_channels(self._spectrum.shape[-1], self._comm)
                grids = self._convolve(loads, self._spectrum, self._period, band)
            else:
                grids = np.zeros_like(loads)
                grids[rank::ranks] = self._convolve(loads[rank::ranks], self._spectrum, self._period)
            fields[block] = self._at_nodes(total(self._comm, grids))
        return self._together(fields)

    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """A field with covariance C, by circulant embedding. It is the same on any number of ranks."""
        return self.draws([seed])[0]

    def draws(self, seeds: Sequence[tuple[int, ...]]) -> np.ndarray:
        """The `draw` of each seed, as rows."""
        # A draw needs a positive spectrum, and so a period over which the kernel dies away.
        reach = _reach(1e-4, self._nu, self._grid.resolution)
        period = _fft_shape(np.where(self._grid.around, self._shape, np.maximum(self._shape, reach) + reach).tolist())
        root = np.sqrt(np.maximum(scipy.fft.rfftn(self._kernel(period)).real, 0))
        noises = (np.random.default_rng(seed).standard_normal((self._components, *period)) for seed in seeds)
        return self._together(np.concatenate([self._at_nodes(self._convolve(noise, root, period)) for noise in noises]))

    def variance(self) -> np.ndarray:
        """The diagonal of C. Between grid points it is within about 1 % of c_0."""
        offsets = np.array(list(itertools.product(STENCIL, repeat=len(self._shape))))
        local = self._nearby[tuple(np.abs(offsets[:, None] - offsets).T)]
        weights = self._interpolation.data.reshape(-1, len(offsets))
        return np.einsum("ij,ij->i", weights @ local, weights).repeat(self._components)

    def _apart(self, rows: np.ndarray) -> np.ndarray:
        """A row for each component of each of `rows`."""
        count, nodes = len(rows), self._interpolation.shape[0]
        return rows.reshape(count, nodes, self._components).swapaxes(1, 2).reshape(count * self._components, nodes)

    def _together(self, rows: np.ndarray) -> np.ndarray:
        count, nodes = len(rows) // self._components, rows.shape[1]
        return rows.reshape(count, self._components, nodes).swapaxes(1, 2).reshape(count, self._components * nodes)

    def _convolve(
        self, grids: np.ndarray, spectrum: np.ndarray, period: tuple[int, ...], band: slice = slice(None)
    ) -> np.ndarray:
        """The part with the last axis's wavenumbers in `band`. Axis by axis, to skip lines that are all padding."""
        waves = scipy.fft.rfft(grids, period[-1])[..., band]
        if not waves.size:
            return np.zeros((len(grids), *self._shape))
        leading = range(1, len(period))
        for axis in reversed(leading):
            waves = scipy.fft.fft(waves, period[axis - 1], axis, overwrite_x=True)
        waves *= spectrum[..., band]
        for axis in leading:
            waves = scipy.fft.ifft(waves, axis=axis, overwrite_x=True)[:, *map(slice, self._shape[:axis])]
        if band.start:  # irfft itself pads with zeros above the band
            waves = np.concatenate([np.zeros((*waves.shape[:-1], band.start)), waves], axis=-1)
        return scipy.fft.irfft(waves, period[-1])[..., : self._shape[-1]]

    def _at_nodes(self, grids: np.ndarray) -> np.ndarray:
        return (self._interpolation @ grids.reshape(len(grids), -1).T).T

    def _kernel(self, period: tuple[int, ...]) -> np.ndarray:
        """The covariance at each lag of a grid that wraps around after `period`.

        A Matérn field's wave of number k along p periodic axes is a Matérn field along the others, with ν + p/2,
        the length ℓ / √(1 + k²ℓ²) and a variance in proportion to (1 + k²ℓ²)^−(ν + p/2).
        """
        lags, around = np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)) for n in period)), self._grid.around
        periodic = np.flatnonzero(around).tolist()
        waves = 1 + sum((2 * np.pi * lags[axis] / around[axis]) ** 2 for axis in periodic)
        squares = np.broadcast_to(waves * sum(lags[axis] ** 2 for axis in np.flatnonzero(around == 0)), period)
        (distinct, places), nu = np.unique(squares, return_inverse=True), self._nu + len(periodic) / 2
        kernel = matern(np.sqrt(distinct) / self._grid.resolution, nu)[places].reshape(period)
        if periodic:
            kernel = scipy.fft.ifftn(kernel * waves**-nu, axes=periodic).real
        return self._variance / kernel.flat[0] * kernel


class KernelGrid(NamedTuple):
    """The background grid. All but `resolution`, its points for each ℓ, are by axis."""

    resolution: float
    spacing: np.ndarray
    first: np.ndarray  # the place of the first point, in steps
    shape: tuple[int, ...]
    period: tuple[int, ...]  # of the FFT
    around: np.ndarray  # the mesh's period over ℓ, or 0


def kernel_grid(
    bounds: tuple[np.ndarray, np.ndarray],
    length: Lengths,
    nu: float,
    resolution: float | None,
    periods: np.ndarray | float = 0.0,
) -> KernelGrid:
    """The grid over a box, which has `periods` along the axes where those are not 0. Too large a one is refused."""
    # Rougher fields need a finer grid. These keep the variance between grid points within about 1 %.
    usual = (4 if nu >= 2.5 else 5 if nu >= 1.5 else 6) if len(bounds[0]) == 2 else (3 if nu >= 1.5 else 4)
    resolution, lengths = resolution or usual, lengths_by_axis(length, len(bounds[0]))
    spacing, around = lengths / resolution, periods / lengths
    first = np.floor(bounds[0] / spacing) - 2
    shape = np.where(around, np.ceil(around * resolution).clip(LEAST_AROUND), np.ceil(bounds[1] / spacing) + 3 - first)
    period = _fft_shape((shape + np.where(around, 0, np.minimum(shape, _reach(1e-10, nu, resolution)))).tolist())
    spacing, shape = np.where(around, periods / np.array(period), spacing), np.where(around, period, shape)
    return KernelGrid(resolution, spacing, first, tuple(map(int, shape)), period, around)


def _reach(correlation: float, nu: float, resolution: float) -> int:
    """Grid steps beyond which the correlation is smaller."""
    distances = np.arange(1.0, 200.0)
    return int(distances[np.argmax(matern(distances, nu) < correlation)] * resolution)


def _fft_shape(period: list[int]) -> tuple[int, ...]:
    if np.prod(period, dtype=float) > MOST_GRID_POINTS:
        raise InputError(
            f"prior.length is so short that the kernel's grid would have {np.prod(period, dtype=float):.2g} "
            f'points (limit {MOST_GRID_POINTS:,}): check its unit, or set prior.form = "spde"'
        )
    return tuple(scipy.fft.next_fast_len(int(n), real=True) for n in period)


def _cubic_interpolation(places: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_array:
    """Lagrange interpolation from the 4^d grid points around each place, which is in grid steps.

    The grid wraps around. Only along a periodic axis do the places come near enough to its ends for that to show.
    """
    count, corner = len(places), np.floor(places).astype(np.int32)
    weights, columns = np.ones((count, 1)), np.zeros((count, 1), dtype=np.int32)
    for axis, points in enumerate(shape):
        t = places[:, axis] - corner[:, axis]
        basis = np.array([np.prod([(t - m) / (k - m) for m in STENCIL if m != k], axis=0) for k in STENCIL]).T
        width = weights.shape[1] * len(STENCIL)
        weights = (weights[:, :, None] * basis[:, None]).reshape(count, width)
        along = (corner[:, axis, None] + STENCIL.astype(np.int32)) % points
        columns = (columns[:, :, None] * points + along[:, None]).reshape(count, width)
    starts = np.arange(count + 1, dtype=np.int32) * weights.shape[1]
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(count, int(np.prod(shape))))
