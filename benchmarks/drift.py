"""A tank whose water warms and whose contacts change: `python -m benchmarks.drift SCRATCH`.

Its frames come from the linear elements and point electrodes of `chests.Body`, and share nothing with the fitted model.
"""

import sys
from pathlib import Path
from typing import Any

import dirgnm  # isort: skip  (sets the thread count before NumPy loads)
import numpy as np

from benchmarks.chests import ELECTRODES, Body
from dirgnm.forward_models.domain import node_volumes

FRAMES, NOISE = 400, 3e-4
WARMING, CONTACTS = 0.02, 0.02  # in ln σ, for a warmth of 1
REFERENCES = {"the first frames": 0.0, "a file": 0.7}  # the warmth that the first frame has over the reference
RODS = {"none": range(0), "taken out": range(60, 200), "at rest": range(60, FRAMES), "circling": range(FRAMES)}


def rod(name: str, frame: int, places: np.ndarray) -> np.ndarray:
    """What it adds to ln σ at these complex places."""
    centre = 0.5 * np.exp(2j * np.pi * frame / 80) if name == "circling" else 0.5j
    return -np.exp(-((np.abs(places - centre) / 0.22) ** 4)) * (frame in RODS[name])


def record(folder: Path, name: str, warmth: float) -> dict[str, Any]:
    """Write the frames and their reference, and return the keys that name them."""
    body, random = Body(1), np.random.default_rng(1)
    places = body.round[body.cells].mean(axis=1)
    electrodes = 1j * np.exp(-2j * np.pi * np.arange(ELECTRODES) / ELECTRODES)
    contacts = np.exp(-((np.abs(places[:, None] - electrodes) / 0.08) ** 2)) @ random.standard_normal(ELECTRODES)
    drift = WARMING * (1 + 0.2 * places.imag) + CONTACTS * contacts
    frames = [body.frame(-rod(name, k, places) - (warmth + 1 - np.exp(-k / 250)) * drift) for k in range(FRAMES)]
    for file, values in {"frames.npy": frames, "water.npy": [body.frame(np.zeros(len(places)))] * 10}.items():
        np.save(folder / file, values * random.normal(1, NOISE, np.shape(values)))
    reference = {"data.reference": str(folder / "water.npy")} if warmth else {"data.reference_frames": "1-20"}
    return reference | {"data.paths": str(folder / "frames.npy")}


def error_of_mean(name: str, keys: dict[str, Any]) -> float:
    """That of the picture's mean, in ln σ, over the last 100 frames."""
    belt = {"electrodes.first_angle": 90, "electrodes.clockwise": True, "electrodes.width": 0.06, "mesh.cells": 16}
    inversion, errors = dirgnm.Inversion("tomograph", keys | belt), []
    volumes, places = node_volumes(inversion.problem.space), inversion.problem.nodes @ [1, 1j]
    for number, frame in enumerate(inversion.read_frames()):
        inversion.assimilate(frame)
        change = inversion.values - inversion.observed.calibration.start
        errors.append(np.average(change - rod(name, number, places), weights=volumes))
    return float(np.abs(errors[-100:]).mean())


def main(scratch: str) -> None:
    """Print the error for each rod and each kind of reference."""
    (folder := Path(scratch)).mkdir(parents=True, exist_ok=True)
    for name, present in RODS.items():
        for reference, warmth in REFERENCES.items():
            if warmth or 0 not in present:
                print(f"rod {name}, against {reference}: {error_of_mean(name, record(folder, name, warmth)):.4f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
