"""The folder of a run whose field is known exactly."""

import json
from types import SimpleNamespace

import numpy as np
from scipy.spatial import Delaunay

import dirgnm
from dirgnm.data.series_file import Row
from dirgnm.run.series import SeriesWriter

JUNE, DAY = 1717200000.0, 86400  # 2024-06-01


def unknown(points, frame):
    """ln σ, which is linear in space, so that every mesh has it exactly."""
    return -4 + frame * (0.01 * points[..., 0] - 0.02 * points[..., -1])


def write_series(folder, mesh, frames, merged=True, quantity=None):
    """Daily frames from 1 June, with a band of ±0.1 and a final row. It predicts no readings."""
    folder.mkdir(parents=True, exist_ok=True)
    series = SeriesWriter(folder, mesh, 1, 1, 0, 0, quantity)
    for step, frame in enumerate([*range(1, frames + 1), frames], 1):
        values = unknown(mesh.nodes, frame) + (step == frames)  # which the final row replaces
        row = (frame, step, step > frames, JUNE + (frame - 1) * DAY, 0, 1.0, values, values - 0.1, values + 0.1)
        series.add(frame, Row(*row, np.zeros(0)), [])
    series.merge() if merged else series.close()


def box(dimension, inner=60):
    """From 0 to 10, with its vertices in no order."""
    corners = np.stack(np.meshgrid(*[[0, 10]] * dimension), axis=-1).reshape(-1, dimension)
    nodes = np.vstack([corners, np.random.default_rng(0).uniform(0, 10, (inner, dimension))])
    order = np.argsort(nodes[:, 0])
    cells = Delaunay(nodes).simplices if dimension > 1 else np.column_stack([order[:-1], order[1:]])
    return SimpleNamespace(nodes=nodes, cells=cells, window=corners[[0, -1]])


def on_the_wall(s):
    """The place on the square's boundary at an arc length from (0, 0), counter-clockwise."""
    return np.stack([np.interp(s, [0, 10, 20, 30, 40], each) for each in ([0, 10, 10, 0, 0], [0, 0, 10, 10, 0])], -1)


def wall(*pieces):
    """Those stretches of it, with vertices and cells in no order."""
    ends = np.concatenate([np.arange(*piece)[:, None] + [0, 1] for piece in pieces]) % 40
    (along, cells), random = np.unique(ends, return_inverse=True), np.random.default_rng(0)
    order = random.permutation(len(along))
    cells = random.permuted(random.permutation(np.argsort(order)[cells]), axis=1)
    return SimpleNamespace(nodes=on_the_wall(along[order]), cells=cells, window=box(2).window)


def written(folder, dimension=2, frames=5, merged=True, **summary):
    """Surveys of a box."""
    write_series(folder, box(dimension), frames, merged)
    summary = {"status": "done", "model": "resistivity", "length_unit": "m"} | summary
    (folder / "summary.json").write_text(json.dumps(summary))
    return dirgnm.open(folder)


def several(folder, pieces=((0, 40),), merged=True):
    """A conductivity in the square, a Robin coefficient on its `wall`, a source along a line, and a number."""
    fields = [
        {"name": "conductivity", "title": "conductivity", "unit": "S/m", "transform": "exp(u)"},
        {"name": "robin", "title": "heat transfer", "unit": "W/(m² K)", "transform": "exp(u)", "stored": "robin"},
        {"name": "source", "title": "source", "unit": "W", "stored": "source"},
        {"name": "speed", "title": "speed", "unit": "m/s", "stored": "speed"},
    ]
    for name, mesh in {"robin": wall(*pieces), "source": box(1)}.items():
        write_series(folder / "fields" / name, mesh, 5, merged)
    speed = {"value": 2.0, "low": 1.5, "high": 2.5, "unit": "m s-1"}
    return written(folder, model=None, fields=fields, quantities={"speed": speed})
