"""The runs behind the paper's figures, for each of its examples."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from dirgnm.case.load import load_case
from dirgnm.studies.study import Task
from dirgnm.studies.trial import trial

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
        return [task for case in self.cases for task in self._tasks_of(case, self.sizes[size])]

    def _tasks_of(self, case: str, given: ExampleSize) -> Iterator[Task]:
        shared = {"mesh.cells": given.cells, "run.past_minimum": not self.whole_curves, "run.pictures": True}
        classical = shared | {"method.name": "classical", "method.steps": given.steps, "data.frames": 1}
        changes: list[dict[str, Any]] = [{"data.sigma": 0}, {}, {"data.frames": given.frames}]
        for data, keys in zip(CLASSICAL_DATA, changes, strict=True):
            yield trial(f"{case}-{data}", case, classical | keys, 5 * given.steps)
        # The hybrid's second part starts from a small α, so it gets half the steps.
        hybrid = shared | {"method.beta": self.beta, "method.steps": given.steps // 2, "data.frames": given.frames}
        yield trial(f"{case}-hybrid-{self.beta:g}", case, hybrid, given.frames + 5 * given.steps)
        coarse, mesh = (given.sweep_cells / given.cells) ** 2, {"mesh.cells": given.sweep_cells}
        if given.sweep_cells != given.cells:
            yield trial(f"{case}-sweep-noise-free", case, classical | mesh | changes[0], 5 * given.steps * coarse)
        for beta in self.betas:
            last = min(given.sweep_frames, round((load_case(case).method.alpha0 / SMALLEST_ALPHA) ** (1 / beta)))
            keys = mesh | {"method.name": "dynamic", "method.beta": beta, "data.frames": last}
            yield trial(
                f"{case}-sweep-{beta:g}", case, keys | {"run.most_rise": HOPELESS_RISE}, given.sweep_frames * coarse
            )
