"""Find the line at which u escapes the tape, by comparing two runs of a model.

A block whose own data differ between them has got u by another way than the tape. The last number or array that the
model took from Firedrake before, and that differs too, is the likely way.
"""

import linecache
import sys
from contextlib import suppress
from dataclasses import dataclass
from traceback import walk_tb
from types import FrameType
from typing import Any

import numpy as np
import ufl

from dirgnm.adjoint.interception import FIELDS
from dirgnm.adjoint.recording import record
from dirgnm.adjoint.replay import FaithfulTape, expressions_of
from dirgnm.errors import NumericalError
from dirgnm.forward_models.model import Model
from dirgnm.numerics.dofs import own_values

FIREDRAKE = {"firedrake", "pyop2", "pyadjoint"}
RECORDERS = ("pyadjoint", "firedrake.adjoint_utils")
LIBRARIES = FIREDRAKE | {"dirgnm", "ufl", "irksome", "petsc4py", "numpy", "contextlib", "functools", "decorator"}


@dataclass(frozen=True)
class Escape:
    """Lines of the user's code, as text. Either may be unknown."""

    enters: str | None  # where a block gets data that depend on u; "" for the states that are returned
    leaves: str | None  # where u was last read


class _WatchedTape(FaithfulTape):
    """Notes the user's line of each block, and of each read, in their order."""

    def __init__(self) -> None:
        super().__init__(thorough=True)
        self.events: list[tuple[str, Any]] = []

    def add_block(self, block: Any) -> int:
        frame: FrameType | None = sys._getframe()
        while frame and _package(frame) in LIBRARIES:
            frame = frame.f_back
        self.events.append((_line(frame) if frame else "", block))
        return super().add_block(block)

    def note_read(self, frame: FrameType, event: str, result: Any) -> None:
        caller, is_values = frame.f_back, event == "return" and isinstance(result, (float, np.ndarray))
        if is_values and caller and _package(frame) in FIREDRAKE and _package(caller) not in LIBRARIES:
            self.events.append((_line(caller), hash(np.asarray(result).tobytes())))


def find_escape(model: Model, first: list[Any], second: list[Any], comm: Any) -> Escape:
    """Compare runs at two values of the unknowns. All ranks get the same answer."""
    enters = leaves = None
    with suppress(NumericalError):
        for (line, is_read, data), other in zip(_trace(model, first), _trace(model, second), strict=False):
            if line != other[0]:
                break  # the runs have taken different branches
            if data != other[2]:
                enters, leaves = (None, line) if is_read else (line, leaves)
                if not is_read:
                    break
    return min(comm.allgather(Escape(enters, leaves)), key=lambda each: (each.enters is None, each.leaves is None))


def arose_in_recording(error: Exception) -> bool:
    """Whether an `error` is pyadjoint's, and has not merely come through the wrappers of a call that it records."""
    frames = [frame for frame, _ in walk_tb(error.__traceback__)]
    recording = (each for each in frames if str(each.f_globals.get("__name__")).startswith(RECORDERS))
    return any(each is frames[-1] or each.f_code.co_name != "wrapper" for each in recording)


def users_line(error: Exception) -> str | None:
    """The innermost line of the user's code through which an `error` has come."""
    lines = [_line(frame, number) for frame, number in walk_tb(error.__traceback__) if _package(frame) not in LIBRARIES]
    return lines[-1] if lines else None


def _trace(model: Model, controls: list[Any]) -> list[tuple[str, bool, Any]]:
    """Each event's line, whether it is a read, and its data."""
    tape, profiler = _WatchedTape(), sys.getprofile()
    sys.setprofile(tape.note_read)
    try:
        recording = record(model, controls, tape)
    finally:
        sys.setprofile(profiler)
    varying = recording.varying()

    def values(variables: list[Any], skipped: Any = None) -> list[int]:
        own = (v for v in variables if v not in varying and isinstance(v.output, FIELDS) and v.output is not skipped)
        return [hash(own_values(each.saved_output).tobytes()) for each in own]

    def data(block: Any) -> Any:
        forms = [_signature(each) for each in expressions_of(block)]
        numbers = [
            float(v.output) for v in block.get_dependencies() if v not in varying and isinstance(v.output, float)
        ]
        constants = sorted(each.tobytes() for each in tape.constants(block).values())
        return forms, numbers, constants, values(block.get_dependencies(), getattr(block, "func", None))

    found = [(line, isinstance(each, int), each if isinstance(each, int) else data(each)) for line, each in tape.events]
    return [*found, ("", False, values(recording.outputs))]


def _signature(expression: Any) -> Any:
    """Numbers that were written into an expression are part of it."""
    if isinstance(expression, ufl.FormSum):
        return [_signature(each) for each in expression.components()]
    if isinstance(expression, ufl.Form):
        return expression.signature()
    numbers = ufl.algorithms.analysis.extract_type(expression, ufl.classes.ScalarValue)
    return sorted(float(each) for each in numbers)


def _package(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


def _line(frame: FrameType, number: int = 0) -> str:
    file, number = frame.f_code.co_filename, number or frame.f_lineno
    text = linecache.getline(file, number).partition("  #")[0].strip()
    return f"{file}, line {number}" + (f" (`{text}`)" if 0 < len(text) <= 100 else "")
