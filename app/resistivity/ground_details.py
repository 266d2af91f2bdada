"""What results must know of a site's ground: its zones and depths, a single borehole, temperatures and Archie's law."""

from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.case.values import TableFile
from dirgnm.errors import InputError
from dirgnm.numerics.parallel import on_root
from dirgnm.resistivity.temperatures import read_temperatures
from dirgnm.resistivity.zones import WATER
from dirgnm.results.temperature import Temperatures


class GroundDetails:
    """Makes those arrays of `details.npz` for a `Site`. All methods but `doubts` are collective."""

    def __init__(self, site: Any) -> None:
        self._site, self._keys = site, site.case.ground
        self._log: dict[str, np.ndarray] = {}
        self._stamp, self._of_the_log, self.times = None, (), list[float]()

    def arrays(self) -> dict[str, np.ndarray]:
        """Return those that the case calls for."""
        keys, layout, found = self._keys, self._site.layout, {}
        if layout.borehole is not None:
            found = {"borehole": layout.borehole, "borehole_reach": np.array(np.median(layout.spacings))}
        if keys.temperature or keys.archie:
            text = keys.model_dump_json(include={"temperature", "archie"}, exclude={"temperature": {"file"}})
            found |= {"petrophysics": np.array(text), **self.temperatures()}
        return found | (self._at_vertices() if self._site.zones or keys.temperature else {})

    def _at_vertices(self) -> dict[str, np.ndarray]:
        """Each vertex with its depth in the ground, and its zone. Those count from 1, and the water's is 0."""
        site, bed = self._site, self._site.layout.bed
        vertices, zones = (np.concatenate(site.comm.allgather(each)) for each in (site.nodes, site.domain.zones))
        depths = np.maximum(bed(vertices[:, :-1]) - vertices[:, -1], 0) if bed else np.zeros(len(vertices))
        numbers = np.where((zones == WATER) & bool(site.layout.water), 0, np.unique(zones, return_inverse=True)[1] + 1)
        return {"vertices": vertices, "depths": depths} | ({"zones": numbers} if site.zones else {})

    def temperatures(self) -> dict[str, np.ndarray]:
        """Return their log as it is now, since it grows while a run goes on."""
        file = self._keys.temperature and self._keys.temperature.file
        if file and (news := on_root(self._site.comm, lambda: self._read_if_changed(file))):
            self._stamp, self._log["temperatures"], self._of_the_log = news
        return self._log

    def _read_if_changed(self, file: TableFile) -> Any:
        path = Path(file.path)
        try:
            stamp = path.is_file() and (path.stat().st_mtime_ns, path.stat().st_size)
            return None if stamp == self._stamp else (stamp, *read_temperatures(file))
        except (InputError, OSError) as error:
            if not self._log:
                raise
            return None, self._log["temperatures"], (f"The temperatures are those of an earlier look. {error}",)

    def note_time(self, time: float | None) -> None:
        """Take note of a survey's time, for which there should be a temperature."""
        self.times.append(np.nan if time is None else time)
        self.temperatures()

    def doubts(self) -> list[str]:
        """Return what had to be assumed of the log, and a warning if surveys have no temperature."""
        if not (keys := self._keys.temperature):
            return []
        known = Temperatures.of(keys.model_dump(), self._log.get("temperatures"))
        missed = [each for each in self.times if not known.covers(each)]
        cure = "They need dates, such as 2024-06-03 in their files' names."
        cure = "The log does not reach their times." if keys.file and np.isfinite(missed).all() else cure
        left_out = f"The temperature is not known for {len(missed)} of the surveys, so they are not corrected. {cure}"
        return [*self._of_the_log, *([left_out] if missed else [])]
