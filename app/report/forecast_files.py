"""A forecast as a table, a data set or a figure."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dirgnm.data.units import DAY
from dirgnm.data.writers import write_table
from dirgnm.errors import InputError
from dirgnm.results.export import with_provenance
from dirgnm.results.files import PICTURES
from dirgnm.results.results import Results
from dirgnm.results.ugrid import named
from dirgnm.results.writers import LIMITS, rounded, write_dataset


def forecast_paths(
    results: Results, to: str | Path | Sequence[str | Path], tables: Sequence[str | Path | None]
) -> list[Path]:
    """Return the files that a forecast is `to` be written to. Refuse any that is one of the `tables` that it reads."""
    names = [to] if isinstance(to, str | Path) else to
    paths = [results.source.path_to_write(each, (".csv", ".nc", *PICTURES)) for each in names]
    if given := {Path(each).resolve() for each in tables if each} & {each.resolve() for each in paths}:
        raise InputError(f"{given.pop()} is one of the forecast's own tables: choose another name")
    return paths


def write_forecast(path: Path, found: xr.Dataset, results: Results) -> None:
    """Write what `Results.forecast` has `found` as a figure, as NetCDF, or as a row for each place and time."""
    if path.suffix.lower() in PICTURES:
        from dirgnm.report.figures import save  # Matplotlib is slow to import
        from dirgnm.report.forecast_figure import forecast_figure

        return save(forecast_figure(found, results), path)
    if path.suffix.lower() == ".csv":
        return _write_rows(path, found)
    return write_dataset(path, with_provenance(named(found, "drawdown"), results))


def _write_rows(path: Path, found: xr.Dataset) -> None:
    values = found.value.transpose(..., "time")
    kept = np.isfinite(values.values.ravel())

    def column(name: str) -> np.ndarray:
        return found[name].broadcast_like(values).transpose(*values.dims).values.ravel()[kept]

    table: dict[str, Any] = {"point": column("point")} if "point" in found.dims else {}
    table |= {f"{axis} (m)": np.round(column(axis), 6) for axis in "xy"} | {"time (d)": rounded(column("time") / DAY)}
    table |= {name: rounded(column(name)) for name in LIMITS}
    table |= {"unit": [found.value.units] * kept.sum(), "seen": np.round(column("seen"), 2)}
    table["verdict"] = [found.verdict] * kept.sum()
    table["warnings"] = [found.warnings.replace("\n", " "), *[""] * (kept.sum() - 1)]
    write_table(path, table, marked=True)
