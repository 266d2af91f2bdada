"""What the columns of logs and of tables of wells may be called."""

from collections.abc import Mapping, Sequence

from dirgnm.aquifer.units import name_and_unit
from dirgnm.data.names import fold

TEST = ("experiment", "test", "test id", "test name", "pumping test")
WELL = ("sensor", "observation well", "obs well", "piezometer", "well", "well id", "well name", "name", "id", "station")
ELAPSED = ("elapsed time", "elapsed", "time since start", "t", "time", "zeit", "seconds")
LOG = {
    "test": TEST,
    "well": (*WELL, "borehole", "logger"),
    "time": (*ELAPSED, "timestamp", "datetime", "date time", "date/time", "date and time", "clock", "clock time"),
    "date": ("date", "datum"),
    "drawdown": ("drawdown", "dd", "s", "absenkung"),
    "head": ("head", "h", "hydraulic head", "water level", "level", "elevation", "water elevation", "wl"),
    "depth": ("depth", "depth to water", "dtw", "dip"),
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
    names = {name_and_unit(title)[0]: column for column, title in reversed(list(enumerate(header)))}
    found = {kind: next((names[each] for each in aliases if each in names), None) for kind, aliases in wanted.items()}
    return {kind: column for kind, column in found.items() if column is not None}


def label(text: str) -> str:
    """A name as it is compared. A spreadsheet may have made a number of it."""
    try:
        return f"{float(text):.15g}" if "." in text else fold(text)
    except ValueError:
        return fold(text)
