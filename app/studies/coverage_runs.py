"""The tasks of the coverage study: how much of a known truth, or of left-out readings, the intervals hold."""

import csv
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from dirgnm.case.load import load_case
from dirgnm.core.calibration import readings
from dirgnm.inversion import Inversion, problem_of
from dirgnm.problem.problem import ERROR_STREAM, NOISE_STREAM, TRUTH_STREAM
from dirgnm.problem.reference import Reference
from dirgnm.problem.simulation import Truth
from dirgnm.results.patterns import DEVIATIONS
from dirgnm.run.runner import run_case
from dirgnm.studies.measures import band_and_held, shown_volumes
from dirgnm.studies.study import Result

DRAWN, OTHERS = "drawn", ("smooth", "sharp", "out of sight", "absent")
MODEL_ERROR = 5  # the rms of the unstated errors of gain, over the error that the case allows for
INVISIBLE = 2  # the standard deviations, over all readings together, by which a feature out of sight may show


class TriedTruth(NamedTuple):
    """A truth at the inversion's nodes, its readings from another mesh, and each node's weight in the coverage."""

    kind: str
    values: np.ndarray
    frame: np.ndarray
    weights: np.ndarray


def simulated(
    comm: Any, case: str, keys: dict[str, Any], variants: dict[str, dict[str, Any]], frames: int, seeds: list[int]
) -> Result:
    """Invert the same truths under each of the `variants`' keys. Odd seeds have unstated model error."""
    if comm.rank:
        return {}
    bench, rows = _Bench(case, keys, frames), []
    targets = [(seed, target) for seed in seeds for target in bench.targets(seed)]
    for name, changes in variants.items():
        inversion = bench.inversion(changes)
        for seed, target in targets:
            bench.invert(inversion, target.frame, seed)
            rows.append({"variant": name, "truth": target.kind, "seed": seed, **bench.judge(inversion, target)})
    return {"rows": rows}


class _Bench:
    """A case's truths, its noise, and the exact posterior. `truth.expression` is the uniform background."""

    def __init__(self, case: str, keys: Mapping[str, Any], frames: int) -> None:
        self._case, self._keys, self._frames = case, keys, frames
        self._problem = problem = problem_of(load_case(case, keys), MPI.COMM_SELF)
        self._truth = Truth(problem)
        self._background = self._truth.values
        self._truth.clean_frame = self._truth.frame_of(self._background)
        self._inversion = self.inversion({})
        self.invert(self._inversion, self._truth.clean_frame, 0)
        self._error = np.sqrt(self._inversion.target().errors.diagonal)
        self._error /= problem.scale.slope(self._truth.clean_frame) if problem.scale else 1
        self._prior, self._field = self._inversion.gaussian_prior(), self._inversion.unknowns.slices[0]
        units = np.eye(self._field.stop, len(self._inversion.values))
        self._variance = np.diagonal(self._prior.covariance(units)).copy()
        self._volumes = shown_volumes(problem)
        self._hidden = np.argmax(np.where(self._volumes > 0, self._exact(self._inversion) ** 2 / self._variance, 0))

    def inversion(self, changes: Mapping[str, Any]) -> Inversion:
        """Return the case's inversion with further keys. A tomograph that fits its background gets a reference."""
        problem = problem_of(load_case(self._case, {**self._keys, **changes}), MPI.COMM_SELF)
        if problem.case.model.name == "eit" and problem.case.calibration.background:
            clean, sigma = self._truth.clean_frame, self._truth.sigma / np.sqrt(self._frames)
            mean = readings(np.random.default_rng(0).normal(clean, sigma), problem.channels.used, problem.offsets)
            problem.reference = Reference(mean, sigma**2)
        return Inversion(problem)

    def targets(self, seed: int) -> Iterator[TriedTruth]:
        """Yield a draw of the prior, and for the first two seeds each other kind of truth."""
        problem, level, shaped = self._problem, self._background[0], self._inversion.parametrisation
        field, *further = self._prior.draw((TRUTH_STREAM, seed)).reshape(-1, len(self._background))
        drawn = shaped.field(self._background, field)
        yield TriedTruth(DRAWN, drawn, self._truth.frame_of(np.squeeze([drawn, *further])), self._volumes)
        low, high = problem.window
        height = max(problem.case.prior.materials or [1])

        def distance(points: np.ndarray, centre: Any) -> np.ndarray:
            return np.linalg.norm((points - low) / (high - low) - centre, axis=1)

        hidden = (problem.nodes[self._hidden] - low) / (high - low)

        def bump(points: np.ndarray) -> np.ndarray:
            return np.exp(-((distance(points, hidden) / 0.08) ** 2))

        # The readings that see it best are blank. It is as high as the prior's deviation, unless the rest see that.
        shown = (self._truth.frame_for(lambda at: level + 0.01 * bump(at)) - self._truth.clean_frame) / self._error
        blank = np.abs(shown) > np.median(np.abs(shown[np.isfinite(self._error)]))
        faint = min(height, np.sqrt(self._variance[self._hidden]), 0.01 * INVISIBLE / np.linalg.norm(shown[~blank]))
        shapes: dict[str, Callable[[np.ndarray], np.ndarray]] = {
            "smooth": lambda at: np.exp(-((distance(at, 0.65) / 0.16) ** 2)) * height,
            "sharp": lambda at: (distance(at, 0.65) < 0.15) * height,
            "out of sight": lambda at: bump(at) * faint,
            "absent": lambda at: np.zeros(len(at)),
        }
        for kind, shape in shapes.items() if seed < 2 else ():
            change = shape(problem.nodes)
            frame = self._truth.frame_for(lambda at, shape=shape: level + shape(at))  # type: ignore[misc]
            if shape is shapes["out of sight"]:
                yield TriedTruth(kind, level + change, np.where(blank, np.nan, frame), self._volumes * change)
            else:
                yield TriedTruth(kind, level + change, frame, self._volumes)

    def invert(self, inversion: Inversion, clean: np.ndarray, seed: int) -> None:
        """Take the noisy frames of `clean`, with a step after the first and the last, and then the classical steps."""
        truth = self._truth
        if seed % 2:
            gains = np.random.default_rng((ERROR_STREAM, seed)).standard_normal(len(clean))
            clean = clean * (1 + MODEL_ERROR * gains / np.sqrt(np.nanmean((clean / self._error) ** 2)))
        sigma, random = truth.sigma_of(np.nan_to_num(clean)), np.random.default_rng((NOISE_STREAM, seed))
        inversion.reset()
        for number in range(1, self._frames + 1):
            inversion.add(clean + sigma * random.standard_normal(len(clean)))
            if number in (1, self._frames):
                inversion.dynamic_step()
        list(inversion.classical_steps())

    def judge(self, inversion: Inversion, target: TriedTruth) -> dict[str, Any]:
        """Return the share of the truth within the band, and the band's mean width over the exact posterior's."""
        widths, held = band_and_held(inversion, target.values)
        found = {"coverage": np.average(held, weights=target.weights), "width": np.nan}
        if target.kind == DRAWN and not inversion.case.prior.materials:
            found["width"] = np.average(widths / (2 * DEVIATIONS * self._exact(inversion)), weights=target.weights)
        return found

    def _exact(self, inversion: Inversion) -> np.ndarray:
        """The textbook's standard deviation, for the true prior and the stated errors, with F linearised."""
        target = inversion.observed.whitened_target()
        rows = inversion.operator.adjoint(target.weighting.transposed(np.eye(inversion.frame_size)))
        fields = self._prior.covariance(rows)
        gains = np.linalg.solve(fields @ rows.T + target.variance * np.eye(len(rows)), fields)
        return np.sqrt(np.maximum(self._variance - np.sum(gains * fields, axis=0)[self._field], 0))


def every_tenth(comm: Any, case: str, keys: dict[str, Any]) -> Result:
    """Count the readings within their intervals, when each frame is inverted without every tenth."""
    inversion, held, count = Inversion(case, keys, comm), 0, 0
    for frame in inversion.read_frames():
        left_out = np.arange(len(frame.values)) % 10 == 3
        inversion.receive(replace(frame, values=np.where(left_out, np.nan, frame.values)))
        inversion.dynamic_step()
        if inversion.case.data.reference:  # a tank's target is one frame
            list(inversion.classical_steps())
        _, low, high = inversion.predictions()
        left_out &= np.isfinite(frame.values + low)
        held += int(np.sum(((low <= frame.values) & (frame.values <= high))[left_out]))
        count += int(left_out.sum())
    return {"held": held, "count": count}


def whole_test(comm: Any, folder: str, test: str) -> Result:
    """Count the readings of one pumping test within their intervals, when only the other tests are inverted."""
    if comm.rank:
        return {}
    with (Path(folder) / "drawdown.csv").open() as file:
        header, *rows = csv.reader(file)
    with tempfile.TemporaryDirectory() as scratch:
        logs, out = Path(scratch) / "drawdown.csv", Path(scratch) / "out"
        with logs.open("w", newline="") as file:
            csv.writer(file).writerows([header, *([*row[:3], "" if row[0] == test else row[3]] for row in rows)])
        keys = {"data.paths": str(logs), "sensors.file": f"{folder}/sensors.csv", "model.wells": f"{folder}/wells.csv"}
        run_case(load_case("pumping-tests", keys | {"output.report": False}), out, comm=MPI.COMM_SELF)
        with (out / "fit.csv").open() as file:
            pairs = [
                (float(row[3]), fit) for row, fit in zip(rows, csv.DictReader(file), strict=True) if row[0] == test
            ]
    return {"held": sum(float(fit["low"]) <= value <= float(fit["high"]) for value, fit in pairs), "count": len(pairs)}
