"""What results cost: their intervals, and a point's history from a series of 100,000 frames."""

import json
import shutil
import sys
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.spatial import Delaunay

from benchmarks.launch import OUT, Lines, command, last_line, published
from dirgnm.data.series_file import Row
from dirgnm.results.mesh import StoredMesh
from dirgnm.run.series import SeriesWriter

FRAMES, SIDE, CHANNELS = 100_000, 27, 208  # about the mesh and the frame of a 16-electrode tomograph
QUESTION = """
import json, sys, time, dirgnm, h5py, xarray
dirgnm.open
started, used = time.perf_counter(), time.process_time()
history = dirgnm.open(sys.argv[1]).at(0.3, 0.4)
seconds, used = time.perf_counter() - started, time.process_time() - used
print(json.dumps({"seconds": seconds, "cpu": used, "frames": history.value.size, "last": float(history.value[-1])}))
"""
SPDE_IN_3D = {
    **{"mesh.cells": 48, "mesh.lower": [0, 0, 0], "mesh.upper": [1, 1, 1], "sensors.grid": 3},
    **{"model.name": "darcy", "model.source": "1", "prior.form": "spde", "prior.nu": 1.5, "prior.length": 0.15},
    **{"method.name": "dynamic", "data.sigma": 1e-4, "data.frames": 2},
    "truth.expression": "0.8*exp(-20*((x - 0.35)^2 + (y - 0.6)^2 + (z - 0.5)^2))",
}


def intervals() -> Lines:
    """The intervals' part of short runs, without their imports and their last page."""
    (cube := OUT / "spde.toml").write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in SPDE_IN_3D.items()))
    runs: dict[str, dict[str, Any]] = {"eit-moving": {}, "potential-smooth": {}, "darcy-smooth": {"mesh.cells": 120}}
    if surveys := published("resistivity/hillslope"):
        runs["resistivity"] = {"data.paths": str(surveys)}
    if tank := published("kit4"):
        runs["kit4"] = {"data.paths": str(tank / "datamat_4_4.mat"), "data.reference": str(tank / "datamat_1_0.mat")}
    runs[str(cube)] = {}
    for case, keys in runs.items():
        settings = (word for key, value in keys.items() for word in ("--set", f"{key}={value}"))
        command("run", case, *settings, "--out", out := OUT / "intervals", "--overwrite")
        stages = json.loads((out / "summary.json").read_text())["stages"]
        own, whole = stages["intervals"]["seconds"], sum(each["seconds"] for each in stages.values())
        yield f"{Path(case).stem}: {own:.2f} of {whole:.1f} s, or {own / whole:.0%}"


def history() -> Lines:
    """`open(...).at(...)` in a new process, without its imports, on files that the system has cached."""
    folder = OUT / "history"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "summary.json").write_text(json.dumps({"status": "running", "name": "history"}))
    nodes = np.stack(np.meshgrid(*[np.linspace(-1, 1, SIDE)] * 2), axis=-1).reshape(-1, 2)
    mesh: Any = StoredMesh(nodes, Delaunay(nodes).simplices, nodes[[0, -1]])
    series, names = SeriesWriter(folder, mesh, 1, 10, 0, 0), [str(each) for each in range(CHANNELS)]
    for frame in range(1, FRAMES + 1):
        values = frame * nodes[:, 0]
        row = Row(frame, frame, False, frame / 20, 0, 1.0, values, values - 1, values + 1, np.zeros(CHANNELS))
        series.add(frame, row, names)
    yield _timed("a running job", folder)
    series.merge()
    yield _timed("a finished one", folder)
    with h5py.File(folder / "series.h5") as new, h5py.File(folder / "old.h5", "w") as old:
        old.attrs["format_version"] = 1
        for name in ("nodes", "cells", "frame", "time", "estimate"):
            old[name] = new[name][()]  # in one piece, row after row
    (folder / "old.h5").replace(folder / "series.h5")
    yield _timed("a series of version 1", folder)
    shutil.rmtree(folder)


def _timed(what: str, folder: Path) -> str:
    runs = [last_line([sys.executable, "-c", QUESTION, folder], MPI4PY_RC_INITIALIZE="0") for _ in range(3)]
    assert all(each["frames"] == FRAMES and np.isclose(each["last"], 0.3 * FRAMES) for each in runs)
    seconds, cpu = (np.median([each[key] for each in runs]) for key in ("seconds", "cpu"))
    return f"{what}: {seconds:.2f} s, and {cpu:.2f} s of CPU, for {FRAMES:,} frames"
