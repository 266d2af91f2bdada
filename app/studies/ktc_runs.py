"""Reconstruct and score the challenge's targets, or phantoms, under one or more settings."""

import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from dirgnm.core.tracked import Tracked
from dirgnm.inversion import Inversion
from dirgnm.studies.ktc_rules import LEVELS, at_level, score
from dirgnm.studies.ktc_tank import SimulatedTank
from dirgnm.studies.phantoms import Phantom, random_phantom
from dirgnm.studies.study import Result

BASELINE, OURS = "baseline", "ktc2023"
BASELINE_ALPHAS = (4000, 2000, 1000)  # for data in units of one frame's errors
BASELINE_CUT, BASELINE_SECOND_SIGN = 0.45, 0.4
SMOOTH = {"prior.materials": None, "prior.variance": 1, "prior.length": 0.015}
SETTINGS: dict[str, dict[str, Any]] = {
    OURS: {},
    BASELINE: {**SMOOTH, "mesh.cells": 38, **{f"calibration.{k}": None for k in ("electrodes", "drift")}},
    "no materials": SMOOTH,
    "no electrodes": {"calibration.electrodes": None},
    "no drift": {"calibration.drift": None},
    "with samples": {"calibration.samples": 16},
}


@dataclass(frozen=True)
class ScoredTarget:
    """A frame, the level of missing data at which to reconstruct it, and its true labels."""

    name: str
    level: int
    frame: np.ndarray
    truth: np.ndarray


def recorded(
    comm: Any, reference: str, targets: Sequence[tuple[str, str, int]], setting: str, keys: Mapping[str, Any]
) -> Result:
    """Score a setting on published targets. Each is the file of its frame, that of its mask, and a level."""
    specimens = []
    for data, mask, level in targets:
        frame, truth = scipy.io.loadmat(data)["Uel"].ravel(), scipy.io.loadmat(mask)["truth"]
        specimens.append(ScoredTarget(f"target {Path(data).stem.removeprefix('data')}", level, frame, truth))
    return _scored(comm, Path(reference), specimens, [setting], keys)


def phantoms(comm: Any, tank: int, count: int, keys: Mapping[str, Any], fine: dict[str, Any]) -> Result:
    """Score the case and the baseline on `count` phantoms in a simulated tank, and then on water alone.

    Levels and numbers of objects take turns, so 28 phantoms hold every pair of them.
    """
    with tempfile.TemporaryDirectory() as scratch:
        reference = Path(comm.bcast(scratch)) / "ref.mat"
        simulated = SimulatedTank(tank, reference, comm, fine)
        bodies = {f"phantom {tank}.{k + 1}": random_phantom((tank, k), 1 + k % 4) for k in range(count)}
        specimens = [
            ScoredTarget(name, LEVELS[k % len(LEVELS)], simulated.frame(body, k), body.labels())
            for k, (name, body) in enumerate((bodies | {"water": Phantom(())}).items())
        ]
        result = _scored(comm, reference, specimens, [BASELINE, OURS], keys)
        comm.barrier()
    return result


def _scored(
    comm: Any, reference: Path, specimens: Sequence[ScoredTarget], settings: Sequence[str], keys: Mapping[str, Any]
) -> Result:
    rows, pictures = [], []
    for setting in settings:
        inversion = Inversion("ktc2023", {**SETTINGS[setting], **keys, "data.reference": str(reference)}, comm)
        for each in specimens:
            inversion.reset()
            inversion.add(at_level(each.frame, each.level))
            started = time.perf_counter()
            labels = _baseline(inversion) if setting == BASELINE else _as_a_run_does(inversion)
            seconds = time.perf_counter() - started
            found = {"score": score(labels, each.truth), "labelled_pixels": np.count_nonzero(labels)}
            rows.append({"setting": setting, "name": each.name, "level": each.level, **found, "seconds": seconds})
            pictures.append([labels, each.truth])
    return {"rows": rows, "pictures": np.array(pictures, dtype=np.uint8)}


def _as_a_run_does(inversion: Inversion) -> np.ndarray:
    inversion.dynamic_step()
    list(inversion.classical_steps())
    return inversion.labels()


def _baseline(inversion: Inversion) -> np.ndarray:
    """Three smooth steps; then each sign is cut at a share of its extreme, if that is not much the smaller."""
    target, stream = inversion.target(), inversion.stream
    assert isinstance(stream, Tracked)
    # The baseline leaves out the errors of the reference, which the variance here includes.
    used = target.weighting.root > 0
    share = float(np.median(stream.average.variance[used] / target.weighting.variance[used]))
    for alpha in BASELINE_ALPHAS:
        inversion.solver.step(target, alpha * share * target.variance, 1e-3)
    image = np.nan_to_num(inversion.problem.raster.image(inversion.solver.deviation))
    labels = np.zeros(image.shape, dtype=np.uint8)
    for label, signed in ((1, -image), (2, image)):
        if signed.max() >= BASELINE_SECOND_SIGN * np.abs(image).max():
            labels[signed > BASELINE_CUT * signed.max()] = label
    return labels
