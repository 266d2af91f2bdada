"""Draws the pictures of four published tomographs, which `DIRGNM_DATA` must hold, and prints their figures."""

import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import dirgnm  # isort: skip  (sets the thread count before NumPy loads)
import h5py
import numpy as np
from matplotlib.figure import Figure

from dirgnm.run.runner import run_case

DOCS, DATA = Path(__file__).parent, Path(os.environ.get("DIRGNM_DATA", ""))
ORGANS = {"heart": -0.45j, "one lung": -0.5 + 0.2j, "the other": 0.5 + 0.2j}  # in radii, as in the photograph
BREATH = 0.59  # Hz


def _run(case: Any, keys: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """A run's summary, image and series."""
    with tempfile.TemporaryDirectory() as folder:
        summary = run_case(dirgnm.load_case(case, keys | {"output.report": False}), Path(folder))
        with h5py.File(Path(folder, "series.h5")) as file, np.load(Path(folder, "image.npz")) as image:
            return summary, dict(image), {name: file[name][()] for name in ("nodes", "cells", "estimate")}


def _disc(axes: Any, series: dict[str, Any], values: np.ndarray, title: str, middle: float, reach: float) -> Any:
    axes.set(aspect=1, title=title)
    axes.set_axis_off()
    colours = {"cmap": "RdBu_r", "vmin": middle - reach, "vmax": middle + reach, "shading": "gouraud"}
    return axes.tripcolor(*series["nodes"].T, series["cells"], values, **colours)


def _documented_case(word: str) -> str:
    """The case file of tomographs.md that has this word."""
    blocks = re.findall(r"```toml\n(.*?)```", (DOCS / "measured" / "tomographs.md").read_text(), re.DOTALL)
    return next(text for text in blocks if word in text)


def kit4() -> Figure:
    """Each file's estimate about its median, with the outlines of its labels."""
    figure = Figure(figsize=(10, 4.9), layout="constrained")
    references = {"": {"data.reference": str(DATA / "kit4" / "datamat_1_0.mat")}, ", no reference": {}}
    for row, (said, keys) in zip(panels := figure.subplots(2, 4), references.items(), strict=True):
        for axes, name in zip(row, ("1_1", "2_1", "2_4", "4_4"), strict=True):
            _, image, series = _run("kit4", keys | {"data.paths": str(DATA / "kit4" / f"datamat_{name}.mat")})
            estimate = series["estimate"][-1]
            drawn = _disc(axes, series, estimate - np.median(estimate), name + said, 0, 4)
            axes.contour(image["x"], image["y"], image["labels"] > 0, [0.5], colors="k", linewidths=0.7)
    figure.colorbar(drawn, ax=panels, label="ln σ over the water's", shrink=0.7)
    return figure


def montreal() -> Figure:
    """Five frames of each recording, with the path of the dip's centre."""
    figure, path = Figure(figsize=(10, 4), layout="constrained"), str(DATA / "montreal" / "montreal_data_1995.mat")
    recordings = {"demo3": (1, 20, 40, 60, 80), "demo4": (1, 9, 17, 25, 33)}
    for row, (name, frames) in zip(panels := figure.subplots(2, 5), recordings.items(), strict=True):
        keys = {"data.paths": path, "data.variable": f"zc_{name}"}
        series = _run("tomograph", keys | {"data.reference": {"path": path, "variable": f"zc_h_{name}"}})[2]
        nodes, fields = series["nodes"], series["estimate"] - np.median(series["estimate"], axis=1, keepdims=True)
        near = np.linalg.norm(nodes - nodes[fields.argmin(axis=1), None], axis=2) < 0.4
        dips = fields * near * (fields < 0.6 * fields.min(axis=1, keepdims=True))
        centres = dips @ nodes / dips.sum(axis=1, keepdims=True)
        for axes, frame in zip(row, frames, strict=True):
            drawn = _disc(axes, series, fields[frame - 1], f"{name}, frame {frame}", 0, 1.2)
            axes.plot(*centres[:frame].T, "k", lw=0.7)
    figure.colorbar(drawn, ax=panels, label="ln σ over the water's", shrink=0.7)
    return figure


def neonate() -> Figure:
    """The part of each place's swing that is in step with the right lung, and both lungs over time."""
    keys = {"data.paths": str(DATA / "neonate" / "P04P-1016.get"), "data.reference_frames": "all"}
    series = _run("tomograph", keys | {"electrodes.first_angle": 90, "electrodes.clockwise": True})[2]
    fields = series["estimate"][:-1] - series["estimate"][:-1].mean(axis=0)
    times, figure = np.arange(len(fields)) / 13, Figure(figsize=(10, 3.4), layout="constrained")
    chest, curves = figure.subplots(1, 2, width_ratios=(1, 1.7))
    swings = 2 * np.exp(-2j * np.pi * BREATH * times) @ fields / len(fields)
    lungs = {"right lung": (-0.45, 0), "left lung": (0.6, 0)}
    nodes = {name: np.linalg.norm(series["nodes"] - at, axis=1).argmin() for name, at in lungs.items()}
    in_step = (swings * np.exp(-1j * np.angle(swings[nodes["right lung"]]))).real
    drawn = _disc(chest, series, in_step, "front", 0, np.abs(in_step).max())
    figure.colorbar(drawn, ax=chest, label=f"swing of ln σ at {BREATH} Hz")
    for name, node in nodes.items():
        (line,) = curves.plot(times, fields[:, node], label=name, lw=1)
        chest.plot(*series["nodes"][node], "o", color=line.get_color(), markeredgecolor="w")
    curves.set(xlabel="s", ylabel="ln σ over its mean")
    curves.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return figure


def rpi() -> Figure:
    """The chest of agar by the case that the docs show, and without its last three lines."""
    figure, lines = Figure(figsize=(8, 3.8), layout="constrained"), _documented_case("ACT2000r").splitlines()
    cases = {"as above": lines, "without the last three lines": lines[:-3]}
    with tempfile.TemporaryDirectory() as folder:
        for file in (DATA / "rpi").iterdir():
            Path(folder, file.name).symlink_to(file.resolve())
        for axes, (title, text) in zip(panels := figure.subplots(1, 2), cases.items(), strict=True):
            (case := Path(folder, "case.toml")).write_text("\n".join(text))
            summary, image, series = _run(case, {})
            drawn = _disc(axes, series, series["estimate"][-1], title, np.log(0.424), 1.1)
            places, values = (image["x"] + 1j * image["y"][:, None]) / 0.15, np.exp(image["estimate"])
            means = (f"{name} {values[np.abs(places - at) < 0.25].mean():.3f}" for name, at in ORGANS.items())
            print(f"{title}: {', '.join(means)}")
        for each in (summary, _run(case, {"calibration.electrodes": True})[0]):
            print("saline {conductivity:.3f}, with a misfit of {misfit:.3f}".format(**each["calibration"]))
    bar = figure.colorbar(drawn, ax=panels, label="S/m")
    bar.set_ticks(np.log([0.24, 0.424, 0.75]).tolist(), labels=["0.24", "0.424", "0.75"])
    return figure


if __name__ == "__main__":
    for draw in (kit4, montreal, neonate, rpi):
        if draw.__name__ in sys.argv[1:] or not sys.argv[1:]:
            draw().savefig(DOCS / "images" / f"{draw.__name__}.png", dpi=110)
