"""Tells readers of a run's folder what the run is doing, and that it lives. `results/status.py` is their side."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from dirgnm.results.status import PULSE, STATUS, STATUS_VERSION, machine

IDLE = 0.5  # seconds without a frame that count as waiting, so that a fast stream writes nothing

# A process, since a solver can keep Python's threads waiting for minutes. Its input ends when the run does.
PULSING = """
import os, select, signal, sys
for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2):
    signal.signal(number, signal.SIG_IGN)
while not select.select([0], [], [], float(sys.argv[2]))[0]:
    try:
        os.utime(sys.argv[1])
    except OSError:
        pass
"""


class Beacon:
    """Keeps `status.json` in `folder`. Nothing that befalls that file stops the run. For rank 0.

    `locked` says whether the run holds the folder's lock, and `outdated` whether the results there are another's.
    """

    def __init__(self, folder: Path, locked: bool, outdated: bool) -> None:
        self._path, self._busy, self._ended = folder / STATUS, 0.0, False
        self._may_withdraw = (folder / "summary.json").exists()
        self._earlier: tuple[bytes, float] | None = None
        with suppress(OSError):
            self._earlier = self._path.read_bytes(), self._path.stat().st_mtime
        self._record: dict[str, Any] = {"format_version": STATUS_VERSION, "machine": machine(), "locked": locked}
        self._set(state="waiting", message="The run is setting up, and has taken no frame yet.", outdated=outdated)
        self._child: subprocess.Popen[bytes] | None = None
        with suppress(OSError):
            command = [sys.executable, "-IS", "-c", PULSING, str(self._path.resolve()), str(PULSE)]
            quiet = subprocess.DEVNULL
            self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)

    def work(self, message: str) -> None:
        """Say what the run is about to do."""
        self._busy, self._may_withdraw = time.monotonic(), False
        self._set(state="working", message=message)

    def wait(self, message: str, last_frame: float | None = None) -> None:
        """Say what the run is waiting for, and when its `last_frame` came, in seconds from 1970."""
        if time.monotonic() - self._busy > IDLE:
            self._may_withdraw = False
            self._set(state="waiting", message=message, last_frame=last_frame)

    def own_results(self) -> None:
        """Say that an earlier run's results are gone."""
        self._may_withdraw = False
        self._set(outdated=False)

    def end(self, state: str, message: str) -> None:
        """Say how the run has ended, unless its summary does. One that was refused leaves an earlier run as it was."""
        if not self._may_withdraw:
            self._set(state=state, message=message)
        elif not self._earlier:
            self.hand_over()
        else:
            self.close()
            with suppress(OSError):
                self._path.write_bytes(self._earlier[0])
                os.utime(self._path, (self._earlier[1],) * 2)
        self._ended = True

    def hand_over(self) -> None:
        """Leave the word to the summary, which says how the run has ended."""
        self._ended = True
        with suppress(OSError):
            self._path.unlink()

    def close(self) -> None:
        """Stop the signs of life."""
        if self._child:
            self._child.kill()
            self._child.communicate()
            self._child = None

    def _set(self, **entries: Any) -> None:
        if self._ended or entries.items() <= self._record.items():
            return
        self._record |= entries
        draft = self._path.with_name(f".draft-{STATUS}")
        with suppress(OSError):  # not by `replacing`: a frame would wait for the disk
            try:
                draft.write_text(json.dumps(self._record), encoding="utf-8")
                draft.replace(self._path)
            finally:
                draft.unlink(missing_ok=True)
