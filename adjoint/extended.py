"""Unknowns that live on a boundary, for a model that takes Functions of the whole mesh."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.adjoint.wrapped import WrappedOperator
from dirgnm.forward_models.boundary import Extension, is_on_boundary
from dirgnm.numerics.dofs import own_values, set_values


def with_boundary_unknowns(make: Callable[[Any], Operator], start: Any) -> Any:
    """The operator that `make` gives for a start. Unknowns of a `boundary_mesh` reach it extended to the whole mesh."""
    given = start if isinstance(start, Sequence) else [start]
    if any(isinstance(each, fd.Function) and is_on_boundary(each.function_space()) for each in given):
        return ExtendedOperator(make, start)
    return make(start)


class ExtendedOperator(WrappedOperator):
    """F(E u), where E is each boundary unknown's `Extension`. It lies outside the tape, so any back end serves."""

    def __init__(self, make: Callable[[Any], Operator], start: Any) -> None:
        super().__init__(start)
        self._extensions = [Extension(space) if is_on_boundary(space) else None for space in self.unknowns.spaces]
        starts = [
            set_values(fd.Function(extension.whole, name=each.name()), extension.of(own_values(each)[None])[0])
            if extension
            else each
            for each, extension in zip(self.unknowns.functions(self.unknowns.start), self._extensions, strict=True)
        ]
        self.backend = make(starts if isinstance(start, Sequence) else starts[0])

    def _extended(self, rows: np.ndarray) -> np.ndarray:
        parts = zip(self._extensions, self.unknowns.slices, strict=True)
        return np.hstack([extension.of(rows[:, own]) if extension else rows[:, own] for extension, own in parts])

    def _transposed(self, rows: np.ndarray) -> np.ndarray:
        parts = zip(self._extensions, self.backend.unknowns.slices, strict=True)
        return np.hstack(
            [extension.transposed(rows[:, own]) if extension else rows[:, own] for extension, own in parts]
        )

    def evaluate(self, u: np.ndarray) -> np.ndarray:
        """F(E u), or a `NumericalError` where it has no value. Derivatives refer to this u from now on."""
        return self.backend.evaluate(self._extended(u[None])[0])

    def as_it_stands(self) -> Operator:
        """An operator that stays the present F, whatever becomes of the model's inputs."""
        if (fixed := self.backend.as_it_stands()) is self.backend:
            return self
        made = copy(self)
        made.backend = fixed
        return made

    def is_outdated(self) -> bool:
        """Whether the model's inputs differ from those of this F."""
        return self.backend.is_outdated()

    def confirm(self, u: np.ndarray) -> bool:
        """Make sure that F at E `u` is the user's model. If it was not, returns False, and `evaluate` must follow."""
        return self.backend.confirm(self._extended(u[None])[0])

    def caveats(self) -> list[str]:
        """What to distrust in F or its derivatives."""
        return self.backend.caveats()
