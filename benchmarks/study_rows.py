"""How much of a study's time is steps, what a second rank gains, and whether memory grows with the tasks."""

import csv
import json
import re
import resource
import shutil
import sys
from pathlib import Path

from benchmarks.launch import OUT, Lines, command, last_line

HOW_TO = Path(__file__).parents[1] / "docs" / "studies.md"
MEMORY = """
import json, sys, dirgnm
from dirgnm.studies.store import Store
megabytes, save = [], Store.save
Store.save = lambda *given: (save(*given), megabytes.append(int(open("/proc/self/statm").read().split()[1]) / 256))
dirgnm.study(json.loads(sys.argv[1]), sys.argv[2])
print(json.dumps({"megabytes": [round(megabytes[n - 1]) for n in (100, 200, 300, 400, 500)]}))
"""


def _case() -> Path:
    """The how-to's own PDE, in an empty folder."""
    shutil.rmtree(folder := OUT / "study", ignore_errors=True)
    folder.mkdir()
    for name, language in (("model.py", "python"), ("uptake.toml", "toml")):
        (folder / name).write_text(re.findall(rf"^```{language}\n(.*?)^```", HOW_TO.read_text(), re.M | re.S)[0])
    return folder / "uptake.toml"


def study() -> Lines:
    """Whole commands, with their start-up and their figures. The first only compiles the kernels."""
    case = _case()
    for ranks in (1, 2):
        command("study", case, "--size", "tiny", "--out", case.parent / f"warm-{ranks}", ranks=ranks)
    for seeds in (10, 40):
        outs, used = [case.parent / f"{seeds}-on-{ranks}" for ranks in (1, 2)], _cpu()
        one, used = command("study", case, "--seeds", seeds, "--out", outs[0]), _cpu() - used
        two = command("study", case, "--seeds", seeds, "--out", outs[1], ranks=2)
        with (outs[0] / "results.csv").open() as file:
            steps = sum(float(row["step_seconds"]) for row in csv.DictReader(file))
        yield (
            f"{seeds} seeds: {one:.1f} s ({used:.1f} s of CPU), of which {steps / one:.0%} are steps; "
            f"{two:.1f} s on two ranks, {one / two:.2f} times as fast"
        )


def _cpu() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def study_memory() -> Lines:
    """500 short tasks in one process: on one problem, and on 50 in turn."""
    case = _case()
    tables = {"case": str(case), "set": {"data.frames": 2, "method.steps": 1, "sensors.grid": 4, "mesh.cells": 12}}
    sweep = {"seeds": 10, "vary": {"model.constants.d": [0.1 + n / 1000 for n in range(50)]}}
    for name, own in (("one problem", {"seeds": 500}), ("50 problems", sweep)):
        found = last_line([sys.executable, "-c", MEMORY, json.dumps(tables | own), case.parent / name])
        yield f"{name}: {found['megabytes']} MB after 100, 200, … 500 tasks"
