"""What a recorded model reads without computing it, such as a load that its user changes between frames."""

from contextlib import AbstractContextManager
from itertools import compress
from typing import Any

import numpy as np

from dirgnm.adjoint.interception import FIELDS
from dirgnm.adjoint.recording import RecordedTape
from dirgnm.adjoint.replay import set_to, values_of
from dirgnm.numerics.dofs import own_values
from dirgnm.numerics.parallel import total


class Inputs:
    """The Constants and Functions that a run has read and left as they were, with their values in that run."""

    def __init__(self, recording: RecordedTape, comm: Any) -> None:
        self._comm, blocks = comm, recording.tape.get_blocks()
        written = {id(each.output) for each in (*recording.controls, *(v for b in blocks for v in b.get_outputs()))}
        read = dict.fromkeys(each for block in blocks for each in block.get_dependencies())
        seen = [(v.output, own_values(v.saved_output)) for v in read if isinstance(v.output, FIELDS)]
        seen = [(each, values) for each, values in seen if id(each) not in written]
        written = {id(each) for each, _ in self._changed(seen)}
        self._fields = list({id(each): (each, values) for each, values in seen if id(each) not in written}.values())
        # Each rank keeps its own list of these, since it may read other ones, or in another order.
        first = ((each, values) for each, values in recording.tape.first_values.items() if values is not None)
        self._constants = [(each, values) for each, values in first if not _differs(each, values)]

    def have_changed(self) -> bool:
        """Whether any has another value now."""
        return bool(total(self._comm, sum(_differs(*pair) for pair in self._fields + self._constants)))

    def as_they_were(self) -> AbstractContextManager[None]:
        """In this block they have the values of the recorded run."""
        return set_to(self._changed(self._fields) + [pair for pair in self._constants if _differs(*pair)])

    def _changed(self, fields: list[tuple[Any, np.ndarray]]) -> list[tuple[Any, np.ndarray]]:
        """Those that differ on any rank."""
        return list(compress(fields, total(self._comm, [_differs(*pair) for pair in fields])))


def _differs(source: Any, values: np.ndarray) -> bool:
    return not np.array_equal(values_of(source), values, equal_nan=True)
