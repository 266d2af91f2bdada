"""Breathing chests, mostly against their truths: `python -m benchmarks.chests NAME JSON_ARGUMENTS`.

Simulated frames come from linear elements and point electrodes in NumPy, and share nothing with the fitted model.
"""

import json
import shutil
import sys
import time
import tracemalloc
from pathlib import Path
from typing import Any

import dirgnm  # isort: skip  (sets the thread count before NumPy loads)
import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay

from dirgnm.data.series_file import Row
from dirgnm.eit.tomograph import Tomograph
from dirgnm.forward_models.domain import node_volumes
from dirgnm.report.breathing_page import breathing_parts
from dirgnm.results.mesh import StoredMesh
from dirgnm.run.runner import run_case
from dirgnm.run.series import SeriesWriter

ELECTRODES, INTERVAL, FRAMES = 16, 0.2, 90
KEYS = {"data.reference_frames": "all", "data.interval": INTERVAL, "output.report": False}
KEYS |= {"mesh.chest": True, "output.uncertainty": False}


class Body:
    """An ellipse whose depth is `flatness` times its width, with electrodes at equal distances from the front on."""

    def __init__(self, flatness: float, rings: int = 24) -> None:
        fine = np.exp(1j * (np.pi / 2 - np.linspace(0, 2 * np.pi, 2000)))
        length = np.r_[0, np.cumsum(np.abs(np.diff(fine.real + 1j * flatness * fine.imag)))]
        nodes = [
            k / rings * np.interp(np.arange(8 * k) / (8 * k) * length[-1], length, fine) for k in range(rings, 0, -1)
        ]
        self.round = np.concatenate([*nodes, [0]])  # the nodes before they are flattened
        self.cells = Delaunay(np.column_stack([self.round.real, self.round.imag])).simplices
        corners = (self.round.real + 1j * flatness * self.round.imag)[self.cells]
        edges = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        areas = np.abs((edges[:, 0].conj() * edges[:, 1]).imag) / 2
        self._local = (edges[:, :, None].conj() * edges[:, None]).real / (4 * areas[:, None, None])
        self._pairs = np.zeros((len(self.round), ELECTRODES))
        electrodes = np.arange(ELECTRODES) * len(nodes[0]) // ELECTRODES
        self._pairs[electrodes, range(ELECTRODES)], self._pairs[np.roll(electrodes, -1), range(ELECTRODES)] = 1, -1

    def frame(self, log_resistivity: np.ndarray) -> np.ndarray:
        """The 208 magnitudes of a Goe-MF II, for a value in each cell."""
        places = self.cells.repeat(3, axis=1).ravel(), np.tile(self.cells, 3).ravel()
        matrix = sparse.csc_array(((np.exp(-log_resistivity)[:, None, None] * self._local).ravel(), places))
        factors = splu(matrix[:-1, :-1], permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        driven, after = np.divmod(np.arange(208), 13)
        return np.abs(self._pairs[:-1].T @ factors.solve(self._pairs[:-1]))[driven, (driven + after + 2) % ELECTRODES]


def organs(places: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At places in the unit disc: ln resistivity at rest, and what a breath and a heartbeat add to it."""
    random, lungs, breath = np.random.default_rng(seed), np.zeros(len(places)), np.zeros(len(places))
    for side in (1, -1):
        offset = places - side * random.uniform(0.42, 0.52) - 1j * random.uniform(-0.15, 0.1)
        lung = np.hypot(offset.real / random.uniform(0.25, 0.35), offset.imag / random.uniform(0.45, 0.6)) < 1
        lungs += lung
        breath += lung * random.uniform(0.01, 0.2) * (1 + random.uniform(-1.2, 1.2) * offset.imag)
    heart = np.abs(places - 0.1 - 0.45j) < 0.22
    return np.where(heart, -0.7, random.uniform(0, 1) * lungs), breath * ~heart, np.where(heart, 0.03, -0.006 * lungs)


def record(path: Path, seed: int, flatness: float, noise: float) -> dict[str, Any]:
    """Write a recording with irregular breaths, a heartbeat and noise. Return the truth, by frame where it varies.

    The `noise` is a share of the smallest reading.
    """
    body, random = Body(flatness), np.random.default_rng((1, seed))
    rest, breath, beat = organs(body.round[body.cells].mean(axis=1), seed)
    ends = np.cumsum(random.uniform(2.5, 4.5, 12)) - 5
    turns = np.interp(seconds := INTERVAL * np.arange(FRAMES), ends, range(12))
    volume = random.uniform(0.7, 1.3, 12)[turns.astype(int)] * np.sin(np.pi * (turns % 1) ** 0.75) ** 2
    volume += random.uniform(-0.05, 0.05) * seconds
    pulse = np.sin(2 * np.pi * random.uniform(1, 1.4) * seconds) / 2
    frames = np.array([body.frame(rest + breath * v + beat * p) for v, p in zip(volume, pulse, strict=True)])
    frames += noise * frames.min() * random.standard_normal(frames.shape)
    np.pad(frames, ((0, 0), (0, 48))).astype("<f4").tofile(path)
    centres = (np.arange(400) + 0.5) / 200 - 1
    places = (centres + 1j * centres[:, None]).ravel()
    image = organs(places := places[np.abs(places) < 1], seed)[1]
    return {
        "curve": 100 * image.mean() * volume,
        "rate": 60 / np.diff(ends)[turns.astype(int)],
        "left_share": 100 * np.average(places.real > 0, weights=image),
        "front_share": 100 * np.average(places.imag > 0, weights=image),
        "centre_front_to_back": np.average(50 - 50 * places.imag, weights=image),
        "centre_right_to_left": np.average(50 + 50 * places.real, weights=image),
    }


def coverage(scratch: str, seeds: list[int], flatness: float = 1, noise: float = 1e-3, turn: float = 0) -> Any:
    """By measure: the share of the breaths whose interval holds the truth, its mean half-width, and the rms error.

    The fit takes the body for a disc, and the belt for one that lies a `turn` of so many degrees further.
    """
    rows: dict[str, list[np.ndarray]] = {}
    for seed in seeds:
        (folder := Path(scratch) / f"{flatness}-{noise}-{turn}-{seed}").mkdir(parents=True, exist_ok=True)
        truth = record(folder / "chest.get", seed, flatness, noise)
        keys = KEYS | {"data.paths": str(folder / "chest.get"), "electrodes.first_angle": 90 + turn}
        run_case(dirgnm.load_case("tomograph", keys), folder, overwrite=True)
        for name, row in compared(dirgnm.open(folder), truth).items():
            rows.setdefault(name, []).append(row)
    means = {name: np.nanmean(np.hstack(each), axis=1) for name, each in rows.items()}
    return {name: [held, reach, square**0.5] for name, (held, reach, square) in means.items()}


def compared(results: dirgnm.Results, truth: dict[str, Any]) -> dict[str, np.ndarray]:
    """The index has no truth, so it is held against that of the mean breath: all are ventilated alike."""
    breaths, truth = results.breaths, dict(truth)
    curve, start, peak = truth.pop("curve"), breaths.start_frame.values - 1, breaths.peak_frame.values - 1
    truth |= {"rate": truth["rate"][peak], "inhomogeneity": float(results.tidal_image().inhomogeneity)}
    truth |= {"tidal_variation": curve[peak] - curve[start], "end_expiratory_level": curve[start] - curve[start[0]]}
    found = {}
    for name, true in truth.items():
        value, low, high = (breaths[name + part].values for part in ("", "_low", "_high"))
        found[name] = np.array([(low <= true) & (true <= high), (high - low) / 2, (value - true) ** 2]) + 0 * value
    return found


def recorded(out: str, keys: dict[str, Any]) -> dict[str, Any]:
    """Run a recording and export its pixels. Return the places of its peaks, and the headline."""
    found = run_case(dirgnm.load_case("tomograph", keys), Path(out), overwrite=True)["breathing"]
    (results := dirgnm.open(out)).export(Path(out) / "pixels.bin")
    names = ("rate", "left_share", "front_share", "centre_front_to_back", "inhomogeneity")
    headline = {name: round(found[name]["value"], 2) for name in names} | {"breaths": found["breaths"]}
    return headline | {"peaks": np.searchsorted(results.timeline.frames, results.breaths.peak_frame).tolist()}


def followed(keys: dict[str, Any]) -> dict[str, Any]:
    """How the picture's mean follows that of −ln(V / reference): its correlation, relative size and largest step.

    The readings and their reciprocals give that mean twice, with noises of their own. How well they agree bounds the
    correlation that a picture without noise can have: the `ceiling`, by Spearman and Brown's formula.
    """
    inversion = dirgnm.Inversion("tomograph", keys)
    problem, volumes, means, changes = inversion.problem, node_volumes(inversion.problem.space), [], []
    assert isinstance(problem, Tomograph) and problem.reference
    for frame in inversion.read_frames():
        inversion.assimilate(frame)
        means.append(np.average(inversion.values, weights=volumes))
        changes.append(-np.log(np.where(problem.channels.used, frame.values / problem.reference.mean, np.nan)))
    inversion.finish()
    data = np.nanmean(changes, axis=1)
    found = {"correlation": np.corrcoef(means, data)[0, 1], "size": np.polyfit(data, means, 1)[0]}
    found["step"] = np.abs(np.diff(means)).max() / np.abs(np.diff(data)).max()
    patterns, pairs = problem.layout.protocol.places
    if np.any(later := (patterns > pairs) & np.isfinite(changes).all(axis=0)):
        agreement = np.corrcoef([np.nanmean(np.array(changes)[:, half], axis=1) for half in (later, ~later)])[0, 1]
        found["ceiling"] = np.sqrt(2 * agreement / (1 + agreement))
    return {name: round(float(value), 3) for name, value in found.items()} | {"trusted": inversion.trusted}


def long_recording(scratch: str, frames: int = 100_000) -> dict[str, float]:
    """The CPU seconds of the breaths' part of a page: at first, and after 2 s more at 50 frames a second."""
    (folder := Path(scratch)).mkdir(exist_ok=True)
    (folder / "summary.json").write_text(json.dumps({"status": "running", "model": "eit"}))
    places = Body(1, rings=13).round
    nodes = np.column_stack([places.real, places.imag])
    mesh: Any = StoredMesh(nodes, Delaunay(nodes).simplices, np.array([[-1, -1], [1, 1]]))
    series, (_, breath, beat) = SeriesWriter(folder, mesh, 1, 10, 0, 0), organs(places, 0)
    results, found = dirgnm.open(folder), {}
    for name, numbers in {"first": range(1, frames), "renewal": range(frames, frames + 100)}.items():
        for number in numbers:
            values = -breath * np.sin(number / 50) ** 2 - beat * np.sin(number / 6) / 2
            series.add(number, Row(number, number, False, number / 50, 0, 1.0, values, values, values, np.zeros(0)), [])
        started = time.process_time()
        assert breathing_parts(results, alive=True)["overall"]
        found[name] = round(time.process_time() - started, 2)
    tracemalloc.start()
    breathing_parts(dirgnm.open(folder), alive=True)
    found["megabytes"] = round(tracemalloc.get_traced_memory()[1] / 1e6)
    shutil.rmtree(folder)
    return found


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](**json.loads(sys.argv[2]))))
