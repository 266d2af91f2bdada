"""A study's tables and figures on disk."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from dirgnm.data.atomic import replacing
from dirgnm.report.pictures import png


def write_table(path: Path, rows: Iterable[Mapping[str, Any]]) -> Path:
    """Write a CSV file with a column for every key of any row, and return `path`."""
    listed = list(rows)
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in listed for key in row)))
        writer.writeheader()
        writer.writerows(listed)
    return path


def write_figure(path: Path, figure: Figure) -> Path:
    """Write a figure as a PNG file, and return `path`."""
    with replacing(path) as draft:
        draft.write_bytes(png(figure))
    return path
