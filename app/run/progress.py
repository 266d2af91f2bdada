"""A bar with the time left on a terminal, and plain lines in a log."""

import os
import sys
import time
from pathlib import Path
from typing import Any

from dirgnm.data.atomic import writing
from dirgnm.environment import launched_by_mpi

SECONDS_BETWEEN_LINES = 5.0


def on_a_terminal() -> bool:
    """Whether a user sees the output. `mpirun` always gives its ranks a pseudo-terminal, so ask about its own."""
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    launcher = Path(f"/proc/{os.getppid()}/fd/1")
    return not launched_by_mpi() or str(launcher.resolve()).startswith(("/dev/pts", "/dev/tty"))


class Display:
    """Shows a run's progress and messages. `style` is "auto", "bar", "lines" or "none"."""

    def __init__(self, style: str) -> None:
        self._style = ("bar" if on_a_terminal() else "lines") if style == "auto" else style
        self._bar: Any = None
        self._phase, self._last_line = "", 0.0
        self._started, self._started_at = 0.0, 0

    def say(self, text: str, warning: bool = False) -> None:
        """Print a line. Without a bar, a `warning` goes to standard error."""
        if self._bar:
            self._bar.console.print(text, markup=False, highlight=False, soft_wrap=True)
        elif self._style != "none":
            with writing(Path("standard error" if warning else "standard output")):
                print(text, file=sys.stderr if warning else sys.stdout, flush=True)

    def advance(self, phase: str, done: int, total: int | None, detail: str) -> None:
        """Show that `done` of `total` steps of a phase are taken. A log gets a line every few seconds."""
        now, fresh = time.monotonic(), phase != self._phase
        if fresh:
            self._phase, self._started, self._started_at = phase, now, done
        if self._style == "bar":
            self._draw(fresh, done, total, detail)
        elif fresh or done == total or now - self._last_line > SECONDS_BETWEEN_LINES:
            self._last_line = now
            pace = (now - self._started) / max(done - self._started_at, 1)
            left = f", {pace * (total - done):.0f} s left" if total and not fresh else ""
            self.say(f"{phase} {done}{f'/{total}' if total else ''}: {detail}{left}")

    def _draw(self, fresh: bool, done: int, total: int | None, detail: str) -> None:
        if self._bar is None:
            from rich.console import Console  # a log need not wait for these
            from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

            columns = (BarColumn(20), MofNCompleteColumn(), TimeRemainingColumn())
            texts = (
                TextColumn("{task.description}", markup=False),
                TextColumn("{task.fields[detail]}", markup=False),
            )
            self._bar = Progress(
                texts[0], *columns, texts[1], console=Console(force_terminal=True), refresh_per_second=4
            )
            self._bar.start()
        if fresh:
            self._bar.add_task(self._phase, total=total, completed=done, detail=detail)
        self._bar.update(self._bar.task_ids[-1], completed=done, detail=detail)

    def close(self) -> None:
        """Stop drawing the bar."""
        if self._bar:
            self._bar.stop()
            self._bar = None
