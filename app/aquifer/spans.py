"""The interval of a forecast, for blank rows and for `Results.forecast` alike."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dirgnm.aquifer.fitting import STEP, scaled, unscaled
from dirgnm.aquifer.timeline import Pump
from dirgnm.forward_models.uniform_aquifer import UniformAquifer
from dirgnm.results.patterns import DEVIATIONS

MOST_FORECAST = 3  # times the longest test, without a warning
UNKNOWN_LOSS = 2  # the most in a pumped well that was not logged, over the aquifer's drawdown: an efficiency of 33 %


def of_kinds(
    kinds: Sequence[tuple[UniformAquifer, Any]], drawdowns: Callable[[UniformAquifer], np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `drawdowns` of each aquifer, and their standard deviations for the covariance of its values."""
    values, spreads = [], []
    for aquifer, covariance in kinds:
        values.append(here := drawdowns(aquifer))
        slopes = np.zeros((len(covariance), *here.shape))
        for slope, (name, value) in zip(slopes, aquifer.values.items(), strict=False):
            slope[:] = (drawdowns(aquifer.changed({name: unscaled(name, scaled(name, value) + STEP)})) - here) / STEP
        weighted = np.tensordot(np.reshape(covariance, (len(slopes),) * 2), slopes, 1)
        spreads.append(np.sqrt(np.abs(np.sum(slopes * weighted, axis=0))))
    return np.array(values), np.array(spreads)


def span(
    values: np.ndarray, spreads: np.ndarray, of_fields: np.ndarray, errors: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """Return how far below and how far above the first kind's drawdowns the true ones may lie.

    Args:
        values, spreads: from `of_kinds`.
        of_fields: how far the fields' posterior reaches. It and a kind's own values both hold T and S, so the
            larger counts. A kind with less drawdown takes its share of it.
        errors: the standard deviations of what is independent of both.
        room: from `room_of`. Towards such a bound, a limit is that of the logarithm of the distance from it.
    """
    shares = np.minimum(np.abs(values) / np.maximum(np.abs(values[0]), 1e-300), 1)
    shares[0] = 1
    reaches, found = np.hypot(np.maximum(shares * of_fields, DEVIATIONS * spreads), DEVIATIONS * errors), []
    for offsets, left in zip((values[0] - values, values - values[0]), room, strict=True):
        left = np.clip(left - offsets, 1e-30, 1e30)
        found.append(np.max(offsets - left * np.expm1(-reaches / left), axis=0))
    return np.array(found)


def model_errors(drawdowns: np.ndarray, share: float) -> np.ndarray:
    """Return those of a log that is still to come: `share` of each reading, and as much of the log as a whole."""
    return np.sqrt(2) * share * np.abs(drawdowns)


def further_losses(drawdowns: np.ndarray, rates: np.ndarray, logged: float | None) -> np.ndarray:
    """Return by how much a pumped well's loss widens its interval below and above. A loss only adds to `drawdowns`.

    Beyond the largest rate at which the well was `logged`, half of its drawdown may grow with the rate's square.
    """
    shares = UNKNOWN_LOSS * (rates != 0) if logged is None else np.maximum(np.abs(rates) / logged - 1, 0) / 2
    return shares * np.maximum([-drawdowns, drawdowns], 0)


def possible(pumps: Sequence[Pump]) -> tuple[float, float]:
    """Return the limits of any drawdown: pumping alone raises the water nowhere, and injection never lowers it."""
    rates = np.concatenate([pump.rates for pump in pumps])
    return -np.inf if np.any(rates < 0) else 0, np.inf if np.any(rates > 0) else 0


def room_of(drawdowns: np.ndarray, pumps: Sequence[Pump]) -> np.ndarray:
    """Return how far below and above `drawdowns` the `possible` ones reach."""
    least, most = possible(pumps)
    return np.maximum([drawdowns - least, most - drawdowns], 0)


def on_the_duration(longest: float, logged: float) -> list[str]:
    """Return a warning if a forecast of `longest` seconds far outlasts tests that were `logged` for so many."""
    if not 0 < MOST_FORECAST * logged < longest:
        return []
    return [
        f"A forecast reaches {longest / logged:,.0f} times as far in time as the longest test. Its interval does not "
        "allow for a river, a barrier or leakage that the tests were too short to show."
    ]
