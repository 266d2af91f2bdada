"""Following a target that moves, against the best fixed forgetting that the truth could pick."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dirgnm.report.pictures import MUTED
from dirgnm.report.study_report import Claim
from dirgnm.studies.charts import SERIES, finish, panels
from dirgnm.studies.measures import LEAST, MOST
from dirgnm.studies.study import Findings, Result, Study, Task
from dirgnm.studies.tracking_runs import BODIES, FACTORS, at_rest, coverage, follow, phases
from dirgnm.studies.trial import resolved

MOST_RATIO, MOST_AFTER_A_JUMP, MOST_AT_REST = 1.15, 1.3, 1.05
FAULTS = ("none", "spikes", "correlation", "drift")
MEMORIES = (0.9, 0.999)


@dataclass(frozen=True)
class TrackingSize:
    """The lengths of the streams, and the seeds, models and forgetting factors at one size of the study."""

    phase: int  # frames in each
    still: int
    faulty: int
    seeds: int
    wandering: int
    models: tuple[str, ...] = tuple(BODIES)
    factors: tuple[float, ...] = FACTORS


SIZES = {
    "tiny": TrackingSize(12, 40, 40, 1, 20, ("darcy",), (0, 1)),
    "default": TrackingSize(60, 10_000, 1500, 3, 60),
    "paper": TrackingSize(200, 10_000, 10_000, 10, 200),
}


def tasks(size: str) -> list[Task]:
    """List the study's tasks at one of the `SIZES`."""
    given, listed = SIZES[size], []
    for model in given.models:
        body, cost = BODIES[model], 3 if model == "eit" else 1
        inputs = [resolved(body.case, body.keys), body.sigmas]
        for sigma in body.sigmas:
            settings = {"model": model, "sigma": sigma, "length": given.phase}
            for kind, factors in (("follow", []), ("yardstick", list(given.factors))):
                name, own = f"{kind}-{model}-{sigma:g}", settings | {"factors": factors}
                listed.append(Task(name, follow, own, cost * (1 + len(factors)), inputs))
            settings = {"model": model, "sigma": sigma, "seeds": given.seeds, "frames": given.wandering}
            for memory in MEMORIES:
                name = f"band-{model}-{sigma:g}-{memory}"
                listed.append(Task(name, coverage, settings | {"memory": memory}, cost, inputs))
        for fault in FAULTS:
            settings = {"model": model, "fault": fault, "frames": given.still if fault == "none" else given.faulty}
            listed.append(Task(f"rest-{model}-{fault}", at_rest, settings, cost, inputs))
    return listed


def _of_kind(results: Mapping[str, Result], kind: str) -> dict[str, Result]:
    return {name.removeprefix(f"{kind}-"): each for name, each in results.items() if name.startswith(kind)}


def _by_phase(runs: Mapping[str, Result], length: int) -> Iterator[dict[str, Any]]:
    for name, run in runs.items():
        for phase, frames in phases(length).items():
            means = {way: float(errors[np.array(frames) - 1].mean()) for way, errors in run.items()}
            least, way = min((error, way) for way, error in means.items() if way.startswith("forgetting"))
            row = {"run": name, "phase": phase, "best": way, "its error": least, "tracking": means["tracking"]}
            yield row | {
                "ratio": means["tracking"] / least,
                "smoothed over tracking": means["smoothed"] / means["tracking"],
            }


def _worst(statement: str, rows: list[dict[str, Any]], key: str, bound: float) -> Claim:
    worst = max(rows, key=lambda row: row[key])
    where = ", ".join(str(worst[column]) for column in ("run", "phase") if column in worst)
    return Claim(statement, worst[key] <= bound, f"The worst ratio is {worst[key]:.2f}: {where}.")


def collect(results: Mapping[str, Result], folder: Path, size: str) -> Findings:
    """Return the study's tables and figures, and test its claims on the tasks' `results`."""
    given = SIZES[size]
    runs = {name: run | results[f"yardstick-{name}"] for name, run in _of_kind(results, "follow").items()}
    moving = list(_by_phase(runs, given.phase))
    jumps = [row for row in moving if row["phase"].startswith("just")]
    whole = [row for row in moving if row not in jumps]
    still = [
        {"run": name, **run, "ratio": run["tracked"] / run["plain"]} for name, run in _of_kind(results, "rest").items()
    ]
    bands = [{"run": name, **run} for name, run in _of_kind(results, "band").items()]
    covered, mistaken = [row["covered"] for row in bands], [row["run"] for row in still if row["moved"]]
    claims = [
        _worst(
            f"In each phase, the error is within {MOST_RATIO} times the best fixed forgetting's.",
            whole,
            "ratio",
            MOST_RATIO,
        ),
        _worst(
            f"In the three frames after a jump, it is within {MOST_AFTER_A_JUMP} times.",
            jumps,
            "ratio",
            MOST_AFTER_A_JUMP,
        ),
        _worst("Smoothing lowers the error of every phase.", whole, "smoothed over tracking", 1),
        _worst(f"On a still target, it is within {MOST_AT_REST} times the plain mean's.", still, "ratio", MOST_AT_REST),
        Claim(
            "Spikes, correlated noise and drift are not taken for motion.",
            not mistaken,
            f"Mistaken: {', '.join(mistaken) or 'none'}.",
        ),
        Claim(
            f"The 95 % band covers {LEAST:.0%} to {MOST:.0%} of truths that wander through the prior.",
            min(covered) >= LEAST and max(covered) <= MOST,
            f"It covers {min(covered):.1%} to {max(covered):.1%}.",
        ),
    ]
    return Findings(
        "Following a target that moves",
        f"An object rests, circles, rests, jumps and vanishes, and a diffuse change follows: {given.phase} frames "
        "each. The data come from a finer mesh, and a run is named by its model and σ. Errors are in L², over the "
        "object's norm.\n\nTracking is not told σ. The yardstick is told σ, takes a full step for every frame, and has "
        "the forgetting factor that is best for each phase.",
        claims,
        {"errors": (_draw(runs, given.phase), "The error of each frame's estimate.")},
        {
            "phases": (moving, "Mean errors by phase."),
            "still": (still, f"A still object: {given.still:,} frames, or {given.faulty:,} with a fault."),
            "band": (bands, "Coverage, by model, σ and the truth's correlation from frame to frame."),
        },
    )


def _draw(runs: Mapping[str, Result], length: int) -> Figure:
    figure, grid = panels(len(runs) // 2, 2, height=3.0)
    for axes, (name, run) in zip(grid.flat, runs.items(), strict=True):
        frames = np.arange(1, 6 * length + 1)
        axes.plot(frames, run["forgetting 0"], color=MUTED, linewidth=0.6, label="the last frame")
        for colour, way in zip(SERIES, ("tracking", "smoothed"), strict=False):
            axes.plot(frames, run[way], color=colour, linewidth=1.1, label=way)
        axes.set(xticks=np.arange(7) * length)
        finish(axes, name, "frame", "error")
    return figure


STUDY = Study(tasks, collect)
