"""The task of most studies: an inversion of simulated frames, with the error of every iterate.

The truth only judges. Where it ends a run early, that saves time and changes no iterate.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from dirgnm.case.effects import warnings_of, without_effect
from dirgnm.case.load import explain, load_case
from dirgnm.case.schema import Case
from dirgnm.case.stored import digest_of
from dirgnm.errors import InputError
from dirgnm.inversion import Inversion
from dirgnm.problem.arrival import Arrivals, Simulated
from dirgnm.problem.models import blaming_the_model
from dirgnm.problem.simulation import Truth
from dirgnm.section import Section
from dirgnm.steps import Step
from dirgnm.studies import measures
from dirgnm.studies.control import LatestFrame
from dirgnm.studies.sharing import SharedTruth, shared_problem
from dirgnm.studies.study import Result, Task

# The minimum counts as passed once the error has stayed above it for so many steps, and is this much higher.
STEPS_PAST_MINIMUM, RISE_PAST_MINIMUM = 3, 1.05
# With few observations the iterates tend to a limit that fits them all, and the error only levels off.
LEVELLED_OFF = 1e-4
STEP_COLUMNS = ("phase", "frames", "alpha", "misfit", "length", "iterations", "seconds")
UNCHECKED = {"run.checks": False}


class RunOptions(Section):
    """The keys `run.…` of a study, beside those of its case. docs/studies.md describes them."""

    ranks: int | None = Field(default=None, ge=1)
    alone: bool = False
    growth: float = Field(default=1.0, ge=1)
    control: bool = False
    drawn: bool = False
    refine: bool = False
    most_rise: float | None = Field(default=None, gt=1)
    past_minimum: bool = False
    checks: bool = True
    intervals: bool = False
    states: bool = False
    pictures: bool = False


def split(case: str, keys: Mapping[str, Any]) -> tuple[Case, RunOptions]:
    """The case with its keys, and the options that the keys `run.…` give."""
    own = {key.removeprefix("run."): value for key, value in keys.items() if key.startswith("run.")}
    try:
        run = RunOptions.model_validate({key: value for key, value in own.items() if value is not None})
    except ValidationError as error:
        raise InputError(f"[run]: {explain(error.errors()[0], RunOptions)}") from None
    drawn = {"truth.draw": keys.get("data.seed", 0)} if run.drawn else {}
    return load_case(case, {key: value for key, value in keys.items() if not key.startswith("run.")} | drawn), run


def resolved(case: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    """A case's settings for `Task.inputs`. Its files count by their content, so that their folder may be moved.

    A key that is stated counts even at its default, since stating `prior.variance` or `prior.nu` changes a run.
    """
    given = split(case, keys)[0]
    tables = given.model_dump(mode="json", exclude_unset=True, exclude={"name", "version"})
    order = {"order_of_unknowns": list(given.unknowns)} if given.unknowns else {}
    return _with_digests(tables) | {"variance_stated": given.variance_stated} | order


def _with_digests(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_digests(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_with_digests, value))
    if isinstance(value, str) and (path := Path(value)).is_absolute() and path.is_file():
        return f"{path.name} with digest {digest_of(path)}"
    return value


def trial(name: str, case: str, keys: Mapping[str, Any], cost: float = 1) -> Task:
    """The task of a built-in study that inverts `case` with these keys."""
    return Task(name, invert, {"case": case, "keys": UNCHECKED | dict(keys)}, cost, resolved(case, keys))


def invert(comm: Any, case: str, keys: Mapping[str, Any]) -> Result:
    """Take the steps that `dirgnm run` would take on the case's simulated frames.

    The result has an array for each of `STEP_COLUMNS` and for the `error`, the `row` of results.csv, and what the
    keys `run.…` ask for.
    """
    started, (given, run) = perf_counter(), split(case, keys)
    with blaming_the_model(given):
        inversion = Inversion(shared_problem(given, comm))
        truth: Truth = SharedTruth(inversion.problem)
        if run.refine:
            truth = truth.resolving(Simulated(truth, given.data).total or 1)
        if run.control:
            inversion.stream = LatestFrame(inversion.stream)  # type: ignore[assignment]
            inversion.reset()
        if given.method.smooth:
            inversion.preview(iter(Simulated(truth, given.data).take, None))
        steps, errors, fields = _follow(inversion, truth, run)
        result: Result = {name: np.array([getattr(step, name) for step in steps]) for name in STEP_COLUMNS}
        result |= {"error": np.array(errors), "row": _row(inversion, truth, steps, errors)}
        if run.checks:
            idle = warnings_of(without_effect(given))  # the study says those itself, and only of the user's keys
            caveats = [each for each in (*inversion.caveats(), *truth.caveats(inversion.frames)) if each not in idle]
            result["row"] |= measures.of_the_data(truth, inversion.frames) | {"trusted": inversion.trusted}
            result["warnings"] = caveats
        if run.refine and np.all(truth.sigma):
            missed = truth.on_mesh(1).clean_frame - truth.clean_frame
            result["row"]["model_error"] = truth.over_noise(missed, inversion.frames)
        if run.intervals:
            result["row"] |= measures.of_the_band(inversion, truth)
        if run.states:
            result |= measures.states(inversion.problem, truth)
        if run.pictures:
            result |= measures.pictures(inversion.problem, fields)
    result["row"]["seconds"] = perf_counter() - started
    return result


def _follow(inversion: Inversion, truth: Truth, run: RunOptions) -> tuple[list[Step], list[float], dict[str, Any]]:
    """The steps, their errors, and the fields that are pictured."""
    steps, errors, classical, fields = [], [], list[float](), {}
    for step in _steps(inversion, Simulated(truth, inversion.case.data), run.growth):
        steps.append(step)
        errors.append(error := truth.error(field := inversion.field))
        if step.phase == "dynamic":
            fields["dynamic"] = field
        elif error < min(classical, default=np.inf):
            fields["best"] = field
        classical += [error] * (step.phase == "classical")
        if (run.most_rise and error > run.most_rise * min(errors)) or (run.past_minimum and _has_passed(classical)):
            break
    return steps, errors, fields | {"last": inversion.field, "truth": truth.values}


def _steps(inversion: Inversion, arrivals: Arrivals, growth: float) -> Iterator[Step]:
    batch = due = inversion.case.data.batch or 1
    for frame in iter(arrivals.take, None):
        inversion.receive(frame)
        if inversion.frames >= due or arrivals.ended:
            due = max(inversion.frames + batch, int(inversion.frames * growth))
            if step := inversion.dynamic_step():
                yield step
    yield from inversion.classical_steps()


def _has_passed(errors: list[float]) -> bool:
    """Whether the error has risen again from its minimum, or levelled off."""
    if len(errors) <= STEPS_PAST_MINIMUM:
        return False
    least, since = min(errors), len(errors) - 1 - int(np.argmin(errors))
    levelled_off = np.ptp(errors[-STEPS_PAST_MINIMUM - 1 :]) < LEVELLED_OFF * least
    return levelled_off or (since >= STEPS_PAST_MINIMUM and errors[-1] > RISE_PAST_MINIMUM * least)


def _row(inversion: Inversion, truth: Truth, steps: list[Step], errors: list[float]) -> dict[str, Any]:
    error, final = truth.error(inversion.field), [step for step in steps if step.phase == "classical"]
    further = zip(list(inversion.case.unknowns)[1:], truth.further, inversion.unknowns.slices[1:], strict=False)
    return {
        "relative_error": error,
        "least_error": min([error, *errors]),
        **{f"relative_error_{name}": each.error(inversion.values[own]) for name, each, own in further},
        "frames": inversion.frames,
        "steps": len(steps),
        "classical_steps": len(final),
        "alpha": inversion.alpha,
        "stop_reason": inversion.stop_reason or "error",
        "unknowns": inversion.unknowns.count,
        "ranks": inversion.comm.size,
        "step_seconds": sum(step.seconds for step in steps),
        "classical_seconds": sum(step.seconds for step in final),
    }


def phase(result: Result, name: str) -> Result:
    """The columns of an inversion's "dynamic" or "classical" steps."""
    return {column: result[column][result["phase"] == name] for column in (*STEP_COLUMNS, "error")}


def pace_in_words(growth: float) -> str:
    """When a dynamic step is taken under `run.growth`, for a study's introduction."""
    return "after every frame" if growth == 1 else f"whenever the frame count has grown {growth} times"
