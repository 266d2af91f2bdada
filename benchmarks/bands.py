"""Where intervals are weakest: `python -m benchmarks.bands [changes] [neonate] [doubts]`.

The published recordings are looked for in DIRGNM_DATA.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dirgnm  # isort: skip  (sets the thread count before NumPy loads)
import h5py
import numpy as np

from benchmarks import false_alarms, sampling
from dirgnm.case.expression import Expression
from dirgnm.run.runner import run_case
from dirgnm.sampling.nonlinearity import nonlinearity

DATA = Path(os.environ.get("DIRGNM_DATA", ""))
DARCY = {"mesh.cells": 48, "method.schedule": "auto", "output.uncertainty_share": 1, "output.report": False}
GROUND = "exp(-(x + 1.2)^2 - (y - 1.2)^2)"
CHANGES = {
    "a bump": "0.3*exp(-(x - 1)^2 - (y + 0.5)^2)",
    "a faint one": "0.05*exp(-2*(x + 0.5)^2 - 2*(y + 1)^2)",
    "waves": "0.1*sin(x)*cos(y)",
    "a disc with a sharp edge": "0.3*((x - 1)^2 + (y + 0.5)^2 < 0.6)",
}
FRAMES, REFITS = 10, 40
NEONATE: dict[str, Any] = {"data.paths": str(DATA / "neonate" / "P04P-1016.get"), "data.reference_frames": "all"}
NEONATE |= {"electrodes.first_angle": 90, "electrodes.clockwise": True}


def _inverted(case: Any, folder: Path) -> dirgnm.Inversion:
    courses: list[Any] = []
    run_case(case, folder / "out", overwrite=True, when_set_up=courses.append)
    return courses[0].inversion


def changes(folder: Path) -> Iterator[str]:
    """The share of a change in Darcy flow that its limits hold. The frames come from a finer mesh."""
    for name, change in CHANGES.items():
        truths = enumerate((GROUND, f"{GROUND} + {change}"))
        keys = (DARCY | {"truth.expression": truth, "data.seed": seed} for seed, truth in truths)
        np.save(
            path := folder / "frames.npy", [x for each in keys for x in dirgnm.simulate("darcy-smooth", FRAMES, each)]
        )
        _inverted(dirgnm.load_case("darcy-smooth", DARCY | {"data.paths": str(path)}), folder)
        results = dirgnm.open(folder / "out")
        found = results.field(change_from=FRAMES, percent=True)
        low, high = found.low.values, found.high.values
        true = 100 * np.expm1(Expression(change).evaluate(results.mesh.nodes))
        held, changed = (low <= true) & (true <= high), np.abs(true) > np.abs(true).max() / 2
        yield f"{name}: {held.mean():.0%} is held, and {held[changed].mean():.0%} where it is over half its largest"


def neonate(folder: Path) -> Iterator[str]:
    """The reach of each frame's band in ln σ, at the median vertex; and of the band that it takes over by default."""
    reaches = {}
    for name, keys in {"carried": {}, "own": {"output.uncertainty_share": 1}}.items():
        _inverted(dirgnm.load_case("tomograph", NEONATE | keys | {"output.report": False}), folder)
        with h5py.File(folder / "out" / "series.h5") as series:
            reaches[name] = np.median(series["high"][:] - series["low"][:], axis=1) / 2
            estimates, renewals = series["estimate"][:], np.sum(series["interval_age"][:] == 0)
        yield f"{renewals} frames have a band of their own"
    own, ratios = reaches["own"], reaches["carried"] / reaches["own"]
    yield f"the widest swing is {np.ptp(estimates, axis=0).max():.2f}; bands are ±{own.min():.2f} to ±{own.max():.2f}"
    chest = dirgnm.open(folder / "out").over()
    yield f"that of the mean over the chest is at most ±{np.log(chest.high / chest.low).max() / 2:.3f}"
    yield "a band that is taken over is {:.2g} to {:.2g} times as wide, and {:.2g} in the median".format(
        *np.nanquantile(ratios, (0, 1, 0.5))
    )


def _doubt(name: str, estimator: Any, method: str | None = None, **keys: Any) -> str:
    laplace = estimator.laplace()
    said = f"{name}: a move of {nonlinearity(laplace, estimator.solver):.2f}"
    if method is None:
        return said
    (_, low, high), draws = laplace.band_values(), estimator.posterior(method, **keys)
    held = np.mean([(low < u) & (u < high) for u in (draws.draw_values(n, 0) for n in range(keys["draws"]))], axis=0)
    worst = f", and {held.min():.0%} at worst" if keys["draws"] > REFITS else ""  # of a few, that would be chance
    return f"{said}; the band holds {held.mean():.0%} of the draws by {method}{worst}"


def doubts(folder: Path) -> Iterator[str]:
    """The measure of the check `intervals`, and the share of better draws that Laplace's band holds."""
    for name in ("potential-smooth", "darcy-smooth", "eit-smooth", "heat", "nonlinear", "aquifer", "resistivity"):
        (own := folder / name).mkdir()
        yield _doubt(name, _inverted(false_alarms.case_of(false_alarms.ROWS[name], 0, own), own), "refit", draws=REFITS)
    keys: dict[str, Any] = DARCY | {"sensors.grid": 6, "prior.variance": 16, "data.frames": FRAMES}
    yield _doubt("36 sensors", _inverted(dirgnm.load_case("darcy-smooth", keys), folder), "refit", draws=REFITS)
    published = {"the neonate": ("tomograph", NEONATE)}
    published["the hillslope"] = "resistivity", {"data.paths": str(DATA / "resistivity" / "hillslope")}
    for name in ("demo3", "demo4"):
        path = str(DATA / "montreal" / "montreal_data_1995.mat")
        keys = {"data.paths": path, "data.variable": f"zc_{name}"}
        published[name] = "tomograph", keys | {"data.reference": {"path": path, "variable": f"zc_h_{name}"}}
    for name, (case, keys) in published.items():
        yield _doubt(name, _inverted(dirgnm.load_case(case, keys | {"output.report": False}), folder))
    estimator = sampling.fitted(DATA / "aristoff_bangerth")
    yield _doubt("Aristoff and Bangerth", estimator, "hamiltonian", draws=2000, warmup=200)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (changes, neonate, doubts)}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            for line in parts[part](Path(scratch)):
                print(f"{part:8} {line}", flush=True)
