"""What one more line costs a run that follows the log of a pumping test."""

import os
import signal
import time
from pathlib import Path

import numpy as np
from scipy.special import exp1

from benchmarks import live
from benchmarks.launch import OUT, Lines

SENSORS = {"B": (12, 3), "C": (-4, 15), "D": (30, -20)}
RATE, TRANSMISSIVITY, STORATIVITY, NOISE = 2e-3, 2e-3, 1e-3, 1e-3
ADDED = 3


def logs() -> Lines:
    """A row a second of Theis's drawdowns in three wells. The CPU time is the command's, until it rests again."""
    folder = OUT / "logs"
    folder.mkdir(exist_ok=True)
    (folder / "sensors.csv").write_text("name,x,y\n" + "".join(f"{k},{x},{y}\n" for k, (x, y) in SENSORS.items()))
    (folder / "wells.csv").write_text(f"x,y,rate\n0,0,{-RATE}\n")
    settings = [f"sensors.file={folder}/sensors.csv", f"model.wells={folder}/wells.csv", "output.report=false"]
    for count in (720, 72_000, 720_000, 1_700_000):
        lines, log = _lines(count + ADDED), folder / "log.csv"
        log.write_text(f"time,{','.join(SENSORS)}\n" + "".join(lines[:count]))
        with live.running("pumping-tests", folder / "run", settings, "--follow", "--data", log) as run:
            run.wait_for(1, pause=0.1)
            used = [_cpu_seconds_at_rest(run.job.pid)]
            for line in lines[count:]:
                steps = (folder / "run/history.csv").read_bytes().count(b"\n") - 1
                with log.open("a") as file:
                    file.write(line)
                run.wait_for(steps + 1, pause=0.1)
                used.append(_cpu_seconds_at_rest(run.job.pid))
            peak = int(Path(f"/proc/{run.job.pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
            run.job.send_signal(signal.SIGUSR2)
        yield f"{count:,} rows: {np.median(np.diff(used)):.2f} s of CPU for one more, in at most {peak:.0f} MB"


def _lines(count: int) -> list[str]:
    times, squares = np.arange(1, count + 1), np.sum(np.square(list(SENSORS.values())), axis=1)
    drawdowns = (
        RATE * exp1(squares * STORATIVITY / (4 * TRANSMISSIVITY * times[:, None])) / (4 * np.pi * TRANSMISSIVITY)
    )
    drawdowns += NOISE * np.random.default_rng(0).standard_normal(drawdowns.shape)
    return [f"{t},{b:.4f},{c:.4f},{d:.4f}\n" for t, (b, c, d) in zip(times.tolist(), drawdowns.tolist(), strict=True)]


def _cpu_seconds_at_rest(process: int) -> float:
    before = -np.inf
    while True:
        user, system = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]
        now = (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
        if now - before < 0.1:
            return now
        before = now
        time.sleep(1.5)
