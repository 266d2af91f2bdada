"""The estimator that a case describes, in whichever field of use."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.aquifer.steady import Aquifer
from dirgnm.case.load import as_case
from dirgnm.case.schema import Case
from dirgnm.case.stored import as_stored, fingerprint, refuse_changes
from dirgnm.core.calibration import Sensing
from dirgnm.core.estimator import Estimator
from dirgnm.core.state_file import read_record
from dirgnm.core.tracked import Tracked
from dirgnm.eit.tomograph import Tomograph
from dirgnm.errors import InputError
from dirgnm.forward_models.parallel import on_root
from dirgnm.problem import parts
from dirgnm.problem.problem import Problem
from dirgnm.problem.simulation import Truth
from dirgnm.stateful import State

FIELDS_OF_USE: dict[str | None, type[Problem]] = {"eit": Tomograph, "darcy": Aquifer}
LEAST_EVIDENCE = 60  # the χ² by which an estimate must beat u_0 to show objects


def field_of_use(case: Case) -> type[Problem]:
    return FIELDS_OF_USE.get(case.model.name, Problem)


def problem_of(case: Case, comm: Any = None) -> Problem:
    return field_of_use(case)(case, comm)


def case_to_resume(case: Case, path: Path) -> tuple[Case, dict[str, Any]]:
    """With the checkpoint's values for the keys that the user left open, and those that differ."""
    record = read_record(path)
    if "case/settings" not in record:
        raise InputError(f"cannot resume {path}: it was not written for a case")
    return as_stored(case, record["case/settings"], path.parent)


class Inversion(Estimator):
    """An `Estimator` whose parts come from a case.

    Args:
        case: a built-in name, the path of a case file, or what `load_case` returned.
        overrides: values for dotted keys, such as `{"mesh.cells": 40}`.
        comm: the ranks that share it. Default: all.
        resume: a checkpoint to go on from. Keys that are left to a default or a built-in case get its values.
    """

    stream: Tracked

    def __init__(
        self,
        case: Case | Problem | str | Path,
        overrides: Mapping[str, Any] | None = None,
        comm: Any = None,
        resume: str | Path | None = None,
    ) -> None:
        if not isinstance(case, Problem):
            case = as_case(case, overrides)
            case = problem_of(case_to_resume(case, Path(resume))[0] if resume else case, comm)
        self.problem, self.case = case, case.case
        problem, method = self.problem, self.case.method
        problem.settle()
        reference = problem.reference
        weighted = method.schedule == "auto" if method.weighted is None else method.weighted
        sensing = Sensing(
            problem.calibrate,
            problem.channels.used,
            problem.data_mass,
            weighted,
            reference.noise if reference else None,
            problem.offsets,
        )
        self._reference = reference.mean if reference else np.zeros(0)
        self._settings = on_root(problem.comm, lambda: fingerprint(self.case))
        super().__init__(problem.operator, problem.penalty, sensing=sensing, **parts.keywords(self.case))
        if resume:
            self.restore(resume)

    def image(self) -> dict[str, np.ndarray]:
        """The estimate on a grid of pixels, with the keys of `image.npz`."""
        return {**self.problem.raster.axes, "estimate": self.problem.raster.image(self.values)}

    def labels(self) -> np.ndarray:
        """On the pixels of `image`: 1 for objects below u_0, 2 for those above, else 0."""
        if self.last is None or self.solver.evidence(self.target()) < LEAST_EVIDENCE:
            return np.zeros(self.problem.raster.inside.shape, dtype=np.uint8)
        return self.problem.labels(self.problem.raster.image(self.values - self.solver.start))

    def drift(self) -> dict[str, Any]:
        """How the background and the contacts have changed since the calibration, where the case allows for it."""
        return self.observed.nuisance_estimates(self.solver.frame) if self.observed.has_values else {}

    def caveats(self) -> list[str]:
        return [*super().caveats(), *self.problem.caveats()]

    def state(self) -> dict[str, Any]:
        return super().state() | {"case/settings": self._settings, "case/reference": self._reference}

    def _verify(self, state: State) -> None:
        """By the case's keys: its numbers may differ, since the calibration is made again."""
        on_root(self.comm, lambda: refuse_changes(self.case, state["case/settings"], "the checkpoint"))
        stored, present = state["case/reference"], self._reference
        if stored.shape != present.shape or not np.allclose(stored, present, rtol=1e-9, atol=0, equal_nan=True):
            raise InputError("cannot resume: the reference is not the one that the run began with")


def simulate(
    case: Case | str | Path, frames: int, overrides: Mapping[str, Any] | None = None, comm: Any = None
) -> Iterator[np.ndarray]:
    """The first `frames` frames Y_n = F(u†) + σ ξ_n of a case with a truth u†, on every rank.

    The other arguments are those of `Inversion`.
    """
    truth = Truth(problem_of(as_case(case, overrides), comm))
    return truth.frames(frames)
