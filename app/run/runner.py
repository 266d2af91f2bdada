"""One run, from its first frame to its results."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from dirgnm.case.schema import Case
from dirgnm.errors import InputError, NumericalError
from dirgnm.inbox.sequential import is_pipe
from dirgnm.inversion import case_to_resume
from dirgnm.methods.stopping import STOP_MESSAGES
from dirgnm.numerics.parallel import on_root
from dirgnm.numerics.stages import begin_stages, stage
from dirgnm.problem.models import blaming_the_model
from dirgnm.run.course import Course, StoppedError
from dirgnm.run.folder import CHECKPOINT, RunFolder
from dirgnm.run.progress import Display
from dirgnm.run.signals import Signals
from dirgnm.sampling.sampler import SamplingStoppedError
from dirgnm.steps import Step

# Under --follow, a source that outruns even the reader must not keep the steps from happening.
LONGEST_GATHERING = 2.0
LONGEST_LAG = 10.0  # seconds behind a live stream, up to which a target that may move gets a step for every frame
SHORTEST_PAUSE, LONGEST_PAUSE = 0.002, 0.05  # between looks at a stream that has nothing new
EVENTS_SHOWN = 3  # of each kind
TAKING = "The run is taking frames."


def run_case(
    case: Case,
    out: Path,
    follow: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    progress: str = "none",
    signals: Signals | None = None,
    comm: Any = MPI.COMM_WORLD,
    when_set_up: Callable[[Course], None] = lambda _: None,
) -> dict[str, Any]:
    """Invert the case's frames into the folder `out`, and return the summary."""
    if follow and not case.data.paths:
        raise InputError("--follow needs --data: a file, a folder or - for standard input")
    if not case.data.paths and not case.truth.known:
        raise InputError("the case has no frames: give them with --data, or set truth.expression to simulate some")
    if case.method.smooth and (follow or any(map(is_pipe, case.data.paths))):
        raise InputError("smoothing reads a finished recording twice, so it takes neither --follow nor a pipe")
    begin_stages()
    with ExitStack() as cleanup:
        held: list[RunFolder] = []
        on_root(comm, lambda: held.append(RunFolder(out, resume, overwrite)))
        for folder in held:
            cleanup.callback(folder.release)
        display = Display(progress if comm.rank == 0 else "none")
        cleanup.callback(display.close)
        if case.data.idle and case.data.paths and not follow:
            display.say("warning: data.idle has no effect: it needs --follow.", True)
        beacon = held[0].beacon if held else None
        try:
            if resume and on_root(comm, (out / CHECKPOINT).exists):
                case, kept = on_root(comm, lambda: case_to_resume(case, out / CHECKPOINT))
                for key, value in kept.items():
                    display.say(f"Keeping {key} = {value}, with which the run began.")
            course = Course(case, comm, out, held[0] if held else None, display, signals or Signals(), follow, resume)
            cleanup.callback(course.recorder.close)
            when_set_up(course)
            try:
                with blaming_the_model(case):
                    return Run(course).complete()
            except (InputError, NumericalError, OSError) as error:
                course.recorder.mark_failed(str(error))
                raise
        except StoppedError as stop:
            said = f"{stop} came before any frame."
            if beacon:
                beacon.end("stopped", said)
            return {"status": "stopped", "stop_reason": "signal", "stop_message": said, "trusted": False, "checks": []}
        except Exception as error:
            if beacon:
                beacon.end("failed", str(error) or type(error).__name__)
            raise


class Run:
    """The loop of frames and steps. Its `Course` keeps the inversion in line with the files."""

    def __init__(self, course: Course) -> None:
        self._course, self._comm, self._signals = course, course.comm, course.signals
        self._stepped = False
        self._last_event: dict[str, Any] | None = None
        self._set_pace()

    @stage("output")
    def complete(self) -> dict[str, Any]:
        """Take all frames and steps, write the results, and return the summary."""
        course, inversion = self._course, self._course.inversion
        ranks = f"{self._comm.size} rank{'s' if self._comm.size > 1 else ''}"
        course.display.say(
            f"{inversion.case.name}: {inversion.problem.space.dim():,} unknowns, {inversion.frame_size:,} values a "
            f"frame, {ranks}; derivatives: {inversion.problem.operator.name}"
        )
        course.resume()
        stopped_by = self._assimilate()
        if stopped_by and not course.inversion.observed.has_values:
            raise StoppedError(stopped_by)
        if not stopped_by:
            stopped_by = self._finish(saving=True)
        course.save()
        if stopped_by and course.follow:
            # The checkpoint stays where the stream stopped; the files still get the best estimate there is.
            self._signals.forget()
            self._finish(saving=False)
        return self._conclude(stopped_by or self._find_intervals())

    def _set_pace(self) -> None:
        course, batch = self._course, self._course.case.data.batch
        self._keeps_pace = course.follow and not batch and course.inversion.stream.follows
        self._batch = batch or (None if course.follow and not self._keeps_pace else 1)
        self._caught_up = self._last_arrival = time.monotonic()

    def _assimilate(self) -> str | None:
        """Take dynamic steps until the stream ends. Return the name of a signal that stopped them."""
        course = self._course
        while not course.arrivals.ended or course.waiting:
            stopped_by, end_of_stream = self._signals.seen(self._comm)
            if stopped_by:
                return stopped_by
            if end_of_stream:
                course.arrivals.end()
            arrived = self._gather()
            if course.revise():
                self._set_pace()
                continue
            if course.waiting and (course.arrivals.ended or course.waiting >= (self._batch or 1)):
                course.recorder.say_working(TAKING)
                with stage("steps"):
                    step, course.waiting = course.inversion.dynamic_step(), 0
                self._report(step, "frames", course.inversion.frames, course.arrivals.total)
                course.recorder.say_working(TAKING)  # a wait counts from here
            elif not arrived:
                self._caught_up, course.replays_to = time.monotonic(), 0
                course.recorder.say_waiting("The run is waiting for frames.")
                with stage("waiting"):
                    time.sleep(np.clip((self._caught_up - self._last_arrival) / 20, SHORTEST_PAUSE, LONGEST_PAUSE))
            if self._keeps_pace and self._comm.bcast(time.monotonic() - self._caught_up > LONGEST_LAG):
                self._keeps_pace, self._batch = False, None
            course.keep_up(saving=True)
        return None

    @stage("data")
    def _gather(self) -> bool:
        """Fold in the frames that wait, up to the batch size."""
        course, before, started = self._course, self._course.waiting, time.monotonic()
        while course.waiting < (self._batch or course.waiting + 1):
            try:
                frame = course.arrivals.take()
            except InputError:
                course.save()  # the frames before the bad one are not lost
                if course.inversion.last:
                    course.publish()
                raise
            if frame is None:
                break
            course.recorder.say_working(TAKING)
            course.inversion.receive(frame)
            course.recorder.note_frame(frame)
            self._last_arrival = time.monotonic()
            course.waiting += 1
            if frame.errors is not None and not course.case.data.batch:  # a survey always gets its own estimate
                break
            if self._comm.bcast(time.monotonic() - started > LONGEST_GATHERING):
                break
        return course.waiting > before

    def _finish(self, saving: bool) -> str | None:
        inversion, self._course.replays_to = self._course.inversion, 0
        self._course.recorder.say_working("The run is taking its final steps.")
        steps = inversion.classical_steps()
        take = stage("steps")(next)
        while not (stopped_by := self._signals.seen(self._comm)[0]) and (step := take(steps, None)):
            total = inversion.most_steps if inversion.stop.reason == "steps" else None
            self._report(step, "classical", inversion.classical_count, total)
            self._course.keep_up(saving)
        return stopped_by

    def _find_intervals(self) -> str | None:
        """Find the final intervals and samples. Return the name of a signal that stopped that."""
        course, case = self._course, self._course.case
        if case.posterior.count and course.inversion.last:
            course.recorder.say_working("The run is drawing from the posterior.")
            course.publish()  # the estimate need not wait for the draws
        if case.output.uncertainty:
            course.display.say("Computing the intervals. The checkpoint is saved.")
        try:
            course.recorder.find_final_intervals()
        except SamplingStoppedError:
            return self._signals.seen(self._comm)[0]
        return None

    def _report(self, step: Step | None, phase: str, done: int, total: int | None) -> None:
        course, inversion, detail = self._course, self._course.inversion, "averaging"
        if step:
            course.recorder.record(step, is_last=done == total)
            error = course.recorder.contents.totals.relative_error
            detail = f"α {step.alpha:.2e}, misfit {step.misfit:.3g}" + ("" if error is None else f", error {error:.3f}")
        if step and not self._stepped:  # every solver has read its options by now
            self._stepped = True
            course.tell(inversion.problem.caveats())
        if inversion.observed.has_values:
            calibration = inversion.observed.calibration
            course.tell(inversion.remarks(), warning=False)
            course.tell([*calibration.warnings, *calibration.mended, *self._new_events()])
            course.tell(inversion.judge.log.news() if phase == "frames" else [])
        course.display.advance(phase, done, total, detail)

    def _new_events(self) -> Iterator[str]:
        """The messages of the stream's first few events of each kind, once there are new ones."""
        events, counts = self._course.inversion.stream.events, Counter[str]()
        if not events or events[-1] is self._last_event:
            return
        self._last_event = events[-1]
        for event in events:
            counts[kind := event["kind"]] += 1
            further = f'Further events of the kind "{kind}" are not shown: the summary counts them.'
            yield event["message"] if counts[kind] <= EVENTS_SHOWN else further

    def _conclude(self, stopped_by: str | None) -> dict[str, Any]:
        course = self._course
        course.note_troubles(look=True)
        if stopped_by:
            summary = course.recorder.conclude("stopped", "signal", STOP_MESSAGES["signal"].format(signal=stopped_by))
        else:
            reason, said = course.inversion.stop_reason, course.inversion.stop_message
            assert reason and said
            summary = course.recorder.conclude("done", reason, said)
        course.tell(summary["warnings"])
        return summary
