"""Survey files of any format, one after another."""

from dataclasses import replace
from pathlib import Path

from dirgnm.case.schema import Case
from dirgnm.data.formats import SUFFIXES, detect_format
from dirgnm.data.frame import Frame, Origin
from dirgnm.data.options import ReadOptions
from dirgnm.data.request import IncompleteError
from dirgnm.data.text import read_text
from dirgnm.inbox.reader import Reader
from dirgnm.resistivity.lines import Lines
from dirgnm.resistivity.res2dinv import is_res2dinv, read_res2dinv
from dirgnm.resistivity.survey import Survey
from dirgnm.resistivity.tables import ElectrodeTable, is_protocol, read_electrodes, read_protocol, read_table
from dirgnm.resistivity.unified import is_unified, read_unified

SURVEY_SUFFIXES = (*SUFFIXES, ".data", ".ohm", ".shm", ".udf")
USUAL_TABLES = ("elec.csv", "electrodes.csv")


def read_surveys(path: Path, options: ReadOptions, table: ElectrodeTable | None, final: bool = True) -> list[Survey]:
    """Return the surveys of a file. Unless `final`, a format that does not count its readings is incomplete."""
    kind = detect_format(path, final)
    if kind == "text":
        text = "\n".join(read_text(path, options.encoding, "data").split("\n")[options.skip_rows :])
        lines = Lines(str(path), text, options.decimal)
        if final or text.endswith("\n"):
            if is_res2dinv(text, str(path), options.decimal) and final:
                return [read_res2dinv(lines)]
            if is_unified(lines):
                return [read_unified(lines)]
            if is_protocol(lines):
                return [read_protocol(lines, table)]
    if not final:
        raise IncompleteError(f"{path} may still be growing.")
    return read_table(path, options, table)


class SurveyReader(Reader):
    """Gives each survey as a frame in its file's own order, with the `Survey` as its design."""

    what, suffixes = "surveys", SURVEY_SUFFIXES

    def __init__(self, case: Case, first_path: str) -> None:
        self._case, self._data, self.scale = case, Path(first_path), case.data.scale
        self._table = _electrode_table(case, self._data)
        self.tables = [self._data / name for name in USUAL_TABLES]
        self.tables += [Path(file.path) for file in (case.electrodes.file, case.ground.topography) if file]

    def read(self, path: Path, final: bool) -> list[Frame]:
        """Return the file's surveys."""
        self._table = self._table or _electrode_table(self._case, self._data)  # it may have come since
        surveys = read_surveys(path, self._case.data, self._table, final)
        return [Frame(each.values, time=each.time, design=each, origin=Origin(doubts=each.doubts)) for each in surveys]


def survey_of(frame: Frame) -> Survey:
    """Return the survey of a `SurveyReader`'s frame, with the scale, the time and the name that the inbox gave it."""
    return replace(frame.design, values=frame.values, time=frame.time, label=frame.origin.label)


def _electrode_table(case: Case, data: Path) -> ElectrodeTable | None:
    if file := case.electrodes.file:
        return read_electrodes(Path(file.path), file, "electrodes.file")
    folders = (data, data.parent) if data.is_dir() else (data.parent,)
    beside = (path for folder in folders for name in USUAL_TABLES if (path := folder / name).is_file())
    return next(
        (replace(read_electrodes(path, ReadOptions(), "electrodes.file"), stated=False) for path in beside), None
    )
