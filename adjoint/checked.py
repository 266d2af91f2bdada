"""The operator of a user's model, which keeps to that model as u moves and as its inputs change."""

from copy import copy
from operator import attrgetter
from typing import Any

import numpy as np
from pyadjoint import no_annotations

from dirgnm.adjoint.choice import Chooser, UnfaithfulError
from dirgnm.adjoint.comparison import plain_run, reproduces
from dirgnm.adjoint.model_operator import ModelOperator
from dirgnm.adjoint.operator import Operator
from dirgnm.errors import NumericalError

PATIENCE_GROWTH = 4  # each comparison that holds puts off the next for so many times more evaluations


def _of_backend(name: str) -> Any:
    return property(attrgetter(f"backend.{name}"))


class CheckedOperator(Operator):
    """F from a recording, which is compared with plain runs and made anew where they differ.

    A comparison is due when u has moved further than between any two earlier ones, and else ever more rarely. Once a
    loop or a branch has shown to depend on u, it is due at every u. Copies share a back end, but each has its own u.
    """

    name, state_count, observation = _of_backend("name"), _of_backend("state_count"), _of_backend("observation")
    reciprocal, raw_is_triangle = _of_backend("reciprocal"), _of_backend("raw_is_triangle")
    observed_size, raw_size = _of_backend("observed_size"), _of_backend("raw_size")
    readout_jacobian = property(attrgetter("_linearised.readout_jacobian"))

    def __init__(self, chooser: Chooser) -> None:
        super().__init__(chooser.unknowns)
        self.model, self._chooser, self._follows_inputs = chooser.model, chooser, True
        self._varies, self._unconfirmed = False, ""
        self._patience, self._waited, self._reach = 1, 0, np.zeros(len(self.unknowns.slices))
        self._evaluated_at = self.unknowns.start
        self._record(self.unknowns.start)
        self.frame_size = self.backend.frame_size

    def _record(self, u: np.ndarray) -> None:
        self.backend, self._inputs, self._recorded, exact, self._caveats = self._chooser.choose(u)
        self._confirmed_at = u
        self._varies |= not exact

    @property
    def _linearised(self) -> ModelOperator:
        """The back end at the u of the last `evaluate`, from which a copy or a comparison may have moved it."""
        if self.backend.evaluated_at is not self._evaluated_at:
            with self._inputs.as_they_were():
                no_annotations(self.backend.evaluate)(self._evaluated_at)
        return self.backend

    @no_annotations
    def evaluate(self, u: np.ndarray) -> np.ndarray:
        """F(u), or a `NumericalError` where it has no value. Derivatives refer to this u from now on."""
        if self._follows_inputs and self.is_outdated():
            self._record(self.unknowns.start)
        moved, step = self.unknowns.extremes(u - self._confirmed_at, u - self._evaluated_at)
        self._waited += step.any()
        self._evaluated_at = u = u.copy()
        if moved.any() and (self._varies or self._waited >= self._patience or any(moved > self._reach)):
            return self._compared(u)
        with self._inputs.as_they_were():  # the tape runs the model, and any back end reads its mesh
            return self.backend.evaluate(u)

    @no_annotations
    def confirm(self, u: np.ndarray) -> bool:
        """Compare F with a plain run at `u`. False if it had to be recorded anew; else the derivatives stay."""
        backend = self.backend
        moved, lag = self.unknowns.extremes(u - self._confirmed_at, u - self._evaluated_at)
        if moved.any() and self.name != "tape":
            self._compared(u.copy() if lag.any() else self._evaluated_at)
        return self.backend is backend

    def _compared(self, u: np.ndarray) -> np.ndarray:
        with self._inputs.as_they_were():
            if self.name == "tape":  # whose F is a plain run
                return self.backend.evaluate(u)
            try:
                run = plain_run(self.model, self.unknowns, u)
            except NumericalError as error:
                self._unconfirmed = f"F could not be compared with {self.model.label} at the estimate, since {error}."
                return self.backend.evaluate(u)
            try:
                frame, same = reproduces(self.backend, run)
            except NumericalError:
                same = False
            if same:
                self._reach = np.maximum(self._reach, 2 * self.unknowns.extremes(u - self._confirmed_at)[0])
                self._patience *= PATIENCE_GROWTH
            else:
                frame = self._record_anew(u)
        self._confirmed_at, self._waited, self._unconfirmed = u, 0, ""
        return frame

    def _record_anew(self, u: np.ndarray) -> np.ndarray:
        self._chooser.require_repeatable(self._recorded)
        states, self._varies = self.state_count, True
        kept = self.backend, self._inputs, self._recorded, self._caveats, self._confirmed_at
        try:
            self._record(u)
            if self.state_count != states:
                raise UnfaithfulError(f"the number of states that {self.model.label} returns depends on u")
        except UnfaithfulError as error:  # at a trial step, a shorter one may do
            self.backend, self._inputs, self._recorded, self._caveats, self._confirmed_at = kept
            raise NumericalError(str(error)) from None
        return self.backend.evaluate(u)

    def as_it_stands(self) -> "CheckedOperator":
        """An operator that stays the present F, whatever becomes of the model's inputs."""
        if not self._follows_inputs:
            return self
        if self.is_outdated():
            no_annotations(self._record)(self.unknowns.start)
        twin = copy(self)
        twin._follows_inputs = False
        return twin

    def is_outdated(self) -> bool:
        """Whether the model's inputs differ from those of this F."""
        return self._inputs.have_changed()

    def caveats(self) -> list[str]:
        """Whether the derivatives failed their test, and whether the last comparison could not be made."""
        return self._caveats + [self._unconfirmed] * bool(self._unconfirmed)

    @property
    def lagging_pays(self) -> bool:
        """That of the back end, unless each evaluation is compared."""
        return self.backend.lagging_pays and not self._varies

    @no_annotations
    def evaluate_near(self, u: np.ndarray) -> np.ndarray | None:
        """F(u) with the derivatives left as they are; None if that saves nothing."""
        return self._linearised.evaluate_near(u) if self.lagging_pays else None

    @no_annotations
    def tangent(self, directions: np.ndarray) -> np.ndarray:
        """F' h for each row h."""
        return self._linearised.tangent(directions)

    @no_annotations
    def adjoint(self, frames: np.ndarray) -> np.ndarray:
        """F'ᵀ y for each row y."""
        return self._linearised.adjoint(frames)

    @no_annotations
    def raw_tangent(self, directions: np.ndarray) -> np.ndarray:
        """The change of the raw values for each row of `directions`."""
        return self._linearised.raw_tangent(directions)

    @no_annotations
    def raw_adjoint(self, weights: np.ndarray) -> np.ndarray:
        """The transpose of `raw_tangent`, for each row of `weights`."""
        return self._linearised.raw_adjoint(weights)

    @no_annotations
    def raw_jacobian(self) -> np.ndarray:
        """The raw values' derivative by this rank's unknowns, with a row for each raw value."""
        return self._linearised.raw_jacobian()
