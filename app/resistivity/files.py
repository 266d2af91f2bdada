"""Survey files of any format, one after another."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.data.formats import SUFFIXES, detect_format
from dirgnm.data.frame import Frame, Origin
from dirgnm.data.options import ReadOptions
from dirgnm.data.request import IncompleteError
from dirgnm.data.text import read_text
from dirgnm.data.times import DAY, moment_in
from dirgnm.errors import InputError
from dirgnm.inbox.reader import Reader
from dirgnm.resistivity.halves import joined
from dirgnm.resistivity.instruments import TextFile, reader_of
from dirgnm.resistivity.lines import Lines
from dirgnm.resistivity.protocol import is_protocol, read_protocol
from dirgnm.resistivity.res2dinv import is_res2dinv, read_res2dinv
from dirgnm.resistivity.res3dinv import is_res3dinv, read_res3dinv
from dirgnm.resistivity.survey import Survey
from dirgnm.resistivity.surveyed import with_surveyed_places
from dirgnm.resistivity.tables import ElectrodeTable, read_electrodes, read_table, table_reader
from dirgnm.resistivity.unified import is_unified, read_unified

SURVEY_SUFFIXES = (*SUFFIXES, ".data", ".ohm", ".shm", ".udf", ".pyg", ".stg", ".2dm", ".tx0", ".srv")
USUAL_TABLES = ("elec.csv", "electrodes.csv")
# Words after the numbers of a line, as in E4D's `16 Number of electrodes`.
_REMARK = re.compile(r"(?<=[\d.])[ \t]+(?!nan\b|inf\b)[a-z].*", re.IGNORECASE)


def read_surveys(path: Path, options: ReadOptions, table: ElectrodeTable | None, final: bool = True) -> list[Survey]:
    """Return the surveys of a file. Unless `final`, a format that does not count its readings is incomplete."""
    return [with_surveyed_places(survey, table) for survey in _as_written(path, options, table, final)]


def _as_written(path: Path, options: ReadOptions, table: ElectrodeTable | None, final: bool) -> list[Survey]:
    if path.suffix.lower() in (".bin", ".binx"):
        raise InputError(f"{path} is in a Syscal's binary format, which is not read. Export it from Prosys as CSV.")
    if detect_format(path, final) == "text":
        whole = read_text(path, options.encoding, "data").split("\n")
        text = "\n".join(whole[options.skip_rows :])
        if read := reader_of(text):
            if final:
                return read(TextFile(path, dict(list(enumerate(whole, 1))[options.skip_rows :]), options, table))
        elif (final or text.endswith("\n")) and (surveys := _counted(path, text, options, table, final)):
            return surveys
    if not final:
        raise IncompleteError(f"{path} may still be growing.")
    return read_table(table_reader(path, options).whole(), table)


def _counted(path: Path, text: str, options: ReadOptions, table: ElectrodeTable | None, final: bool) -> list[Survey]:
    """The surveys of a format that counts its readings, or none."""
    text = _REMARK.sub("", text) if path.suffix.lower() == ".srv" else text
    lines, titled = Lines(str(path), text, options.decimal), Lines(str(path), text, options.decimal)
    titled.skip()
    if final and is_res3dinv(titled) and not is_unified(lines):
        return read_res3dinv(titled)
    if final and is_res2dinv(titled):
        return read_res2dinv(titled)
    if is_unified(lines):
        return read_unified(lines)
    return read_protocol(lines, table) if is_protocol(lines) else []


class SurveyReader(Reader):
    """Gives each survey as a frame in its file's own order, with the `Survey` as its design."""

    what, suffixes = "surveys", SURVEY_SUFFIXES
    halves = re.compile(r"(?<![a-z])(nor(m(als?)?)?|rec(ip(rocals?)?)?|direct|forward|fwd|rev(erse)?|n|r)(?![a-z])")

    def __init__(self, case: Case, first_path: str) -> None:
        self._case, self._data, self.scale = case, Path(first_path), case.data.scale
        self._table = _electrode_table(case, self._data)
        self.tables = [self._data / name for name in USUAL_TABLES]
        self.tables += [Path(file.path) for file in (case.electrodes.file, *case.ground.files) if file]

    def read(self, path: Path, final: bool) -> list[Frame]:
        """Return the file's surveys."""
        if not self._table or self._table.fault:  # it may have come since, or have been mended
            self._table = _electrode_table(self._case, self._data)
        surveys = read_surveys(path, self._case.data, self._table, final)
        surveys = [_without_an_unset_clock(surveys[0], path)] if len(surveys) == 1 else surveys
        return [Frame(each.values, time=each.time, design=each, origin=Origin(doubts=each.doubts)) for each in surveys]

    def whole(self, first: Frame, second: Frame) -> Frame | None:
        """Return the frame of a survey's normal and reciprocal readings, if these are those."""
        survey = joined(first.design, second.design)
        return replace(first, values=survey.values, design=survey) if survey else None


def _without_an_unset_clock(survey: Survey, path: Path) -> Survey:
    """A clock that has lost its power starts again in 2000 or so. The date in the file's name then serves."""
    if survey.time is None or (named := moment_in(path.name)) is None or named - survey.time < 366 * DAY:
        return survey
    return replace(survey, time=None).with_doubts(
        "The instrument's clock is over a year behind the files' names, whose dates were used."
    )


def survey_of(frame: Frame) -> Survey:
    """Return the survey of a `SurveyReader`'s frame, with the scale, the time and the name that the inbox gave it."""
    return replace(frame.design, values=frame.values, time=frame.time, label=frame.origin.label)


def _electrode_table(case: Case, data: Path) -> ElectrodeTable | None:
    if file := case.electrodes.file:
        return read_electrodes(Path(file.path), file, "electrodes.file")
    folders = (data, data.parent) if data.is_dir() else (data.parent,)
    for path in (path for folder in folders for name in USUAL_TABLES if (path := folder / name).is_file()):
        try:
            return replace(read_electrodes(path, ReadOptions(), "electrodes.file"), stated=False)
        except InputError as fault:  # which matters only to surveys that need it
            return ElectrodeTable.of(np.zeros((0, 3)), name=str(path), stated=False, fault=str(fault))
    return None
