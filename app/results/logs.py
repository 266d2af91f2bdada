"""The logs of pumping tests beside their fit, from a run's details. Lengths are in metres, and times in seconds."""

from typing import NamedTuple

import numpy as np

from dirgnm.results.files import Source


class WellLog(NamedTuple):
    """One well in one test.

    Attributes:
        readings: rows of the time, and of the measured and the fitted drawdown.
        derivatives: rows of a stage of the rates, of the time since it began, and of the same two's derivatives.
        misfit, signal: the rms of the readings less the fit, and of the readings.
    """

    test: str
    well: str
    readings: np.ndarray
    derivatives: np.ndarray
    misfit: float
    signal: float


def logs_of(source: Source) -> list[WellLog]:
    """Return those that have readings since the start. Releases before 0.3.0 stored no derivatives."""
    details, found = source.details, []
    logs = details.get("logs", np.zeros((0, 5)))
    logs = logs[(logs[:, 2] > 0) & np.isfinite(logs[:, 3:]).all(axis=1)]
    derivatives, misfits = details.get("derivatives", np.zeros((0, 6))), details.get("log_misfits", np.zeros((0, 4)))
    for key in np.unique(logs[:, :2], axis=0):
        readings, slopes, sizes = (
            rows[np.all(rows[:, :2] == key, axis=1), 2:].T for rows in (logs, derivatives, misfits)
        )
        sizes = sizes[:, 0] if sizes.size else sizes_of(*readings[1:])
        names = (str(details[f"{kind}_names"][int(each)]) for kind, each in zip(("test", "well"), key, strict=True))
        found.append(WellLog(next(names), next(names), readings, slopes, *sizes))
    return found


def sizes_of(measured: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Return the rms of the misfit, and that of the `measured` values."""
    return np.sqrt(np.mean(np.square([measured - fitted, measured]), axis=1))
