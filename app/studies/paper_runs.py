"""The runs behind the paper's figures, for each of its examples."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dirgnm.case.load import load_case
from dirgnm.studies.study import Result, Task
from dirgnm.studies.trial import Trial, resolved

TRUTHS = ("smooth", "discontinuous")
CLASSICAL_DATA = ("noise-free", "single", "averaged")
HOPELESS_RISE = 4.0  # a sweep ends at this multiple of its least error: steps at a vanishing α are slow
SMALLEST_ALPHA = 1e-12  # and at this α, not far above where rounding errors stop the linear solver


@dataclass(frozen=True)
class ExampleSize:
    """The mesh, frames and steps of an example's comparison, and those of its sweep of β."""

    cells: int
    frames: int
    steps: int  # the most classical ones
    sweep_cells: int
    sweep_frames: int


@dataclass(frozen=True)
class Example:
    """One of the paper's examples: a model with a smooth and a discontinuous truth."""

    model: str
    title: str
    betas: tuple[float, ...]  # ascending
    sizes: Mapping[str, ExampleSize]
    whole_curves: bool = False  # go on past the least error, where steps are cheap

    @property
    def cases(self) -> list[str]:
        """The names of its two built-in cases."""
        return [f"{self.model}-{truth}" for truth in TRUTHS]

    @property
    def beta(self) -> float:
        """The paper's choice for the hybrid."""
        return load_case(self.cases[0]).method.beta

    def tasks(self, size: str) -> list[Task]:
        """List the example's tasks at one of its `sizes`."""
        given, listed = self.sizes[size], []
        coarse = (given.sweep_cells / given.cells) ** 2
        for case in self.cases:
            inputs = resolved(case, {})
            shared = {"case": case, "cells": given.cells, "steps": given.steps, "whole": self.whole_curves}
            for data, frames in zip(CLASSICAL_DATA, (0, 1, given.frames), strict=True):
                listed.append(Task(f"{case}-{data}", classical, shared | {"frames": frames}, 5 * given.steps, inputs))
            settings, cost = shared | {"frames": given.frames, "beta": self.beta}, given.frames + 5 * given.steps
            listed.append(Task(f"{case}-hybrid-{self.beta:g}", hybrid, settings, cost, inputs))
            if given.sweep_cells != given.cells:
                settings = shared | {"cells": given.sweep_cells, "frames": 0}
                listed.append(Task(f"{case}-sweep-noise-free", classical, settings, 5 * given.steps * coarse, inputs))
            for beta in self.betas:
                settings = {"case": case, "cells": given.sweep_cells, "frames": given.sweep_frames, "beta": beta}
                listed.append(Task(f"{case}-sweep-{beta:g}", sweep, settings, given.sweep_frames * coarse, inputs))
        return listed


def classical(comm: Any, case: str, cells: int, steps: int, whole: bool, frames: int) -> Result:
    """The classical method on the mean of `frames` frames; 0 stands for noise-free data."""
    keys = {"mesh.cells": cells, "method.name": "classical", "method.steps": steps}
    trial = Trial(case, keys if frames else keys | {"data.sigma": 0}, comm)
    trial.add_frames(frames or 1)
    trace = trial.classical(until_past_minimum=not whole)
    images = {"best": trial.image(trace.best_values), "truth": trial.image(trial.truth.values)}
    return trace.columns() | images | trial.inversion.problem.raster.axes


def hybrid(comm: Any, case: str, cells: int, steps: int, whole: bool, frames: int, beta: float) -> Result:
    """The hybrid method. Its second part starts from a small α, so it gets half the classical `steps`."""
    trial = Trial(case, {"mesh.cells": cells, "method.beta": beta, "method.steps": steps // 2}, comm)
    first = trial.dynamic(range(1, frames + 1)).columns("dynamic_")
    first["dynamic_last"] = trial.image(trial.inversion.values)
    second = trial.classical(until_past_minimum=not whole)
    return first | second.columns() | {"best": trial.image(second.best_values)}


def sweep(comm: Any, case: str, cells: int, frames: int, beta: float) -> Result:
    """The dynamic method with this β, until the frames end, the error has diverged or α has vanished."""
    trial = Trial(case, {"mesh.cells": cells, "method.name": "dynamic", "method.beta": beta}, comm)
    last = min(frames, round((trial.inversion.case.method.alpha0 / SMALLEST_ALPHA) ** (1 / beta)))
    return trial.dynamic(range(1, last + 1), HOPELESS_RISE).columns()
