"""What a run is doing now, as seen from any machine that has its folder.

A run keeps `status.json` until its summary says how it has ended, and renews that file's time as a sign of life.
On the run's own machine its lock tells at once whether it lives.
"""

import fcntl
import json
import os
import socket
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

STATUS, STATUS_VERSION, LOCK = "status.json", 1, ".lock"
PULSE, SILENCE = 2.0, 30.0  # seconds between signs of life, and without one until a run counts as dead
ALIVE = ("working", "waiting")


@dataclass(frozen=True)
class Status:
    """How a run stands.

    Attributes:
        state: "working", "waiting", "done", "stopped", "failed", or "dead" if it has gone without a word.
        message: the same in sentences, with the reason.
        age: the seconds since the last frame came, while it waits.
        outdated: whether the results in its folder are those of an earlier run, which it was to overwrite.
    """

    state: str
    message: str
    age: float | None = None
    outdated: bool = False

    @property
    def alive(self) -> bool:
        """Whether the results may still change."""
        return self.state in ALIVE


def status_in(summary: Mapping[str, Any]) -> Status:
    """Return the status that a summary states."""
    if summary.get("status") == "running":
        return Status("working", "The run is going on.")
    reason = f"Reason: {summary.get('stop_reason') or 'not recorded'}."
    return Status(str(summary.get("status") or "done"), str(summary.get("stop_message") or reason))


def status_of(folder: Path) -> Status:
    """Return the status of the run in `folder`, which need not have begun."""
    stated, silence = _read(folder / STATUS)
    record = stated
    if not stated:
        summary, silence = _read(folder / "summary.json")
        if summary.get("status") != "running":
            return status_in(summary) if summary else Status("waiting", "No run has begun in this folder.")
        record = asdict(status_in(summary))  # of a release before 0.3.0
    state, message, outdated = str(record.get("state")), str(record.get("message")), bool(record.get("outdated"))
    if state not in ALIVE:
        return Status(state, message, outdated=outdated)
    locked = _is_locked(folder)
    lock_tells = locked is not None and record.get("locked") and record.get("machine") == machine()
    if not locked and (lock_tells or silence >= SILENCE):
        if _read(folder / STATUS)[0] != stated:  # it has just ended, or begun again
            return status_of(folder)
        said = f"The run has gone without a word, as when it is killed; its last sign of life was {span(silence)} ago."
        return Status("dead", f"{said} --resume goes on from its checkpoint.", outdated=outdated)
    age = max(time.time() - record["last_frame"], 0) if state == "waiting" and record.get("last_frame") else None
    return Status(state, message + ("" if age is None else f" The last frame came {span(age)} ago."), age, outdated)


def machine() -> str:
    """Return what tells this machine from others, even of the same name."""
    boot = Path("/proc/sys/kernel/random/boot_id")
    return f"{socket.gethostname()} {boot.read_text().strip() if boot.exists() else ''}"


def span(seconds: float) -> str:
    """Return a duration in its customary unit."""
    unit, size = next(
        (each for each in (("days", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * each[1]), ("s", 1)
    )
    return f"{max(seconds, 0) / size:.0f} {unit}"


def _read(file: Path) -> tuple[dict[str, Any], float]:
    """Its content and its age. Opening a file makes a network file system fetch its time anew."""
    try:
        with file.open(encoding="utf-8") as stream:
            found = json.load(stream)
            return found if isinstance(found, dict) else {}, time.time() - os.fstat(stream.fileno()).st_mtime
    except (OSError, ValueError):
        return {}, 0.0


def _is_locked(folder: Path) -> bool | None:
    """None where locks do not work. A run that is just starting waits for this look to end."""
    try:
        with (folder / LOCK).open("rb") as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        return None
    return False
