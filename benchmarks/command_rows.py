"""Whole commands: how long a short one takes, and how well `dirgnm plan` foresees a long one."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.launch import OUT, Lines, command, measure, peak_of_command
from benchmarks.solver_rows import CUBE, EXAMPLES, MILLION

TURNS = 7
UNITS = {"s": 1, "min": 60, "h": 3600}
SIMULATED = {"data.paths": "none"}
JOBS: dict[str, tuple[Any, dict[str, Any]]] = {
    "the potential at 200²": ("potential-smooth", {"mesh.cells": 200, "data.frames": 100}),
    "a moving rod, 80 cells across": ("eit-moving", {"mesh.cells": 80}),
    "heat at 100²": (EXAMPLES / "heat" / "case.toml", SIMULATED | {"mesh.cells": 100, "data.frames": 20}),
    "surveys, fineness 3": (EXAMPLES / "resistivity" / "case.toml", SIMULATED | {"mesh.fineness": 3, "data.frames": 4}),
    "pumping, fineness 4": (
        EXAMPLES / "pumping-tests" / "case.toml",
        SIMULATED | {"mesh.fineness": 4, "data.frames": 5},
    ),
    "Darcy at 1000²": ("darcy-smooth", MILLION | {"data.frames": 20}),
    "Darcy at 64³": ("darcy-smooth", CUBE | {"data.frames": 5}),
}


def start() -> Lines:
    """A command on two frames, with all its output, in turns with `import firedrake`. Kernels are compiled."""
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode, as Firedrake does
    measure("tank.record", folder=str(tank := OUT / "tank-start"), contrast=2, files=2, rows=0)
    runs: dict[str, Sequence[Any]] = {
        "sciospec": ["--data", tank / "moving", "--reference", tank / "empty"],
        "darcy-smooth": _settings({"data.frames": 2, "mesh.cells": 32, "sensors.grid": 7}),
    }
    for case, words in runs.items():
        times = [
            (command("run", case, *words, "--out", OUT / "start", "--overwrite"), _import()) for _ in range(TURNS + 1)
        ]
        ours, theirs = np.median(times[1:], axis=0)
        yield f"{case}: {ours:.2f} s; importing Firedrake {theirs:.2f} s; {ours / theirs:.2f} times as long"


def _import() -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import firedrake"], check=True)
    return time.perf_counter() - started


def plans() -> Lines:
    """The plan's time and its largest rank's memory, over those of the run."""
    for name, (case, keys) in JOBS.items():
        for ranks in (1, 2):
            words, started = [str(case), *_settings(keys)], time.perf_counter()
            plan = [sys.executable, "-m", "dirgnm", "plan", *words, f"--ranks={ranks}", "--node-memory=1000"]
            said = subprocess.run(plan, check=True, capture_output=True, text=True).stdout
            planned = time.perf_counter()
            peak = peak_of_command("run", *words, "--out", OUT / "planned", "--overwrite", ranks=ranks) / 1e9
            seconds = time.perf_counter() - planned
            ((count, unit, memory),) = re.findall(r"Time: +([\d.]+) (\w+)\nMemory: ([\d.]+)", said)
            yield (
                f"{name} on {ranks}: {float(count) * UNITS[unit] / seconds:.2f} of {seconds:.0f} s, "
                f"{float(memory) / peak:.2f} of {peak:.2f} GB; planned in {planned - started:.0f} s"
            )


def _settings(keys: dict[str, Any]) -> list[str]:
    return [f"--set={key}={value}" for key, value in keys.items()]
