"""`Timeline`: the frames that have an estimate, by number and by time."""

from datetime import UTC, date, datetime
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from dirgnm.data.frame import is_date
from dirgnm.errors import InputError
from dirgnm.results.rows import SeriesRows

Moment = int | str | date | np.datetime64


def as_dates(seconds: Any) -> Any:
    """Return `seconds` since 1970 as NumPy's dates, to the microsecond."""
    return np.rint(seconds * 1e6).astype("datetime64[us]")


class Timeline:
    """One entry for each frame. The final estimate stands for the last frame, in place of that frame's first.

    Attributes:
        rows: those of the series that the entries are in.
        frames: their numbers in the stream, from 1.
        seconds: their times, or NaN.
        dated: whether those count from 1970. Dates are as the files have them, or in UTC if those state a zone.
    """

    def __init__(self, series: SeriesRows) -> None:
        frames = series.read("frame")
        self.rows = np.flatnonzero(np.r_[frames[1:] != frames[:-1], True])
        self.frames, self.seconds = frames[self.rows], series.read("time")[self.rows]
        known = self.seconds[np.isfinite(self.seconds)]
        self.timed, self.dated = len(known) > 0, len(known) > 0 and is_date(known.min()) and is_date(known.max())

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def times(self) -> np.ndarray:
        """Dates to the microsecond if the frames are `dated`, and else the `seconds`."""
        return as_dates(self.seconds) if self.dated else self.seconds

    def index(self, moment: Moment) -> int:
        """Return the place of a frame's number, of a negative count from the end, or of the frame nearest to a date."""
        if isinstance(moment, Integral):
            found = np.flatnonzero(self.frames == moment) if int(moment) >= 0 else np.arange(len(self))[int(moment) :]
            if not len(found) or -int(moment) > len(self):
                raise InputError(
                    f"there is no estimate of frame {moment}: there are {len(self):,}, of frames {self.frames[0]} "
                    f"to {self.frames[-1]}"
                )
            return int(found[0])
        try:
            when = datetime.fromisoformat(
                str(moment.astype("<M8[us]") if isinstance(moment, np.datetime64) else moment)
            )
        except ValueError:
            raise InputError(f"{moment!r} is neither a frame's number nor a date such as 2024-06-03") from None
        if not self.dated:
            raise InputError(f"the frames have no dates, so give a frame's number in place of {moment}")
        return int(np.nanargmin(np.abs(self.seconds - when.replace(tzinfo=when.tzinfo or UTC).timestamp())))

    def coordinates(self, places: Any = slice(None)) -> dict[str, Any]:
        """Return `frame`, and `time` if any frame has one, as the coordinates of a dataset."""
        dims = () if isinstance(places, int) else ("frame",)
        about = {"standard_name": "time"} if self.dated else {"long_name": "time", "units": "s"}
        frame = {"frame": (dims, self.frames[places], {"long_name": "frame"})}
        return frame | ({"time": (dims, self.times[places], about)} if self.timed else {})

    def label(self, place: int) -> str:
        """Return a frame's date, no finer than tells it from its neighbours; or else its number and its time."""
        seconds = self.seconds[place]
        if np.isnan(seconds):
            return f"frame {self.frames[place]}"
        if not self.dated:
            return f"frame {self.frames[place]}, {seconds:.6g} s"
        return str(np.datetime_as_string(as_dates(seconds), self._resolution)).replace("T", " ")

    @cached_property
    def _resolution(self) -> Any:
        known = self.seconds[np.isfinite(self.seconds)]
        gap = np.median(np.diff(known)) if len(known) > 1 else 60
        return "D" if not np.any(known % 86400) else "m" if gap >= 60 else "s" if gap >= 1 else "ms"
