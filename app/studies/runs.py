"""The finished runs of a study, and their statistics over the seeds."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from dirgnm.case.schema import Case
from dirgnm.studies.files import Mean
from dirgnm.studies.study import Result
from dirgnm.studies.trial import RunOptions, phase

Row = dict[str, Any]  # a run's labels, its row of results.csv, and its whole `result`


@dataclass(frozen=True)
class Runs:
    """Some runs of a study, with the keys that the user has `varied`, and the case and the options of its first."""

    rows: list[Row]
    varied: list[str]
    case: Case
    options: RunOptions
    window: tuple[int, int] | None = None

    def by(self, *names: str) -> Iterator[tuple[Row, "Runs"]]:
        """Each combination of these labels' values that occurs, with its runs, in the study's order."""
        groups: dict[str, list[Row]] = {}
        for row in self.rows:
            groups.setdefault(json.dumps([row[name] for name in names], default=str), []).append(row)
        return (({name: rows[0][name] for name in names}, replace(self, rows=rows)) for rows in groups.values())

    def where(self, name: str, value: Any) -> "Runs":
        """Those whose label has this value."""
        return replace(self, rows=[row for row in self.rows if row[name] == value])

    def mean(self, figure: str | Callable[[Row], float]) -> Mean:
        """The mean of a column of results.csv, or of a function of a run."""
        return mean_of(row[figure] if isinstance(figure, str) else figure(row) for row in self.rows)

    def paired(self, others: "Runs") -> list[tuple[Row, Row]]:
        """Each run with that of the same seed among the `others`, where there is one."""
        return [(ours, theirs) for ours in self.rows for theirs in others.where("seed", ours["seed"]).rows]

    def curve(self, name: str = "dynamic") -> tuple[list[int], list[Mean]]:
        """The mean error after each frame count of the "dynamic" steps, or after each of the "classical" ones.

        A run that has stopped keeps its last error, so that every mean is over all seeds.
        """
        parts = [part for row in self.rows if len((part := phase(row["result"], name))["error"])]
        longest: Any = max((part["frames"] for part in parts), key=len, default=[])
        errors = [np.pad(part["error"], (0, len(longest) - len(part["error"])), "edge") for part in parts]
        places = list(longest) if name == "dynamic" else list(range(1, len(longest) + 1))
        return places, means_of(np.array(errors)) if parts else []


def mean_of(values: Iterable[float]) -> Mean:
    """The mean of the finite values, one for each seed, with its interval by Student's t."""
    finite = [[value] for value in values if np.isfinite(value)]
    return means_of(np.array(finite or [[np.nan]], dtype=float))[0]


def means_of(table: np.ndarray) -> list[Mean]:
    """The `Mean` of each column of `[seed, column]`."""
    count = len(table)
    margins = stdtrit(count - 1, 0.975) * table.std(axis=0, ddof=1) / count**0.5 if count > 1 else np.nan * table[0]
    return list(map(Mean, table.mean(axis=0).tolist(), margins.tolist()))


def decay(run: Result, window: tuple[float, float] | None = None) -> float:
    """The r of error ≈ C n^−r, fitted over a `window` of n, with each stretch of log n counting alike.

    The default window is the last two decades. With fewer than two steps in it, the rate is NaN.
    """
    first, last = window or (run["frames"][-1] / 100, np.inf)
    inside = (first <= run["frames"]) & (run["frames"] <= last)
    if inside.sum() < 2:
        return np.nan
    log_frames, log_errors = np.log(run["frames"][inside]), np.log(run["error"][inside])
    return float(-np.polyfit(log_frames, log_errors, 1, w=np.sqrt(np.gradient(log_frames)))[0])


def slope(sizes: Sequence[float], errors: Sequence[float]) -> float:
    """The p of error = C size^p through two points; NaN unless all are positive."""
    if not all(each > 0 for each in (*sizes, *errors)) or sizes[0] == sizes[1]:
        return np.nan
    return float(np.log(errors[1] / errors[0]) / np.log(sizes[1] / sizes[0]))


def coincide(one: Any, other: Any) -> bool:
    """Whether two series of errors are the same, to the tolerance of the PDE's solver."""
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=1e-6, atol=0, equal_nan=True)


def keys_that_changed_nothing(runs: Runs, labels: list[str]) -> Iterator[str]:
    """The varied keys whose values all gave the same errors at every step, and the same band if there is one."""

    def outcome(row: Row) -> np.ndarray:
        return np.append(row["result"]["error"], row.get("band_width", 0))

    for key in (key for key in runs.varied if not key.startswith(("run.", "solver.", "petsc."))):
        groups = [group.rows for _, group in runs.by(*(name for name in labels if name != key))]
        pairs = [(outcome(rows[0]), outcome(row)) for rows in groups for row in rows[1:]]
        if pairs and all(coincide(*pair) for pair in pairs):
            yield key


def worded(labels: Row) -> str:
    """Labels as `key = value`, for a legend or a claim. A method is known by its name alone."""
    shown = {key: f"{value:g}" if isinstance(value, float) else value for key, value in labels.items()}
    return ", ".join(
        value if key == "method.name" and value else f"{key} = {'default' if value is None else value}"
        for key, value in shown.items()
    )


def subject(labels: Row) -> str:
    """What a claim begins with, if it is about only some runs."""
    return f"{worded(labels)}: " if labels else ""
