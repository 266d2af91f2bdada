"""The linear problem of a change, r = Σ a_j A_j + errors, with the variances of the a_j and of the errors unknown.

The a_j come in parts with one variance each. Those variances and the noise are found by MacKay's iteration for the
marginal likelihood (Neural Computation 4, 1992), all at once from one factorisation. `scales.py` searches for one
weight after another, which suits a few parts of any unit, and would take minutes here. See docs/changes.md.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from dirgnm.methods.outliers import inflation_for


@dataclass(frozen=True)
class ChangeSettings:
    """All are empirical, from the first cases of `make study-change` and the hillslope."""

    pull: float = 0.1  # of each part's variance towards their geometric mean, in degrees of freedom
    restraint: float = 3  # against a variance near the largest, likewise
    largest: float = 1.5  # standard deviation of a part, over the largest changes of the readings
    least_largest: float = 0.3  # that is allowed however small those are, as a deep plume's are
    most_largest: float = 1.0  # and however large: a reading that passes through zero changes by any factor
    visible: float = 30  # the χ² by which a shape of that height must show, for it to keep half of its variance
    model_error: float = 0.05  # of the readings' changes: the baseline's sensitivities are not the ground's
    least_noise: float = 0.05  # the variance of a difference, over that which is stated for a reading
    sweeps: int = 3  # for the variances, between two for the errors
    most_rounds: int = 5
    tolerance: float = 0.05  # of the a_j, from one round to the next
    unseen: float = 0.1  # for the band: the standard deviation of any part, over the typical change of the readings


CHANGE = ChangeSettings()
LARGE = 0.98  # the quantile of the readings' changes that counts as their largest


class Learnt(NamedTuple):
    """What the data have said of the variances."""

    weights: np.ndarray  # the variance of each part
    noise: float  # that of a difference, over the stated one of a reading


@dataclass(frozen=True)
class Differences:
    """The changes `values` of the readings, and `responses`, those that each shape causes, as `[shape, reading]`.

    Attributes:
        stated: the variance of each reading.
        further: what its change has beside the noise and the model's error.
    """

    responses: np.ndarray
    values: np.ndarray
    stated: np.ndarray
    further: np.ndarray


@dataclass(frozen=True)
class ChangeFit:
    """The most probable `heights` a_j, for their `prior` variances and the `variances` of the readings' changes."""

    heights: np.ndarray
    prior: np.ndarray
    variances: np.ndarray
    inflation: np.ndarray  # the factor in those for each outlier
    learnt: Learnt
    typical: float  # the mean square of the readings' changes, without outliers

    def objective(self, heights: np.ndarray, residual: np.ndarray) -> float:
        """Return −2 log posterior of other `heights` that leave this `residual`."""
        return float(np.sum(residual**2 / self.variances) + np.sum(heights**2 / self.prior))


def fit_change(data: Differences, parts: np.ndarray, start: Learnt | None, inflation: np.ndarray | None) -> ChangeFit:
    """Return the fit of shapes in these `parts`. The variances begin at `start`, or as far above as the data suggest.

    Args:
        inflation: of the outliers' variances, to begin with; None if no reading is to count as one.
    """
    responses, values, stated = data.responses, data.values, data.stated
    large = float(np.quantile(np.abs(values), LARGE)) + 1e-12
    clipped, ceiling = (
        np.minimum(values**2, large**2),
        min(np.hypot(CHANGE.largest * large, CHANGE.least_largest), CHANGE.most_largest) ** 2,
    )
    fixed = data.further + CHANGE.model_error**2 * (values**2 + clipped.mean()) / 2
    shown = np.einsum("sr,sr,r->s", responses, responses, 1 / stated)
    # A shape that the data hardly see could soak up a small error by growing large.
    share = np.maximum(shown * ceiling / (shown * ceiling + CHANGE.visible), 1e-12)
    weights = np.full(parts.max() + 1, min(np.sum(clipped / stated) / shown.sum() + 1e-24, ceiling))
    noise = float(np.clip(2 * np.median(values**2 / stated), CHANGE.least_noise, 1))
    if start:
        weights, noise = np.minimum(np.maximum(start.weights, weights), ceiling), min(noise, start.noise)
    robust, heights, used = inflation is not None, np.zeros(len(parts)), np.bincount(parts) > 0
    inflation = np.ones(len(values)) if inflation is None else inflation
    for rounds_left in range(CHANGE.most_rounds, 0, -1):
        variances, before = (noise * stated + fixed) * inflation, heights
        whitened, scaled = responses / np.sqrt(variances), values / np.sqrt(variances)
        gram, loads = blas.dsyrk(1.0, whitened.T, trans=1, lower=1), whitened @ scaled
        for _ in range(CHANGE.sweeps):
            spread = np.sqrt(weights[parts] * share)
            root = _inverse_root(gram, spread)
            standard = root @ (spread * loads) @ root
            freedom = np.bincount(parts, 1 - np.einsum("ij,ij->j", root, root))
            usual = CHANGE.pull * np.exp(np.mean(np.log(weights[used])))
            against = freedom + CHANGE.pull + CHANGE.restraint * weights / ceiling
            weights = np.minimum((weights * np.bincount(parts, standard**2) + usual) / against, ceiling)
        heights = spread * standard
        fitted = heights @ responses
        fit = ChangeFit(
            heights,
            spread**2,
            variances,
            inflation,
            Learnt(weights, noise),
            float(np.mean(fitted**2) + np.median(variances)),
        )
        moved = np.linalg.norm(heights - before) / (np.linalg.norm(heights) + 1e-300)
        if rounds_left == 1 or moved < CHANGE.tolerance:
            break
        explained = blas.dtrmm(1.0, root, (whitened * spread[:, None]).T, side=1, lower=1, trans_a=1, overwrite_b=1)
        leverage, residual = np.einsum("rs,rs->r", explained, explained), values - fitted
        noise = _noise(residual**2 / inflation, 1 - leverage, noise, stated, fixed)
        if robust:
            inflation = inflation_for(residual / np.sqrt(variances), leverage, inflation, np.ones(len(values), bool))
    return replace(fit, learnt=Learnt(weights, noise))


def _inverse_root(gram: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """L⁻¹, where L Lᵀ is the posterior precision of a_j / `spread`. Only the lower triangle of `gram` is read."""
    precision = gram * spread
    precision *= spread[:, None]
    precision[np.diag_indices_from(precision)] += 1
    return lapack.dtrtri(lapack.dpotrf(precision, lower=1, overwrite_a=1)[0], lower=1, overwrite_c=1)[0]


def _noise(squares: np.ndarray, freedom: np.ndarray, noise: float, stated: np.ndarray, fixed: np.ndarray) -> float:
    """The factor on the `stated` variances at which the residuals' `squares` are as large as their `freedom` says."""
    for _ in range(10):
        variances = noise * stated + fixed
        shares = stated / variances
        noise = max(noise * float(shares @ (squares / variances) / (shares @ freedom)), CHANGE.least_noise)
    return noise


def root_of_errors(responses: np.ndarray, variances: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Return R, for which Rᵀ R is the posterior covariance of the heights of shapes with these `prior` variances."""
    gram, spread = blas.dsyrk(1.0, (responses / np.sqrt(variances)).T, trans=1, lower=1), np.sqrt(prior)
    return _inverse_root(gram, spread) * spread
