"""An inversion of simulated frames, with the error of every iterate. The truth only ever judges."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from dirgnm.case.load import load_case
from dirgnm.inversion import Inversion
from dirgnm.problem.simulation import Truth
from dirgnm.steps import Step
from dirgnm.studies.study import Result

# The minimum counts as passed once the error has stayed above it for so many steps, and is this much higher.
STEPS_PAST_MINIMUM, RISE_PAST_MINIMUM = 3, 1.05
# With few observations the iterates tend to a limit that fits them all, and the error only levels off.
LEVELLED_OFF = 1e-4


def resolved(case: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    """A case's settings for `Task.inputs`, so that a change to a built-in case makes its tasks run again."""
    return load_case(case, keys).model_dump(mode="json", exclude_defaults=True)


class Trace:
    """The steps of one phase, and the iterate with the least error."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.errors: list[float] = []
        self.least = np.inf
        self.best_values = np.empty(0)

    def record(self, step: Step, error: float, values: np.ndarray) -> None:
        """Add a step with the error of its iterate, and keep that iterate if it is the best so far."""
        self.steps.append(step)
        self.errors.append(error)
        if error < self.least:
            self.least, self.best_values = error, values.copy()

    @property
    def passed_minimum(self) -> bool:
        """Whether the error has risen again or levelled off."""
        latest = self.errors[-STEPS_PAST_MINIMUM - 1 :]
        if len(latest) > STEPS_PAST_MINIMUM and np.ptp(latest) < LEVELLED_OFF * self.least:
            return True
        since = len(self.errors) - 1 - int(np.argmin(self.errors))
        return since >= STEPS_PAST_MINIMUM and self.errors[-1] > RISE_PAST_MINIMUM * self.least

    def columns(self, prefix: str = "") -> Result:
        """The steps' frames, α, misfits, lengths and errors as arrays, with `prefix` before each name."""
        names = ("frames", "alpha", "misfit", "length")
        columns = {name: np.array([getattr(step, name) for step in self.steps]) for name in names}
        return {prefix + name: column for name, column in (columns | {"error": np.array(self.errors)}).items()}


class Trial:
    """An inversion of a case's simulated frames.

    `clean_frame` is F(u†) if an earlier trial has it, which saves the solve on the data's mesh.
    """

    def __init__(self, case: str, keys: Mapping[str, Any], comm: Any, clean_frame: np.ndarray | None = None) -> None:
        self.inversion = Inversion(case, keys, comm)
        self.truth = Truth(self.inversion.problem)
        if clean_frame is not None:
            self.truth.clean_frame = clean_frame

    @property
    def error(self) -> float:
        """The present iterate's relative error in L²."""
        return self.truth.error(self.inversion.values)

    def add_frames(self, until: int) -> None:
        """Add simulated frames up to the one numbered `until`, without a step."""
        for number in range(self.inversion.frames + 1, until + 1):
            self.inversion.add(self.truth.frame(number))

    def dynamic(self, counts: Iterable[int], most_rise: float = np.inf) -> Trace:
        """A dynamic step after each of these frame counts, or until the error is `most_rise` times its least."""
        trace = Trace()
        for count in counts:
            self.add_frames(count)
            step = self.inversion.dynamic_step()
            assert step
            trace.record(step, self.error, self.inversion.values)
            if trace.errors[-1] > most_rise * trace.least:
                break
        return trace

    def classical(self, until_past_minimum: bool = False) -> Trace:
        """The case's classical steps. Ending them past the minimum saves time, and changes no iterate."""
        trace = Trace()
        for step in self.inversion.classical_steps():
            trace.record(step, self.error, self.inversion.values)
            if until_past_minimum and trace.passed_minimum:
                break
        return trace

    def image(self, values: np.ndarray) -> np.ndarray:
        """A picture of the field with these values."""
        return self.inversion.problem.raster.image(values).astype(np.float32)


def growing_counts(last: int, growth: float) -> Iterator[int]:
    """Frame counts from 1 to `last`, each about `growth` times the one before."""
    count = 1
    while count < last:
        yield count
        count = max(count + 1, int(count * growth))
    yield last


def pace_in_words(growth: float) -> str:
    """When `growing_counts` takes a step, for a study's introduction."""
    return "after every frame" if growth == 1 else f"whenever the frame count has grown {growth} times"
