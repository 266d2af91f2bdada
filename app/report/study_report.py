"""The page of a study: its claims, figures and tables, and what it takes to repeat it. Its tables for LaTeX too."""

import csv
import io
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from dirgnm.data.atomic import replacing
from dirgnm.data.names import clean
from dirgnm.errors import InputError, refuse_newer_format
from dirgnm.report.latex import tabular
from dirgnm.report.page import data_uri, number, render, with_margin, write_page
from dirgnm.results.files import read_json

STUDY_FORMAT = 2  # the first had no version, and nothing after `tables`
MOST_ROWS, MOST_CHARACTERS = 200, 20_000  # of a table and of a source file, on the page
OTHER_FORMS = {"figures": (".pdf", ".svg"), "tables": (".tex",)}
DATA_FILES = ("results.csv", "steps.csv", "tasks.json")


@dataclass(frozen=True)
class Claim:
    """A statement that a study tests, whether it held, and the figures that show it."""

    statement: str
    held: bool
    evidence: str


@dataclass(frozen=True)
class Table:
    """The rows of a CSV file as text."""

    caption: str
    header: list[str]
    rows: list[list[str]]


def write_study_report(
    folder: Path,
    title: str,
    introduction: str,
    claims: Sequence[Claim],
    figures: Sequence[tuple[Path, str]],
    tables: Sequence[tuple[Path, str]],
    *,
    facts: Mapping[str, str] | None = None,
    warnings: Sequence[str] = (),
    missing: Sequence[tuple[str, str, str]] = (),
    sources: Sequence[Path] = (),
    tiny: bool = False,
) -> Path:
    """Write `report.html`, a `.tex` file beside each table, and the `study.json` from which those can be made again.

    Args:
        folder: the study's.
        title: the page's.
        introduction: text whose blank lines divide it into paragraphs.
        claims: what the study has tested.
        figures: PNG files, each with a caption. A relative path is looked for in `folder` first.
        tables: CSV files, likewise. The columns `x`, `x low` and `x high` are shown as one.
        facts: what it takes to repeat the study, by subject.
        warnings: what to distrust.
        missing: the name, the state and the message of each task without a result.
        sources: files whose text the page shows.
        tiny: whether the size only tries the machinery.
    """
    study = {
        "version": STUDY_FORMAT,
        "title": title,
        "introduction": introduction,
        "claims": [{"statement": c.statement, "held": bool(c.held), "evidence": c.evidence} for c in claims],
        "figures": [(_relative(path, folder), caption) for path, caption in figures],
        "tables": [(_relative(path, folder), caption) for path, caption in tables],
        "facts": dict(facts or {}),
        "warnings": list(warnings),
        "missing": list(missing),
        "sources": [(path.name, _read(path).decode(errors="replace")[:MOST_CHARACTERS]) for path in sources],
        "tiny": tiny,
    }
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / "study.json") as draft:
        draft.write_text(json.dumps(study, indent=2) + "\n", encoding="utf-8")
    return rewrite_study_report(folder)


def clear_study_report(folder: Path) -> None:
    """Remove the figures and tables of the folder's last report, so that none outlasts the results that it shows."""
    with suppress(InputError, KeyError, TypeError, ValueError):
        study = read_json(folder / "study.json")
        for kind, suffixes in OTHER_FORMS.items():
            for path in (folder / name for name, _ in study[kind] if Path(name).name == name):
                for each in (path, *map(path.with_suffix, suffixes)):
                    each.unlink(missing_ok=True)
        (folder / "steps.csv").unlink(missing_ok=True)


def rewrite_study_report(folder: Path) -> Path:
    """Make the page and the LaTeX tables from `study.json` and the files that it names."""
    file = folder / "study.json"
    study = read_json(file)
    try:
        refuse_newer_format(file, study.get("version", 1), STUDY_FORMAT)
        title, paragraphs = study["title"], study["introduction"].split("\n\n")
        claims = [Claim(**claim) for claim in study["claims"]]
        figures, tables = ({folder / name: text for name, text in study[key]} for key in ("figures", "tables"))
        further = {"facts": {}, "warnings": [], "missing": [], "sources": [], "tiny": False}
        further |= {key: study[key] for key in further if key in study}
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{file} does not describe a study: {error!r}") from error

    def links(*paths: Path) -> list[tuple[str, str]]:
        return [(path.name, quote(os.path.relpath(path, folder))) for path in paths if path.exists()]

    shown = {path: _table(path, caption) for path, caption in tables.items()}
    for path, table in shown.items():
        if path.parent == folder:
            with replacing(path.with_suffix(".tex")) as draft:
                draft.write_text(tabular(table.caption, table.header, table.rows), encoding="ascii")
    text = render(
        "study.html",
        title=title,
        paragraphs=paragraphs,
        claims=claims,
        figures=[
            (_picture(path), text, links(path, *map(path.with_suffix, OTHER_FORMS["figures"])))
            for path, text in figures.items()
        ],
        tables=[(table, links(path, path.with_suffix(".tex"))) for path, table in shown.items()],
        files=links(*(folder / name for name in DATA_FILES)),
        most_rows=MOST_ROWS,
        **further,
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


def _picture(path: Path) -> str:
    content = _read(path)
    if not content.startswith(b"\x89PNG"):
        raise InputError(f"{path} is not a PNG file.")
    return data_uri(content)


def _table(path: Path, caption: str) -> Table:
    reader = csv.DictReader(io.StringIO(_read(path).decode(errors="replace"), newline=""), restval="")
    names = list(reader.fieldnames or [])
    ends = {f"{name} {end}" for name in names if f"{name} high" in names for end in ("low", "high")}
    header = [name for name in names if name not in ends]
    return Table(caption, header, [list(_cells(row, header)) for row in reader])


def _cells(row: Mapping[str, str], header: list[str]) -> Iterator[str]:
    """Shorten numbers that were written at full precision, and leave all else as it is."""
    for name in header:
        text, high = row[name], row.get(f"{name} high")
        try:
            if high is not None:
                yield with_margin(float(text), float(high or "nan") - float(text))
            else:
                yield number(float(text), digits=4) if ("." in text and len(text) > 7) or text == "nan" else clean(text)
        except ValueError:
            yield clean(text)
