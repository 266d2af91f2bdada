"""From what loggers read to drawdowns: which way is down, and where the level would have stood without the pumps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sparse
from scipy.ndimage import median_filter

from dirgnm.aquifer.background import BACKGROUND, Background, Gaussian, fit_background
from dirgnm.aquifer.log_columns import ValueColumn
from dirgnm.case.physics import AquiferOptions
from dirgnm.data.units import DAY
from dirgnm.methods.outliers import NORMAL_MEDIAN
from dirgnm.results.patterns import DEVIATIONS

if TYPE_CHECKING:
    from dirgnm.aquifer.campaign import Campaign

CLEAR, LEAST_MOVE = 8, 0.05  # a move that is no noise: in its deviations, and in metres
HISTORY = 7 * DAY  # of the readings before a shorter test that count
LEAST_NOISE = 1e-4  # in metres
ANY_SHARE = 12**-0.5  # the deviation of a number that may be anywhere from 0 to 1
AIR_WALK = 0.07**2 / DAY  # the air's variance a second, in metres of water, as in Belgium over two years
NOTABLE = 0.05  # of a log's drawdown
LEAST_PULL = 0.5  # metres by which a logger's level falls when it is pulled out
SOON = 1.5  # the ratio of two readings' times since a change of rate, beyond which a drawdown itself may leap


class LoggerSeries(NamedTuple):
    """The readings of one test and well that are written alike, and so are taken for one instrument's."""

    rows: np.ndarray  # in the order of time
    column: ValueColumn
    name: str  # for messages


class BackgroundErrors(NamedTuple):
    """Independent errors of the static levels, in metres downwards: the rows of `weights @ shapes`."""

    weights: np.ndarray  # `[error, shape]`
    shapes: sparse.csr_array  # `[shape, reading]`


def without_the_air(campaign: "Campaign", series: Sequence[LoggerSeries]) -> "Campaign":
    """Return the campaign with those readings left blank that a logger took after it was pulled out of the water.

    It has been if its level falls at once by more than all its drawdown so far, while no rate has just changed.
    """
    drawdowns, values, doubts = campaign.drawdowns, campaign.values.copy(), []
    for rows, column, name in series:
        rows = rows[np.isfinite(drawdowns[rows]) & (campaign.times[rows] > 0)]
        if column.quantity != "head" or len(rows) < 2:
            continue
        times, own, out = campaign.times[rows], drawdowns[rows], np.zeros(len(rows), dtype=bool)
        changes = np.unique(np.concatenate([[0], *(pump.starts for pump in campaign.pumps[campaign.tests[rows[0]]])]))
        last = changes[np.searchsorted(changes, times[1:]) - 1]
        for k in np.flatnonzero((np.diff(own) > LEAST_PULL) & (times[1:] - last < SOON * (times[:-1] - last))):
            if not out[k] and (fall := own[k + 1] - own[k]) > np.abs(own[: k + 1][~out[: k + 1]]).max():
                out[k + 1 :] = np.logical_and.accumulate(own[k + 1 :] > own[k] + fall / 2)
        if out.any():
            values[rows[out]] = np.nan
            doubts.append(
                f"The level in {name} falls at once at {times[out][0]:g} s, as when a logger is pulled out. "
                f"{out.sum():,} of its readings were left out. If a rate changed then, list that in model.wells."
            )
    return replace(campaign, values=values, doubts=(*campaign.doubts, *doubts))


def with_directions(campaign: "Campaign", series: Sequence[LoggerSeries]) -> "Campaign":
    """Return the campaign with each log of a bare `depth` turned that moves against the others. Other such are named.

    If all move against the rates, it is left to the fit to turn them.
    """
    drawdowns, factors, doubts = campaign.drawdowns, campaign.factors.copy(), []
    moves = np.array([_move(campaign, drawdowns, each.rows) for each in series])
    either_way = np.array([each.column.either_way for each in series])
    usual = np.sign(np.sign(moves[~either_way]).sum()) or 1
    along = usual * moves[usual * moves > 0]
    for index in np.flatnonzero(usual * moves < 0).tolist() if len(along) else ():
        rows, column, name = series[index]
        if either_way[index]:
            factors[rows] *= -1
            meaning = "depth to the water" if column.quantity == "head" else "water above the sensor"
            doubts.append(f"The depth in {name} moves against the other logs, and was taken for the {meaning}.")
        elif abs(moves[index]) > 2 * NOTABLE * np.median(along):
            doubts.append(
                f"The water in {name} moves against the other logs. If its title misleads, call it depth to water or "
                "head."
            )
    return replace(campaign, factors=factors, doubts=(*campaign.doubts, *doubts))


def _move(campaign: "Campaign", drawdowns: np.ndarray, rows: np.ndarray) -> float:
    """A log's later drawdown while the pumps run, or its rise if they inject. 0 unless that is clear."""
    pumps = campaign.pumps[campaign.tests[rows[0]]]
    rates = np.concatenate([pump.rates for pump in pumps])
    rows = rows[np.isfinite(drawdowns[rows])]
    running = rows[np.any([pump.rate_at(campaign.times[rows]) != 0 for pump in pumps], axis=0)]
    if not len(running) or rates.min() < 0 < rates.max():
        return 0.0
    move = float(np.sign(rates.sum()) * np.median(drawdowns[running[len(running) // 2 :]]))
    return move if abs(move) > LEAST_MOVE else 0.0


def with_backgrounds(
    campaign: "Campaign", series: Sequence[LoggerSeries], air: np.ndarray, options: AquiferOptions, sigma: float | None
) -> "Campaign":
    """Return the campaign whose static levels follow the air and the trends from before the tests.

    Args:
        campaign: with constant static levels.
        series: its readings.
        air: the air's pressure at each, in metres of water, or NaN.
        options: the case's table `aquifer`.
        sigma: the noise of a reading in metres, if the case states it.
    """
    drawdowns, values, static = campaign.drawdowns, campaign.values.copy(), campaign.static_levels.copy()
    measured = np.isfinite(values)
    durations = [campaign.times[measured & (campaign.tests == k)].max(initial=0) for k in range(len(campaign.names))]
    fits, doubts, remarks = [], list(campaign.doubts), list(campaign.remarks)
    for each in series:
        rows, duration = each.rows, durations[campaign.tests[each.rows[0]]]
        if not duration or not measured[rows].any():
            continue
        times, own, has_air = campaign.times[rows], drawdowns[rows], np.isfinite(air[rows]).any()
        noise = sigma or _noise(own, times)
        usable = np.where(options.trend & (np.isfinite(air[rows]) | ~has_air), own, np.nan)
        resting, unsettled = _at_rest(times, usable, noise, duration)
        if (dropped := unsettled & measured[rows]).any():
            level = np.nanmedian(resting) if np.isfinite(static[rows[0]]) else 0.0
            static[rows] += level / campaign.factors[rows]
            values[rows[dropped]], resting, own = np.nan, resting - level, own - level
            remarks.append(
                f"{dropped.sum():,} of the readings in {each.name} before the test were left out: spikes, and those "
                "from long before, or from before the logger hung still or the barometer began."
            )
        vented = _is_vented(each.column, campaign.values[rows], air[rows], options.vented)
        walk = AIR_WALK * (0.25 + ANY_SHARE**2) if vented is False and not has_air else 0.0  # by the mean square share
        change = _change_of_air(times, air[rows], duration)
        prior = _response(vented, options.barometric_efficiency) if has_air else Gaussian(0, 0)
        if fit := fit_background(times, resting, change, noise, prior, walk, duration):
            static[rows] = np.nan_to_num(static[rows]) + fit.levels / campaign.factors[rows]
            fits.append((rows, change, fit))
            remarks += _about_the_trend(each.name, fit) + _about_the_air(each.name, fit, prior, vented)
            doubts += _doubts(each.name, fit, np.sqrt(walk * duration), own[(times > 0) & measured[rows]])
    errors = _errors(campaign, fits) if any(fit.errors.any() for _, _, fit in fits) else None
    return replace(
        campaign, values=values, static_levels=static, background=errors, doubts=tuple(doubts), remarks=tuple(remarks)
    )


def _noise(values: np.ndarray, times: np.ndarray) -> float:
    """That of the readings before the test, if there are enough."""
    known = np.isfinite(values)
    before = values[known & (times <= 0)]
    values = before if len(before) >= 4 * BACKGROUND.least_readings else values[known]
    if len(before) < BACKGROUND.least_readings:
        return LEAST_NOISE  # nothing is fitted
    return max(noise_of(values), LEAST_NOISE)


def noise_of(values: np.ndarray) -> float:
    """Return that of a log's readings, from second differences; or that of its last digit, which may hide it."""
    scatter, digits = np.median(np.abs(np.diff(values, 2))) / NORMAL_MEDIAN / np.sqrt(6), np.diff(np.unique(values))
    return max(scatter, digits.min() / np.sqrt(12) if len(digits) else 0)


def _at_rest(times: np.ndarray, values: np.ndarray, noise: float, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """The readings of the last quiet stretch before the test, with NaN for the others; and which to leave out.

    A logger is often started before it is lowered into the water.
    """
    rows, resting = np.flatnonzero((times <= 0) & np.isfinite(values)), np.full(len(times), np.nan)
    if len(rows) >= BACKGROUND.least_readings:
        rows = rows[times[rows] >= times[rows[-1]] - max(HISTORY, duration)]
        least = max(CLEAR * noise, LEAST_MOVE)
        rows = rows[np.abs(values[rows] - median_filter(values[rows], 5, mode="nearest")) <= least]  # spikes
        steps, lengths = np.diff(values[rows]), np.diff(times[rows])
        slope = np.median(steps[lengths > 0] / lengths[lengths > 0]) if lengths.any() else 0
        stretches = np.split(rows, np.flatnonzero(np.abs(steps - slope * lengths) > least) + 1)
        if long := [each for each in stretches if len(each) >= BACKGROUND.least_readings]:
            resting[long[-1]] = values[long[-1]]
            return resting, np.isnan(resting) & (np.arange(len(times)) < long[-1][-1])
    return resting, np.zeros(len(times), dtype=bool)


def _is_vented(column: ValueColumn, values: np.ndarray, air: np.ndarray, stated: bool | None) -> bool | None:
    """An unvented logger reads no less than the barometer, unless one of the two has an offset."""
    if stated is not None:
        return stated
    above = (values * column.metres - air)[np.isfinite(values + air)]
    below_the_air = column.quantity == "head" and len(above) and np.median(above) < 0
    return None if column.vented is False and below_the_air else column.vented


def _change_of_air(times: np.ndarray, air: np.ndarray, duration: float) -> np.ndarray:
    """Since the start, and until the last reading with a value."""
    if not (known := np.isfinite(air)).any():
        return np.zeros(len(times))
    return np.interp(np.minimum(times, duration), times[known], air[known]) - np.interp(0, times[known], air[known])


def _response(vented: bool | None, efficiency: float | None) -> Gaussian:
    """A metre of the air's pressure lowers the water by the efficiency. An unvented logger reads the metre too."""
    unvented = Gaussian(0.5, 0.5) if vented is None else Gaussian(1 - vented, 0)
    share = Gaussian(0.5, ANY_SHARE) if efficiency is None else Gaussian(efficiency, 0)
    return Gaussian(share.mean - unvented.mean, float(np.hypot(share.deviation, unvented.deviation)))


def _errors(campaign: "Campaign", fits: list[tuple[np.ndarray, np.ndarray, Background]]) -> BackgroundErrors:
    """Weather and season are regional, so half of each error's variance is shared by the logs of a test."""
    shapes, size = [], len(campaign.times)
    for rows, change, fit in fits:
        count = len(fit.knots)
        places = np.interp(campaign.times[rows], fit.knots, np.arange(count))
        below = np.minimum(places.astype(int), count - 2)
        entries = np.r_[1 - (places - below), places - below, change]
        indices = np.r_[below, below + 1, np.full(len(rows), count)], np.tile(rows, 3)
        shapes.append(sparse.csr_array((entries, indices), (count + 1, size)))
    tests = [campaign.tests[rows[0]] for rows, _, _ in fits]
    own = sparse.block_diag([fit.errors for _, _, fit in fits]).toarray()
    by_log = own.reshape(len(fits), -1, own.shape[1])
    weights = np.vstack([own, *(by_log[np.equal(tests, test)].sum(axis=0) for test in np.unique(tests))]) / np.sqrt(2)
    return BackgroundErrors(weights[weights.any(axis=1)], sparse.csr_array(sparse.vstack(shapes)))


def _doubts(name: str, fit: Background, weather: float, drawdowns: np.ndarray) -> list[str]:
    """`weather` is the deviation of what the air adds to a log that has no barometer."""
    largest = np.abs(drawdowns).max() if len(drawdowns) else np.inf
    if weather > NOTABLE * largest:
        return [
            f"The logger in {name} seems to be unvented, so the weather may have moved it by "
            f"{100 * DEVIATIONS * weather:.1f} cm. Add a barometer's log, or set aquifer.vented."
        ]
    if fit.drift and np.hypot(fit.drift.mean, DEVIATIONS * fit.drift.deviation) > largest:
        return [
            f"The water in {name} moved so much before the test that this may hide its drawdown. Check the pump's "
            "start and the logger's clock, or set aquifer.trend = false."
        ]
    return []


def _about_the_trend(name: str, fit: Background) -> list[str]:
    def fall(estimate: Gaussian, down: str, up: str, factor: float = 1) -> str:
        mean, deviation = 100 * factor * np.array(estimate)
        return f"{down if mean > 0 else up} {abs(mean):.1f} ± {DEVIATIONS * deviation:.1f} cm"

    if fit.drift is None:
        return []
    before = f"{fall(fit.slope, 'fell by', 'rose by', DAY)} a day" if fit.slope else "wandered"
    during = fall(fit.drift, "fall of", "rise of")
    return [f"Before the test, the water in {name} {before}. A {during} during the test was allowed for."]


def _about_the_air(name: str, fit: Background, prior: Gaussian, vented: bool | None) -> list[str]:
    if not any(prior):
        return []
    mean, reach, said = (
        fit.response.mean,
        DEVIATIONS * fit.response.deviation,
        f"The log of {name} was corrected for the air",
    )
    if fit.response.deviation > 0.7 * prior.deviation:
        advice = "Set aquifer.vented, if you know." if vented is None else "It was fitted with the aquifer."
        return [f"{said}, but no readings from before the test show by how much. {advice}"]
    unvented = mean < 0 if vented is None or abs(mean) > reach else not vented
    return [
        f"{said}, as that of {'an unvented' if unvented else 'a vented'} logger with a barometric efficiency of "
        f"{mean + unvented:.2f}{f' ± {reach:.2f}' * bool(reach)}."
    ]
