"""What the columns of logs and of tables of wells may be called."""

from collections.abc import Mapping, Sequence

from dirgnm.data.names import fold, without_unit
from dirgnm.data.units import name_and_unit

TEST = ("experiment", "test", "test id", "test name", "pumping test")
WELL = ("sensor", "observation well", "obs well", "piezometer", "well", "well id", "well name", "name", "id", "station")
ELAPSED = ("elapsed time", "elapsed", "time since start", "t", "time", "zeit", "seconds")
CLOCKED = ("timestamp", "time stamp", "datetime", "date time", "date-time", "date/time", "date and time", "clock")
TRANSLATED = ("datum/zeit", "datum/tijd", "date/heure")
TO_WATER = ("depth to water", "level depth to water", "level-dtw", "dtw", "dip")
ELEVATION = ("elevation", "water elevation", "level surface elevation", "level elevation", "surface elevation")
ABSOLUTE = ("abs pres", "absolute pressure")  # with the air's
GAUGE = ("sensor depth", "diff pres", "differential pressure")  # without
BAROMETRIC = ("barometric pressure", "baro pressure", "baro pres", "abs pres barom.", "barometer", "baro")
LOG = {
    "test": TEST,
    "well": (*WELL, "borehole", "logger"),
    "time": (*ELAPSED, *CLOCKED, "clock time", *TRANSLATED),
    "fraction": ("ms", "100 ms"),  # of a second
    "date": ("date", "datum"),
    "drawdown": ("drawdown", "dd", "s", "absenkung"),
    "head": ("head", "h", "hydraulic head", "water head", "water level", "level", *ELEVATION, "wl"),
    "depth": (*TO_WATER, "depth"),
    "pressure": (*GAUGE, "pressure", *ABSOLUTE, "druck", "druk", "pression"),
    "air": (*BAROMETRIC, "air pressure", "atmospheric pressure"),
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
        names = as_written if kind in ("test", "well", "fraction") else with_units  # the D of `Well D` is no day
        if present := [alias for alias in aliases if alias in names]:
            found[kind] = names.index(present[0])
    return found


def label(text: str) -> str:
    """A name as it is compared. A spreadsheet may have made a number of it."""
    try:
        return f"{float(text):.15g}" if "." in text else fold(text)
    except ValueError:
        return fold(text)
