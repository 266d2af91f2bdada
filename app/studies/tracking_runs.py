"""Streams of a target that moves, rests or misleads, and the errors of different ways to follow it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.signal

from dirgnm.core.estimator import Estimator
from dirgnm.core.stream import Stream
from dirgnm.inversion import Inversion
from dirgnm.methods.subproblem import SolverOptions
from dirgnm.noise.running import RunningMean
from dirgnm.problem.simulation import Truth
from dirgnm.studies.study import Result

FACTORS = (0.0, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0)
WANDERING_STREAM = 7
WITHHELD = {"method.schedule": "auto", "data.sigma": None}


@dataclass(frozen=True)
class Body:
    """The object is `contrast` above the background, in a body of that `radius`."""

    case: str
    keys: Mapping[str, Any]
    radius: float
    contrast: float
    sigmas: tuple[float, float]


BODIES = {
    "eit": Body(
        "eit-smooth",
        {"mesh.cells": 16, "mesh.grading": 3, "truth.refinement": 1.8, "electrodes.measure": "adjacent"}
        | {
            "electrodes.use_driven": False,
            "prior.mean": 0,
            "prior.nu": 1.5,
            "prior.length": 0.15,
            "prior.resolution": 3,
        },
        radius=1,
        contrast=-1,
        sigmas=(3e-5, 3e-4),
    ),
    "darcy": Body(
        "darcy-smooth",
        {
            "mesh.cells": 24,
            "model.degree": 2,
            "truth.refinement": 1.7,
            "prior.mean": 0,
            "prior.nu": 2,
            "sensors.grid": 12,
        },
        radius=3,
        contrast=1,
        sigmas=(1e-3, 1e-2),
    ),
}


def phases(length: int) -> dict[str, range]:
    """The frames of each phase, counted from 1. The object circles once in 60 frames."""
    names = ("rests", "circles", "rests again", "has jumped", "has vanished", "changes slowly")
    found = {name: range(k * length + 1, (k + 1) * length + 1) for k, name in enumerate(names)}
    return found | {"just after the jump": found["has jumped"][:3]}


def _rod(body: Body, angle: str) -> str:
    x, y = f"x/{body.radius} - 0.5*cos({angle})", f"y/{body.radius} - 0.5*sin({angle})"
    return f"{body.contrast}*exp(-(({x})^2 + ({y})^2)/0.06)"


def moving_truth(body: Body, length: int) -> str:
    """The formula, in x, y and the frame n, of an object that goes through the `phases`."""
    rod = _rod(body, f"(min(max(n - {length}, 0), {length})*pi/30 + pi*(n > {3 * length}))")
    cloud = f"{-body.contrast}*exp(-((x/{body.radius} + 0.2)^2 + (y/{body.radius})^2)/0.25)"
    return f"(n <= {4 * length})*{rod} + 0.5*max(n/{length} - 5, 0)*{cloud}"


class Forgetting(Stream):
    """The yardstick: a mean with fixed forgetting, which is told σ."""

    def __init__(self, factor: float, sigma: float) -> None:
        self._factor, self._sigma = factor, sigma

    def reset(self, size: int) -> None:
        """Start again, with frames of `size` values."""
        self._running = RunningMean(size)

    def add(self, frame: np.ndarray, time: float | None) -> None:
        """Fold a frame into the mean."""
        self._running.add(frame, self._factor)

    def data(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the variance of each of its values."""
        return self._running.mean, np.full(len(self._running.counts), self._sigma**2 / self._running.span)

    @property
    def moving(self) -> bool:
        """Always true, since old frames are always forgotten."""
        return True


def _setup(comm: Any, model: str, sigma: float, seed: int, keys: Mapping[str, Any]) -> tuple[Inversion, Truth]:
    body = BODIES[model]
    inversion = Inversion(body.case, {**body.keys, **WITHHELD, "truth.sigma": sigma, "data.seed": seed, **keys}, comm)
    return inversion, Truth(inversion.problem)


def follow(comm: Any, model: str, sigma: float, length: int, factors: list[float]) -> Result:
    """Return each frame's L² error over the object's norm: of tracking, or of the yardsticks with these `factors`."""
    inversion, truth = _setup(comm, model, sigma, 0, {"truth.expression": moving_truth(BODIES[model], length)})
    frames, size, truths = [], truth.norm(truth.values), []
    for number in range(1, 6 * length + 1):
        frames.append(truth.frame(number))
        truths.append(truth.values)

    def errors(estimator: Estimator) -> np.ndarray:
        found = []
        for frame, true in zip(frames, truths, strict=True):
            estimator.assimilate(frame)
            found.append(truth.norm(estimator.values - true) / size)
        return np.array(found)

    result = {}
    if not factors:
        result["tracking"] = errors(inversion)
        inversion.preview(frames)
        result["smoothed"] = errors(inversion)
    for factor in factors:
        parts: dict[str, Any] = {
            "stream": Forgetting(factor, sigma),
            "effort": SolverOptions(quick=False),
            "measurement": inversion.measurement,
        }
        result[f"forgetting {factor:g}"] = errors(Estimator(inversion.operator, inversion.penalty, **parts))
    return result


def at_rest(comm: Any, model: str, fault: str, frames: int) -> Result:
    """The final error on a still object: tracked with quick steps, and as the plain mean with full ones."""
    sigma, random = BODIES[model].sigmas[1], np.random.default_rng(1)
    inversion, truth = _setup(comm, model, sigma, 0, {"truth.expression": _rod(BODIES[model], "0")})
    noise = sigma * random.standard_normal((frames, inversion.frame_size))
    if fault == "spikes":
        rows = np.arange(20, frames, 37)
        noise[rows, random.integers(inversion.frame_size, size=len(rows))] += 200 * sigma
    elif fault == "correlation":
        noise = scipy.signal.lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], noise, axis=0)
    elif fault == "drift":
        noise += np.outer(np.linspace(0, 3 * sigma, frames), random.standard_normal(inversion.frame_size))
    plain, _ = _setup(comm, model, sigma, 0, {"noise.track": False, "method.name": "classical"})
    for frame in truth.clean_frame + noise:
        inversion.assimilate(frame)
        plain.add(frame)
    list(plain.classical_steps())
    return {
        "tracked": truth.error(inversion.values),
        "plain": truth.error(plain.values),
        "moved": inversion.stream.moving,
    }


def coverage(comm: Any, model: str, sigma: float, memory: float, seeds: int, frames: int) -> Result:
    """How often the 95 % band holds a truth that wanders through the prior, with a correlation of `memory` a frame."""
    inversion, truth = _setup(comm, model, sigma, 0, {"prior.variance": 0.04, "truth.draw": 0})
    problem, covered = inversion.problem, []
    for seed in range(seeds):
        inversion.reset()
        random, true = np.random.default_rng(seed), problem.draw(WANDERING_STREAM, seed * (frames + 1))
        for number in range(1, frames + 1):
            true = memory * true + np.sqrt(1 - memory**2) * problem.draw(WANDERING_STREAM, seed * (frames + 1) + number)
            inversion.assimilate(random.normal(truth.frame_of(true), sigma))
            if number > 10 and not number % 10 and (posterior := inversion.laplace()):
                inside = np.abs(inversion.values - true) < 1.96 * posterior.standard_deviation()
                covered.append(comm.allreduce(inside.sum()) / problem.space.dim())
    return {"covered": float(np.mean(covered))}
