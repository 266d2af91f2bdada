"""Unknowns that live on a boundary, for a model that takes Functions of the whole mesh."""

from collections.abc import Callable, Sequence
from copy import copy
from operator import attrgetter
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.forward_models.boundary import Extension, is_on_boundary
from dirgnm.numerics.dofs import own_values, set_values


def with_boundary_unknowns(make: Callable[[Any], Operator], start: Any) -> Any:
    """The operator that `make` gives for a start. Unknowns of a `boundary_mesh` reach it extended to the whole mesh."""
    given = start if isinstance(start, Sequence) else [start]
    if any(isinstance(each, fd.Function) and is_on_boundary(each.function_space()) for each in given):
        return ExtendedOperator(make, start)
    return make(start)


def _of_whole(name: str) -> Any:
    return property(attrgetter(f"whole.{name}"))


class ExtendedOperator(Operator):
    """F(E u), where E is each boundary unknown's `Extension`. It is applied outside the tape, so any back end serves.

    Attributes:
        whole: F. What this class lacks, such as `model`, is taken from it.
    """

    # `Operator` has defaults for these, which would hide them from `__getattr__`.
    name, reciprocal, raw_is_triangle = _of_whole("name"), _of_whole("reciprocal"), _of_whole("raw_is_triangle")
    holds_jacobian, lagging_pays = _of_whole("holds_jacobian"), _of_whole("lagging_pays")
    readout_jacobian = _of_whole("readout_jacobian")
    observed_size, raw_size = _of_whole("observed_size"), _of_whole("raw_size")

    def __init__(self, make: Callable[[Any], Operator], start: Any) -> None:
        super().__init__(start)
        self._extensions = [Extension(space) if is_on_boundary(space) else None for space in self.unknowns.spaces]
        starts = [
            set_values(fd.Function(extension.whole, name=each.name()), extension.of(own_values(each)[None])[0])
            if extension
            else each
            for each, extension in zip(self.unknowns.functions(self.unknowns.start), self._extensions, strict=True)
        ]
        self.whole: Any = make(starts if isinstance(start, Sequence) else starts[0])

    def __getattr__(self, name: str) -> Any:
        if name == "whole":  # not made yet
            raise AttributeError(name)
        return getattr(self.whole, name)

    def _extended(self, rows: np.ndarray) -> np.ndarray:
        parts = zip(self._extensions, self.unknowns.slices, strict=True)
        return np.hstack([extension.of(rows[:, own]) if extension else rows[:, own] for extension, own in parts])

    def _transposed(self, rows: np.ndarray) -> np.ndarray:
        parts = zip(self._extensions, self.whole.unknowns.slices, strict=True)
        return np.hstack(
            [extension.transposed(rows[:, own]) if extension else rows[:, own] for extension, own in parts]
        )

    def evaluate(self, u: np.ndarray) -> np.ndarray:
        """F(E u), or a `NumericalError` where it has no value. Derivatives refer to this u from now on."""
        return self.whole.evaluate(self._extended(u[None])[0])

    def evaluate_near(self, u: np.ndarray) -> np.ndarray | None:
        """F(E u) with the derivatives left as they are; None if that saves nothing."""
        return self.whole.evaluate_near(self._extended(u[None])[0])

    def tangent(self, directions: np.ndarray) -> np.ndarray:
        """F' E h for each row h."""
        return self.whole.tangent(self._extended(directions))

    def adjoint(self, frames: np.ndarray) -> np.ndarray:
        """Eᵀ F'ᵀ y for each row y."""
        return self._transposed(self.whole.adjoint(frames))

    def raw_tangent(self, directions: np.ndarray) -> np.ndarray:
        """The change of the raw values for each row of `directions`."""
        return self.whole.raw_tangent(self._extended(directions))

    def raw_adjoint(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `raw_tangent`, for each row of `weights`."""
        return self._transposed(self.whole.raw_adjoint(weights))

    def as_it_stands(self) -> Operator:
        """An operator that stays the present F, whatever becomes of the model's inputs."""
        if (fixed := self.whole.as_it_stands()) is self.whole:
            return self
        made = copy(self)
        made.whole = fixed
        return made

    def is_outdated(self) -> bool:
        """Whether the model's inputs differ from those of this F."""
        return self.whole.is_outdated()

    def confirm(self, u: np.ndarray) -> bool:
        """Make sure that F at E `u` is the user's model. If it was not, returns False, and `evaluate` must follow."""
        return self.whole.confirm(self._extended(u[None])[0])

    def caveats(self) -> list[str]:
        """What to distrust in F or its derivatives."""
        return self.whole.caveats()
