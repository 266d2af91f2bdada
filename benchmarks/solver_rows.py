"""What a step costs: against peers, against size, and on more ranks."""

import os
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import dirgnm.jobs
from benchmarks.launch import OUT, Lines, command, last_line, measure, peer, published, versus

CUBE = {"mesh.lower": [-3, -3, -3], "mesh.upper": [3, 3, 3], "sensors.grid": 5, "prior.length": 0.6}
CUBE |= {"prior.mean": 0, "prior.nu": 2.5, "truth.expression": "exp(-(x + 1)^2 - (y - 1)^2 - z^2)"}
CUBE |= {"mesh.cells": 64, "truth.refinement": 0.5}
MILLION = {"mesh.cells": 1000, "sensors.grid": 7, "prior.mean": 0, "truth.refinement": 0.3}
TANK = {"electrodes.count": 16, "electrodes.width": 0.15, "truth.refinement": 1, "method.schedule": "paper"}
EXAMPLES = Path(dirgnm.jobs.__file__).parent / "examples"
DEBIANS_PYTHON = "/usr/bin/python3"
MOST_WANDER = 2  # the factor by which a shared machine's other load may slow a run


def darcy_run(keys: dict[str, Any], frames: int, ranks: int = 1, **options: Any) -> Any:
    return measure("steps.stream", ranks, case="darcy-smooth", keys=keys, frames=frames, **options)


def darcy() -> Lines:
    run, exact = darcy_run({}, 500, baselines=True), darcy_run({"solver.rtol": 1e-5}, 30)
    yield versus("Darcy step", run["seconds"], run["stock"], "stock solve")
    yield versus("Darcy step", run["seconds"], run["tape"], "tape step")
    yield versus("tangent and adjoint", run["assembled_pair"], run["tape_pair"], "tape")
    yield f"{run['iterations']:.1f} iterations, {run['rebuilds']} spectra, {run['milliseconds']}"
    yield f"error at frame 30: {darcy_run({}, 30)['error']:.5f}; with solver.rtol = 1e-5: {exact['error']:.5f}"


def eit() -> Lines:
    run, theirs = measure("steps.stream", case="eit-smooth", keys={}, frames=500), peer("pyeit_step.py")
    yield versus(f"EIT step, {run['cells']} cells", run["seconds"], theirs["seconds"], f"pyEIT ({theirs['cells']})")
    yield f"{run['iterations']:.1f} iterations, {run['rebuilds']} spectra, {run['milliseconds']}"
    auto = measure("steps.stream", case="eit-smooth", keys={"method.schedule": "auto"}, frames=500)
    yield versus("EIT step, auto schedule", auto["seconds"], theirs["seconds"], "pyEIT")


def size() -> Lines:
    small, large = (darcy_run({"mesh.cells": cells}, 100) for cells in (250, 793))
    for key in ("unknowns", "seconds", "gigabytes"):
        yield f"{key}: {small[key]:.3g} and {large[key]:.3g}, {large[key] / small[key]:.1f} times"


def iterations() -> Lines:
    for cells, count in ((32, 1), (64, 1), (128, 1), (256, 1), (64, 2), (64, 4), (64, 8)):
        run = darcy_run({"mesh.cells": cells, "sensors.grid": 7, "solver.linear": "iterative"}, 20, count)
        yield f"{cells} cells, {count} ranks: Gauss-Newton {run['iterations']:.1f}, GAMG {run['pde_iterations']:.1f}"


def potential() -> Lines:
    """Both sides take the loosest tolerance that ends within 2 % of the error of exact steps."""
    case: dict[str, Any] = {"case": "potential-smooth", "frames": 500}
    measure("steps.export", **case, path=str(OUT / "potential.npz"))
    exact = measure("steps.classical", **case, steps=25, keys={"solver.classical_rtol": 3e-4})
    for tolerance in (0.3, 0.1, 0.03):
        loose = {"solver.classical_rtol": tolerance}
        if abs(measure("steps.classical", **case, steps=25, keys=loose)["error"] / exact["error"] - 1) <= 0.02:
            break
    for _ in range(3):  # the runs are so short that the machine's other load shows
        dynamic = measure("steps.stream", **case, keys={})
        default, matched = (measure("steps.classical", **case, steps=25, keys=keys) for keys in ({}, loose))
        regpy = peer("regpy_potential.py", OUT / "potential.npz", dynamic["error"], exact["error"])
        pairs = {"dynamic": dynamic, "classical": default, f"classical with {loose}": matched}
        for name, ours in pairs.items():
            theirs = regpy[name.split()[0]]
            errors = f"; errors {ours['error']:.4f} and {theirs['error']:.4f}"
            yield versus(f"potential, {name}", ours["seconds"], theirs["seconds"], "RegPy") + errors


def hippylib() -> Lines:
    if subprocess.run([DEBIANS_PYTHON, "-c", "import dolfin, matplotlib"], capture_output=True).returncode:
        yield "skipped: it needs Debian's python3-dolfin and python3-matplotlib"
        return
    ours = measure("steps.most_probable", cells=128, frames=100, path=str(OUT / "frames.npy"))
    script = Path(__file__).parent / "peers" / "hippylib_darcy.py"
    theirs = last_line([DEBIANS_PYTHON, script, 128, OUT / "frames.npy", ours["error"]], PYTHONPATH="build/hippylib")
    for name in ("to the estimate", "one more frame"):
        yield versus(name, ours[name], theirs[name], "hIPPYlib")
    yield f"errors {ours['error']:.4f} and {theirs['error']:.4f}, at its tolerance {theirs['tolerance']:g}"


def _for_turns() -> str:
    """A file, not yet there, in which runs of one problem share its noise-free frame."""
    (file := OUT / "clean.npy").unlink(missing_ok=True)
    return str(file)


def _on_two_ranks(name: str, case: str, keys: dict[str, Any], frames: int, turns: int = 1) -> Lines:
    """In turns, and the fastest of each, since the machine's other load only ever slows a run."""
    given = {"case": case, "keys": keys, "frames": frames, "kept": _for_turns() if turns > 1 else ""}
    runs = [measure("steps.stream", ranks, **given) for ranks in (1, 2) * turns]
    one, two = (min(runs[first::2], key=lambda run: run["seconds"]) for first in (0, 1))
    errors = f"; errors {two['error']:.5f} and {one['error']:.5f}; {two['gigabytes']:.1f} and {one['gigabytes']:.1f} GB"
    yield versus(f"{name}, {one['unknowns']:,} unknowns, 2 ranks", two["seconds"], one["seconds"], "1 rank") + errors


def ranks() -> Lines:
    for case, frames in (("darcy-smooth", 150), ("eit-smooth", 100), ("potential-smooth", 500)):
        yield from _on_two_ranks(case, case, {}, frames, turns=5)
    alone = darcy_run({}, 150)["seconds"]
    with ThreadPoolExecutor() as pool:
        slower = max(run["seconds"] for run in pool.map(darcy_run, [{}] * 2, [150] * 2))
    yield f"two separate Darcy runs at once do {2 * alone / slower:.2f} times the work of one"


def cylinder() -> Lines:
    for cells in (12, 20):
        keys = TANK | {"mesh.cells": cells}
        yield from _on_two_ranks("EIT in 3D, 32 electrodes", str(EXAMPLES / "tank"), keys, 20, turns=5)


def large() -> Lines:
    yield from _on_two_ranks("Darcy", "darcy-smooth", MILLION, 20)
    yield from _on_two_ranks("Darcy at 64³", "darcy-smooth", CUBE, 5)


def settings() -> Lines:
    """The default against the other PDE solvers, near the sizes at which it changes. Close ones get three turns."""
    squares = [({"mesh.cells": cells, "sensors.grid": 7}, frames) for cells, frames in ((64, 100), (250, 30), (500, 8))]
    cubes = [
        (CUBE | {"mesh.cells": cells, "sensors.grid": 3}, frames) for cells, frames in ((20, 20), (40, 5), (48, 5))
    ]
    for (keys, frames), ranks in product(squares + cubes, (1, 2)):
        others = {"GAMG": {"solver.linear": "iterative"}, "direct": {"solver.linear": "direct"}}
        for package in ("mumps", "cholmod", "petsc") if ranks == 1 and "mesh.lower" not in keys else ("mumps",):
            others[package] = {"petsc.pc_type": "cholesky", "petsc.pc_factor_mat_solver_type": package}
        run = partial(darcy_run, frames=frames, ranks=ranks, kept=_for_turns())
        default = run(keys)
        del others["GAMG" if default["pde_iterations"] else "direct"]
        best = {"default": default["seconds"]}
        for name, other in others.items():
            best[name] = run(keys | other)["seconds"]
        close = [name for name in best if best[name] < MOST_WANDER * min(best.values())]
        for name in close * 2:
            best[name] = min(best[name], run(keys | others.get(name, {}))["seconds"])
        times = ", ".join(f"{name} {1e3 * seconds:.0f}" for name, seconds in best.items())
        yield f"{default['unknowns']:,} unknowns, {ranks} ranks, ms: {times}"


def messages() -> Lines:
    """Of each rank, over the 20 steps that a longer run on the same partition adds.

    Open MPI's count has NumPy's reductions, which PETSc's lacks. PETSc's has the persistent sends, which that lacks.
    """

    def counted(ranks: int, frames: int, linear: str) -> tuple[np.ndarray, list[int]]:
        monitoring = {"enable": "2", "enable_output": "3", "filename": str(OUT / "messages")}
        os.environ.update(added := {f"OMPI_MCA_pml_monitoring_{key}": value for key, value in monitoring.items()})
        try:
            run = darcy_run({"mesh.cells": 64, "sensors.grid": 7, "solver.linear": linear}, frames, ranks)
        finally:
            for key in added:
                del os.environ[key]
        reductions = re.findall(r"(?m)^A2A\t.*?(\d+) msgs", (OUT / "messages.0.prof").read_text())
        cycles = run["solves"] * (run["pde_iterations"] or 0)
        return np.array([sum(map(int, reductions)), cycles, *run["messages"]]), run["neighbours"]

    for linear in ("direct", "iterative"):
        for ranks in (2, 4, 8):
            (long, neighbours), (short, _) = counted(ranks, 30, linear), counted(ranks, 10, linear)
            reductions, cycles, *sent = (long - short) / 20
            each = ", ".join(f"{count:.0f} with {others}" for count, others in zip(sent, neighbours, strict=True))
            yield f"{linear}, {ranks} ranks: {reductions:.0f} reductions, {cycles:.0f} cycles"
            yield f"  messages with so many neighbours: {each}"


def challenge() -> Lines:
    if not (folder := published("ktc2023")):
        yield "skipped: it needs ktc2023 in DIRGNM_DATA"
        return
    shutil.rmtree(kept := OUT / "calibrations", ignore_errors=True)
    os.environ["DIRGNM_CALIBRATIONS"] = str(kept)
    for target in (1, 2, 3):
        files = "--data", folder / f"data{target}.mat", "--reference", folder / "ref.mat"
        seconds = command("run", "ktc2023", *files, "--out", OUT / "challenge", "--overwrite", ranks=2)
        yield f"target {target} on 2 ranks, {'with' if target > 1 else 'making'} the calibration: {seconds:.1f} s"
    yield f"a further target after `reset`: {measure('steps.further', 2, folder=str(folder))['seconds']:.1f} s"


def stepping() -> Lines:
    heat = measure("steps.heat", keys={"model.constants.steps": 5}, tape=True)
    yield versus("the heat example, 5 time steps, a run of 20 frames", heat["assembled"], heat["tape"], "tape")
    long = measure("steps.heat", keys={"model.constants.steps": 100, "mesh.cells": 128}, tape=False)
    for name in ("tangent", "adjoint"):
        yield versus(f"100 time steps at 128², {name}", long[name], long["plain"], "a plain run")


def kinds() -> Lines:
    for name, seconds in measure("own_models.kinds", cells=12).items():
        yield versus(name, seconds["assembled"], seconds["tape"], "tape") if "tape" in seconds else f"{name}: no tape"


def minimize() -> Lines:
    for name, length, weights in (("elastography", 4, [10, 20, 40]), ("ice_shelf", 3, [10, 18, 30])):
        found = measure("own_models.against_minimize", example=name, length=length, weights=weights)
        weight, best = min(found["minimize"].items(), key=lambda pair: pair[1]["error"])
        ours = next(seconds for error, seconds in found["steps"] if error <= best["error"])
        other = f"minimize with the weight {weight}, in {best['iterations']} iterations"
        yield versus(f"{name} to an error of {best['error']:.3f}", ours, best["seconds"], other)
        yield "  we end at {:.3f} after {:.2f} s".format(*found["steps"][-1])
        yield "  minimize by weight: " + ", ".join(f"{w}: {each['error']:.3f}" for w, each in found["minimize"].items())
