"""The posterior in the modes of G = J C Jᵀ, integrated over the factor s on the prior's covariance.

The data's coefficient in mode j is c_j = √λ_j a_j + noise, where a_j has the variance s and the noise σ². No rule for
α enters: the marginal likelihood weighs each s. A truth that is rougher than the prior has less variance than s in the
strong modes, so their ratio of signal to noise is taken to a power, which is weighed in the same way.
"""

from dataclasses import dataclass, replace

import numpy as np

from dirgnm.methods.discrepancy import DISCREPANCY, noise_floor
from dirgnm.methods.spectral_data import PER_DECADE, SpectralData

NO_SIGNAL = 0.05  # the probability that s is too small to show in the data, from which they count as showing nothing
NOISE_LEVELS = 5
BELOW_SIGHT = 1e-3  # the least s, against the one at which the strongest mode equals the noise


@dataclass(frozen=True)
class ModeMoments:
    """Means over s, for each mode.

    Attributes:
        noise: σ².
        scale: of s itself. It is the factor on the prior in all that the data do not see.
        leading_scale: of the variance of a_j in the strongest mode.
        precision: of 1 / (s λ + σ²).
        gain: of the factor from c_j to the mean of a_j.
        variance: of the variance of a_j, with the spread of its mean over s.
        deviance: −2 log marginal likelihood of the coefficients.
    """

    noise: float
    scale: float
    leading_scale: float
    precision: np.ndarray
    gain: np.ndarray
    variance: np.ndarray
    deviance: float = 0.0

    @classmethod
    def of(cls, values: np.ndarray, coefficients: np.ndarray, noise: float, floored: bool) -> "ModeMoments":
        """Integrate over s, for the eigenvalues `values` and the data's `coefficients`.

        The hyperprior is flat in ln s up to 1, and falls as 1 / s above. Yet s is at least 1 if it is `floored`,
        or if the data show no signal: to see nothing is not to know that there is nothing.
        """
        visible = noise / max(values[0], 1e-300)
        lowest, highest = BELOW_SIGHT * min(visible, 1), 1e5 * max(np.max(coefficients**2 / (values + noise)), 1)
        candidates = 10.0 ** np.arange(np.floor(np.log10(lowest)), np.log10(highest), 1 / PER_DECADE)
        powers = np.array([1, *DISCREPANCY.rougher])[:, None, None]
        ratios = np.maximum(candidates[:, None] * np.r_[values, 0] / noise, 1)
        scales = (candidates[:, None] * ratios ** (powers - 1)).reshape(-1, len(values) + 1)
        # A wrong model looks rough too, so roughness may not take the weak modes beyond the nominal prior.
        scales = np.minimum(scales, np.maximum(scales[:, :1], 1))
        spreads = scales[:, :-1] * values + noise
        logarithms = -np.sum(coefficients**2 / spreads + np.log(spreads), axis=1) / 2
        weights = np.exp(logarithms - logarithms.max()) / np.maximum(scales[:, -1], 1)
        weights[len(candidates) :] /= len(DISCREPANCY.rougher)  # so that a rougher truth is as likely as not
        deviance = -2 * float(logarithms.max() + np.log(weights.sum()))
        weights /= weights.sum()
        if floored or weights[scales[:, -1] < visible].sum() > NO_SIGNAL:
            scales = np.maximum(scales, 1)
        kept = weights * np.maximum(scales[:, -1] / (weights @ scales[:, -1]), 1) > 1e-8
        return replace(cls.at(values, coefficients, noise, scales[kept], weights[kept]), deviance=deviance)

    @classmethod
    def at(
        cls, values: np.ndarray, coefficients: np.ndarray, noise: float, scales: np.ndarray, weights: np.ndarray
    ) -> "ModeMoments":
        """Return the means with these `weights` over rows of `scales`, which have a last column for what is unseen."""
        scales, unseen = scales[:, :-1], float(weights @ scales[:, -1])
        precisions = 1 / (scales * values + noise)
        gains = scales * np.sqrt(values) * precisions
        gain = weights @ gains
        variance = weights @ (scales * noise * precisions + ((gains - gain) * coefficients) ** 2)
        return cls(noise, unseen, float(weights @ scales[:, 0]), weights @ precisions, gain, variance)


def moments_of(data: SpectralData, coefficients: np.ndarray, stated: bool) -> ModeMoments:
    """Return the moments at the most likely noise, between the floors with and without rough truths.

    A signal that is weaker than the error which nobody stated may be more of that error, so it does not lower s.
    """
    least, most = (noise_floor(data, rough) * data.variance for rough in (True, False))
    tried = np.geomspace(least, most, NOISE_LEVELS) if most > least else [least]
    outside, mean_square = data.count - len(data.values), (data.energies.sum() + data.rest) / data.count

    def moments_at(noise: float) -> ModeMoments:
        is_faint = max(mean_square - noise, 0) < noise - data.variance
        return ModeMoments.of(data.values, coefficients, float(noise), stated or is_faint)

    return min(
        map(moments_at, tried), key=lambda each: each.deviance + data.rest / each.noise + outside * np.log(each.noise)
    )
