"""Survey files of any format, one after another."""

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.data.folder import SHORT_REST_SECONDS
from dirgnm.data.formats import SUFFIXES, detect_format
from dirgnm.data.options import ReadOptions
from dirgnm.data.source import IncompleteError, Request, Source
from dirgnm.data.stream import FrameStream, is_pipe
from dirgnm.data.text import read_text
from dirgnm.errors import InputError
from dirgnm.resistivity.lines import Lines
from dirgnm.resistivity.res2dinv import is_res2dinv, read_res2dinv
from dirgnm.resistivity.survey import Survey
from dirgnm.resistivity.tables import ElectrodeTable, is_protocol, read_electrodes, read_protocol, read_table
from dirgnm.resistivity.unified import is_unified, read_unified

SURVEY_SUFFIXES = (*SUFFIXES, ".data", ".ohm", ".shm", ".udf")
USUAL_TABLES = ("elec.csv", "electrodes.csv")


def read_surveys(path: Path, options: ReadOptions, table: ElectrodeTable | None, final: bool = True) -> list[Survey]:
    """The surveys in a file of any format. Unless `final`, a file that may still be growing is incomplete."""
    kind = detect_format(path, final)
    resting = final or time.time() - path.stat().st_mtime > SHORT_REST_SECONDS
    if kind == "text":
        text = "\n".join(read_text(path, options.encoding, "data").split("\n")[options.skip_rows :])
        lines = Lines(str(path), text, options.decimal)
        if resting or text.endswith("\n"):
            if is_res2dinv(text, str(path), options.decimal) and resting:
                return [read_res2dinv(lines)]
            if is_unified(lines):
                return [read_unified(lines)]
            if is_protocol(lines):
                return [read_protocol(lines, table)]
    if not resting:
        raise IncompleteError(f"{path} may still be growing.")
    return read_table(path, options, table)


class _Surveys(Source):
    def __init__(self, surveys: list[Survey], files: "SurveyFiles") -> None:
        self._waiting, self._files, self.total = iter(surveys), files, len(surveys)

    def read(self, final: bool) -> np.ndarray | None:
        if (survey := next(self._waiting, None)) is None:
            return None
        self._files.latest = survey
        return survey.values


class SurveyFiles:
    """For one rank. `stream` hands out the values of the survey that is then `latest`, in that file's own order."""

    latest: Survey

    def __init__(self, case: Case, paths: list[str], options: ReadOptions, follow: bool) -> None:
        if any(map(is_pipe, paths)):
            raise InputError("surveys are read from files or folders, not from a pipe")
        self._table = _electrode_table(case, Path(paths[0]))
        self.stream = FrameStream(
            paths, Request(0, None, options, follow=follow, opener=self._open, suffixes=SURVEY_SUFFIXES)
        )

    def poll(self) -> Survey | None:
        values = self.stream.poll()
        return None if values is None else replace(self.latest, values=values, time=self.stream.time)

    def _open(self, path: Path, request: Request, final: bool) -> Source:
        return _Surveys(read_surveys(path, request.options, self._table, final), self)


def surveys_so_far(case: Case, paths: list[str], options: ReadOptions, follow: bool) -> Iterator[Survey]:
    """A fault after the first is left for the run, which reports it after the surveys before it."""
    files, found = SurveyFiles(case, paths, options, follow), False
    with closing(files.stream):
        try:
            while survey := files.poll():
                found = True
                yield survey
        except InputError:
            if not found:
                raise


def _electrode_table(case: Case, data: Path) -> ElectrodeTable | None:
    if file := case.electrodes.file:
        return read_electrodes(Path(file.path), file, "electrodes.file")
    folders = (data, data.parent) if data.is_dir() else (data.parent,)
    beside = (path for folder in folders for name in USUAL_TABLES if (path := folder / name).is_file())
    return next(
        (replace(read_electrodes(path, ReadOptions(), "electrodes.file"), stated=False) for path in beside), None
    )
