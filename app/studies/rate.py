"""How fast the dynamic method's error decays with the frame count, beside the paper's Hölder rate."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.report.pictures import BLUE, INK, ORANGE
from dirgnm.report.study_report import Claim
from dirgnm.studies.charts import finish, panels
from dirgnm.studies.runs import decay
from dirgnm.studies.study import Findings, Result, Study, Task
from dirgnm.studies.trial import pace_in_words, trial

CASE = "potential-smooth"
# The paper's α_0 = 1e-3 smooths over the whole domain, which is far from the asymptotic regime.
ALPHA0, SIGMA = 1e-5, 2e-3
THETA = 0.5  # the limit of the paper's θ = a/2 for a > d/2
RATE_SLACK = 0.9  # a fit over a few decades meets the rate if it reaches this share


@dataclass(frozen=True)
class KnownTruth:
    """A formula for a truth that lies in Hˢ for every s below `smoothness`, and for no larger one."""

    expression: str
    smoothness: float

    @property
    def nu(self) -> float:
        """The exponent ν of the Hölder source condition."""
        return self.smoothness / (self.smoothness + 2)

    @property
    def beta(self) -> float:
        """The β of α_n = α_0 n^−β for which the paper proves its rate."""
        return (1 - self.nu) / (2 - self.nu - THETA * (1 - self.nu))

    @property
    def rate(self) -> float:
        """The r of the bound n^−r on the error. The paper states that of its square."""
        return self.nu / (2 - self.nu - THETA * (1 - self.nu)) / 2


TRUTHS = {
    "jump": KnownTruth("(x - 0.5)^2 + (y - 0.5)^2 < 0.3^2", 0.5),
    "kink": KnownTruth("max(0, 1 - ((x - 0.5)^2 + (y - 0.5)^2) / 0.3^2)", 1.5),
}


@dataclass(frozen=True)
class RateSize:
    """The mesh, seeds and frames at one size of the study."""

    cells: int
    seeds: int
    frames: int
    growth: float  # of the frame count between steps; 1 is a step a frame


SIZES = {
    "tiny": RateSize(24, 2, 100, 1.5),
    "default": RateSize(64, 5, 10_000, 1.1),
    "paper": RateSize(128, 10, 10_000, 1),
}


def tasks(size: str) -> list[Task]:
    """List the study's tasks at one of the `SIZES`: the dynamic method on Z_n and, as a control, on Y_n."""
    given, listed = SIZES[size], []
    for name, truth in TRUTHS.items():
        keys: dict[str, Any] = {"truth.expression": truth.expression, "model.source": f"(x + y) * ({truth.expression})"}
        keys |= {"method.name": "dynamic", "method.alpha0": ALPHA0, "method.beta": truth.beta, "data.sigma": SIGMA}
        keys |= {"mesh.cells": given.cells, "data.frames": given.frames, "run.growth": given.growth}
        listed += [trial(f"{name}-{seed}", CASE, keys | {"data.seed": seed}) for seed in range(given.seeds)]
        listed.append(trial(f"{name}-control", CASE, keys | {"run.control": True}))
    return listed


def collect(results: Mapping[str, Result], folder: Path, size: str) -> Findings:
    """Return the study's tables and figures, and test its claims on the tasks' `results`."""
    given, claims, rows = SIZES[size], [], []
    figure, grid = panels(1, len(TRUTHS), height=3.6)
    for axes, (name, truth) in zip(grid[0], TRUTHS.items(), strict=True):
        runs, control = [results[f"{name}-{seed}"] for seed in range(given.seeds)], results[f"{name}-control"]
        rates = [decay(run) for run in runs]
        fitted, spread = float(np.mean(rates)), float(np.std(rates, ddof=1))
        row = {"truth": name, "s": truth.smoothness, "beta": truth.beta, "paper's rate": truth.rate}
        rows.append(row | {"fitted rate": fitted, "deviation over seeds": spread, "rate on Y_n": decay(control)})
        claims += [
            Claim(
                f"{name}: the error decays at least at the paper's rate, n^−{truth.rate:.3f}, to within 10 %.",
                fitted >= RATE_SLACK * truth.rate,
                f"The fitted rate is {fitted:.3f}, with a standard deviation of {spread:.3f} over {given.seeds} seeds.",
            ),
            Claim(
                f"{name}: with Y_n in place of Z_n the method does not converge.",
                decay(control) <= 0,
                f"The error goes from {control['error'][0]:.3f} to {control['error'][-1]:.3f}; "
                f"on Z_n it ends at {runs[0]['error'][-1]:.3f}.",
            ),
        ]
        frames = control["frames"]
        lines = axes.semilogx(frames, np.transpose([run["error"] for run in runs]), color=BLUE, linewidth=0.9)
        lines[0].set_label(f"mean $Z_n$: rate {fitted:.3f}")
        axes.semilogx(frames, control["error"], color=ORANGE, linewidth=0.9, label="latest frame $Y_n$")
        bound = 1.2 * runs[0]["error"][-1] * (frames / frames[-1]) ** -truth.rate
        axes.semilogx(frames, bound, "--", color=INK, linewidth=1, label=f"the paper's rate, {truth.rate:.3f}")
        finish(axes, f"{name}: s = {truth.smoothness:g}, β = {truth.beta:.3f}", "frames n", "relative error")
    steps = (
        {"task": name, "frames": count, "error": error}
        for name, run in results.items()
        for count, error in zip(run["frames"], run["error"], strict=True)
    )
    pace = pace_in_words(given.growth)
    return Findings(
        "The rate of convergence",
        "For Example 1 and a truth in Hˢ, the paper's source condition holds with ν = s/(s + 2), and θ tends to ½. "
        "With D = 2 − ν − θ(1 − ν) and β = (1 − ν)/D, it bounds the error by a multiple of n^−ν/2D.\n\n"
        f"The truths are a disc and a parabolic cap. α_0 is {ALPHA0:g}, σ is {SIGMA:g} and mesh.cells is "
        f"{given.cells}. A step is taken {pace}, up to {given.frames:,} frames; rates are fitted over the last two "
        "decades.",
        claims,
        {"rate": (figure, "A line a seed. The dashed line gives only a slope.")},
        {"rates": (rows, "Exponents r in error ≈ C n^−r.")},
        steps=steps,
    )


STUDY = Study(tasks, collect)
