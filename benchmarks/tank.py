"""A simulated tank in which a rod goes round: `python -m benchmarks.tank NAME JSON_ARGUMENTS`."""

import json
import sys
from pathlib import Path
from typing import Any

import dirgnm  # isort: skip  (sets the thread count before NumPy loads)
import numpy as np

from dirgnm.problem.simulation import Truth

PERIOD, ELECTRODES, CHANNELS, CURRENT, EMPTY_FRAMES = 60, 16, 32, 0.005, 20
SIGMA = 5e-5  # for a current of 1: 0.1 % of the mean reading


def rod(contrast: float) -> dict[str, Any]:
    distance = f"hypot(x - 0.5*cos(2*pi*n/{PERIOD}), y - 0.5*sin(2*pi*n/{PERIOD}))"
    return {"truth.expression": f"{np.log(contrast) / 2}*(1 - tanh(({distance} - 0.2)/0.04))", "truth.sigma": SIGMA}


def _one_turn(truth: Truth) -> tuple[np.ndarray, np.ndarray]:
    """The fields and their noise-free frames."""
    fields, frames = [], []
    for number in range(1, PERIOD + 1):
        truth.turn_to(number)
        fields.append(truth.values)
        frames.append(truth.clean_frame)
    return np.array(fields), np.array(frames)


def _as_sciospec(frame: np.ndarray) -> str:
    """With as many digits and idle channels as the instrument writes."""
    lines = [18, 2, "tank", "", 1e4, 1e4, 1, 1, CURRENT, 20.0, 0, 1, 1, 2, 1, 1]
    for title, count in (("", ELECTRODES), ("IndependentFromInjectionPattern", CHANNELS)):
        lines.append(f"MeasurementChannels{title}: {','.join(map(str, range(1, count + 1)))}")
    for source, voltages in enumerate(CURRENT * frame.reshape(ELECTRODES, -1)):
        lines.append(f"{source + 1} {(source + 1) % ELECTRODES + 1}")
        lines.append("\t".join(f"{value:.16E}\t{value / 50:.16E}" for value in np.resize(voltages, CHANNELS)))
    return "".join(f"{line}\r\n" for line in lines)


def record(folder: str, contrast: float, files: int, rows: int) -> dict[str, Any]:
    """Folders of .eit files, `empty` and `moving`, and `moving.npy` with so many rows."""
    truth = Truth(dirgnm.Inversion("eit-moving", rod(contrast) | {"electrodes.use_driven": True}).problem)
    (fields, turn), random = _one_turn(truth), np.random.default_rng(0)
    for name, count, clean in (("empty", EMPTY_FRAMES, truth.frame_of(0 * fields[0])[None]), ("moving", files, turn)):
        Path(folder, name).mkdir(parents=True, exist_ok=True)
        for index in range(count):
            frame = random.normal(clean[index % len(clean)], SIGMA)
            Path(folder, name, f"tank_{index + 1:06}.eit").write_text(_as_sciospec(frame), newline="")
    np.save(Path(folder, "moving.npy"), random.normal(turn[np.arange(rows) % PERIOD], SIGMA).astype(np.float32))
    return {}


def errors(contrast: float, keys: dict[str, Any], frames: int, export: str) -> dict[str, Any]:
    """Of quick and of full steps, after the first ten frames. The data and the truth are exported for a peer."""
    truth = Truth(dirgnm.Inversion("eit-moving", rod(contrast)).problem)
    (shapes, turn), random = _one_turn(truth), np.random.default_rng(0)
    data = random.normal(turn[np.arange(frames) % PERIOD], SIGMA)
    empty = random.normal(truth.frame_of(0 * shapes[0]), SIGMA / np.sqrt(EMPTY_FRAMES))
    np.save(reference := export + ".empty.npy", empty[None])
    found: dict[bool, list[float]] = {}
    for quick in (True, False):
        given = {"method.quick": quick, "data.reference": reference}
        inversion = dirgnm.Inversion("eit-moving", rod(contrast) | keys | given)
        truth, found[quick], fields = Truth(inversion.problem), [], []
        for number, frame in enumerate(data, 1):
            inversion.assimilate(frame)
            truth.turn_to(number)
            fields.append(truth.values)
            found[quick].append(truth.norm(inversion.values - truth.values) / truth.norm(truth.values))
    problem = inversion.problem
    weights = [truth.norm(unit) ** 2 for unit in np.eye(len(problem.nodes))]
    electrodes = problem.quantities.markers()["electrodes"].mean(axis=1)
    undriven = {"empty": empty[inversion.measurement.used], "frames": data[:, inversion.measurement.used]}
    np.savez(export, nodes=problem.nodes, weights=weights, electrodes=electrodes, truths=fields, **undriven)
    quick_errors, full_errors = (np.array(found[quick][10:]) for quick in (True, False))
    return {
        "quick": quick_errors.mean(),
        "full": full_errors.mean(),
        "worst": np.max(quick_errors / full_errors),
        "cells": problem.domain.mesh.num_cells(),
    }


if __name__ == "__main__":
    measurements: dict[str, Any] = {"record": record, "errors": errors}
    print(json.dumps(measurements[sys.argv[1]](**json.loads(sys.argv[2]))))
