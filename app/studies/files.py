"""A study's tables and figures on disk."""

import csv
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure

from dirgnm.data.atomic import replacing
from dirgnm.data.names import guarded
from dirgnm.report.pictures import ignoring_missing_glyphs, png


class Mean(NamedTuple):
    """A mean over seeds, and the half-width of its 95 % confidence interval; NaN for one seed."""

    value: float
    margin: float


def write_table(path: Path, rows: Iterable[Mapping[str, Any]]) -> Path:
    """Write a CSV file with a column for every key of any row, and return `path`. A `Mean` gets three."""
    listed = [dict(_cells(row)) for row in rows]
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in listed for key in row)))
        writer.writeheader()
        writer.writerows(listed)
    return path


def _cells(row: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, cell in row.items():
        if isinstance(cell, Mean):
            ends = {"": cell.value, " low": cell.value - cell.margin, " high": cell.value + cell.margin}
            yield from ((name + end, "" if math.isnan(value) else value) for end, value in ends.items())
        elif isinstance(cell, (list, dict)):
            yield name, json.dumps(cell)
        else:
            yield name, guarded(cell) if isinstance(cell, str) else cell


def write_figure(path: Path, figure: Figure) -> Path:
    """Write a figure as the PNG file `path`, and as PDF and SVG beside it. Return `path`."""
    with replacing(path) as draft:
        draft.write_bytes(png(figure))
    figure.set_layout_engine("none")  # it is laid out now
    with matplotlib.rc_context({"pdf.fonttype": 42}), ignoring_missing_glyphs():  # journals refuse Type 3 fonts
        for suffix in (".pdf", ".svg"):
            with replacing(path.with_suffix(suffix)) as draft:
                figure.savefig(draft, dpi=200)
    return path
