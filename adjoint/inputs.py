"""What a recorded model reads without computing it, such as a load that its user changes between frames."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.interception import FIELDS
from dirgnm.adjoint.recording import RecordedTape
from dirgnm.numerics.dofs import constant_values, own_values, set_constant, set_values
from dirgnm.numerics.parallel import total


class Inputs:
    """The Constants and Functions that a run has read and left as they were, with their values in that run."""

    def __init__(self, recording: RecordedTape, comm: Any) -> None:
        self._comm, blocks = comm, recording.tape.get_blocks()
        written = {id(each.output) for each in (*recording.controls, *(v for b in blocks for v in b.get_outputs()))}
        read = dict.fromkeys(each for block in blocks for each in block.get_dependencies())
        seen = [(v.output, own_values(v.saved_output)) for v in read if isinstance(v.output, FIELDS)]
        seen += [pair for block in blocks for pair in recording.tape.constants(block).items()]
        seen = [(each, values) for each, values in seen if id(each) not in written]
        written = {id(each) for (each, _), differs in zip(seen, self._differing(seen), strict=True) if differs}
        self._values = list({id(each): (each, values) for each, values in seen if id(each) not in written}.values())

    def have_changed(self) -> bool:
        """Whether any has another value now."""
        return bool(self._differing(self._values).any())

    @contextmanager
    def as_they_were(self) -> Iterator[None]:
        """In this block they have the values of the recorded run."""
        changed = [pair for pair, differs in zip(self._values, self._differing(self._values), strict=True) if differs]
        present = [(each, _values_of(each)) for each, _ in changed]
        try:
            _write(changed)
            yield
        finally:
            _write(present)

    def _differing(self, pairs: list[tuple[Any, np.ndarray]]) -> np.ndarray:
        own = [not np.array_equal(_values_of(each), values, equal_nan=True) for each, values in pairs]
        return total(self._comm, own) > 0


def _values_of(source: Any) -> np.ndarray:
    return constant_values(source) if isinstance(source, fd.Constant) else own_values(source)


def _write(pairs: list[tuple[Any, np.ndarray]]) -> None:
    for target, values in pairs:
        (set_constant if isinstance(target, fd.Constant) else set_values)(target, values)
