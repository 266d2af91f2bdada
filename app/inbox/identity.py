"""What the names of two files say about their being the same measurement."""

import re
from pathlib import Path

from dirgnm.inbox.ledger import Entry

# As Windows, macOS, GNOME, Dropbox and Syncthing name a copy.
_COPY = re.compile(
    r"^copy of |( - (copy|kopie|copie|copia)( \(\d+\))?| copy( \d+)?| \([^()]*copy[^()]*\)|\.sync-conflict-[\w-]+)$",
    re.IGNORECASE,
)


def original_of(path: Path) -> Path | None:
    """Return the file that a name such as `s02 - Copy.dat` says it is a copy of."""
    stem = _COPY.sub("", path.stem)
    return path.with_name(stem + path.suffix) if stem and stem != path.stem else None


def are_of_one_series(one: Entry, other: Entry) -> bool:
    """Return whether two names differ as those of successive frames do, and not as a file's and its backup's."""
    if one.name_time is not None and other.name_time is not None and one.name_time != other.name_time:
        return True
    same_pattern = re.sub(r"\d+", "0", one.name) == re.sub(r"\d+", "0", other.name)
    return one.name != other.name and (same_pattern or len(one.name) == len(other.name))
