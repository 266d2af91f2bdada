"""The readings of the last frame by name, and the bad ones of all frames."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from dirgnm.data.frame import is_date
from dirgnm.results.files import Arrays, Source
from dirgnm.results.timeline import as_dates

# Columns of `fit.csv` that name a channel, the most telling first.
LABELS = (("name",), ("a", "b", "m", "n"), ("experiment", "sensor", "time"), ("pattern", "measurement"), ("channel",))
BAD_COLUMNS = {
    "frame": int, "time": float, "file": str, "name": str, "measured": float, "predicted": float, "deviation": float,
}  # fmt: skip
MOST_DEVIATIONS = 4000  # that are drawn


@dataclass(frozen=True)
class BadReadingSettings:
    """Which readings are listed as bad."""

    false_alarm_rate: float = 1e-4  # for a frame of normal noise
    most_in_a_frame: int = 200  # the readings of two or three electrodes of a survey
    most: int = 1000  # of a run


BAD = BadReadingSettings()


def far_out(deviations: np.ndarray) -> np.ndarray:
    """Return which `deviations` neither noise nor the misfit of their whole frame explains. Frames are rows."""
    sizes = np.abs(deviations)
    counts = (sizes == sizes).sum(axis=-1, keepdims=True)
    limit = -ndtri(BAD.false_alarm_rate / 2 / np.maximum(counts, 1))
    if not (far := sizes > limit).any():
        return far
    ordered = np.sort(sizes, axis=-1)  # NaN comes last
    scatter = np.take_along_axis(ordered, np.maximum(counts - 1, 0) // 2, axis=-1) / ndtri(0.75)
    return far & (sizes > limit * scatter)


def worst(deviations: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """Return the places of the `bad` readings of one frame, as many as are listed."""
    places = np.flatnonzero(bad)
    return np.sort(places[np.argsort(-np.abs(deviations[places]), kind="stable")[: BAD.most_in_a_frame]])


def deviations_in(table: Mapping[str, Any], sigma: np.ndarray) -> np.ndarray:
    """Return `observed` less `predicted` in units of `sigma`; NaN where that is unknown."""
    return (table["observed"] - table["predicted"]) / np.where(sigma > 0, sigma, np.nan)


def thinned(deviations: np.ndarray) -> np.ndarray:
    """Return rows of the numbers and the values of the `deviations` to draw: evenly spread ones, and the largest."""
    known = np.flatnonzero(np.isfinite(deviations))
    largest = known[np.argsort(-np.abs(deviations[known]))[: BAD.most]]
    chosen = np.union1d(known[:: len(known) // MOST_DEVIATIONS + 1], largest)
    return np.array([chosen + 1, deviations[chosen], far_out(deviations)[chosen] if len(chosen) else []])


def places_to_draw(count: int, most: int) -> np.ndarray:
    """Return up to `most` of `count` places, which fill a logarithmic axis as well as a linear one."""
    numbers = np.r_[np.geomspace(1, count, most // 2), np.linspace(1, count, most // 2)]
    return np.unique(np.rint(numbers).astype(int)) - 1


def label_of(table: Mapping[str, Any], count: int) -> tuple[str, ...]:
    """Return the first of the `LABELS` that has a row for each of `count` readings; none if numbers must do."""
    return next((keys for keys in LABELS if all(len(table.get(key, ())) == count for key in keys)), ())


def names_in(table: Mapping[str, Any], count: int, chosen: np.ndarray) -> list[str]:
    """Return the names of the `chosen` among `count` readings, such as `1,2,3,4` for four electrodes."""
    columns = [np.asarray(table[key])[chosen] for key in label_of(table, count)] or [chosen + 1]
    cells = ([f"{cell:.12g}" if isinstance(cell, float) else str(cell) for cell in each.tolist()] for each in columns)
    return [",".join(row) for row in zip(*cells, strict=True)]


def bad_rows(table: Mapping[str, Any], deviations: np.ndarray, bad: np.ndarray, *origin: Any) -> list[list[Any]]:
    """Return a frame's `bad` readings as rows of `BAD_COLUMNS`. `origin` is its number, its time and its file."""
    chosen = worst(deviations, bad)
    numbers = (each[chosen].tolist() for each in (table["observed"], table["predicted"], deviations))
    return [[*origin, *row] for row in zip(names_in(table, len(deviations), chosen), *numbers, strict=True)]


def stored_bad_readings(rows: list[list[Any]], count: int, label: tuple[str, ...]) -> Arrays:
    """Return the arrays of `details.npz` for the `rows` that were kept of `count`, whose names are by `label`."""
    columns: Arrays = {
        f"bad_{name}": np.array([row[index] for row in rows], dtype=kind)
        for index, (name, kind) in enumerate(BAD_COLUMNS.items())
    }
    return columns | {"bad_count": np.array(count), "bad_label": np.array(", ".join(label) or "channel")}


def bad_readings_of(source: Source) -> Arrays:
    """Return the `BAD_COLUMNS`, their `count` and `label`. Before 0.3.0 only the last frame's readings were stored."""
    stored = source.details
    if "bad_count" not in stored:
        rows, fit = [], source.fit
        if len(fit.get("sigma", ())):
            deviations = _old_deviations(fit)
            rows = bad_rows(fit, deviations, far_out(deviations), *source.last_frame(), "")
        stored = stored_bad_readings(rows, len(rows), label_of(fit, len(fit.get("sigma", ()))))
    return {name.removeprefix("bad_"): each for name, each in stored.items() if name.startswith("bad_")}


def last_deviations(source: Source) -> np.ndarray:
    """Return the last frame's deviations from their predictions, as `thinned` gives them."""
    details = source.details
    if "deviations" in details:
        return details["deviations"]
    fit = source.fit  # before 0.3.0; and the first release had only `residuals`
    return thinned(_old_deviations(fit) if "sigma" in fit else details.get("residuals", np.zeros(0)))


def _old_deviations(fit: Arrays) -> np.ndarray:
    return np.where(fit.get("used", 1) > 0, deviations_in(fit, fit["sigma"]), np.nan)


def readings_dataset(source: Source) -> Any:
    """Return the columns of `fit.csv` along `reading`, with each one's `name`."""
    import xarray as xr

    count = len(source.fit.get("predicted", ()))
    columns = source.fit | {"name": np.array(names_in(source.fit, count, np.arange(count)), dtype=str)}
    whole = {"channel", "state", "pattern", "measurement", "used", *"abmn"}
    return xr.Dataset(
        {name: ("reading", each.astype(int) if name in whole else each) for name, each in columns.items()}
    )


def bad_readings_dataset(source: Source) -> Any:
    """Return the `BAD_COLUMNS` along `reading`, with `time` as dates where it is one."""
    import xarray as xr

    found = bad_readings_of(source)
    if any(map(is_date, found["time"])):
        found["time"] = as_dates(found["time"])
    about = {"found": int(found["count"]), "named_by": str(found["label"])}
    return xr.Dataset({name: ("reading", found[name]) for name in BAD_COLUMNS}, attrs=about)
