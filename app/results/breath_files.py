"""A tomograph's breaths as a table or a data set, and its pixels as a file that eitprocessing loads."""

from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.data.atomic import replacing
from dirgnm.data.units import DAY
from dirgnm.data.writers import write_table
from dirgnm.errors import InputError
from dirgnm.results.breath_datasets import breaths_dataset
from dirgnm.results.breathing import Breathing
from dirgnm.results.chest import SIDE
from dirgnm.results.export import with_provenance
from dirgnm.results.results import Results
from dirgnm.results.writers import as_cells, rounded, write_dataset

# A frame of a Dräger image file, as eitprocessing 1.8 reads it. `phase` is 1 at a peak and −1 at a trough.
IMAGE_FRAME = np.dtype(
    [
        ("days", "<f8"),
        ("analogue", "<f4"),
        ("pixels", "<f4", (SIDE, SIDE)),
        ("phase", "<i4"),
        ("event", "<i4"),
        ("event_text", "S30"),
        ("timing_error", "<i4"),
        ("ventilator", "<f4", 52),
    ]
)
EVENTS = [f"dirgnm: {each}".ljust(IMAGE_FRAME["event_text"].itemsize) for each in ("trusted", "not trusted")]
FRAMES_AT_ONCE = 1024
UNIT_TITLES = {"percent": " (%)", "min-1": " (1/min)", "s": " (s)"}


def export_breathing(results: Results, path: Path, **options: Any) -> None:
    """Write the breaths as `.csv` or `.nc`, or the pixels as `.bin`; see `Results.export`."""
    suffix = path.suffix.lower()
    known = ("breaths", "interval") if suffix == ".bin" else ("breaths",)
    if others := [name for name, value in options.items() if name not in known and value is not None]:
        raise InputError(f"{', '.join(others)}: that is no option for the breaths or the pixels")
    if suffix in (".vtu", ".xdmf"):
        raise InputError(f"{path}: the breaths go into a .csv, .nc or figure")
    if suffix == ".bin":
        _write_pixels(path, Breathing(results), options.get("interval"))
    else:
        _write_breaths(path, Breathing(results))


def _write_breaths(path: Path, breathing: Breathing) -> None:
    breathing.require_some()
    found = breaths_dataset(breathing)
    if path.suffix.lower() != ".csv":
        write_dataset(path, with_provenance(found, breathing.results))
        return
    table: dict[str, Any] = {}
    for name in (*found.coords, *found.data_vars):
        values, title = found[name].values, f"{name}{UNIT_TITLES.get(found[name].attrs.get('units', ''), '')}"
        table[title] = as_cells(values) if name == "time" else rounded(values) if values.dtype.kind == "f" else values
    write_table(path, table | {"notes": [" ".join(breathing.notes), *[""] * (len(breathing) - 1)]}, marked=True)


def _write_pixels(path: Path, breathing: Breathing, interval: float | None) -> None:
    """Each frame's image since the `origin`, with the breaths' marks. `interval` stands in for a clock."""
    timeline, results, cycles = breathing.timeline, breathing.results, breathing.cycles
    if interval is None and not breathing.timed:
        raise InputError(f"{path} needs times, which the frames lack: give the seconds between frames as the interval")
    if interval is not None and not 0 < interval < np.inf:
        raise InputError(f"the interval must be a positive number of seconds, not {interval}")
    seconds = timeline.seconds if interval is None else interval * (timeline.frames - 1)
    phases = np.zeros(len(timeline), dtype=int)
    phases[cycles.peak], phases[np.r_[cycles.start, cycles.end]] = 1, -1
    trusted = results.verdicts(timeline.frames) == "trusted"
    events = 1 + np.cumsum(np.diff(trusted, prepend=trusted[0]))  # a new number is an event
    with results.sampler() as sampler, replacing(path) as draft, draft.open("wb") as file:
        if not np.array_equal(sampler.timeline.frames[: len(timeline)], timeline.frames):
            raise InputError("the run has just rewritten its series: try again")
        origin = sampler.read("estimate", [breathing.origin])
        for places in np.split(np.arange(len(timeline)), range(FRAMES_AT_ONCE, len(timeline), FRAMES_AT_ONCE)):
            frames = np.zeros(len(places), IMAGE_FRAME)
            frames["pixels"] = breathing.chest.pictures(
                breathing.chest.images(sampler.read("estimate", places) - origin), 0
            )
            frames["days"], frames["phase"], frames["event"] = seconds[places] / DAY % 1, phases[places], events[places]
            frames["event_text"] = np.where(trusted[places], *EVENTS)
            frames["ventilator"] = np.nan
            file.write(frames.tobytes())
