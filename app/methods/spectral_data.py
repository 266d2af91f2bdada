"""The linearised problem in the eigenvectors of G = J C Jᵀ, where any criterion can be tried on a grid of α at once."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from dirgnm.methods.error_model import Target

PER_DECADE = 8  # candidates for α


class _Grid(NamedTuple):
    """What depends on the eigenvalues alone, for each candidate."""

    alphas: np.ndarray
    residual_factors: np.ndarray
    log_determinants: np.ndarray
    fitted: np.ndarray  # the sum of the filter factors


@lru_cache(maxsize=8)  # a spectrum serves many frames, and the rules try a few powers of it
def _grid_of(eigenvalues: bytes) -> _Grid:
    values = np.frombuffer(eigenvalues)
    alphas = values[0] * np.logspace(3, -13, 16 * PER_DECADE + 1)
    factors = alphas[:, None] / (values + alphas[:, None])
    return _Grid(alphas, factors, -np.log(factors).sum(axis=1), np.sum(1 - factors, axis=1))


@dataclass(frozen=True)
class SpectralData:
    """The linearised data r in the eigenvectors of G, with the noise that the `ErrorModel` gives them."""

    values: np.ndarray  # the eigenvalues λ, descending
    energies: np.ndarray  # the squared coefficients of r
    rest: float  # the part of ‖r‖² that no eigenvector holds
    count: int  # of channels
    variance: float  # of the noise in one
    variance_is_guess: bool = False
    linearisation: float = 0.0  # the variance that its error may add to a weak mode, which shows no wrong model

    @classmethod
    def of(cls, values: np.ndarray, coefficients: np.ndarray, rest: float, target: Target) -> "SpectralData":
        """From r's `coefficients` in the modes with the eigenvalues `values`, and the errors of `target`."""
        return cls(values, coefficients**2, rest, target.weighting.count, target.variance, target.errors.guessed)

    @cached_property
    def _grid(self) -> _Grid:
        return _grid_of(np.asarray(self.values, dtype=float).tobytes())

    @property
    def alphas(self) -> np.ndarray:
        """Candidates, descending: from one that leaves u_0 alone to one near rounding error."""
        return self._grid.alphas

    @property
    def residual_factors(self) -> np.ndarray:
        """[α, mode]: α / (λ + α), one less Tikhonov's filter factor: the share of a coefficient that is not fitted."""
        return self._grid.residual_factors

    @property
    def log_determinants(self) -> np.ndarray:
        """For each α, ln det (I + G / α)."""
        return self._grid.log_determinants

    def squared_misfits(self) -> np.ndarray:
        """For each α, the squared misfit that the linear problem leaves."""
        return self.residual_factors**2 @ self.energies + self.rest

    def freedom(self) -> np.ndarray:
        """For each α, the degrees of freedom of that misfit: the channels less the sum of the filter factors."""
        return self.count - self._grid.fitted

    def deviances(self, variance: np.ndarray | float) -> np.ndarray:
        """For each α, −2 log marginal likelihood of r, for noise of that `variance` and x of (variance / α) C."""
        return self.count * np.log(variance) + self.objectives / variance + self.log_determinants

    @cached_property
    def objectives(self) -> np.ndarray:
        """For each α, the least value of ‖r − J x‖² + α ‖x‖²_X."""
        return self.residual_factors @ self.energies + self.rest

    def minimiser(self, scores: np.ndarray) -> float:
        """The α of the least of `scores`, one for each of the leading candidates. A parabola makes it smooth."""
        best = int(scores.argmin())
        if best in (0, len(scores) - 1):
            return float(self.alphas[best])
        before, at, after = scores[best - 1 : best + 2]
        shift = (before - after) / (2 * (before - 2 * at + after))
        return float(self.alphas[best] * 10 ** (-shift / PER_DECADE))

    def first_crossing(self, margins: np.ndarray) -> float:
        """The α at which `margins`, one for each candidate, first become positive, interpolated; or else the last."""
        after = int(np.argmax(margins >= 0)) if (margins >= 0).any() else len(margins) - 1
        if after == 0 or margins[after] < 0:
            return float(self.alphas[after])
        return float(self.alphas[after] * 10 ** (margins[after] / (margins[after] - margins[after - 1]) / PER_DECADE))
