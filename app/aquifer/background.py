"""What one logger would have read without the pumps, and how well that is known.

The level is a straight line in time, plus a share of the air's pressure, plus a wander: a random walk, and a slope that
comes and goes (an integrated Ornstein-Uhlenbeck process). This Gaussian process is conditioned on the readings before
the test, and averaged over the sizes of its parts by their marginal likelihood. Tides and daily cycles count as noise.
Lengths are in metres downwards, and times in seconds since the start.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dirgnm.data.times import HOUR
from dirgnm.data.units import DAY


@dataclass(frozen=True)
class BackgroundSettings:
    """The priors of the background, and when the readings show one."""

    least_readings: int = 4  # before the test, to fit anything to them
    blocks: int = 48  # the means that stand for those
    evidence: float = 6.63  # twice the gain in log likelihood that chance gives one time in a hundred
    usual_slope: float = 0.02 / DAY  # of a trend that the readings do not show; a guess at seasonal change
    any_slope: float = 1 / DAY  # of one that they do
    persistence: float = 10  # a trend has an even chance to last so many times as long as it was seen; a guess
    memory: float = DAY  # of a slope that comes and goes, as with the weather
    longest_memory: float = 4  # in spans of the readings: minutes of them tell nothing of the weather
    cycles: tuple[float, ...] = (DAY, 12.42 * HOUR)  # the periods of the day and of the moon's tide
    surprise: float = 2  # on the errors during the test, for rain and all else that was not seen; from two real wells
    knots: int = 8  # of the wander through the test, each twice as late as the last


BACKGROUND = BackgroundSettings()


class Gaussian(NamedTuple):
    """A normal distribution."""

    mean: float
    deviation: float


class Background(NamedTuple):
    """The fit for one logger.

    Attributes:
        levels: at each reading.
        slope: before the test, if the readings show one.
        drift: what all but the air add during the test, if the readings before it show a slope or a wander.
        response: what a metre of the air's pressure adds.
        knots: the times between which the errors are straight lines.
        errors: `[error, knot]`, and a last column for `response`. Each row is one deviation of an independent error.
    """

    levels: np.ndarray
    slope: Gaussian | None
    drift: Gaussian | None
    response: Gaussian
    knots: np.ndarray
    errors: np.ndarray


class _Normal(NamedTuple):
    """Of the slope, the response, and the wander at each of some times."""

    means: np.ndarray
    covariance: np.ndarray


def fit_background(
    times: np.ndarray,
    values: np.ndarray,
    air: np.ndarray,
    noise: float,
    response: Gaussian,
    least_walk: float,
    duration: float,
) -> Background | None:
    """Return a logger's background, or None if nothing shows that it is other than constant.

    Args:
        times: of the readings, sorted.
        values: the readings that the background is fitted to, all from before the test; NaN for the others.
        air: the change of the air's pressure since the start, in metres of water.
        noise: the standard deviation of a reading.
        response: the prior of what a metre of `air` adds.
        least_walk: the variance a second that the random walk has at least.
        duration: of the test. Later readings keep the background of its end.
    """
    used = np.flatnonzero(np.isfinite(values))
    span = -times[used[0]] if len(used) else 0.0
    knots = np.r_[-max(span, 1.0), 0, duration * 2.0 ** np.arange(1 - BACKGROUND.knots, 1)]
    if len(used) >= BACKGROUND.least_readings and times[used[-1]] > -span:
        centres, (levels, pressures), counts = _block_means(times[used], values[used], air[used])
        moments = np.r_[centres, knots[1:]]
        fit, shown = _posterior(moments, levels, pressures, noise**2 / counts, response, least_walk)
    else:
        moments, shown = knots[1:], False
        walk = least_walk * _wanders(moments, 0, BACKGROUND.memory)[0]
        fit = _Normal(np.r_[0, response.mean, np.zeros(len(moments))], block_diag(0, response.deviation**2, walk))
    if not (shown or any(response) or fit.covariance[2:].any()):
        return None
    (slope, share), deviations = fit.means[:2], np.sqrt(np.diag(fit.covariance)[:2].clip(0))
    lasting = 1 / (1 + (duration / (BACKGROUND.persistence * span)) ** 2) if span else 1.0  # its probability
    during = np.maximum(knots, 0)
    line = np.minimum(knots, 0) + lasting * during
    levels = np.interp(times, knots, slope * line) + np.interp(times, moments, fit.means[2:]) + share * air
    levels += np.mean((values - levels)[used]) if len(used) else 0
    shapes = np.zeros((len(fit.means), len(knots) + 1))  # what each unknown adds at the knots, and to the response
    shapes[0, :-1], shapes[1, -1], shapes[1 - len(knots) :, 1:-1] = line, 1, np.eye(len(knots) - 1)
    covariance = shapes.T @ fit.covariance @ shapes
    otherwise = (1 - lasting) * (lasting * slope**2 + BACKGROUND.usual_slope**2)  # the variance if it does not last
    covariance[:-1, :-1] += otherwise * np.outer(during, during)
    factors = np.r_[np.where(knots > 0, BACKGROUND.surprise, 1), 1]
    variances, vectors = np.linalg.eigh(covariance * np.outer(factors, factors))
    errors = (vectors * np.sqrt(variances.clip(0))) @ vectors.T  # the symmetric root, whose rows are alike in all logs
    trend = Gaussian(slope, deviations[0]) if shown else None
    moves = shown or (len(moments) >= len(knots) and fit.covariance[2:].any())
    change = slope * line[-1] + fit.means[-1] - fit.means[1 - len(knots)]
    drift = Gaussian(change, float(np.linalg.norm(errors[:, -2]))) if moves else None
    return Background(levels, trend, drift, Gaussian(share, deviations[1]), knots, errors)


def _block_means(times: np.ndarray, *columns: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
    """The blocks get shorter towards the start, where the level matters most."""
    ages = (times[-1] - times) / (times[-1] - times[0])
    _, blocks, counts = np.unique(-np.ceil(BACKGROUND.blocks * np.sqrt(ages)), return_inverse=True, return_counts=True)
    centres, *means = (np.bincount(blocks, each) / counts for each in (times, *columns))
    return centres, means, counts


def _wanders(times: np.ndarray, origin: float, memory: float) -> np.ndarray:
    """The covariances of a random walk, and of a passing slope, as changes since `origin`. Each has unit size."""

    def variograms(lags: np.ndarray) -> np.ndarray:
        ratios = np.abs(lags) / memory
        return np.array([np.abs(lags), 2 * memory**2 * (ratios + np.expm1(-ratios))])

    since = variograms(times - origin)
    return (since[:, :, None] + since[:, None, :] - variograms(times[:, None] - times)) / 2


def _posterior(
    times: np.ndarray, levels: np.ndarray, air: np.ndarray, variances: np.ndarray, response: Gaussian, least_walk: float
) -> tuple[_Normal, bool]:
    """The posterior at `times`, the first of which are the blocks'; and whether the blocks show a lasting slope."""
    count = len(levels) - 1  # of differences from the last block, which leave out the unknown level
    span = times[count] - times[0]
    wanders = _wanders(times, times[count], min(BACKGROUND.memory, BACKGROUND.longest_memory * span))
    design = np.c_[times[:count] - times[count], air[:count] - air[count], np.eye(count, len(times))]
    means = np.r_[0, response.mean, np.zeros(len(times))]
    misfit, noise = levels[:count] - levels[count] - design @ means, np.diag(variances[:count]) + variances[count]
    phases = 2 * np.pi * times[: count + 1, None] / np.array(BACKGROUND.cycles)
    cycles = np.c_[np.cos(phases), np.sin(phases)]
    cycles = cycles[:count] - cycles[count]
    squares = np.r_[0, np.geomspace(3e-4, 1, 9)] ** 2  # of the change over the span, in metres
    grid = np.meshgrid(least_walk + squares / span, squares / wanders[1, 0, 0], np.r_[0, 2e-3, 0.02, 0.2] ** 2)
    sizes = np.reshape(grid, (3, -1)).T
    parts = np.array([*wanders[:, :count, :count], cycles @ cycles.T])
    unexplained = noise + np.tensordot(sizes, parts, 1)

    def given(slope: float) -> _Normal:
        steady = np.diag(np.r_[slope, response.deviation, np.zeros(len(times))] ** 2)
        spreads = unexplained + design @ steady @ design.T
        solved = np.linalg.solve(spreads, misfit[:, None])[..., 0]
        costs = solved @ misfit + np.linalg.slogdet(spreads)[1]
        weights = np.exp((costs.min() - costs) / 2)
        is_quiet = costs[0] - costs.min() < BACKGROUND.evidence  # the first sizes are the least
        likely = np.array([0]) if is_quiet else np.flatnonzero(weights > 1e-3)
        priors = steady + np.pad(np.tensordot(sizes[likely, :2], wanders, 1), ((0, 0), (2, 0), (2, 0)))
        weights, crossed = weights[likely] / weights[likely].sum(), design @ priors
        changes = np.einsum("kij,ki->kj", crossed, solved[likely])
        within = priors - crossed.transpose(0, 2, 1) @ np.linalg.solve(spreads[likely], crossed)
        apart = changes - weights @ changes
        return _Normal(means + weights @ changes, np.tensordot(weights, within, 1) + (apart.T * weights) @ apart)

    free = given(BACKGROUND.any_slope)
    shown = bool(free.means[0] ** 2 > BACKGROUND.evidence * free.covariance[0, 0])
    return (free if shown else given(BACKGROUND.usual_slope)), shown
