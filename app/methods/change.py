"""The linear problem of a change, r = Σ a_j A_j + errors, with the variances of the a_j and of the errors unknown.

The variance of a_j is that of its part, times a factor that overlapping shapes share. All are found by MacKay's
iteration for the marginal likelihood (Neural Computation 4, 1992). Its traces come from fits to simulated data, and
only the shapes that count are fitted, so a sweep is one small ridge regression. `scales.py` searches for one weight
after another, which gives their limits and suits a few parts of any unit, but would take minutes here.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from dirgnm.methods.laplace import SAMPLE_STREAM
from dirgnm.methods.outliers import inflation_for
from dirgnm.priors.shapes import Shapes


@dataclass(frozen=True)
class ChangeSettings:
    """All are empirical, from the hillslope, the tracer and the cases of `make study-change` that are not unseen."""

    pull: float = 0.05  # of each part's variance towards their geometric mean, in degrees of freedom
    local_pull: float = 3  # of a shape's own factor towards 1, likewise
    restraint: float = 3  # against a variance near the largest, likewise
    joins: float = 0.2  # the degrees of freedom from which a shape is fitted …
    stays: float = 0.08  # … and down to which it still is
    few: int = 30  # shapes, that a part may have for a fresh fit to begin with them
    largest: float = 1.3  # standard deviation of a shape, over the largest changes of the readings
    least_largest: float = 0.25  # that is allowed however small those are, as a deep plume's are
    most_largest: float = 0.8  # and however large
    crowd: float = 1.2  # the variances of shapes that lie together, in sum, over the largest of one
    visible: float = 15  # the χ² by which a shape of that height must show, for it to keep half of its variance
    least_start: float = 0.3  # of the variance that would explain the data if all parts had it
    least_noise: float = 0.05  # the variance of a difference, over that which is stated for a reading
    model_error: tuple[float, float] = (0.08, 0.3)  # its range, over the readings' changes
    uniform: float = 0.15  # the relative scatter of those changes, below which they count as those of a uniform one
    probes: int = 48  # simulated sets of data in a sweep
    most_sweeps: int = 15
    tolerance: float = 0.03  # of the change, from one sweep to the next
    unseen: float = 0.1  # for the band: the standard deviation of any shape, over the typical change of the readings …
    hidden: float = 0.15  # … and over the change where it lies
    draws: int = 128  # for the band: its width is good to a sixteenth


CHANGE = ChangeSettings()
SHARES = (CHANGE.least_noise, CHANGE.model_error[0] ** 2), (np.inf, CHANGE.model_error[1] ** 2)  # least and most
LARGE = 0.98  # the quantile of the readings' changes that counts as their largest


class Learnt(NamedTuple):
    """What the data have said of the variances."""

    weights: np.ndarray  # that of each part
    local: np.ndarray  # the factor on it for each shape
    active: np.ndarray  # the shapes that count; the others are left at a height of 0
    noise: np.ndarray  # that of a difference: its shares of the stated one, and of the square of the change


@dataclass(frozen=True)
class ChangeFit:
    """The most probable `heights` a_j, for their `prior` variances and the `variances` of the readings' changes."""

    heights: np.ndarray
    prior: np.ndarray
    variances: np.ndarray
    inflation: np.ndarray  # the factor in those for each outlier
    learnt: Learnt
    unseen: np.ndarray  # the variance that each height might have beside its prior, without showing
    shows: np.ndarray  # the shapes of which the data would show that much, so that the band's fit has them

    def objective(self, heights: np.ndarray, residual: np.ndarray) -> float:
        """Return −2 log posterior of other `heights` that leave this `residual`."""
        return float(np.sum(residual**2 / self.variances) + np.sum(heights**2 / self.prior))


class _Sweep(NamedTuple):
    """A fit at fixed variances."""

    heights: np.ndarray
    residual: np.ndarray  # in units of the errors
    leverage: np.ndarray  # the share of each reading that the fit follows
    found: np.ndarray  # the square of the log likelihood's slope in each height, also where that is left at 0
    expected: np.ndarray  # its mean over data from the prior


class ChangeProblem:
    """Fits changes of the readings by the `responses[shape, reading]` of some `shapes`. Making it is collective.

    Each reading has a `stated` variance, and a `further` one beside its noise and the model's error. Simulated errors
    go to the readings in the order of their `labels`, so that the fit does not depend on the order in which they came.
    """

    def __init__(
        self, shapes: Shapes, responses: np.ndarray, stated: np.ndarray, further: np.ndarray, labels: np.ndarray
    ) -> None:
        self._places = np.argsort(np.argsort(labels, kind="stable"))
        self._parts, self._in_view = shapes.parts, shapes.in_view
        self._overlaps, self._likeness = shapes.overlaps, shapes.likeness
        self.responses, self._stated, self._further = responses, stated, further
        self._shown = np.einsum("sr,sr,r->s", responses, responses, 1 / stated) * shapes.in_view

    def fit(self, values: np.ndarray, start: Learnt | None, inflation: np.ndarray | None) -> ChangeFit:
        """Return the fit to these changes. The variances begin near `start`, or as far above as the data suggest.

        Args:
            inflation: of the outliers' variances, to begin with; None if no reading is to count as one.
        """
        large = float(np.quantile(np.abs(values), LARGE)) + 1e-12
        ceiling = min(np.hypot(CHANGE.largest * large, CHANGE.least_largest), CHANGE.most_largest) ** 2
        fitted, robust, simulated = np.clip(values, -large, large), inflation is not None, self._white(CHANGE.probes)
        weights, local, active, noise = self._first_guess(fitted, ceiling, start)
        prior, heights, dropped = self._prior(weights, local, ceiling), np.zeros(len(active)), np.zeros_like(active)
        inflation = np.ones(len(values)) if inflation is None else inflation
        for sweeps_left in range(CHANGE.most_sweeps, 0, -1):
            sources = np.array([self._stated, _unevenness(fitted) * (fitted**2 + np.mean(fitted**2)) / 2])
            variances, before = (noise @ sources + self._further) * inflation, heights
            heights, residual, leverage, found, expected = self._sweep(values, variances, prior, active, *simulated)
            fitted = values - residual * np.sqrt(variances)
            if sweeps_left == 1 or self._size(heights - before) < CHANGE.tolerance**2 * self._size(heights):
                break
            weights, local = self._updated(weights, local, prior * found, prior * expected, ceiling)
            prior = self._prior(weights, local, ceiling)
            # A shape is let go only once: those that stand in for each other would all go and come by turns.
            freedom = prior * (found + expected)
            wanted = self._in_view & np.where(active, dropped | (freedom > CHANGE.stays), freedom > CHANGE.joins)
            active, dropped = wanted, dropped | (active & ~wanted)
            noise = _noise((values - fitted) ** 2 / inflation, 1 - leverage, noise, sources, self._further)
            if robust:
                inflation = inflation_for(residual, leverage, inflation, np.ones(len(values), dtype=bool))
        unseen = CHANGE.unseen**2 * (np.mean(fitted**2) + np.median(variances))
        unseen += _unevenness(fitted) * (CHANGE.hidden * (self._overlaps @ heights) / self._overlaps.diagonal()) ** 2
        learnt = Learnt(weights, local, active, noise)
        shows = unseen * expected > 1
        return ChangeFit(heights, prior, variances, inflation, learnt, unseen / (1 + unseen * expected), shows)

    def errors(self, fit: ChangeFit) -> np.ndarray:
        """Return draws of the errors of a `fit`'s heights, as rows. What does not show may yet be there."""
        active, (drawn, white) = fit.learnt.active | fit.shows, self._white(CHANGE.draws)
        spread, deviations = np.sqrt(fit.prior + fit.unseen), np.sqrt(fit.variances)
        heights, rows = drawn * spread, self._rows(active, spread, deviations)
        heights[:, active] -= spread[active] * _ridge(rows, heights @ self.responses / deviations + white)
        return heights

    def _sweep(
        self,
        values: np.ndarray,
        variances: np.ndarray,
        prior: np.ndarray,
        active: np.ndarray,
        drawn: np.ndarray,
        white: np.ndarray,
    ) -> _Sweep:
        spread, deviations, heights = np.sqrt(prior), np.sqrt(variances), np.zeros(len(prior))
        rows = self._rows(active, spread, deviations)
        # The fit of simulated data, less the heights that made them, is that of their errors about minus those heights.
        data = np.vstack([values / deviations, white])
        standard = _ridge(rows, data, np.pad(-drawn[:, active], ((1, 0), (0, 0))))
        heights[active], left = spread[active] * standard[0], data - standard @ rows
        slopes = (left / deviations @ self.responses.T) ** 2
        followed, unfollowed = (np.mean(each**2, axis=0) for each in (white - left[1:], left[1:]))
        return _Sweep(heights, left[0], followed / (followed + unfollowed), slopes[0], slopes[1:].mean(axis=0))

    def _rows(self, active: np.ndarray, spread: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """The responses of the `active` shapes, for heights and errors with a variance of 1."""
        rows = self.responses[active]
        rows *= spread[active, None]
        rows /= deviations
        return rows

    def _white(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Standard heights and errors for so many simulated sets of data; always the same."""
        heights, errors = (_standard_normal(axis, size, count) for axis, size in enumerate(self.responses.shape))
        return heights, errors[:, self._places]

    def _size(self, heights: np.ndarray) -> float:
        return float(heights @ self._overlaps @ heights)

    def _first_guess(self, values: np.ndarray, ceiling: float, start: Learnt | None) -> Learnt:
        """Local factors are drawn towards 1, since the change may have moved on."""
        squares, counts = values**2 / self._stated, np.bincount(self._parts)
        weight, few = squares.sum() / self._shown.sum() + 1e-24, self._in_view & (counts <= CHANGE.few)[self._parts]
        weights, local, active, noise = start or (np.full(len(counts), weight), np.ones(len(few)), few, (1, 0))
        shares = np.clip([min(2 * np.median(squares), noise[0]), noise[1]], *SHARES)
        return Learnt(np.minimum(np.maximum(weights, CHANGE.least_start * weight), ceiling), local**0.5, active, shares)

    def _prior(self, weights: np.ndarray, local: np.ndarray, ceiling: float) -> np.ndarray:
        """A shape that the data hardly see could soak up a small error by growing large; so could many together."""
        share = np.maximum(self._shown * ceiling / (self._shown * ceiling + CHANGE.visible), 1e-12)
        prior = np.minimum(weights[self._parts] * local, ceiling) * share
        return prior / np.maximum(self._likeness @ prior / (CHANGE.crowd * ceiling), 1)

    def _updated(
        self, weights: np.ndarray, local: np.ndarray, squares: np.ndarray, expected: np.ndarray, ceiling: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weights and local factors at which the `squares` of the standard heights would be as `expected`."""
        parts = self._parts
        usual = CHANGE.pull * np.exp(np.mean(np.log(weights[np.bincount(parts, self._in_view) > 0])))
        against = np.bincount(parts, expected) + CHANGE.pull + CHANGE.restraint * weights / ceiling
        gains = (np.bincount(parts, squares) + usual / weights) / against
        around, due = self._likeness @ squares, self._likeness @ (expected * gains[parts])
        return np.minimum(weights * gains, ceiling), (local * around + CHANGE.local_pull) / (due + CHANGE.local_pull)


@lru_cache(maxsize=4)  # the heights and the errors, for the sweeps and for the band
def _standard_normal(stream: int, size: int, count: int) -> np.ndarray:
    return np.random.default_rng((SAMPLE_STREAM, stream, 2)).standard_normal((size, count)).T


def _ridge(rows: np.ndarray, data: np.ndarray, centres: np.ndarray | float = 0.0) -> np.ndarray:
    """For each row d of the `data` and c of the `centres`, the s that minimises ‖s `rows` − d‖² + ‖s − c‖²."""
    if not len(rows):
        return np.zeros((len(data), 0))
    precision = blas.dsyrk(1.0, rows.T, 1.0, np.eye(len(rows), order="F"), trans=1, lower=1, overwrite_c=1)
    factor = lapack.dpotrf(precision, lower=1, clean=0, overwrite_a=1)[0]
    return lapack.dpotrs(factor, (data @ rows.T + centres).T, lower=1, overwrite_b=1)[0].T


def _unevenness(changes: np.ndarray) -> float:
    """From 0 to 1. A uniform change scales all readings exactly in any ground, and is no blur of a sharper one."""
    return float(np.var(changes) / (np.var(changes) + (CHANGE.uniform * np.mean(changes)) ** 2 + 1e-300))


def _noise(
    squares: np.ndarray, freedom: np.ndarray, shares: np.ndarray, sources: np.ndarray, further: np.ndarray
) -> np.ndarray:
    """The `shares` of the `sources` of variance at which the residuals' `squares` are as their `freedom` says."""
    for _ in range(10):
        variances = shares @ sources + further
        portions = sources / variances
        shares = np.clip(shares * (portions @ (squares / variances)) / (portions @ freedom + 1e-300), *SHARES)
    return shares
