"""What a whole command needs as its mesh and its ranks grow: memory, the mesh's share of the time, and groups."""

import json
import shutil
from typing import Any

from benchmarks.launch import OUT, Lines, command, peak_of_command, peak_of_python, versus
from benchmarks.solver_rows import EXAMPLES

A_RANK = 22_000  # unknowns
CUBE = {"mesh.lower": [0, 0, 0], "mesh.upper": [1, 1, 1], "sensors.grid": 3, "data.sigma": 1e-4}
CUBE |= {"prior.length": 0.15, "prior.mean": 0, "prior.nu": 2, "method.schedule": "auto", "data.frames": 3}
CUBE |= {"truth.expression": "0.8*exp(-20*((x - 0.35)^2 + (y - 0.6)^2 + (z - 0.5)^2))"}


def _settings(keys: dict[str, Any]) -> list[str]:
    return [f"--set={key}={json.dumps(value)}" for key, value in keys.items()]


def _peak(*words: Any, ranks: int) -> float:
    """The most megabytes that any one process of a command of ours holds."""
    return peak_of_command(*words, ranks=ranks) / 1e6


def _imports(ranks: int) -> float:
    return peak_of_python("-c", "import dirgnm.environment as e; e.import_for_a_command()", ranks=ranks) / 1e6


def _stages(*words: Any, ranks: int = 1) -> dict[str, float]:
    """The seconds of a run's stages."""
    command("run", *words, "--out", out := OUT / "stages", "--overwrite", ranks=ranks)
    return {name: each["seconds"] for name, each in json.loads((out / "summary.json").read_text())["stages"].items()}


def growth(dimensions: tuple[int, ...] = (2, 3)) -> Lines:
    """At a fixed size a rank: simulated frames, a series, a checkpoint, and then `--resume` with one more frame."""
    imports, out = {ranks: _imports(ranks) for ranks in (1, 8)}, OUT / "growth"
    for dimension in dimensions:
        peaks = {}
        for ranks in imports:
            keys = {"mesh.cells": round((A_RANK * ranks) ** (1 / dimension)) - 1, "sensors.grid": 3}
            keys = (CUBE if dimension == 3 else {}) | keys | {"method.name": "dynamic"}
            shutil.rmtree(out, ignore_errors=True)
            peaks[ranks] = max(
                _peak(
                    "run", "darcy-smooth", *_settings(keys | {"data.frames": n}), "--out", out, "--resume", ranks=ranks
                )
                for n in (1, 2)
            )
        one, eight = (peaks[ranks] - imports[ranks] for ranks in imports)
        yield f"{dimension}D: {peaks[1]:.0f} MB on 1 rank and {peaks[8]:.0f} on 8: {peaks[8] / peaks[1]:.2f} times"
        yield f"  over the imports' {imports[1]:.0f} MB: {one:.0f} and {eight:.0f}: {eight / one:.2f} times"


def nodes(counts: tuple[int, ...] = (1, 2, 4, 8)) -> Lines:
    """Example 1 with a sensor at each of 90,601 vertices: two frames from a file, with intervals."""
    case, frames = ("potential-smooth", *_settings({"mesh.cells": 300, "method.name": "dynamic"})), OUT / "nodes.npy"
    frames.unlink(missing_ok=True)
    command("simulate", *case, "--frames", 2, "--out", frames)
    for ranks in counts:
        peak = _peak("run", *case, "--data", frames, "--out", OUT / "nodes", "--overwrite", ranks=ranks)
        yield f"{ranks} ranks: {peak:.0f} MB on the largest"


def meshing() -> Lines:
    """The stage "mesh" of three frames of Darcy flow at 48³, over all stages. Simulating them takes two more meshes."""
    case, frames = ("darcy-smooth", *_settings(CUBE | {"mesh.cells": 48})), OUT / "meshing.npy"
    frames.unlink(missing_ok=True)
    command("simulate", *case, "--frames", 3, "--out", frames)
    for name, data in {"simulated": (), "from a file": ("--data", frames)}.items():
        seconds = _stages(*case, *data)
        mesh, whole = seconds["mesh"], sum(seconds.values())
        yield f"{name}: {mesh:.1f} of {whole:.1f} s, or {100 * mesh / whole:.0f} %"


def groups(turns: int = 3) -> Lines:
    """The stage "steps" on 2 ranks: in turns, and the fastest of each. The frames are simulated beforehand."""
    cases = {
        "3 surveys": (EXAMPLES / "resistivity", {}, "surveys", 3),
        "30 frames of EIT": ("eit-smooth", {}, "frames.npy", 30),
        "10 frames of EIT in 3D": (EXAMPLES / "tank", {"mesh.cells": 20, "data.batch": 1}, "frames.npy", 10),
    }
    for name, (case, keys, file, frames) in cases.items():
        shutil.rmtree(folder := OUT / "groups", ignore_errors=True)
        folder.mkdir()
        words = case, *_settings(keys | {"output.report": False})
        command("simulate", *words, "--frames", frames, "--out", folder / file)
        seconds = [
            _stages(*words, "--data", folder / file, f"--set=solver.groups={count}", ranks=2)["steps"]
            for count in (1, 2) * turns
        ]
        yield versus(f"{name}, 2 groups", min(seconds[1::2]), min(seconds[::2]), "1 group")
