"""The logarithmic derivative of a log, after Bourdet, Ayoub and Pirard (1989).

It is taken by the superposition time, so that radial flow gives the same Q / 4πT at every rate and in recovery.
"""

import numpy as np

from dirgnm.aquifer.timeline import Pump, has_slugs, stage_starts
from dirgnm.aquifer.wells import SLUG_SECONDS

MEANS_IN_A_DECADE = 10
SMOOTHING = 0.3  # the least step to either neighbour, in the logarithm of the time since the change of rate
LATE_RECOVERY = 0.1  # the share of its first pace below which the superposition time would only magnify noise


def derivatives(times: np.ndarray, curves: np.ndarray, pumps: list[Pump]) -> np.ndarray:
    """Return rows of a stage's number, the time since it began, and the derivative of each of the `curves` there.

    They are for the rate of the largest size, and so have the sign of its drawdown. `times` are sorted.
    """
    starts, found = stage_starts(pumps), [np.zeros((0, 2 + len(curves)))]
    stages, known = np.searchsorted(starts, times), np.isfinite(curves).all(axis=0)
    for stage in np.unique(stages[known & (stages > 0)]):
        own, start = known & (stages == stage), starts[stage - 1]
        logs = np.log(times[own] - start)
        _, groups, counts = np.unique(np.floor(MEANS_IN_A_DECADE * logs / np.log(10)), False, True, True)
        logs, *means = (np.bincount(groups, each) / counts for each in (logs, *curves[:, own]))
        earlier, later = np.searchsorted(logs, logs - SMOOTHING, "right") - 1, np.searchsorted(logs, logs + SMOOTHING)
        here = np.flatnonzero((earlier >= 0) & (later < len(logs)))
        earlier, later, along = earlier[here], later[here], _superposition(start + np.exp(logs), pumps)
        pace = np.abs((along[later] - along[earlier]) / (logs[later] - logs[earlier]))
        left, right, values = along[here] - along[earlier], along[later] - along[here], np.array(means)
        with np.errstate(all="ignore"):
            before, after = (values[:, here] - values[:, earlier]) / left, (values[:, later] - values[:, here]) / right
            slopes = (before * right + after * left) / (left + right)
        rows = np.column_stack([np.full(len(here), stage), np.exp(logs[here]), *slopes])
        found.append(rows[pace >= LATE_RECOVERY * pace.max(initial=0)])
    return np.concatenate(found)


def _superposition(times: np.ndarray, pumps: list[Pump]) -> np.ndarray:
    """Σ ΔQ ln(t − t_k) over the largest rate. A slug has none, and its level's return counts by −ln t."""
    if has_slugs(pumps):
        return -np.log(times)
    starts = np.concatenate([pump.starts for pump in pumps])
    changes = np.concatenate([np.diff(pump.rates, prepend=0) for pump in pumps])
    rates = sum(pump.rate_at(starts + SLUG_SECONDS) for pump in pumps)
    elapsed = times[:, None] - starts
    return np.log(np.where(elapsed > 0, elapsed, 1)) @ changes / (max(np.atleast_1d(rates), key=abs) or 1)
