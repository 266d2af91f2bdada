"""A tape whose blocks feed each other, as steps between numbered variables. The first variables are the unknowns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dirgnm.adjoint.templates import Template
from dirgnm.numerics.algebra import SparseMatrix

WHOLE = slice(None)


class Term(NamedTuple):
    """`weight` times the part `source` of a variable, to be added to the part `target` of another.

    With a `spreading` matrix, the term is its transpose times the variable.
    """

    variable: int
    weight: float = 1.0
    source: slice | np.ndarray = WHOLE
    target: slice | np.ndarray = WHOLE
    spreading: SparseMatrix | None = None

    def add(self, values: np.ndarray, sums: np.ndarray) -> None:
        """Add the term to each row of `sums`, for that row of the variable's `values`."""
        part = self.spreading.transposed_times(values) if self.spreading else values[:, self.source]
        sums[:, self.target] += self.weight * part

    def add_transposed(self, duals: np.ndarray, sums: np.ndarray) -> None:
        """The transpose of `add`."""
        part = self.spreading.times(duals) if self.spreading else duals[:, self.target]
        sums[:, self.source] += self.weight * part


@dataclass(frozen=True)
class LinearCombination:
    """A step that adds up parts of variables: an assignment, the way into or out of a mixed space, or a load."""

    output: int
    size: int
    terms: tuple[Term, ...]
    offset: float = 0.0

    @property
    def reads(self) -> tuple[int, ...]:
        """The variables that it needs."""
        return tuple(term.variable for term in self.terms)


@dataclass(frozen=True)
class TemplateStep:
    """A solve, an assembly or an interpolation: a template with this step's inputs."""

    output: int
    template: Template
    inputs: tuple[int, ...]
    constants: tuple[np.ndarray, ...]
    boundary: np.ndarray | None = None  # the values at an equation's fixed nodes
    guess: int | None = None  # where Newton's method starts
    load: int | None = None  # a Cofunction that is added to the residual

    @property
    def reads(self) -> tuple[int, ...]:
        """The variables that it needs."""
        return *self.inputs, *(each for each in (self.guess, self.load) if each is not None)


@dataclass
class Chain:
    """The steps from the unknowns to the variables `outputs`, which are the model's states."""

    steps: list[LinearCombination | TemplateStep] = field(default_factory=list)
    given: dict[int, np.ndarray] = field(default_factory=dict)  # the variables that do not depend on u
    spaces: list[Any] = field(default_factory=list)  # of each variable
    outputs: list[int] = field(default_factory=list)
