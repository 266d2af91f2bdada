"""The Matérn covariance from its kernel: FFT on a background grid, interpolated to the unknowns.

C = P K Pᵀ. The grid follows ℓ and not the mesh, so it stays small however fine the mesh is.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse as sparse
import scipy.special

from dirgnm.errors import InputError
from dirgnm.forward_models.domain import bounding_box, node_coordinates
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import own_channels, total
from dirgnm.priors.penalty import GaussianPrior, Lengths, lengths_by_axis, require_positive

MOST_GRID_POINTS = 2**24
STENCIL = np.arange(-1, 3)


def matern(distance: np.ndarray, nu: float) -> np.ndarray:
    """The correlation at a distance given in units of ℓ, with no factor √(2ν)."""
    r = np.maximum(distance, 1e-8)
    away = 2 ** (1 - nu) / scipy.special.gamma(nu) * r**nu * scipy.special.kv(nu, r)
    return np.where(distance > 0, away, 1.0)


class Matern(GaussianPrior):
    """The Gaussian field with covariance c_0 2^(1−ν) / Γ(ν) (r/ℓ)^ν K_ν(r/ℓ) between points r apart.

    Args:
        space: the unknown's function space.
        length: ℓ, or one for each axis. The correlation falls to about 0.14 at a distance of √(8ν) ℓ.
        variance: c_0. The rule for α scales all priors alike, so it matters beside other unknowns. A posterior takes
            it as the least variance. Default: 1, and the posterior's comes from the data.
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
        nodes, bounds = node_coordinates(space), bounding_box(space.mesh())
        self._variance, self._nu, self._comm, self.size = variance or 1.0, nu, space.comm, len(nodes)
        self.stated = variance is not None
        # Rougher fields need a finer grid. These keep the variance between grid points within about 1 %.
        usual = (4 if nu >= 2.5 else 5 if nu >= 1.5 else 6) if nodes.shape[1] == 2 else (3 if nu >= 1.5 else 4)
        self._resolution = resolution or usual
        spacing = lengths_by_axis(length, nodes.shape[1]) / self._resolution
        first = np.floor(bounds[0] / spacing) - 2
        self._shape = tuple(int(n) for n in np.ceil(bounds[1] / spacing) + 3 - first)
        self._period = self._fft_shape([n + min(n, self._reach(1e-10)) for n in self._shape])
        self._spectrum = self._kernel_spectrum(self._period)
        self._interpolation = _cubic_interpolation(nodes / spacing - first, self._shape)

    @event("Prior")
    def covariance(self, duals: np.ndarray) -> np.ndarray:
        """C z for each row z, by convolution on the grid."""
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
        return fields

    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        """A field with covariance C, by circulant embedding. It is the same on any number of ranks."""
        return self.draws([seed])[0]

    def draws(self, seeds: Sequence[tuple[int, ...]]) -> np.ndarray:
        """The `draw` of each seed, as rows."""
        # A draw needs a positive spectrum, and so a period over which the kernel dies away.
        reach = self._reach(1e-4)
        period = self._fft_shape([max(n, reach) + reach for n in self._shape])
        root = np.sqrt(np.maximum(self._kernel_spectrum(period), 0))
        noises = (np.random.default_rng(seed).standard_normal((1, *period)) for seed in seeds)
        return np.concatenate([self._at_nodes(self._convolve(noise, root, period)) for noise in noises])

    def variance(self) -> np.ndarray:
        """The diagonal of C. Between grid points it is within about 1 % of c_0."""
        offsets = np.array(list(itertools.product(STENCIL, repeat=len(self._shape))))
        local = self._kernel(np.linalg.norm(offsets[:, None] - offsets, axis=-1))
        weights = self._interpolation.data.reshape(-1, len(offsets))
        return np.einsum("ij,ij->i", weights @ local, weights)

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

    def _kernel(self, steps: np.ndarray) -> np.ndarray:
        return self._variance * matern(steps / self._resolution, self._nu)

    def _kernel_spectrum(self, period: tuple[int, ...]) -> np.ndarray:
        axes = np.ix_(*(np.minimum(np.arange(n), n - np.arange(n)) for n in period))
        squares = np.asarray(sum(axis**2 for axis in axes))
        distinct, places = np.unique(squares, return_inverse=True)
        return scipy.fft.rfftn(self._kernel(np.sqrt(distinct))[places].reshape(period)).real

    def _reach(self, correlation: float) -> int:
        """Grid steps beyond which the correlation is smaller."""
        distances = np.arange(1.0, 200.0)
        return int(distances[np.argmax(matern(distances, self._nu) < correlation)] * self._resolution)

    @staticmethod
    def _fft_shape(period: list[int]) -> tuple[int, ...]:
        if np.prod(period, dtype=float) > MOST_GRID_POINTS:
            raise InputError(
                f"prior.length is so short that the kernel's grid would have {np.prod(period, dtype=float):.2g} "
                f'points (limit {MOST_GRID_POINTS:,}): check its unit, or set prior.form = "spde"'
            )
        return tuple(scipy.fft.next_fast_len(n, real=True) for n in period)


def _cubic_interpolation(places: np.ndarray, shape: tuple[int, ...]) -> sparse.csr_array:
    """Lagrange interpolation from the 4^d grid points around each place, which is in grid steps."""
    count, corner = len(places), np.floor(places).astype(np.int32)
    weights, columns = np.ones((count, 1)), np.zeros((count, 1), dtype=np.int32)
    for axis, points in enumerate(shape):
        t = places[:, axis] - corner[:, axis]
        basis = np.array([np.prod([(t - m) / (k - m) for m in STENCIL if m != k], axis=0) for k in STENCIL]).T
        width = weights.shape[1] * len(STENCIL)
        weights = (weights[:, :, None] * basis[:, None]).reshape(count, width)
        along = corner[:, axis, None] + STENCIL.astype(np.int32)
        columns = (columns[:, :, None] * points + along[:, None]).reshape(count, width)
    starts = np.arange(count + 1, dtype=np.int32) * weights.shape[1]
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(count, int(np.prod(shape))))
