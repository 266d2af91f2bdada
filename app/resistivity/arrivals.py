"""Surveys as they reach a run: read on rank 0, and handed to every rank."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.data.stream import FrameStream
from dirgnm.problem.source import Streamed
from dirgnm.resistivity.files import SurveyFiles
from dirgnm.resistivity.survey import Survey


class Surveys(Streamed):
    """`take` makes a survey a frame."""

    def __init__(self, case: Case, comm: Any, follow: bool, take: Callable[[Survey], np.ndarray]) -> None:
        def start() -> FrameStream:
            self._files = SurveyFiles(case, list(case.data.paths), case.data, follow)
            return self._files.stream

        super().__init__(case.data, comm, follow, start)
        self._frame_of = take

    def _read(self) -> Survey | None:
        return self._files.poll()
