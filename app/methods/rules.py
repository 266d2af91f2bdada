"""Rules that choose α for the linearised problem from the data alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dirgnm.stateful import State, Stateful

PER_DECADE = 8
ROUGHER = (0.8, 0.65, 0.5, 0.4)  # powers of the eigenvalues
CLEAR_GAIN = 8  # in −2 log likelihood
LEAST_FREEDOM = 18
WRONG_SHARE = 0.5  # of the signal, that a model of a real body misses once it is seen to miss any
MEMORY = 500  # steps
NOISE_MARGIN = 1.2  # a variance that is a little too low would otherwise make noise look like bias


@dataclass(frozen=True)
class SpectralData:
    """The linearised data r in the eigenvectors of G."""

    values: np.ndarray
    energies: np.ndarray  # the squared coefficients of r
    rest: float  # the part of ‖r‖² that no eigenvector holds
    count: int  # of channels
    variance: float  # of the noise in one
    variance_is_guess: bool = False

    @cached_property
    def alphas(self) -> np.ndarray:
        """Candidates, descending: from one that leaves u_0 alone to one near rounding error."""
        return self.values[0] * np.logspace(3, -13, 16 * PER_DECADE + 1)

    @cached_property
    def unfitted(self) -> np.ndarray:
        """[α, mode]: the share α / (λ + α) of each coefficient that stays in the residual."""
        return self.alphas[:, None] / (self.values + self.alphas[:, None])

    def squared_misfits(self) -> np.ndarray:
        return self.unfitted**2 @ self.energies + self.rest


def with_floor(data: SpectralData) -> SpectralData:
    """Raise the noise variance to what no choice of α explains: the model's own error, which frames share.

    The variance and α are fitted together by marginal likelihood. A truth that is rougher than the prior
    would pass for such a floor, so signals that fall off more slowly than the eigenvalues may compete.
    The fit replaces the known variance only if it is clearly the better, and lowers only a variance that was a guess.
    """
    fits = [_fit_variance(data)]
    if fits[0].variance > data.variance and fits[0].known - fits[0].free > CLEAR_GAIN:
        top = data.values[0]
        fits += [_fit_variance(replace(data, values=top * (data.values / top) ** power)) for power in ROUGHER]
    best = min(fits, key=lambda fit: fit.free)
    if best.variance < data.variance and not (data.variance_is_guess and best.freedom > LEAST_FREEDOM):
        return data
    trust = np.clip((min(fit.known for fit in fits) - best.free) / CLEAR_GAIN - 1, 0, 1)
    return replace(data, variance=data.variance * (best.variance / data.variance) ** trust)


class _VarianceFit(NamedTuple):
    variance: float
    freedom: float  # the channels left to estimate it from
    free: float  # −2 log likelihood at that variance, and at the known one
    known: float


def _fit_variance(data: SpectralData) -> _VarianceFit:
    squares, volumes = data.unfitted @ data.energies + data.rest, -np.log(data.unfitted).sum(axis=1)
    variances = np.maximum(squares / data.count, 1e-6 * data.variance)
    free, known = (data.count * np.log(each) + squares / each + volumes for each in (variances, data.variance))
    best = np.argmin(free)
    return _VarianceFit(variances[best], data.count - np.sum(1 - data.unfitted[best]), free[best], known.min())


def likelihood(data: SpectralData, _: float) -> float:
    """The α under which r is most probable, when x has covariance (variance / α) C."""
    return _least(data.alphas, data.unfitted @ data.energies / data.variance - np.log(data.unfitted).sum(axis=1))


def gcv(data: SpectralData, _: float) -> float:
    """Generalised cross-validation, among the α that leave a tenth of the freedom."""
    freedom = data.count - np.sum(1 - data.unfitted, axis=1)
    usable = freedom > 0.1 * data.count
    return _least(data.alphas[usable], np.log(data.squared_misfits()[usable] / freedom[usable] ** 2))


def discrepancy(data: SpectralData, tau: float) -> float:
    """The largest α whose misfit is τ times the noise.

    Noise may by chance exceed that at every α worth having, so the search ends at the likelihood's α.
    """
    excess = np.log(data.squared_misfits() / (tau**2 * data.count * data.variance) + 1e-300)
    return max(_first_crossing(data.alphas, -excess), likelihood(data, tau))


def lepskii(data: SpectralData, _: float) -> float:
    """The balancing principle in Goldenshluger and Lepskii's form: the least squared bias plus variance of x.

    An estimate's bias is judged by how much further it lies from any rougher one than noise explains.
    """
    gains = np.sqrt(data.values) / (data.values + data.alphas[:, None])  # from r's coefficients to x's
    products = (gains * (data.energies - NOISE_MARGIN * data.variance)) @ gains.T
    excess = np.diag(products)[:, None] + np.diag(products) - 2 * products
    chance = 3 * data.variance * np.sqrt(2 * np.sum(gains**4, axis=1))
    bias = np.max(np.triu(excess - chance, 1), axis=1)
    return _least(data.alphas, np.log(bias + data.variance * np.sum(gains**2, axis=1)))


def bounded(data: SpectralData, tau: float) -> float:
    """The likelihood's α, unless that would weaken the prior. Then the noise is raised to what the prior leaves."""
    alphas = data.alphas
    as_stated = data.count * np.log(alphas) + (data.unfitted @ data.energies + data.rest) / alphas
    least = _least(alphas, as_stated - np.log(data.unfitted).sum(axis=1))
    return max(likelihood(data, tau), data.variance, least)


RULES: dict[str, Callable[[SpectralData, float], float]] = {
    rule.__name__: rule for rule in (likelihood, gcv, discrepancy, lepskii, bounded)
}


class Rule(Stateful):
    """One of `RULES` above the floor that the data show, or "cautious"."""

    STORED = ("looks", "often_wrong")

    def __init__(self, name: str, tau: float) -> None:
        self.name, self._tau = name, tau
        self.goes_by_the_misfit = name == "bounded"  # which an old spectrum still gets right
        self._looks, self._often_wrong = 0, 0.0

    def restore(self, state: State) -> None:
        if state:  # the first release's rules had none
            super().restore(state)

    def __call__(self, data: SpectralData) -> float:
        if self.name != "cautious":
            return RULES[self.name](with_floor(data), self._tau)
        # A wrong shape or electrode errs as a body could, and in proportion to the signal, so a fit would chase it.
        # It shows as more in the weak modes than the noise and the prior explain, but not in every frame.
        within = _fit_variance(replace(data, rest=0.0, count=len(data.values)))
        wrong = float(np.clip(within.variance / data.variance - 1.5, 0, 1) * (within.freedom > LEAST_FREEDOM))
        self._looks = min(self._looks + 1, MEMORY)
        self._often_wrong += (wrong - self._often_wrong) / self._looks
        wrong = max(wrong, min(5 * self._often_wrong - 1, 1))
        # What no body can cause lies outside the modes. If there is more of it than within, they are hiding some.
        hidden = max(data.rest / max(data.count - len(data.values), LEAST_FREEDOM) / within.variance, 1)
        least = wrong * hidden * WRONG_SHARE**2 * data.values.sum() / data.count
        return max(likelihood(with_floor(data), self._tau), float(least))


def _least(alphas: np.ndarray, scores: np.ndarray) -> float:
    """The minimiser of a parabola through the best candidates, so that α follows the data smoothly."""
    best = int(np.argmin(scores))
    if best in (0, len(alphas) - 1):
        return float(alphas[best])
    before, at, after = scores[best - 1 : best + 2]
    shift = (before - after) / (2 * (before - 2 * at + after))
    return float(alphas[best] * 10 ** (-shift / PER_DECADE))


def _first_crossing(alphas: np.ndarray, margins: np.ndarray) -> float:
    """Where `margins` first becomes positive, interpolated."""
    after = int(np.argmax(margins >= 0)) if (margins >= 0).any() else len(alphas) - 1
    if after == 0 or margins[after] < 0:
        return float(alphas[after])
    return float(alphas[after] * 10 ** (margins[after] / (margins[after] - margins[after - 1]) / PER_DECADE))
