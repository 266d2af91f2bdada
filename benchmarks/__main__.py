"""`python -m benchmarks OUT PEERS_PYTHON [ROW...]` prints each row's figures, and keeps them in OUT."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import live

OUT, PEERS = Path(sys.argv[1]), sys.argv[2]
CUBE = {"mesh.lower": [-3, -3, -3], "mesh.upper": [3, 3, 3], "sensors.grid": 5, "prior.length": 0.6}
CUBE |= {"prior.mean": 0, "prior.nu": 2.5, "truth.expression": "exp(-(x + 1)^2 - (y - 1)^2 - z^2)"}
CONTRASTS = (2, 10, 0.1)
MESHES: dict[str, dict[str, Any]] = {"the sciospec mesh": {}, "7,770 cells": {"mesh.cells": 60, "mesh.grading": 6}}
Lines = Iterator[str]


def _last_line(command: list[Any]) -> Any:
    printed = subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE, text=True).stdout
    with (OUT / "measurements.jsonl").open("a") as log:
        print(json.dumps({"command": list(map(str, command)), **json.loads(printed.splitlines()[-1])}), file=log)
    return json.loads(printed.splitlines()[-1])


def measure(name: str, ranks: int = 1, **arguments: Any) -> Any:
    launcher = ["mpirun", "-n", ranks] if ranks > 1 else []
    return _last_line([*launcher, sys.executable, "-m", "benchmarks.measure", name, json.dumps(arguments)])


def peer(script: str, *arguments: Any) -> Any:
    return _last_line([PEERS, Path(__file__).parent / "peers" / script, *arguments])


def darcy_run(keys: dict[str, Any], frames: int, ranks: int = 1, **options: Any) -> Any:
    return measure("stream", ranks, case="darcy-smooth", keys=keys, frames=frames, **options)


def versus(what: str, ours: float, theirs: float, name: str) -> str:
    return f"{what}: {1e3 * ours:,.1f} ms; {name} {1e3 * theirs:,.1f} ms; {theirs / ours:.3g} times as fast"


def darcy() -> Lines:
    run, exact = darcy_run({}, 500, baselines=True), darcy_run({"solver.rtol": 1e-5}, 30)
    yield versus("Darcy step", run["seconds"], run["stock"], "stock solve")
    yield versus("Darcy step", run["seconds"], run["tape"], "tape step")
    yield versus("tangent and adjoint", run["assembled_pair"], run["tape_pair"], "tape")
    yield f"{run['iterations']:.1f} iterations, {run['rebuilds']} spectra, {run['milliseconds']}"
    yield f"error at frame 30: {darcy_run({}, 30)['error']:.5f}; with solver.rtol = 1e-5: {exact['error']:.5f}"


def eit() -> Lines:
    run, theirs = measure("stream", case="eit-smooth", keys={}, frames=500), peer("pyeit_step.py")
    yield versus(f"EIT step, {run['cells']} cells", run["seconds"], theirs["seconds"], f"pyEIT ({theirs['cells']})")
    yield f"{run['iterations']:.1f} iterations, {run['rebuilds']} spectra, {run['milliseconds']}"
    auto = measure("stream", case="eit-smooth", keys={"method.schedule": "auto"}, frames=500)
    yield versus("EIT step, auto schedule", auto["seconds"], theirs["seconds"], "pyEIT")


def potential() -> Lines:
    case: dict[str, Any] = {"case": "potential-smooth", "frames": 500}
    measure("export", **case, path=str(OUT / "potential.npz"))
    for _ in range(3):  # the runs are so short that the machine's other load shows
        ours = {"dynamic": measure("stream", **case, keys={}), "classical": measure("classical", **case, steps=25)}
        regpy = peer("regpy_potential.py", OUT / "potential.npz", *(run["error"] for run in ours.values()))
        for name, theirs in regpy.items():
            errors = f"; errors {ours[name]['error']:.4f} and {theirs['error']:.4f}"
            yield versus(f"potential, {name} step", ours[name]["seconds"], theirs["seconds"], "RegPy") + errors


def size() -> Lines:
    small, large = (darcy_run({"mesh.cells": cells}, 100) for cells in (250, 793))
    for key in ("unknowns", "seconds", "gigabytes"):
        yield f"{key}: {small[key]:.3g} and {large[key]:.3g}, {large[key] / small[key]:.1f} times"


def ranks() -> Lines:
    keys = {"mesh.cells": 1000, "sensors.grid": 7, "prior.mean": 0, "truth.refinement": 0.3}
    one, two = (darcy_run(keys, 20, count) for count in (1, 2))
    yield versus("a million unknowns, 2 ranks", two["seconds"], one["seconds"], "1 rank")
    yield f"errors {two['error']:.6f} and {one['error']:.6f}; {two['gigabytes']:.1f} and {one['gigabytes']:.1f} GB"
    direct = darcy_run({**keys, "solver.linear": "direct"}, 20)
    yield versus("1 rank, direct", direct["seconds"], one["seconds"], "multigrid")


def cube() -> Lines:
    run = darcy_run({**CUBE, "mesh.cells": 64, "truth.refinement": 0.75}, 10, 2)
    yield f"64³ on 2 ranks: {run['gigabytes']:.1f} GB, {run['seconds']:.1f} s a step, error {run['error']:.3f}"


def iterations() -> Lines:
    for cells, count in ((32, 1), (64, 1), (128, 1), (256, 1), (64, 2), (64, 4), (64, 8)):
        run = darcy_run({"mesh.cells": cells, "sensors.grid": 7, "solver.linear": "iterative"}, 20, count)
        yield f"{cells} cells, {count} ranks: Gauss-Newton {run['iterations']:.1f}, GAMG {run['pde_iterations']:.1f}"


def tank(name: str, **arguments: Any) -> Any:
    return _last_line([sys.executable, "-m", "benchmarks.tank", name, json.dumps(arguments)])


def recorded(contrast: float, files: int = 0, rows: int = 0) -> Path:
    tank("record", folder=str(folder := OUT / f"tank-{contrast:g}"), contrast=contrast, files=files, rows=rows)
    return folder


def rate() -> Lines:
    for contrast in CONTRASTS:
        folder = recorded(contrast, files=3000)
        for name, keys in MESHES.items():
            settings = [f"{key}={value}" for key, value in keys.items()]
            steady, whole = live.frames_a_second(folder, settings, 1000 if keys else 3000)
            yield f"contrast {contrast:g}, {name}: {steady:.0f} frames a second; {whole:.0f} over the whole command"


def latency() -> Lines:
    delays = 1e3 * live.delays(recorded(0.1, files=1200), frames=1200, rate=20)
    yield "at 20 frames a second: median {:.0f} ms, 95 % within {:.0f} ms, all within {:.0f} ms".format(
        *np.percentile(delays, [50, 95, 100])
    )


def accuracy() -> Lines:
    for contrast, (name, keys) in product(CONTRASTS, MESHES.items()):
        ours = tank("errors", contrast=contrast, keys=keys, frames=130, export=str(OUT / "tank.npz"))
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
    settings = ["electrodes.use_driven=true", "truth.expression=", "data.frames=100500"]
    with live.running("eit-moving", OUT / "endurance", settings, "--data", data) as run:
        yield _growth("a moving rod", run, 5000, 100_000)


def _growth(name: str, run: live.Watched, first: int, last: int) -> str:
    early, late = run.megabytes_at(first), run.megabytes_at(last)
    return f"{name}: {early:.0f} MB at frame {first:,}, {late:.0f} MB at frame {last:,}, {late / early - 1:+.1%}"


ROWS: dict[str, Callable[[], Lines]] = {
    row.__name__: row
    for row in (rate, latency, accuracy, endurance, darcy, eit, potential, size, memory, iterations, cube, ranks)
}

if unknown := set(sys.argv[3:]) - set(ROWS):
    sys.exit(f"no such row: {', '.join(unknown)}; there are {', '.join(ROWS)}")
OUT.mkdir(parents=True, exist_ok=True)
for name in sys.argv[3:] or ROWS:
    with (OUT / f"{name}.txt").open("w") as kept:
        for line in ROWS[name]():
            print(f"{name:10} {line}", flush=True)
            print(line, file=kept, flush=True)
