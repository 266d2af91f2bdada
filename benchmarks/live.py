"""The command itself, on one core, watched from outside through the rows of its history."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np


class Watched:
    def __init__(self, job: Any, history: Path) -> None:
        self.job, self._history, self._read, self._rows = job, history, 0, -1

    def wait_for(self, rows: int, pause: float = 0.002) -> float:
        """The time at which so many steps are on disk. A step's row of the series is written before this one."""
        while True:
            ended = self.job.poll() is not None
            if self._history.exists():
                with self._history.open("rb") as file:
                    file.seek(self._read)
                    new = file.read()
                self._read, self._rows = self._read + len(new), self._rows + new.count(b"\n")
            if self._rows >= rows:
                return time.perf_counter()
            if ended:
                raise RuntimeError(f"the run ended after {self._rows} steps")
            time.sleep(pause)

    def megabytes_at(self, rows: int) -> float:
        self.wait_for(rows, pause=0.1)
        return int(Path(f"/proc/{self.job.pid}/status").read_text().split("VmRSS:")[1].split()[0]) * 1024 / 1e6


@contextmanager
def running(case: str, out: Path, settings: Sequence[str], *flags: Any) -> Iterator[Watched]:
    """Its picture-drawing process shares the core, and so does this one."""
    shutil.rmtree(out, ignore_errors=True)
    command = [sys.executable, "-m", "dirgnm", "run", case, "--out", out, *flags]
    command += [word for setting in settings for word in ("--set", setting)]
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as job:
        try:
            yield Watched(job, out / "history.csv")
        except BaseException:
            job.kill()
            raise
        finally:
            os.sched_setaffinity(0, cores)
    if job.returncode:
        raise RuntimeError(f"the run in {out} ended with status {job.returncode}")


def frames_a_second(frames: int, case: str, out: Path, settings: Sequence[str], *flags: Any) -> tuple[float, float]:
    """From the first row to the last, and over the whole command with its start, calibration and final report."""
    started = time.perf_counter()
    with running(case, out, [*settings, f"data.frames={frames}"], *flags) as run:
        first, last = run.wait_for(1, pause=0.02), run.wait_for(frames, pause=0.02)
    return (frames - 1) / (last - first), frames / (time.perf_counter() - started)


def delays(tank: Path, frames: int, rate: float) -> np.ndarray:
    """From each file's arrival in a followed folder to its estimate on disk. The first one waits for the start."""
    inbox, files = tank / "inbox", sorted((tank / "moving").iterdir())[:frames]
    shutil.rmtree(inbox, ignore_errors=True)
    inbox.mkdir()
    os.link(files[0], inbox / files[0].name)
    with running("sciospec", tank / "run", [], "--follow", *data_of(tank, "inbox")) as run:
        due = run.wait_for(1) + np.arange(1, frames) / rate
        feeder = os.fork()  # so that a slow step does not hold the next file back
        if not feeder:
            for file, moment in zip(files[1:], due, strict=True):
                time.sleep(max(moment - time.perf_counter(), 0))
                os.link(file, inbox / file.name)
            os._exit(0)
        done = [run.wait_for(rows) for rows in range(2, frames + 1)]
        os.waitpid(feeder, 0)
        run.job.send_signal(signal.SIGUSR2)
    return np.array(done) - due


def data_of(tank: Path, name: str) -> list[Any]:
    return ["--data", tank / name, "--reference", tank / "empty"]
