"""Model discrepancy: the error of the model that nobody has stated, and that only a fit can show.

| estimate | takes the discrepancy to be | acts on |
| `noise_floor` | like the stated errors, but larger | `ErrorModel.scale`, for the rules and the posterior |
| `ModelDiscrepancy` | a share of the signal | α alone, under the rule "cautious" |
| `alpha_within_prior` | what the stated prior cannot explain | α alone, under the rule "bounded" |
| `tempered_alpha` | a part of the present misfit | α alone, under the rule "misfit" |
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dirgnm.methods.error_model import Target
from dirgnm.methods.spectral_data import SpectralData
from dirgnm.stateful import State, Stateful


@dataclass(frozen=True)
class DiscrepancySettings:
    """When model error is believed. A setting that names no other source is empirical."""

    clear_gain: float = 8  # in −2 log likelihood; χ² with one degree of freedom exceeds it once in 200 times
    least_freedom: float = 18  # to estimate a variance from: its relative error √(2 / ν) is then a third
    rougher: tuple[float, ...] = (0.8, 0.65, 0.5, 0.4)  # powers of the eigenvalues, for truths rougher than the prior
    excess: float = 1.5  # the weak modes' variance over the noise's, above which a model begins to count as wrong
    least_of_a_guess: float = 0.04  # of a guessed variance, to judge a model by: the tomographs' `noise.model_error`
    too_low: float = 10  # the modes' own variance over a lowered guess, beyond which that counts instead
    missed_share: float = 0.5  # of the signal, that a wrong model misses; set on the Montreal and neonate recordings
    usual_frequency: float = 0.2  # of steps that show a wrong model; at twice that, all steps take it to be wrong
    memory: int = 500  # steps, over which that frequency is averaged


DISCREPANCY = DiscrepancySettings()


class _VarianceFit(NamedTuple):
    variance: float
    freedom: float  # the channels left to estimate it from
    free: float  # −2 log likelihood at that variance, and at the known one
    known: float
    alpha: float


def _within(value: float, low: float, high: float) -> float:
    """`np.clip` for one number, at a twentieth of its cost."""
    return float(min(max(value, low), high))


def _fit_variance(data: SpectralData) -> _VarianceFit:
    variances = np.maximum(data.objectives / data.count, 1e-6 * data.variance)
    free = data.deviances(variances)
    best = free.argmin()
    known = data.deviances(data.variance).min()
    return _VarianceFit(variances[best], data.freedom()[best], free[best], known, data.alphas[best])


def _fit_within_modes(data: SpectralData) -> _VarianceFit:
    return _fit_variance(replace(data, rest=0.0, count=len(data.values)))


def weak_variance(data: SpectralData) -> float:
    """The variance that the weak modes of `data` hold, beyond what any body would give them."""
    return _fit_within_modes(data).variance


def noise_floor(data: SpectralData, rough: bool = True) -> float:
    """The factor on the noise variance that covers what no choice of α explains: the error that all frames share.

    The variance and α are fitted together by marginal likelihood. A truth that is rougher than the prior
    would pass for such a floor, so signals that fall off more slowly than the eigenvalues may compete, if `rough`.
    The factor is 1 unless the fit is clearly the better, and is below 1 only for a variance that was a guess.
    """
    fits, top = [_fit_variance(data)], data.values[0]
    if rough and fits[0].variance > data.variance and fits[0].known - fits[0].free > DISCREPANCY.clear_gain:
        fits += [_fit_variance(replace(data, values=top * (data.values / top) ** p)) for p in DISCREPANCY.rougher]
    best = min(fits, key=lambda fit: fit.free)
    if best.variance < data.variance and not (data.variance_is_guess and best.freedom > DISCREPANCY.least_freedom):
        return 1.0
    trust = _within((min(fit.known for fit in fits) - best.free) / DISCREPANCY.clear_gain - 1, 0, 1)
    return float((best.variance / data.variance) ** trust)


class ModelDiscrepancy(Stateful):
    """The error of a wrong shape or electrode. It looks like a body's signal, so a fit would chase it.

    It shows as more in the weak modes than the noise and the prior explain, but not in every frame. So this keeps
    how often it has shown.
    """

    STORED = ("looks=_steps", "often_wrong=_frequency")

    def __init__(self) -> None:
        self._steps, self._frequency = 0, 0.0

    def least_alpha(self, data: SpectralData, floor: float = 1) -> float:
        """Count `data` as a step, and return the α below which the fit would chase the discrepancy; 0 if none shows.

        A `noise_floor` below 1 has lowered a guessed variance, which would have hidden the discrepancy.
        """
        within, noise = _fit_within_modes(data), _within(floor, DISCREPANCY.least_of_a_guess, 1) * data.variance
        excess = within.variance / (noise + data.linearisation) - DISCREPANCY.excess
        wrong = _within(excess, 0, 1) if within.freedom > DISCREPANCY.least_freedom else 0.0
        self._steps = min(self._steps + 1, DISCREPANCY.memory)
        self._frequency += (wrong - self._frequency) / self._steps
        wrong = max(wrong, min(self._frequency / DISCREPANCY.usual_frequency - 1, 1))
        # What no body can cause lies outside the modes. If there is more of it than within, they are hiding some.
        hidden = max(data.rest / max(data.count - len(data.values), DISCREPANCY.least_freedom) / within.variance, 1)
        # Readings can agree with their reciprocals far better than with the model, and so lower a guess too far.
        too_low = floor < 1 and within.variance > DISCREPANCY.too_low * floor * data.variance
        shown = within.alpha if too_low and within.freedom > DISCREPANCY.least_freedom else 0.0
        return float(max(wrong * hidden * alpha_of_a_wrong_model(data), shown))

    def restore(self, state: State) -> None:
        """Continue from a `state()`. The first release stored none."""
        if state:
            super().restore(state)


def alpha_of_a_wrong_model(data: SpectralData) -> float:
    """The α for errors that are the `missed_share` of the signal, whatever its size."""
    return float(DISCREPANCY.missed_share**2 * data.values.sum() / data.count)


def unexplained_by_prior(data: SpectralData) -> float:
    """The most likely variance of the noise, if the prior is as stated."""
    return data.minimiser(data.deviances(data.alphas))


def alpha_within_prior(data: SpectralData) -> float:
    """The noise variance, raised to what the prior as stated leaves unexplained. As α, it never weakens that prior."""
    return max(data.variance, unexplained_by_prior(data))


def tempered_alpha(target: Target, frame: np.ndarray) -> float:
    """The α of the prior as stated once the model's `frame` fits the data, and a larger one until then.

    Taking all the misfit for noise would hide small objects behind the misfit of large ones, so it takes the
    geometric mean of that variance and the noise's.
    """
    return float(np.sqrt(target.variance * target.unexplained_variance(frame)))
