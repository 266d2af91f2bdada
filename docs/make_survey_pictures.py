"""Draws the pictures of the two published series of surveys, which `DIRGNM_DATA` must hold: `make pictures`."""

import os
import tempfile
from pathlib import Path

import dirgnm  # isort: skip  (sets the thread count before NumPy loads)
import numpy as np
from matplotlib.figure import Figure

from dirgnm.run.runner import run_case

IMAGES = Path(__file__).parent / "images"


def hillslope(results: dirgnm.Results) -> Figure:
    """The last survey, and its change since the first."""
    figure = Figure(figsize=(9, 7.2), layout="constrained")
    above, below = figure.subplots(2)
    results.plot(ax=above)
    results.plot(change_from=1, ax=below)
    return figure


def alert(results: dirgnm.Results) -> Figure:
    """The whole change of four surveys: `plot` would hide the artefacts that lie within their band."""
    figure, mesh = Figure(figsize=(9.2, 4.4), layout="constrained"), results.mesh
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    (left, bottom), (right, _) = mesh.window
    for axes, survey in zip(panels.flat, (3, 6, 9, 12), strict=True):
        decades = np.log10(1 + results.field(survey, change_from=1, percent=True)["value"].values / 100)
        drawn = axes.tripcolor(*mesh.nodes.T, mesh.cells, decades, shading="gouraud", cmap="RdBu_r", vmin=-1, vmax=1)
        axes.plot(*results.markers["points"].points.T, "k.", ms=2)
        axes.set(xlim=(left, right), ylim=(bottom, 0), aspect=1)
        axes.set_title(f"survey {survey}", fontsize=10)
    bar = figure.colorbar(drawn, ax=panels, label="change of resistivity (%)")
    bar.set_ticks(np.log10([0.1, 0.3, 1, 3, 10]).tolist(), labels=["−90", "−70", "0", "+200", "+900"])
    figure.supxlabel("x (m)", fontsize=10)
    figure.supylabel("height (m)", fontsize=10)
    return figure


if __name__ == "__main__":
    for draw in (hillslope, alert):
        keys = {"data.paths": f"{os.environ['DIRGNM_DATA']}/resistivity/{draw.__name__}", "output.report": False}
        with tempfile.TemporaryDirectory() as folder:
            run_case(dirgnm.load_case("resistivity", keys), Path(folder))
            draw(dirgnm.open(folder)).savefig(IMAGES / f"{draw.__name__}.png", dpi=130)
