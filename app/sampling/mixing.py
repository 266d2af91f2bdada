"""Whether Markov chains have mixed: the rank-normalised split R-hat, and the bulk effective sample size.

Both are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner, Bayesian Analysis 16 (2021).
"""

import numpy as np
import scipy.fft
from scipy.special import ndtri

VARIABLES_AT_ONCE = 1024


def mixing(chains: np.ndarray) -> np.ndarray:
    """Return R-hat and the effective sample size, as two rows, for each variable of `[draw, chain, variable]`."""
    half, found = len(chains) // 2, [np.zeros((2, 0))]
    for start in range(0, chains.shape[-1], VARIABLES_AT_ONCE):
        block = chains[..., start : start + VARIABLES_AT_ONCE]
        split = np.concatenate([block[:half], block[-half:]], axis=1)
        bulk, tails = _normal_scores(split), _normal_scores(np.abs(split - np.median(split, axis=(0, 1))))
        found.append(np.array([np.maximum(_r_hat(bulk), _r_hat(tails)), _effective_size(bulk)]))
    return np.hstack(found)


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    from scipy.stats import rankdata  # slow to import

    pooled = chains.reshape(-1, chains.shape[-1])
    return ndtri((rankdata(pooled, axis=0) - 3 / 8) / (len(pooled) + 1 / 4)).reshape(chains.shape)


def _variances(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within a chain, and over all. A variable that never changes has both equal."""
    within = chains.var(axis=0, ddof=1).mean(axis=0) + 1e-12
    return within, within * (1 - 1 / len(chains)) + chains.mean(axis=0).var(axis=0, ddof=1)


def _r_hat(chains: np.ndarray) -> np.ndarray:
    within, whole = _variances(chains)
    return np.sqrt(whole / within)


def _effective_size(chains: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of the autocorrelations, summed in pairs."""
    (length, count, _), (within, whole) = chains.shape, _variances(chains)
    power = np.abs(scipy.fft.rfft(chains - chains.mean(axis=0), 2 * length, axis=0)) ** 2
    covariances = scipy.fft.irfft(power.mean(axis=1), axis=0)[: length - length % 2] / (length - 1)
    correlations = 1 - (within - covariances) / whole
    pairs = np.minimum.accumulate(np.maximum(correlations[::2] + correlations[1::2], 0), axis=0)
    return length * count / np.maximum(2 * pairs.sum(axis=0) - 1, 1 / np.log10(length * count))
