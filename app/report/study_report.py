"""The page of a study: its claims, figures and tables."""

import csv
import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dirgnm.data.atomic import replacing
from dirgnm.errors import InputError
from dirgnm.report.page import Panel, data_uri, number, render, write_page
from dirgnm.results.files import read_json

MOST_ROWS = 200


@dataclass(frozen=True)
class Claim:
    """A statement that a study tests, whether it held, and the figures that show it."""

    statement: str
    held: bool
    evidence: str


@dataclass(frozen=True)
class Table:
    """The first rows of a CSV file as text, and how many were `omitted`."""

    name: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    omitted: int


def write_study_report(
    folder: Path,
    title: str,
    introduction: str,
    claims: Sequence[Claim],
    figures: Sequence[tuple[Path, str]],
    tables: Sequence[tuple[Path, str]],
) -> Path:
    """Write `report.html`, and the `study.json` from which it can be made again.

    Figures are PNG files and tables CSV files, each with a caption. A relative path is looked for in `folder`
    first. Blank lines divide the introduction into paragraphs.
    """
    study = {
        "title": title,
        "introduction": introduction,
        "claims": [{"statement": c.statement, "held": bool(c.held), "evidence": c.evidence} for c in claims],
        "figures": [(_relative(path, folder), caption) for path, caption in figures],
        "tables": [(_relative(path, folder), caption) for path, caption in tables],
    }
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / "study.json") as draft:
        draft.write_text(json.dumps(study, indent=2) + "\n", encoding="utf-8")
    return rewrite_study_report(folder)


def rewrite_study_report(folder: Path) -> Path:
    """Make the page from `study.json` and the files that it names."""
    file = folder / "study.json"
    study = read_json(file)
    try:
        title, paragraphs = study["title"], study["introduction"].split("\n\n")
        claims = [Claim(**claim) for claim in study["claims"]]
        figures, tables = ([(folder / name, text) for name, text in study[key]] for key in ("figures", "tables"))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{file} does not describe a study: {error!r}") from error
    text = render(
        "study.html",
        title=title,
        paragraphs=paragraphs,
        claims=claims,
        figures=[_figure(*figure) for figure in figures],
        tables=[_table(*table) for table in tables],
    )
    return write_page(folder, text)


def _relative(path: Path, folder: Path) -> str:
    """So that the folder can be moved."""
    found = folder / path if (folder / path).exists() else path
    return os.path.relpath(found.resolve(), folder.resolve())


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"The study's report needs {path}: {error.strerror}.") from error


def _figure(path: Path, caption: str) -> Panel:
    content = _read(path)
    if not content.startswith(b"\x89PNG"):
        raise InputError(f"{path} is not a PNG file.")
    return Panel("", caption, data_uri(content))


def _table(path: Path, caption: str) -> Table:
    header, *rows = list(csv.reader(_read(path).decode(errors="replace").splitlines())) or [[]]
    shown = [[_cell(cell) for cell in row] for row in rows[:MOST_ROWS]]
    return Table(path.name, caption, header, shown, len(rows) - len(shown))


def _cell(text: str) -> str:
    """Shorten numbers that were written at full precision, and leave all else as it is."""
    try:
        return number(float(text), digits=4) if "." in text and len(text) > 7 else text
    except ValueError:
        return text
