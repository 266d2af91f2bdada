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


def written(folder, dimension=2, frames=5, merged=True, **summary):
    """Surveys on the days from 1 June, in the box from 0 to 10, with a band of ±0.1 and a final row."""
    corners = np.stack(np.meshgrid(*[[0, 10]] * dimension), axis=-1).reshape(-1, dimension)
    nodes = np.vstack([corners, np.random.default_rng(0).uniform(0, 10, (60, dimension))])
    order = np.argsort(nodes[:, 0])
    cells = Delaunay(nodes).simplices if dimension > 1 else np.column_stack([order[:-1], order[1:]])
    mesh = SimpleNamespace(nodes=nodes, cells=cells, window=corners[[0, -1]])
    series = SeriesWriter(folder, mesh, 1, 1, 0, 0)
    for step, frame in enumerate([*range(1, frames + 1), frames], 1):
        values = unknown(nodes, frame) + (step == frames)  # which the final row replaces
        row = (frame, step, step > frames, JUNE + (frame - 1) * DAY, 0, 1.0, values, values - 0.1, values + 0.1)
        series.add(frame, Row(*row, np.zeros(1)), ["1"])
    series.merge() if merged else series.close()
    summary = {"status": "done", "model": "resistivity", "length_unit": "m"} | summary
    (folder / "summary.json").write_text(json.dumps(summary))
    return dirgnm.open(folder)
