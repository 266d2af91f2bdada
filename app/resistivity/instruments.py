"""The text files of instruments that write more than one table, or one without titles.

Their layouts are those that real files show, and that the importers of ResIPy and pyGIMLi describe.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dirgnm.data.abmn import columns_titled, electrode_columns
from dirgnm.data.grid import Grid
from dirgnm.data.numbers import kind_of
from dirgnm.data.options import ReadOptions
from dirgnm.data.request import IncompleteError
from dirgnm.data.rows import TextRow
from dirgnm.data.units import column_factor
from dirgnm.errors import InputError
from dirgnm.resistivity.columns import date_in
from dirgnm.resistivity.rows import Rows, grid_of
from dirgnm.resistivity.survey import Survey
from dirgnm.resistivity.tables import ElectrodeTable, labelled, numbered, placed, read_table, rows_of, table_reader

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?"


@dataclass(frozen=True)
class TextFile:
    """A file's `lines` by their numbers, and the `table` of electrodes that goes with it."""

    path: Path
    lines: dict[int, str]
    options: ReadOptions
    table: ElectrodeTable | None

    def matching(self, pattern: str) -> dict[int, re.Match[str]]:
        """Return the matches of the lines that have `pattern`, in any letter case."""
        search = re.compile(pattern, re.IGNORECASE).search
        return {number: found for number, line in self.lines.items() if (found := search(line))}

    def first(self, pattern: str) -> str:
        """Return the group of `pattern` in the first line that has it, or ""."""
        return next((found[1] for found in self.matching(pattern).values()), "")

    def after(self, start: str, end: str = "", skip: int = 0) -> dict[int, str]:
        """Return the filled lines after the first with the pattern `start`, up to one with `end` that must follow."""
        first = min(self.matching(start), default=None)
        last = next((each for each in self.matching(end) if each > (first or 0)), None) if end else np.inf
        if first is None or last is None:
            lacks = (start if first is None else end).replace("\\", "").lstrip("^")
            raise IncompleteError(f"{self.path} is truncated: it lacks the line {lacks!r}.")
        return {number: line for number, line in self.lines.items() if first + skip < number < last and line.strip()}

    def grid(self, titles: list[str], rows: dict[int, list[str]]) -> Grid:
        """Return these cells as a table."""
        return grid_of(str(self.path), titles, rows, self.options.decimal)

    def points(self, rows: dict[int, list[str]]) -> np.ndarray:
        """Return the x, y and z with which these rows begin."""
        if not rows:
            raise InputError(f"{self.path} lists no electrodes.")
        return self.grid(list("xyz"), rows).values(range(3))


def _on_a_line(x: np.ndarray) -> np.ndarray:
    return np.stack([x, np.zeros_like(x), np.zeros_like(x)], axis=-1)


def _sting(file: TextFile) -> list[Survey]:
    """AGI's .stg: nine fields, the electrodes' coordinates, and perhaps `IP:` with six windows and their sum in s."""
    cells = {number: TextRow(number, line).cells(file.options.delimiter) for number, line in file.lines.items()}
    first = min((number for number, row in cells.items() if len(row) > 9 and row[0].strip().isdigit()), default=np.inf)
    cells = {number: row for number, row in cells.items() if number >= first and "".join(row).strip(" \x1a")}
    sample = max(list(cells.values())[:9], key=len, default=[])
    count = next((n for n, cell in enumerate([*sample[9:21], "end"]) if kind_of(cell) != "number"), 0)
    if count not in (4, 8, 12):
        raise InputError(f"{file.path} has no readings with the coordinates of four electrodes.")
    titles = ["", "", "date", "time", "r", "dev (‰)", "", "", "", *[""] * count]
    titles += [*[""] * 9, "ip (s)"] * ("IP:" in map(str.strip, sample))
    rows, positions = Rows(file.grid(titles, cells)), np.zeros((len(cells), 4, 3))
    found = np.column_stack([rows.numbers(9 + each) for each in range(count)]).reshape(len(cells), 4, -1)
    named = file.first(r"^\W*Unit: *([a-z]+)") or "m"
    unit = column_factor(f"Unit ({named})", "length", str(file.path))
    positions[..., : count // 4] = np.where(np.abs(found) < 9999, unit * found, found)
    return placed(rows, positions)


def _lund(file: TextFile) -> list[Survey]:
    """The .ohm of ABEM's Lund system: for each protocol a count, and rows of four places, a value and its scatter."""
    cells, apparent = dict[int, list[str]](), False
    for start in file.matching(r"\.(ORG|UP|DWN)\s*$"):
        if not (head := re.match(r"\s*(\d+)\s+([01])\b", file.lines.get(start + 1, ""))):
            raise InputError(f"{file.path}, line {start + 1}: expected the number of readings, and 0 or 1.")
        numbers, apparent = range(start + 4, start + 4 + int(head[1])), head[2] == "0"
        if numbers and not file.lines.get(numbers[-1], "").strip():
            raise IncompleteError(f"{file.path} is truncated: it has fewer readings than line {start + 1} announces.")
        cells |= {number: file.lines[number].split() for number in numbers}
    rows = Rows(file.grid(["", "", "", "", "rhoa" if apparent else "r", "dev"], cells))
    places, time = np.column_stack([rows.numbers(column) for column in range(4)]), date_in(file.first(r"^(.*)ver\."))
    # Array 12 counts the electrodes of parallel cables, whose length is in the protocol's name.
    if cables := re.fullmatch(r"\D*(\d+)\S*\s+12\s*", file.lines.get(6, "").lower().replace("3d", "")):
        spacing = float(file.first(rf"({_NUMBER}).*take-out spacing").replace(",", ".") or 1)
        apart = float(file.first(rf"b dist= *({_NUMBER})").replace(",", ".") or spacing)
        cable, along = np.divmod(np.where(places < 1e30, places - 1, np.nan), max(int(cables[1]), 1))
        return placed(rows, np.stack([apart * cable, spacing * along, 0 * cable], axis=-1), time=time)
    return placed(rows, _on_a_line(places), time=time)


def _ares(file: TextFile) -> list[Survey]:
    """The .2dm of GF Instruments' ARES, whose electrodes count from 0. `14*1` is a group about electrode 14."""
    lines = {number: re.sub(r"(?<=\d)\*\d+", "", line) for number, line in file.after("Measured data").items()}
    rows = rows_of(table_reader(file.path, file.options).among(lines))
    spacing, columns = file.first(rf"Electrode distance\W+({_NUMBER})"), electrode_columns(rows.grid)
    if not (spacing and columns):
        raise InputError(f"{file.path} lacks the line 'Electrode distance', or the columns C1, C2, P1 and P2.")
    numbers = np.column_stack([rows.optional(column) for column in columns])
    day = "-".join(re.findall(r"\d+", file.first(r"^Date:(.*)"))[::-1])
    time = date_in(f"{day} {file.first(r'^Time: *([0-9:]+)')}")
    return placed(rows, _on_a_line(float(spacing.replace(",", ".")) * numbers), time=time)


def _lippmann(file: TextFile) -> list[Survey]:
    """GeoTest's .tx0. Its row of units lacks the first columns, and a remote electrode keeps a number."""
    listed = file.matching(r"Electrode *\[ *(\d+) *\] *x y z.*=(.*)")
    places = file.points({number: found[2].split() for number, found in listed.items()})
    lines = {number: line.lstrip("* ").split() for number, line in file.after(r"\* Data \*").items()}
    if len(lines) < 3:
        raise IncompleteError(f"{file.path} lists no readings.")
    titles, units = lines.pop(min(lines)), lines.pop(min(lines))
    units = ["-"] * (len(titles) - len(units)) + units
    titles = [title if unit == "-" else f"{title} ({unit})" for title, unit in zip(titles, units, strict=False)]
    cells = {number: row for number, row in lines.items() if not file.lines[number].startswith("*")}
    rows = Rows(file.grid(["" if title == "num" else title for title in titles], cells))
    columns = [column for role in "abmn" for column in columns_titled(rows.grid, (role,))[:1]]
    if len(columns) < 4:
        raise InputError(f"{file.path}: the readings need the columns A, B, M and N.")
    rows.used |= set(columns)
    remote = {found[1].lower() for found in file.matching(r"Electrode remote ([abmn])").values()}
    labels = [
        ["0" if role in remote else row[each] for role, each in zip("abmn", columns, strict=True)]
        for row in map(rows.grid.cells, range(len(cells)))
    ]
    frequencies = [rows.optional(column) for column in columns_titled(rows.grid, ("f",))]
    (survey,) = labelled(rows, labels, ElectrodeTable.of(places, [found[1] for found in listed.values()]))
    if frequencies and len(np.unique(own := frequencies[0][rows.sound])) > 1 and np.isfinite(own).all():
        return [survey.part(own == own.min()).with_doubts(f"Only the readings at {own.min():g} Hz were used.")]
    return [survey]


def _das(file: TextFile) -> list[Survey]:
    """The .data of MPT's DAS-1, and of ERTLab. It lists all cables, and says which column holds what."""

    def cells_of(block: str) -> dict[int, list[str]]:
        lines = file.after(f"#{block}_start", f"#{block}_end")
        return {n: re.split(r"[\s,]+", line.strip()) for n, line in lines.items() if line.lstrip()[0] not in "!#"}

    def column(name: str, usual: int) -> int:
        return int(file.first(rf"#{name}_col\s*=\s*(-?\d+)") or usual) - 1

    def pick(row: list[str], columns: list[int]) -> list[str]:
        return [row[each] if 0 <= each < len(row) else "" for each in columns]

    def label(row: list[str], columns: list[int]) -> str:
        return " ".join(cell.lstrip("0") for cell in pick(row, columns))

    listed, axes = cells_of("elec"), [column(f"elec_{axis}", 3 + n) for n, axis in enumerate("xyz")]
    names = [label(row, [column("elec_cable", 1), column("elec_id", 2)]) for row in listed.values()]
    places = dict(zip(names, file.points({n: pick(row, axes) for n, row in listed.items()}), strict=True))
    roles = [[column(f"data_{r}_cable", 2 * n + 2), column(f"data_{r}_elec", 2 * n + 3)] for n, r in enumerate("abmn")]
    (titles, columns, constants, doubts), readings, cells = _das_columns(file), cells_of("data"), {}
    for number, row in readings.items():
        message = re.search(r"\* \*(.*?)(\* \*|$)", file.lines[number])
        cells[number] = [message[1].strip()] if message else pick(row, columns) + constants
    rows = Rows(file.grid(titles, cells))
    rows.doubts += doubts
    labels = np.array([[label(row, role) for role in roles] for row in readings.values()])
    rows.reject_unknown(~np.isin(labels, names), lambda row, each: repr(str(labels[row, each])))
    if not rows.sound.any():
        rows.settle()
    # Only the electrodes that are used count, and cables that cross share one.
    order = np.array(names)[np.isin(names, labels[rows.sound])]
    owner = {tuple(places[name]): name for name in order[::-1]}
    kept = [str(name) for name in order if owner[tuple(places[name])] == name]
    table = ElectrodeTable.of(np.array([places[name] for name in kept]), kept)
    shared = [[str(owner.get(tuple(places.get(name, ())), name)) for name in row] for row in labels]
    return labelled(rows, shared, table, time=date_in(file.first(r"\s(\d{8}_\d{6})\s")))


def _das_columns(file: TextFile) -> tuple[list[str], list[int], list[str], list[str]]:
    """The titles of a DAS-1's values; their columns; the lengths of its windows, which have the last titles; doubts."""
    lengths = [found[1] for found in file.matching(rf"^#TW\d+\s+({_NUMBER})").values()]
    first = 11 if file.matching("^#SAprs") else 10
    stated = {"res": first, "std_res": first + 1} | ({"ip_wind": first + 4, "std_ip": first + 5} if lengths else {})
    doubts = []
    for found in file.matching(r"^#data_(?!id_|[abmn]_)(\w+)_col\s*=\s*(-?\d+(?:\s*,\s*\d+)*)").values():
        listed = list(map(int, found[2].split(",")))
        # A spectrum lists the phase of each frequency, which follows that frequency's amplitude.
        stated[found[1].lower()] = min((each for each in listed if each > stated["res"]), default=listed[-1])
        doubts += [f"Of {len(listed)} frequencies, only that of the file's resistances was used."] * (len(listed) > 1)
    if float(factor := file.first(rf"^#SXcale\s+({_NUMBER})").replace(",", ".") or 1) != 1:
        doubts.append(f"The electrodes' places were taken as they are listed, and not multiplied by SXcale, {factor}.")
    per_mille = float(file.first(r"#data_ip_scale\s*=\s*(\d+)") or 1000) > 1
    unit = ("mV/V" if per_mille else "V/V") if lengths else "mrad"
    known = {"res": "r", "std_res": "dev (Ω)", "ip_wind": f"ip ({unit})", "std_ip": "ip error"}
    if stated.get("ip_win2", 0) > 0:
        known |= {f"ip_win{n if n > 1 else 'd'}": f"ip{n} ({unit})" for n in range(1, len(lengths) + 1)}
        del known["std_ip"]
    present = {known.get(name, name): column - 1 for name, column in stated.items() if column > 0}
    titles = sorted(present, key=lambda title: (title != "r", re.sub(r"\d", "", title)))
    return [*titles, *(f"tm{n + 1}" for n in range(len(lengths)))], [present[each] for each in titles], lengths, doubts


def _electra(file: TextFile) -> list[Survey]:
    """MoHo's Electra: tables of electrodes and of readings, of which those with the `Status` E count."""
    count = next(iter(file.after(r"^#\s*Total.*electrodes").values()), "").strip()
    listed = list(file.after(r"^#\s*X\s+Y\s+Z").items())[: int(count) if count.isdigit() else 0]
    lines = {number: line.split("\t") for number, line in file.after(r"^#\s*Meas\.", skip=-1).items()}
    titles = [re.sub(r"^#.*|\((AB|MN)\)", "", title).strip() for title in lines.pop(min(lines))]
    units = lines.pop(min(lines)) if lines else []
    if "Status" in titles:
        at = titles.index("Status")
        lines = {number: row for number, row in lines.items() if "".join(row[at : at + 1]).strip() == "E"}
    for column, (title, unit) in enumerate(zip(titles, units, strict=False)):
        titles[column] += f" ({unit})" if title in ("I", "V") and (unit := unit.strip(" #[]()")) else ""
    places = file.points({number: line.split() for number, line in listed})
    return read_table(file.grid(titles, lines), ElectrodeTable.of(places))


def _prime(file: TextFile) -> list[Survey]:
    """The .tab of the BGS's PRIME, which names the current electrodes once for all their channels."""
    lines = {number: line.split("\t") for number, line in file.after("pt_c1_no:", skip=-1).items()}
    known = {f"pt_{name}_no:": name for name in ("c1", "c2", "p1", "p2")} | {"pt_calc_res:": "r"}
    titles = [known.get(title.strip(), title) for title in lines.pop(min(lines))]
    if not set(known.values()) <= set(titles):
        raise InputError(f"{file.path} needs the columns {', '.join(known)}")
    grid = file.grid(titles, {number: row for number, row in lines.items() if "**Error" not in row[0]})
    rows, columns = Rows(grid), list(grid.columns)
    for column in map(titles.index, ("c1", "c2")):
        filled = np.flatnonzero([bool(text) or not row for row, text in enumerate(grid.texts(column))])
        columns[column] = np.array(columns[column])[np.repeat(filled, np.diff([*filled, grid.height]))].tolist()
    rows.grid, table = replace(grid, columns=columns), file.table
    if count := file.first(r"no_of_electrodes:\s*(\d+)"):
        listed = {n: line.split() for n, line in list(file.after("no_of_electrodes:", skip=1).items())[: int(count)]}
        places = file.points({number: row[1:] for number, row in listed.items()})
        table = ElectrodeTable.of(places, [row[0] for row in listed.values()])
    return _counted(rows, table)


def _ohmpi(file: TextFile) -> list[Survey]:
    return _counted(rows_of(table_reader(file.path, file.options).whole()), file.table)


def _counted(rows: Rows, table: ElectrodeTable | None) -> list[Survey]:
    """For instruments that never know where their electrodes are."""
    if not (columns := electrode_columns(rows.grid)):
        raise InputError(f"{rows.grid.label} needs the columns a, b, m and n.")
    if table is None:
        count = int(np.clip(np.nan_to_num([rows.numbers(column) for column in columns]).max(), 1, 4096))
        table = ElectrodeTable.of(_on_a_line(np.arange(float(count))))
        rows.doubts.append(
            "The files do not say where the electrodes are, so they were taken to be on a level line, 1 m apart. "
            "If they are not, every resistivity is wrong: give their x, y and z in electrodes.file."
        )
    return numbered(rows, columns, table)


def _spaced_syscal(file: TextFile) -> list[Survey]:
    """Prosys's text with blanks between the values, and also within the array's name and before a clock."""
    lines = file.after(r"^\s*El-array", skip=-1)
    titles = re.sub(r"Cole ", "Cole_", lines.pop(min(lines))).split()[1:]
    cells = {n: re.sub(r"^[^\d]*?\s(?=-?\d)| (?=\d+:\d\d)| [AP]M", "", line).split() for n, line in lines.items()}
    return read_table(file.grid(titles, cells), None)


# By what only their files have.
FORMATS: dict[str, Callable[[TextFile], list[Survey]]] = {
    r"^#elec_start": _das,
    r"^\* Electrode positions \*": _lippmann,
    r"^\W*(Electrode distance|Measured data):": _ares,
    r"^\W*\d+\W+USER\W+\d{8}|Survey period:.*Records:": _sting,
    r"\{ *electrode take-out spacing|\.ORG\s*\n *\d+ +[01]\s*$": _lund,
    r"^#\s*Total\s*(enabled)?\s*electrodes": _electra,
    r"pt_c1_no:": _prime,
    r"vmn_\[mV\]|Vmn \[mV\]": _ohmpi,
    r"^ *El-array +Spa\.1 +Spa": _spaced_syscal,
}


def reader_of(text: str) -> Callable[[TextFile], list[Survey]] | None:
    """Return the reader of the instrument that has written `text`, if it is one of the `FORMATS`."""
    return next((read for mark, read in FORMATS.items() if re.search(mark, text[:100_000], re.MULTILINE)), None)
