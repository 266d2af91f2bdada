"""One run, from its first frame to its results."""

import time
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import tee
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from dirgnm.case.schema import Case
from dirgnm.data.frame import Frame
from dirgnm.data.stream import is_pipe
from dirgnm.errors import InputError, NumericalError
from dirgnm.inversion import Inversion, case_to_resume, field_of_use, problem_of
from dirgnm.methods.stopping import STOP_MESSAGES
from dirgnm.numerics.parallel import on_root
from dirgnm.problem.models import blaming_the_model
from dirgnm.problem.problem import Problem
from dirgnm.problem.simulation import Truth
from dirgnm.problem.source import Source
from dirgnm.run.arrival import Recorded, Simulated
from dirgnm.run.folder import CHECKPOINT, RunFolder
from dirgnm.run.progress import Display
from dirgnm.run.recorder import Recorder
from dirgnm.run.signals import Signals
from dirgnm.steps import Step

# Under --follow, a source that outruns even the reader must not keep the steps from happening.
LONGEST_GATHERING = 2.0
LONGEST_LAG = 10.0  # seconds behind a live stream, up to which a target that may move gets a step for every frame
SHORTEST_PAUSE, LONGEST_PAUSE = 0.002, 0.05  # between looks at a stream that has nothing new


def run_case(
    case: Case,
    out: Path,
    follow: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    progress: str = "none",
    signals: Signals | None = None,
    comm: Any = MPI.COMM_WORLD,
) -> dict[str, Any]:
    """Invert the case's frames into the folder `out`, and return the summary."""
    if follow and not case.data.paths:
        raise InputError("--follow needs --data: a file, a folder or - for standard input")
    if not case.data.paths and not case.truth.known:
        raise InputError("the case has no frames: give them with --data, or set truth.expression to simulate some")
    if case.method.smooth and (follow or any(map(is_pipe, case.data.paths))):
        raise InputError("smoothing reads a finished recording twice, so it takes neither --follow nor a pipe")
    listening = signals or Signals()
    with ExitStack() as cleanup:
        held: list[RunFolder] = []
        on_root(comm, lambda: held.append(RunFolder(out, resume, overwrite)))
        for folder in held:
            cleanup.callback(folder.release)
        display = Display(progress if comm.rank == 0 else "none")
        cleanup.callback(display.close)
        if resuming := resume and on_root(comm, (out / CHECKPOINT).exists):
            case, kept = on_root(comm, lambda: case_to_resume(case, out / CHECKPOINT))
            for key, value in kept.items():
                display.say(f"Keeping {key} = {value}, with which the run began.")
        if follow:
            ready = field_of_use(case).readiness(case)
            while not on_root(comm, ready) and not any(listening.seen(comm)):
                time.sleep(LONGEST_PAUSE)
        problem = problem_of(case, comm, listening.any_received if follow else None)
        recorded = _recorded(problem, follow) if case.data.paths else None  # a wrong file shows before the calibration
        inversion = Inversion(problem)
        truth = Truth(problem) if case.truth.known else None
        source = Simulated(truth, case.data) if truth and not recorded else recorded
        assert source
        if case.method.smooth:
            rehearsal = Simulated(truth, case.data) if truth and not recorded else _recorded(problem, follow=False)
            arrivals, again = tee(iter(rehearsal.take, None))
            inversion.preview((each.values for each in arrivals), (each.clock for each in again))
        recorder = Recorder(inversion, truth, out, held[0] if held else None)
        cleanup.callback(recorder.close)
        try:
            with blaming_the_model(case):
                return Run(inversion, source, recorder, display, listening, follow).complete(resuming)
        except (InputError, NumericalError, OSError) as error:
            recorder.mark_failed(str(error))
            raise


def _recorded(problem: Problem, follow: bool) -> Source:
    return problem.arrivals(follow) or Recorded(problem, follow)


class Run:
    def __init__(
        self,
        inversion: Inversion,
        source: Source,
        recorder: Recorder,
        display: Display,
        signals: Signals,
        follow: bool,
    ) -> None:
        self._inversion, self._source, self._recorder = inversion, source, recorder
        self._display, self._signals, self._follow = display, signals, follow
        self._comm = inversion.problem.comm
        self._keeps_pace = follow and not inversion.case.data.batch and inversion.stream.follows
        self._batch = inversion.case.data.batch or (None if follow and not self._keeps_pace else 1)
        self._caught_up = self._last_arrival = time.monotonic()
        self._waiting = 0  # frames in the mean that no step has seen
        self._saved_at: Any = None
        self._told: set[str] = set()
        self._stepped = False

    def complete(self, resuming: bool) -> dict[str, Any]:
        inversion, problem = self._inversion, self._inversion.problem
        self._display.say(
            f"{inversion.case.name}: {problem.space.dim():,} unknowns, {inversion.frame_size:,} values a frame, "
            f"{self._comm.size} rank{'s' * (self._comm.size > 1)}; derivatives: {problem.operator.name}"
        )
        if resuming:
            progress = self._recorder.resume()
            self._waiting = progress["waiting"]
            self._source.seek(inversion.frames, progress["position"])
            self._display.say(f"Resumed after frame {inversion.frames}.")
        stopped_by = self._assimilate()
        if stopped_by and not inversion.observed.has_values:
            message = f"{stopped_by} came before any frame."
            return {"status": "stopped", "stop_reason": "signal", "stop_message": message}
        if not stopped_by:
            stopped_by = self._finish(saving=True)
        self._save()
        if stopped_by and self._follow:
            # The checkpoint stays where the stream stopped; the files still get the best estimate there is.
            self._signals.forget()
            self._finish(saving=False)
        return self._conclude(stopped_by)

    def _assimilate(self) -> str | None:
        """Dynamic steps until the stream ends. Returns the name of a signal that stopped them."""
        while not self._source.ended or self._waiting:
            stopped_by, end_of_stream = self._signals.seen(self._comm)
            if stopped_by:
                return stopped_by
            if end_of_stream:
                self._source.end()
            arrived = self._gather()
            if self._waiting and (self._source.ended or self._waiting >= (self._batch or 1)):
                step, self._waiting = self._inversion.dynamic_step(), 0
                self._report(step, "frames", self._inversion.frames, self._source.total)
            elif not arrived:
                self._caught_up = time.monotonic()
                time.sleep(np.clip((self._caught_up - self._last_arrival) / 20, SHORTEST_PAUSE, LONGEST_PAUSE))
            if self._keeps_pace and self._comm.bcast(time.monotonic() - self._caught_up > LONGEST_LAG):
                self._keeps_pace, self._batch = False, None
            self._keep_up(saving=True)
        return None

    def _gather(self) -> bool:
        """Fold in the frames that wait, up to the batch size."""
        before, started = self._waiting, time.monotonic()
        while self._waiting < (self._batch or self._waiting + 1):
            try:
                arrival = self._source.take()
            except InputError:
                self._save()  # the frames before the bad one are not lost
                if self._inversion.last:
                    self._recorder.refresh()
                raise
            if arrival is None:
                break
            self._inversion.receive(Frame(arrival.values, self._inversion.problem.errors, arrival.clock))
            self._recorder.latest, self._last_arrival = (arrival.number, arrival.time), time.monotonic()
            self._waiting += 1
            if self._comm.bcast(time.monotonic() - started > LONGEST_GATHERING):
                break
        return self._waiting > before

    def _finish(self, saving: bool) -> str | None:
        steps = self._inversion.classical_steps()
        while not (stopped_by := self._signals.seen(self._comm)[0]) and (step := next(steps, None)):
            total = self._inversion.most_steps if self._inversion.stop.reason == "steps" else None
            self._report(step, "classical", self._inversion.classical_count, total)
            self._keep_up(saving)
        return stopped_by

    def _report(self, step: Step | None, phase: str, done: int, total: int | None) -> None:
        observed, detail = self._inversion.observed, "averaging"
        if step:
            self._recorder.record(step)
            error = self._recorder.totals.relative_error
            detail = f"α {step.alpha:.2e}, misfit {step.misfit:.3g}" + ("" if error is None else f", error {error:.3f}")
        if step and not self._stepped:  # every solver has read its options by now
            self._stepped = True
            self._tell(self._inversion.problem.caveats())
        if observed.has_values:
            self._tell(observed.calibration.remarks, warning=False)
            self._tell([*observed.calibration.warnings, *(event["message"] for event in self._inversion.stream.events)])
        self._display.advance(phase, done, total, detail)

    def _tell(self, texts: Iterable[str], warning: bool = True) -> None:
        for text in texts:
            if text not in self._told:
                self._told.add(text)
                self._display.say("warning: " * warning + text, warning)

    def _keep_up(self, saving: bool) -> None:
        refresh, save = self._recorder.due()
        if save and saving:
            self._save()
        if refresh:
            self._recorder.refresh()

    def _save(self) -> None:
        inversion = self._inversion
        place = (inversion.frames, inversion.last, inversion.stop_reason)
        if inversion.observed.has_values and place != self._saved_at:
            self._recorder.save({"waiting": self._waiting, "position": self._source.position()})
            self._saved_at = place

    def _conclude(self, stopped_by: str | None) -> dict[str, Any]:
        notes = [f"The stream ended with an incomplete frame: {self._source.leftover}"] if self._source.leftover else []
        if stopped_by:
            message = STOP_MESSAGES["signal"].format(signal=stopped_by)
            summary = self._recorder.conclude("stopped", "signal", message, notes)
        else:
            reason, said = self._inversion.stop_reason, self._inversion.stop_message
            assert reason and said
            summary = self._recorder.conclude("done", reason, said, notes)
        self._tell(summary["warnings"])
        return summary
