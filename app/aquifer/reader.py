"""The reader of pumping tests' logs, for the inbox."""

from pathlib import Path

import numpy as np

from dirgnm.aquifer.campaign import join_logs
from dirgnm.aquifer.logs import Log, read_log
from dirgnm.aquifer.wells import read_wells
from dirgnm.case.schema import Case
from dirgnm.data.formats import SUFFIXES
from dirgnm.data.frame import Frame
from dirgnm.data.stamps import ORDERS
from dirgnm.data.units import DAY
from dirgnm.inbox.reader import LogReader


class CampaignReader(LogReader):
    """Gives a frame whose design is the `Campaign` of all logs."""

    what = "logs of pumping tests"
    suffixes = (*SUFFIXES, ".xle", ".lev", ".mon")

    def __init__(self, case: Case) -> None:
        self._case = case
        self._earlier: dict[Path, Log] = {}  # of a file that has grown, only the new lines are parsed
        self.tables = [Path(file.path) for file in (case.model.wells, case.sensors.file) if file]
        self.read_tables()

    def read_tables(self) -> None:
        """Read the wells, their rates and the sensors."""
        self._site, self._rates = read_wells(self._case)

    def read(self, path: Path, final: bool) -> list[Frame]:
        """Return a frame whose design is the file's `Log`, or none while it has no rows."""
        log = read_log(path, self._site, self._rates, self._case.data, final, self._earlier.get(path))
        if log is None:
            return []
        self._earlier[path] = log
        return [Frame(log.rows.values.ravel(), design=log)]

    def span(self, frames: list[Frame]) -> tuple[float, float] | None:
        """Return numbers that stand for the times of a log's first and last rows, whichever way its dates are read."""
        if not frames:
            return None
        stamps = frames[0].design.rows.stamps[[0, -1]]
        first, last = stamps["value"] + DAY * np.nansum([stamps[order] for order in ORDERS], axis=0, dtype=float)
        return float(first), float(last)

    def join(self, parts: list[Frame]) -> Frame:
        """Return all readings."""
        logs = [part.design for part in parts]
        campaign = join_logs(logs, self._site, self._rates, self._case.data, self._case.aquifer)
        return Frame(campaign.values, design=campaign)
