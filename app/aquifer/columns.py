"""What the columns of logs and of tables of wells may be called."""

from collections.abc import Mapping, Sequence

from dirgnm.data.names import fold, without_unit
from dirgnm.data.units import name_and_unit

TEST = ("experiment", "test", "test id", "test name", "pumping test")
WELL = ("sensor", "observation well", "obs well", "piezometer", "well", "well id", "well name", "name", "id", "station")
ELAPSED = ("elapsed time", "elapsed", "time since start", "t", "time", "zeit", "seconds")
LOG = {
    "test": TEST,
    "well": (*WELL, "borehole", "logger"),
    "time": (*ELAPSED, "timestamp", "datetime", "date time", "date/time", "date and time", "clock", "clock time"),
    "date": ("date", "datum"),
    "drawdown": ("drawdown", "dd", "s", "absenkung"),
    "head": ("head", "h", "hydraulic head", "water head", "water level", "level", "elevation", "water elevation", "wl"),
    "depth": ("depth", "depth to water", "dtw", "dip"),
    "pressure": ("pressure", "abs pres", "diff pres", "sensor depth"),
    "value": ("value", "reading"),
}
WELLS = {
    "test": TEST,
    "well": (*WELL, "pumped well", "pumping well"),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "rate": ("rate", "q", "pumping rate", "discharge", "flow", "flow rate"),
    "radius": ("radius", "r", "rw", "well radius"),
    "diameter": ("diameter",),
    "start": ("start", "start time", "from", "on", "begin", "time", "t"),
    "end": ("end", "end time", "stop", "stop time", "until", "to", "off"),
    "duration": ("duration",),
}


def find(header: Sequence[str], wanted: Mapping[str, Sequence[str]]) -> dict[str, int]:
    """The column of each kind that the header has, by the first of its names that is there."""
    with_units = [name_and_unit(title)[0] for title in header]
    as_written = [without_unit(title).replace("_", " ") for title in header]
    found = {}
    for kind, aliases in wanted.items():
        names = as_written if kind in ("test", "well") else with_units  # the D of `Well D` is no day
        if present := [alias for alias in aliases if alias in names]:
            found[kind] = names.index(present[0])
    return found


def label(text: str) -> str:
    """A name as it is compared. A spreadsheet may have made a number of it."""
    try:
        return f"{float(text):.15g}" if "." in text else fold(text)
    except ValueError:
        return fold(text)
