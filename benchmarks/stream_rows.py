"""How fast the command follows a stream, how well, and in how much memory."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import live
from benchmarks.launch import OUT, Lines, measure, peer

CONTRASTS = (2, 10, 0.1)
MESHES: dict[str, dict[str, Any]] = {"the sciospec mesh": {}, "7,770 cells": {"mesh.cells": 60, "mesh.grading": 6}}


def recorded(contrast: float, files: int = 0, rows: int = 0) -> Path:
    measure("tank.record", folder=str(folder := OUT / f"tank-{contrast:g}"), contrast=contrast, files=files, rows=rows)
    return folder


def rate() -> Lines:
    for contrast in CONTRASTS:
        folder = recorded(contrast, files=3000)
        for name, keys in MESHES.items():
            settings = [f"{key}={value}" for key, value in keys.items()]
            frames, data = 1000 if keys else 3000, live.data_of(folder, "moving")
            steady, whole = live.frames_a_second(frames, "sciospec", folder / "run", settings, *data)
            yield f"contrast {contrast:g}, {name}: {steady:.0f} frames a second; {whole:.0f} over the whole command"


def latency() -> Lines:
    delays = 1e3 * live.delays(recorded(0.1, files=1200), frames=1200, rate=20)
    yield "at 20 frames a second: median {:.0f} ms, 95 % within {:.0f} ms, all within {:.0f} ms".format(
        *np.percentile(delays, [50, 95, 100])
    )


def accuracy() -> Lines:
    for contrast, (name, keys) in product(CONTRASTS, MESHES.items()):
        ours = measure("tank.errors", contrast=contrast, keys=keys, frames=130, export=str(OUT / "tank.npz"))
        yield f"contrast {contrast:g}, {name}: " + ", ".join(f"{key} {value:.4g}" for key, value in ours.items())
        if not keys:
            theirs = peer("pyeit_difference.py", OUT / "tank.npz")
            yield f"pyEIT: {theirs['error']:.3f} ({theirs['setting']}), {1e3 * theirs['seconds']:.2f} ms a frame"


def memory() -> Lines:
    """The resident memory of the command itself, with its history, series, checkpoints and pictures."""
    for case, cells in (("darcy-smooth", 60), ("potential-smooth", 61)):
        settings = ["data.frames=10100", f"mesh.cells={cells}", "method.name=dynamic"]
        with live.running(case, OUT / case, settings) as run:
            yield _growth(case, run, 500, 10_000)


def endurance() -> Lines:
    data = recorded(2, rows=100_500) / "moving.npy"
    settings = ["electrodes.use_driven=true", "truth.expression=none", "data.frames=100500"]
    with live.running("eit-moving", OUT / "endurance", settings, "--data", data) as run:
        yield _growth("a moving rod", run, 5000, 100_000)


def _growth(name: str, run: live.Watched, first: int, last: int) -> str:
    early, late = run.megabytes_at(first), run.megabytes_at(last)
    return f"{name}: {early:.0f} MB at frame {first:,}, {late:.0f} MB at frame {last:,}, {late / early - 1:+.1%}"
