"""`Designed`: the part of an `Estimator` that takes frames under different loads, or from different sensors.

Each such design gets channels of its own, and a frame leaves those of the others blank.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dirgnm.adjoint.operator import Operator
from dirgnm.adjoint.stacked import StackedOperator
from dirgnm.core.calibration import MeasurementModel
from dirgnm.core.resumable import Resumable
from dirgnm.data.frame import Frame, as_numbers
from dirgnm.errors import InputError
from dirgnm.numerics.parallel import together, total


class Design(NamedTuple):
    """An operator of the user's, and its F for one setting of the model's inputs."""

    given: Operator
    fixed: Operator


class Designed(Resumable):
    """A frame is fitted by the model as it stands when the frame comes."""

    def __init__(self, operator: Operator, *arguments: Any, **keywords: Any) -> None:
        super().__init__(self._only(operator), *arguments, **keywords)
        self._previewing = self._chosen = False

    def _only(self, operator: Operator) -> Operator:
        with together(operator.comm):
            self._given, self._designs = operator, [Design(operator, operator.as_it_stands())]
        return self._designs[0].fixed

    def use(self, operator: Operator) -> None:
        """Take the frames that follow as those of `operator`, which has the same unknowns. Earlier ones still count."""
        self._place_of(operator, may_replace=not (self._chosen or np.ndim(self.measurement.used)))
        self._given, self._chosen = operator, True

    def require_same_unknowns(self, operator: Operator) -> None:
        """Raise an `InputError` unless the unknowns of `operator` have the nodes of ours, in the same order."""
        if operator.unknowns.count != self.unknowns.count:
            raise InputError(f"the new operator has {operator.unknowns.count} unknowns, and not {self.unknowns.count}")
        ours, theirs = self.unknowns.places, operator.unknowns.places
        if total(self.comm, ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-9, atol=0)):
            raise InputError("the unknowns of the new operator lie on another mesh")

    def _index_of(self, operator: Operator) -> int | None:
        is_it = (each.given is operator and not each.fixed.is_outdated() for each in self._designs)
        return next((index for index, found in enumerate(is_it) if found), None)

    def _place_of(self, operator: Operator, may_replace: bool) -> slice:
        """The channels of the operator as it stands. New ones are appended, or may replace those that no frame had."""
        if may_replace and not self.frames and len(self._designs) == 1 and self._index_of(operator) is None:
            self.replace_channels(operator)
        if (index := self._index_of(operator)) is None:
            self.require_same_unknowns(operator)
            with together(self.comm):
                new = Design(operator, operator.as_it_stands())
            # Recording it anew has undone the change if the model sets that value itself.
            if (index := self._index_of(operator)) is None:
                if self._previewing or np.ndim(self.measurement.used):
                    raise InputError("the model's loads or sensors cannot change within a preview, or in a case")
                super().append_channels(StackedOperator([each.fixed for each in (*self._designs, new)]))
                self._designs, index = [*self._designs, new], -1
        return self.operator.places[index] if isinstance(self.operator, StackedOperator) else slice(0, self.frame_size)

    def receive(self, frame: Frame) -> None:
        """Fold a `Frame` into the data, without a step. Every frame comes this way."""
        place, name = self._place_of(self._given, may_replace=True), f"frame {self.frames + 1}"
        self.stream.several_designs = len(self._designs) > 1
        if len(self._designs) == 1:
            return super().receive(frame)

        def spread(values: Any) -> np.ndarray:
            whole, values = np.full(self.frame_size, np.nan), as_numbers(values, name, place.stop - place.start)
            whole[place] = values
            return whole

        errors = None if frame.errors is None else spread(frame.errors)
        return super().receive(replace(frame, values=spread(frame.values), errors=errors))

    def preview(self, frames: Iterable[Any], times: Iterable[float | None] | None = None) -> None:
        """Begin afresh with a look at a whole recording. Given again, each frame then draws on the later ones too."""
        self._previewing = True
        try:
            super().preview(frames, times)
        finally:
            self._previewing = False

    def append_channels(self, operator: Operator, measurement: MeasurementModel | None = None) -> None:
        """Go on with an `operator` whose outputs are the present ones and then more, which were NaN so far."""
        self.require_same_unknowns(operator)
        with together(self.comm):
            fixed = operator.as_it_stands()
        super().append_channels(fixed, measurement)
        self._given, self._designs = operator, [Design(operator, fixed)]

    def replace_channels(self, operator: Operator, measurement: MeasurementModel | None = None) -> None:
        """Go on with an `operator` whose outputs have another meaning. The data are forgotten."""
        self.require_same_unknowns(operator)
        super().replace_channels(self._only(operator), measurement)
