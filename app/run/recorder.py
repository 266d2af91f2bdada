"""Keeps a run's folder up to date: rows, checkpoints, the latest estimate and the final results."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.core.state_file import write_state
from dirgnm.data.frame import Frame
from dirgnm.data.writers import write_arrays, write_table
from dirgnm.errors import InputError
from dirgnm.inversion import Inversion
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import on_root, together
from dirgnm.numerics.stages import spent_by_stage, stage
from dirgnm.problem.simulation import Truth
from dirgnm.report.background import BackgroundReporter
from dirgnm.results.quantity import Quantity
from dirgnm.run import outputs
from dirgnm.run.contents import Contents, Fields
from dirgnm.run.folder import CHECKPOINT, DETAILS, DRAWS, FIELDS, FIT, HISTORY, KEPT_ON_RESUMING, SUMMARY, RunFolder
from dirgnm.run.history import HistoryFile
from dirgnm.run.series import SeriesWriter
from dirgnm.run.series_mesh import SeriesMesh
from dirgnm.sampling.sampler import Monitor
from dirgnm.stateful import under, within
from dirgnm.steps import Step

FIT_ROWS_A_SECOND = 2000  # that keeping `fit.csv` current may cost: a few per cent of the time


class Recorder:
    """Writes what an inversion finds into the folder `path`.

    Its methods are collective. The files are written by rank 0, which alone has `folder`. The caller passes each
    frame that it gives the inversion to `note_frame`. The `monitor` shows and stops the work on the intervals.
    """

    def __init__(
        self,
        inversion: Inversion,
        truth: Truth | None,
        path: Path,
        folder: RunFolder | None,
        followed: bool = False,
        monitor: Monitor | None = None,
    ) -> None:
        self._path, self._folder, self._followed = path, folder, followed
        self._monitor = monitor or Monitor()
        self._fit_written, self._unwritten_fit_rows = time.monotonic(), 0
        self._comm, self._options = inversion.problem.comm, inversion.case.output
        self._history: HistoryFile | None = None
        self._writers: list[SeriesWriter | None] = []  # of the first field and the further ones
        self._reporter: BackgroundReporter | None = None
        self._published, self._saved = -np.inf, time.monotonic()
        self._summary: dict[str, Any] = {}
        self._kept_files: tuple[str, ...] = ()
        self._files: list[dict[str, str]] = []
        self._file_warnings: list[str] = []
        self._arrived: float | None = None  # when the last frame came, in seconds from 1970
        self._start_with(inversion, truth)

    def _start_with(self, inversion: Inversion, truth: Truth | None) -> None:
        self._inversion, self.contents = inversion, Contents(inversion, truth, self._followed, self._monitor)
        self._resumed_at = (0, 0)  # steps and frames
        self._earlier_rows: np.ndarray | None = None
        self.begun, self._unpublished = False, False

    def resume(self) -> dict[str, Any]:
        """Restore the inversion from the checkpoint, and return what `save` was given."""
        state = self._inversion.read(self._path / CHECKPOINT)
        run = within("run", state)
        self._inversion.take_up(state)
        self.contents.restore(run)
        self._earlier_rows, self._arrived = run["history"], self._arrived or run.get("arrived")
        self._resumed_at = self._inversion.steps, self._inversion.frames
        self._kept_files, self.begun = KEPT_ON_RESUMING, False
        return run["progress"]

    def go_back(
        self, inversion: Inversion, truth: Truth | None, from_checkpoint: bool, at_once: bool = True
    ) -> dict[str, Any]:
        """Go on with `inversion` from a checkpoint of fewer frames, and return what `save` was given; or start again.

        If `at_once`, the series and the history lose their later rows now. Other results stay until the next `refresh`.
        """
        self._start_with(inversion, truth)
        progress = self.resume() if from_checkpoint else {}
        if at_once:
            self._kept_files = KEPT_ON_RESUMING
            self._begin()
        self._unpublished = inversion.last is not None
        return progress

    def note_frame(self, frame: Frame) -> None:
        """Take note of the frame that the inversion has just received."""
        self._arrived = time.time()
        self.contents.note_frame(frame)

    def say_working(self, message: str) -> None:
        """Tell the folder's readers what the run is doing. Not collective."""
        if self._folder:
            self._folder.beacon.work(message)

    def say_waiting(self, message: str) -> None:
        """Tell them that it waits. Not collective."""
        if self._folder:
            self._folder.beacon.wait(message, self._arrived)

    def note_files(self, files: list[dict[str, str]], warnings: list[str]) -> None:
        """Set what the summary says of the data's files."""
        self._files, self._file_warnings, self._unpublished = files, warnings, True

    def _begin(self) -> None:
        """An earlier run's files go only now, when this one has something to put in their place."""

        def begin() -> None:
            assert self._folder
            if not self._reporter:  # else the folder is this run's already, and a draft in it may be the reporter's
                self._folder.clear(keep=self._kept_files)
            self._history, self._earlier_rows = HistoryFile(self._path / HISTORY, self._earlier_rows), None

        if not self.begun:
            self._close_files()
            on_root(self._comm, begin)
            self._writers = []
            if mesh := self.contents.mesh:
                self._begin_series(self._path, mesh, self._inversion.fields()[0])
                self._begin_further()
            self.begun = True

    def _begin_further(self) -> None:
        """Begin the series of the further fields that have none yet."""
        for each in self.contents.further[max(len(self._writers) - 1, 0) :]:
            self._begin_series(self._path / each.folder, each.mesh, each.quantity)

    def _begin_series(self, folder: Path, mesh: SeriesMesh, quantity: Quantity) -> None:
        settings = self._options.series, self._options.series_size, *self._resumed_at, quantity
        on_root(self._comm, partial(folder.mkdir, parents=True, exist_ok=True))
        with together(self._comm):
            self._writers.append(mesh.writer(folder, *settings))

    def record(self, step: Step, is_last: bool = False) -> None:
        """Add a step to the history and the totals, and a dynamic one to the series too."""
        self._begin()
        predicted = None
        if step.phase == "dynamic":
            if not is_last:  # the last frame gets the final intervals
                self.contents.uncertainty.renew_if_due()
            predicted = outputs.predicted(self._inversion)
            self._add_row(predicted, final=False)
        error = self.contents.note_step(step, predicted)
        on_root(self._comm, lambda: self._history.append(step, error) if self._history else None)
        self._unpublished = True

    def _add_row(self, predicted: np.ndarray, final: bool) -> None:
        if self.contents.mesh:
            row, names = self.contents.row(predicted, final)
            rows = [row, *self.contents.further_rows(row)]
            self._begin_further()
            for series, own in zip(self._writers, rows, strict=True):
                with together(self._comm):
                    if series and own:
                        series.add(self._inversion.frames, own, names if own is row else [])

    @property
    def _series(self) -> SeriesWriter | None:
        return self._writers[0] if self._writers else None

    def _with_series(self, action: Callable[[SeriesWriter], None]) -> None:
        for series in self._writers:
            with together(self._comm):
                if series:
                    action(series)

    def due(self) -> tuple[bool, bool]:
        """Whether the estimate on disk, and the checkpoint, are older than the case allows; by rank 0's clock."""
        now, options = time.monotonic(), self._options
        behind = self._unpublished or self._fit_is_due() or self.contents.uncertainty.is_due()
        behind = behind or bool(self._series and self._series.merge_is_due())
        stale = behind and now - self._published >= options.interval
        return self._comm.bcast((stale, now - self._saved >= options.checkpoint))

    def _fit_is_due(self) -> bool:
        """Whether `fit.csv` is behind, and `FIT_ROWS_A_SECOND` allows writing it. A short one never has to wait."""
        allowance = FIT_ROWS_A_SECOND * (5 + time.monotonic() - self._fit_written)
        return 0 < self._unwritten_fit_rows <= allowance

    @stage("checkpoint")
    @event("Checkpoint")
    def save(self, progress: dict[str, Any]) -> None:
        """Write the checkpoint, with the caller's own `progress`."""
        self._begin()
        own = {"progress": progress, "arrived": self._arrived, "history": self._history and self._history.content()}
        run = under("run", own | self.contents.state())
        self._with_series(SeriesWriter.sync)
        write_state(self._path / CHECKPOINT, self._inversion.state() | run, self._inversion.unknowns)
        self._saved = time.monotonic()

    def refresh(self) -> None:
        """Write the results so far. Pictures are drawn by another process, so that the steps do not wait."""
        self.contents.uncertainty.renew_if_due()
        state = {"status": "running", "stop_reason": None, "warnings": self._warnings_so_far()}
        self._publish(state, self.contents.uncertainty.fields())
        if self._folder and self._options.report:
            self._reporter = self._reporter or BackgroundReporter(self._path)
            self._reporter.request()

    def _warnings_so_far(self) -> list[str]:
        inversion = self._inversion
        return inversion.judge.with_failures(inversion, inversion.observed.caveats())

    def find_final_intervals(self) -> None:
        """Find them whatever that takes, unless the monitor stops it. Draws go on from those in the folder."""
        self.contents.uncertainty.conclude(self._path / DRAWS)

    def conclude(self, status: str, reason: str, message: str) -> dict[str, Any]:
        """Write the final results, and return the summary."""
        self._stop_reporter()
        inversion, done = self._inversion, status == "done"
        fields = self.contents.final_fields()
        warnings = inversion.caveats() if done else self._warnings_so_far()
        if done and (truth := self.contents.truth) and not inversion.case.data.paths:
            warnings += truth.caveats(inversion.frames)
        state = {"status": status, "stop_reason": reason, "stop_message": message, "warnings": warnings}
        self._begin()
        self._add_row(outputs.predicted(inversion), final=True)
        self._with_series(SeriesWriter.merge)
        outputs.write_paraview(self._path / FIELDS, inversion.problem, self.contents.for_paraview(fields))
        self._publish(state, fields)
        if self._folder:
            self._folder.beacon.hand_over()
        on_root(self._comm, self._write_report)
        return self._summary

    def mark_failed(self, message: str) -> None:
        """Say in the summary why the run failed, if the disk allows. Not collective, as other ranks may be well."""
        self._stop_reporter()
        if self._folder and self.begun:
            summary = self._summary or {"name": self._inversion.case.name}
            with suppress(OSError, InputError):
                state = {"status": "failed", "stop_reason": "error", "stop_message": message, "trusted": False}
                outputs.write_json(self._path / SUMMARY, {**summary, **state})
                self._folder.beacon.hand_over()
                for series in filter(None, self._writers):
                    series.merge_alone()
                self._write_report()

    @event("Output")
    def _publish(self, state: dict[str, Any], fields: Fields) -> None:
        self._begin()
        final = state["status"] != "running"
        arrays, fit, summary, new_patterns = self.contents.of_the_latest(fields, final)
        notes = self._comm.bcast(self._series.notes if self._series else [])
        warnings = [*self._file_warnings, *state["warnings"], *self.contents.phases.warnings(), *notes]
        self._summary = {**state, "warnings": warnings, "files": self._files, **summary}
        self._summary["stages"] = spent_by_stage(self._comm)

        self._begin_further()
        for folder, mesh, patterns, own in new_patterns:
            mesh.write_patterns(self._path / folder, patterns, own)
        self._with_series(SeriesWriter.merge_if_due)

        def write() -> dict[str, Any]:
            for name, content in arrays.items():
                write_arrays(self._path / name, content)
            self._unwritten_fit_rows = len(fit["predicted"])
            if final or self._fit_is_due():
                write_table(self._path / FIT, fit)
                self._fit_written, self._unwritten_fit_rows = time.monotonic(), 0
            breathing = outputs.breathing(self._path, self._summary, arrays[DETAILS]) if final else {}
            outputs.write_json(self._path / SUMMARY, self._summary | breathing)
            return breathing

        self._summary |= on_root(self._comm, write)
        self._published, self._unpublished = time.monotonic(), False

    def _write_report(self) -> None:
        if self._options.report:
            from dirgnm.report.run_report import write_run_report  # Matplotlib is slow to import

            write_run_report(self._path, with_shared=False)

    def _stop_reporter(self) -> None:
        if self._reporter:
            self._reporter.close()
            self._reporter = None

    def close(self) -> None:
        """Stop drawing, and close the files. Not collective."""
        self._stop_reporter()
        self._close_files()

    def _close_files(self) -> None:
        for file in (self._history, *self._writers):
            if file:
                file.close()
