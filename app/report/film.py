"""A field's stored numbers for the page's script, which draws the film and finds the histories from them."""

import base64
import hashlib
from typing import Any

import numpy as np
import scipy.sparse as sparse

from dirgnm.numerics.neighbours import search_tree
from dirgnm.report.aquifer_units import shown_unit
from dirgnm.report.figure_scales import Scale, noise_span
from dirgnm.report.wording import axis_titles
from dirgnm.results.borehole import Borehole
from dirgnm.results.curve import Curve
from dirgnm.results.limits import SeriesSampler, in_blocks
from dirgnm.results.mesh import NEAR_A_WALL, StoredMesh, grid_points, mesh_of_image
from dirgnm.results.results import Results
from dirgnm.results.surface import Surface

MOST_VERTICES = {1: 2000, 2: 13_000, 3: 16_000}
MOST_FRAMES, LEAST_FRAMES = 2000, 8
STILL_SIZE = 5e5  # bytes that are set aside for a field with one frame
LATEST_ALONE = "The mesh is large, so the run's own page has its latest frame alone. dirgnm report adds the others."
_stages: dict[str, "Stage"] = {}  # the live page asks for the same few again and again


class Stage:
    """The part of a mesh that pictures show; or a coarser grid there, if that part has too many vertices."""

    def __init__(self, stored: StoredMesh, key: str) -> None:
        whole = stored.line if isinstance(stored, Curve) else stored.flat if isinstance(stored, Surface) else stored
        self._vertices = stored.vertices if isinstance(stored, Curve) else slice(None)
        (low, high), near = whole.window, np.ones(len(whole.simplices), dtype=bool)
        for beyond in (*(whole.nodes < low).T, *(whole.nodes > high).T):
            near &= ~beyond[whole.simplices].all(axis=1)
        self.mesh, self.matrix = whole.part(whole.simplices[near])
        self.key, self.coarsened = key, len(self.mesh.nodes) > MOST_VERTICES[len(whole.axes)]
        if self.coarsened:
            self.mesh, self.matrix = _coarser(whole)

    @classmethod
    def of(cls, mesh: StoredMesh) -> "Stage":
        """Return the stage of `mesh`."""
        key = hashlib.sha256(mesh.nodes.tobytes() + mesh.cells.tobytes() + mesh.window.tobytes()).hexdigest()[:16]
        if key not in _stages:
            if len(_stages) > 4:
                _stages.clear()
            _stages[key] = cls(mesh, key)
        return _stages[key]

    def at_vertices(self, values: np.ndarray) -> np.ndarray:
        """Return fields of the whole mesh, which are rows, at this one's vertices."""
        return (self.matrix @ values.T[self._vertices]).T


def _coarser(whole: StoredMesh) -> tuple[StoredMesh, sparse.csr_array]:
    """A grid over the window, and the matrix to its values. Of vertices that lie on a grid, it takes some lines."""
    sizes = [len(each) for each in whole.pixels(MOST_VERTICES[len(whole.axes)]).values()]
    lines = [np.unique(each) for each in whole.nodes.T]
    if np.prod([float(len(each)) for each in lines]) < 4 * len(whole.nodes):
        within = (each[(each >= low) & (each <= high)] for each, low, high in zip(lines, *whole.window, strict=True))
        places = [
            np.unique(each[np.linspace(0, len(each) - 1, size).round().astype(int)])
            for each, size in zip(within, sizes, strict=True)
        ]
        grid = dict(zip(whole.axes, places, strict=True))
        distances, nearest = search_tree(whole.nodes).query(grid_points(grid))
        matrix, inside = sparse.eye_array(len(whole.nodes), format="csr")[nearest], distances == 0
    else:
        grid = dict(zip(whole.axes, map(np.linspace, *whole.window, sizes), strict=True))
        matrix, inside = whole.interpolation(grid_points(grid), NEAR_A_WALL)
    mesh = mesh_of_image(grid, inside.reshape([len(each) for each in grid.values()][::-1]))
    return StoredMesh(mesh.nodes, mesh.cells, whole.window), matrix[np.flatnonzero(inside)]


def films_of(results: Results, size: float) -> list[dict[str, Any]]:
    """Return all fields in about `size` bytes of JSON, for which frames are left out evenly. A mesh is given once."""
    results = results.borehole or results
    fields, films = [results[name] for name in results.fields], list[dict[str, Any]]()
    lasting = [len(each.timeline) > 1 for each in fields]
    for field, is_film in zip(fields, lasting, strict=True):
        share = (size - STILL_SIZE * lasting.count(False)) / sum(lasting) if is_film else 0
        films.append(_film(field, share, {each["mesh"] for each in films}))
    return films


def _film(results: Results, size: float, sent: set[str]) -> dict[str, Any]:
    quantity, stage, patterns = results.quantity, Stage.of(results.mesh), results.patterns
    mesh = stage.mesh
    arrays = {} if stage.key in sent else {"nodes": packed(mesh.nodes, "<f8"), "cells": packed(mesh.cells, "<u2")}
    arrays["seen"] = packed(results.visibility(mesh.nodes))
    if (zones := results.zones(mesh.nodes)).min() < zones.max():
        arrays["zones"] = packed(zones, "<u2")
    if isinstance(results.mesh, Curve):
        arrays["places"] = packed(stage.at_vertices(results.mesh.nodes.T), "<f8")
    for name, each in patterns.fields().items() if patterns else ():
        if name != "seen":
            arrays[name] = packed(stage.at_vertices(each), "<f2" if each.ndim > 1 else "<f4")
    with results.sampler() as sampler:
        learnt = np.isfinite(sampler.change_reach(np.array([len(sampler.timeline) - 1]))).any()
        room = (size - sum(map(len, arrays.values()))) / ((19 if learnt else 16) * len(mesh.nodes) + 150)
        frames, count = sampler.timeline.frames, len(sampler.timeline)
        # A power of two, so that a growing series keeps the frames that it has shown, or half of them.
        stride = 2 ** max(int(np.ceil(np.log2(count / np.clip(room, LEAST_FRAMES, MOST_FRAMES)))), 0)
        since = min(int(np.searchsorted(frames, results.summary.get("baseline") or 1)), count - 1)
        places = np.union1d(np.arange(0, count, stride), [since, count - 1])
        shown, dated = _frames(results, sampler, stage, places), bool(sampler.timeline.dated)
    notes = [f"The page holds one frame in {stride}, of {count:,}."] * (stride > 1)
    notes += [LATEST_ALONE] * results.source.leaves_out(quantity.stored)
    notes += ["The field is shown on a coarser grid."] * stage.coarsened
    return {
        **{key: getattr(quantity, key) for key in ("name", "title", "logarithmic", "sign", "fades", "classes")},
        "unit": _unit_of(results)[0],
        "axes": axis_titles(results),
        "orientation": list(results.orientation.values()),
        "colours": {kind: colours(Scale(quantity, kind)) for kind in ("value", "change", "uncertainty")},
        "mesh": stage.key,
        "marked": not isinstance(results.mesh, Surface),
        "upright": isinstance(results.mesh, Borehole),
        "shared": sampler.shared,
        "window": mesh.window.tolist(),
        "arrays": arrays,
        "scatter": patterns.scatter if patterns else None,
        "noise": noise_span(results),
        "dated": dated,
        "since": int(frames[since]),
        "frames": shown,
        "thinned": stride > 1,
        "note": " ".join([results.note, *notes, "dirgnm export gives every stored number." * bool(notes)]).strip(),
    }


def latest_frame(results: Results) -> dict[str, Any]:
    """Return the first field's last frame alone, with the key of its mesh."""
    results = results.borehole or results
    stage = Stage.of(results.mesh)
    with results.sampler() as sampler:
        return _frames(results, sampler, stage, np.array([len(sampler.timeline) - 1]))[0] | {"mesh": stage.key}


def _frames(results: Results, sampler: SeriesSampler, stage: Stage, places: np.ndarray) -> list[dict[str, Any]]:
    timeline, found = sampler.timeline, []
    for block in in_blocks(places, len(results.mesh.nodes)):
        rows = np.stack([stage.at_vertices(each) for each in sampler.own_fields(block, None)[:3]], axis=1)
        rows -= np.log(_unit_of(results)[1])
        verdicts, scatters = results.verdicts(timeline.frames[block]), sampler.read("scatter", block)
        reaches = stage.at_vertices(sampler.change_reach(block))
        for place, row, scatter, verdict, reach in zip(block, rows, scatters, verdicts, reaches, strict=True):
            about = {"frame": timeline.frames[place], "label": timeline.label(place), "time": timeline.seconds[place]}
            values = packed(row if np.isfinite(row[1:]).any() else row[0])
            about |= {"reach": packed(reach, "<f2")} if np.isfinite(reach).any() else {}
            found.append(about | {"scatter": scatter, "verdict": str(verdict), "values": values})
    return found


def _unit_of(results: Results) -> tuple[str, float]:
    """With its size in the field's own unit. Only a transmissivity, which is held as a logarithm, has another."""
    return shown_unit(results.summary, results.quantity.units) or (results.quantity.unit, 1)


def packed(values: np.ndarray, kind: str = "<f4") -> str:
    """Return an array's bytes in Base64."""
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values).astype(kind).tobytes()).decode()


def colours(scale: Scale) -> str:
    """Return 255 of its colours, `packed` as red, green and blue."""
    return packed(scale.colours(np.linspace(0, 1, 255), bytes=True)[:, :3], "u1")
