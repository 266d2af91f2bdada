"""The operator of a user's model, which keeps to that model as u moves and as its inputs change."""

from contextlib import nullcontext
from copy import copy

import numpy as np
from pyadjoint import no_annotations

from dirgnm.adjoint.choice import Chooser, UnfaithfulError
from dirgnm.adjoint.comparison import plain_run, reproduces
from dirgnm.adjoint.model_operator import ModelOperator
from dirgnm.adjoint.wrapped import WrappedOperator
from dirgnm.errors import NumericalError

PATIENCE_GROWTH = 4  # each comparison that holds puts off the next for so many times more evaluations


class CheckedOperator(WrappedOperator):
    """F from a recording, which is compared with plain runs and made anew where they differ.

    A comparison is due when u has moved further than between any two earlier ones, and else ever more rarely. Once a
    loop or a branch has shown to depend on u, it is due at every u. The tape needs none, since its F is a plain run.
    Copies share a back end, but each has its own u.
    """

    def __init__(self, chooser: Chooser) -> None:
        super().__init__(chooser.unknowns)
        self._chooser, self._follows_inputs = chooser, True
        self._varies, self._unconfirmed = False, ""
        self._patience, self._waited, self._reach = 1, 0, np.zeros(len(self.unknowns.slices))
        self._evaluated_at = self.unknowns.start
        self._record(self.unknowns.start)
        self.frame_size = self.backend.frame_size

    def _record(self, u: np.ndarray, state_count: int | None = None) -> None:
        self.backend, self._inputs, self._recorded, exact, self._caveats = self._chooser.choose(u, state_count)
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
        is_due = moved.any() and (self._varies or self._waited >= self._patience or any(moved > self._reach))
        # The tape runs the model, and any back end reads its mesh. Inputs that are followed are the recorded ones now.
        with nullcontext() if self._follows_inputs else self._inputs.as_they_were():
            return self._compared(u) if is_due and self.name != "tape" else self.backend.evaluate(u)

    @no_annotations
    def confirm(self, u: np.ndarray) -> bool:
        """Compare F with a plain run at `u`. False if it had to be recorded anew; else the derivatives stay."""
        backend = self.backend
        moved, lag = self.unknowns.extremes(u - self._confirmed_at, u - self._evaluated_at)
        if moved.any() and self.name != "tape":
            with self._inputs.as_they_were():
                self._compared(u.copy() if lag.any() else self._evaluated_at)
        return self.backend is backend

    def _compared(self, u: np.ndarray) -> np.ndarray:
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
        self._varies = True
        try:
            self._record(u, self.state_count)
        except UnfaithfulError as error:  # at a trial step, a shorter one may do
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
    def raw_jacobian(self) -> np.ndarray:
        """The raw values' derivative by this rank's unknowns, with a row for each raw value."""
        return self._linearised.raw_jacobian()
