"""Keeps a run's folder up to date: rows, checkpoints, the latest estimate and the final results."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.core.state_file import write_state
from dirgnm.core.whole_mesh import WholeMesh
from dirgnm.data.frame import Frame
from dirgnm.data.series_file import Row
from dirgnm.data.writers import write_table
from dirgnm.errors import InputError
from dirgnm.inversion import Inversion
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import on_root
from dirgnm.problem.simulation import Truth
from dirgnm.report.background import BackgroundReporter
from dirgnm.results.patterns import PATTERNS
from dirgnm.results.readings import label_of
from dirgnm.run import outputs
from dirgnm.run.bad_readings import BadReadings
from dirgnm.run.folder import (
    CHECKPOINT,
    DETAILS,
    DRAWS,
    FIELDS,
    FIT,
    HISTORY,
    IMAGE,
    KEPT_ON_RESUMING,
    SUMMARY,
    RunFolder,
)
from dirgnm.run.history import HistoryFile, Totals
from dirgnm.run.series import SeriesWriter
from dirgnm.run.uncertainty import Uncertainty
from dirgnm.sampling.sampler import Monitor
from dirgnm.stateful import under, within
from dirgnm.steps import Step

FIT_ROWS_A_SECOND = 2000  # that keeping `fit.csv` current may cost: a few per cent of the time


class Recorder:
    """Writes what an inversion finds into the folder `path`.

    Its methods are collective. The files are written by rank 0, which alone has `folder`. The caller passes each
    frame that it gives the inversion to `note_frame`. `latest` is that frame's number in the stream, and its time.
    """

    def __init__(
        self, inversion: Inversion, truth: Truth | None, path: Path, folder: RunFolder | None, followed: bool = False
    ) -> None:
        self._path, self._folder, self._followed = path, folder, followed
        self._fit_written, self._unwritten_fit_rows = time.monotonic(), 0
        self._comm, self._options = inversion.problem.comm, inversion.case.output
        self._history: HistoryFile | None = None
        self._series: SeriesWriter | None = None
        self._reporter: BackgroundReporter | None = None
        self._published, self._saved = -np.inf, time.monotonic()
        self._summary: dict[str, Any] = {}
        self._kept_files: tuple[str, ...] = ()
        self._labels: list[np.ndarray] = []
        self._channel_names: list[str] = []
        self._files: list[dict[str, str]] = []
        self._file_warnings: list[str] = []
        self._arrived: float | None = None  # when the last frame came, in seconds from 1970
        self._start_with(inversion, truth)

    def _start_with(self, inversion: Inversion, truth: Truth | None) -> None:
        problem = inversion.problem
        self._inversion, self._truth, self._markers = inversion, truth, problem.quantities.markers()
        _ = problem.raster  # slow to make, which would hold up the first frames
        self._mesh = WholeMesh(problem.space, problem.window) if self._options.series else None
        self.latest: tuple[int, float | None] = (0, None)
        self._resumed_at = (0, 0)  # steps and frames
        self._earlier_rows: np.ndarray | None = None
        self._bad, self.totals, self._baseline = BadReadings(inversion), Totals(), np.zeros(0)
        self._uncertainty = Uncertainty(inversion)
        self.begun, self._unpublished = False, False

    def resume(self) -> dict[str, Any]:
        """Restore the inversion from the checkpoint, and return what `save` was given."""
        state = self._inversion.read(self._path / CHECKPOINT)
        run = within("run", state)
        self._inversion.take_up(state)
        self.totals, self._earlier_rows = Totals(**run["totals"]), run["history"]
        self._bad = BadReadings(self._inversion, run.get("bad_readings"))
        self._arrived = self._arrived or run.get("arrived")
        self._resumed_at = self._inversion.steps, self._inversion.frames
        self.latest = tuple(run.get("latest", (self._inversion.frames, None)))
        self._baseline = run.get("baseline", np.zeros(0))
        self._uncertainty.restore(run)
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
        self.latest, self._arrived = (frame.origin.number, frame.time), time.time()
        self._bad.note_frame(frame)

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
            self._close_files()
            if not self._reporter:  # else the folder is this run's already, and a draft in it may be the reporter's
                self._folder.clear(keep=self._kept_files)
            self._history, self._earlier_rows = HistoryFile(self._path / HISTORY, self._earlier_rows), None
            if self._mesh:
                self._series = SeriesWriter(
                    self._path,
                    self._mesh,
                    self._options.series,
                    self._options.series_size,
                    *self._resumed_at,
                    self._inversion.fields()[0],
                )

        if not self.begun:
            on_root(self._comm, begin)
            self.begun = True

    def record(self, step: Step, is_last: bool = False) -> None:
        """Add a step to the history and the totals, and a dynamic one to the series too."""
        self._begin()
        if step.phase == "dynamic":
            if not is_last:  # the last frame gets the final intervals
                self._uncertainty.renew_if_due()
            predicted = outputs.predicted(self._inversion)
            self._add_row(predicted, final=False)
            self._bad.judge(predicted)
        if self._truth:
            self._truth.turn_to(self.latest[0])
        error = self._truth.error(self._inversion.field) if self._truth else None
        self.totals.count(step, error)
        on_root(self._comm, lambda: self._history.append(step, error) if self._history else None)
        if not self._baseline.size and step.frames >= (self._inversion.problem.quantities.baseline or np.inf):
            self._baseline = self._inversion.image()["estimate"]
            self._uncertainty.note_baseline()
        self._unpublished = True

    def _add_row(self, predicted: np.ndarray, final: bool) -> None:
        if not self._mesh:
            return
        inversion, (number, when) = self._inversion, self.latest
        estimate = self._mesh.at_nodes(inversion.field)
        kept = inversion.problem.quantities.in_series(self._followed)
        limits, unknown = self._uncertainty.fields(), np.full(len(inversion.field), np.nan)
        low, high = (self._mesh.at_nodes(limits.get(name, unknown)) for name in ("low", "high"))
        when, age = np.nan if when is None else when, inversion.frames - self._uncertainty.frame
        row = Row(
            number,
            inversion.steps,
            final,
            when,
            age,
            inversion.observed.scatter(),
            estimate,
            low,
            high,
            predicted[kept],
        )
        names = self._names_of_channels(len(predicted), kept)
        self._with_series(lambda series: series.add(inversion.frames, row, names))

    def _names_of_channels(self, count: int, kept: np.ndarray | slice) -> list[str]:
        """By the problem's most telling columns that have a row for each of `count` values; else by number."""
        table = self._inversion.problem.quantities.channel_table()
        labels = [np.array(table[key])[kept] for key in label_of(table, count)] or [np.arange(1, count + 1)[kept]]
        if len(labels) != len(self._labels) or not all(map(np.array_equal, labels, self._labels)):
            self._labels = labels
            self._channel_names = [",".join(map(str, row)) for row in zip(*labels, strict=True)]
        return self._channel_names

    def _with_series(self, action: Callable[[SeriesWriter], None]) -> None:
        on_root(self._comm, lambda: action(self._series) if self._series else None)

    def due(self) -> tuple[bool, bool]:
        """Whether the estimate on disk, and the checkpoint, are older than the case allows; by rank 0's clock."""
        now, options = time.monotonic(), self._options
        behind = self._unpublished or self._fit_is_due() or self._uncertainty.is_due()
        behind = behind or bool(self._series and self._series.merge_is_due())
        stale = behind and now - self._published >= options.interval
        return self._comm.bcast((stale, now - self._saved >= options.checkpoint))

    def _fit_is_due(self) -> bool:
        """Whether `fit.csv` is behind, and `FIT_ROWS_A_SECOND` allows writing it. A short one never has to wait."""
        allowance = FIT_ROWS_A_SECOND * (5 + time.monotonic() - self._fit_written)
        return 0 < self._unwritten_fit_rows <= allowance

    @event("Checkpoint")
    def save(self, progress: dict[str, Any]) -> None:
        """Write the checkpoint, with the caller's own `progress`."""
        self._begin()
        arrays: dict[str, Any] = {"history": self._history.content()} if self._history else {}
        arrays |= {"baseline": self._baseline} if self._baseline.size else {}
        arrays |= self._uncertainty.state() | {"bad_readings": self._bad.state(), "arrived": self._arrived}
        run = under("run", {"totals": asdict(self.totals), "progress": progress, "latest": self.latest, **arrays})
        self._with_series(SeriesWriter.sync)
        write_state(self._path / CHECKPOINT, self._inversion.state() | run, self._inversion.unknowns)
        self._saved = time.monotonic()

    def refresh(self) -> None:
        """Write the results so far. Pictures are drawn by another process, so that the steps do not wait."""
        self._uncertainty.renew_if_due()
        state = {"status": "running", "stop_reason": None, "warnings": self._warnings_so_far()}
        self._publish(state, self._uncertainty.fields())
        if self._folder and self._options.report:
            self._reporter = self._reporter or BackgroundReporter(self._path)
            self._reporter.request()

    def _warnings_so_far(self) -> list[str]:
        inversion = self._inversion
        return inversion.judge.with_failures(inversion, inversion.observed.caveats())

    def draw(self, monitor: Monitor) -> None:
        """Make the draws that the final intervals come from, or go on with those in the folder."""
        self._uncertainty.draws = self._inversion.posterior(checkpoint=self._path / DRAWS, monitor=monitor)

    def conclude(self, status: str, reason: str, message: str) -> dict[str, Any]:
        """Write the final results, and return the summary.

        Only a run whose `status` is "done" waits for new intervals.
        """
        self._stop_reporter()
        inversion, done = self._inversion, status == "done"
        fields = self._uncertainty.conclude() if done else {}
        fields |= self._uncertainty.fields() | inversion.problem.quantities.further_fields(inversion.values)
        warnings = inversion.caveats() if done else self._warnings_so_far()
        state = {"status": status, "stop_reason": reason, "stop_message": message, "warnings": warnings}
        self._begin()
        self._add_row(outputs.predicted(inversion), final=True)
        self._with_series(SeriesWriter.merge)
        if self._truth:
            self._truth.turn_to(self.latest[0])
        truth = {"truth": self._truth.values} if self._truth else {}
        shown = {"estimate": inversion.field, **fields, **truth}
        for each in (each for each in inversion.fields() if each.stored in shown):
            prefix = "" if each.stored == "estimate" else f"{each.stored}_"
            shown |= each.arrays(shown[each.stored], *(shown.get(prefix + end, np.nan) for end in ("low", "high")))
        outputs.write_paraview(self._path / FIELDS, inversion.problem, shown)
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
                if self._series:
                    self._series.merge()
                self._write_report()

    @event("Output")
    def _publish(self, state: dict[str, Any], fields: dict[str, np.ndarray]) -> None:
        self._begin()
        inversion = self._inversion
        images = outputs.images(inversion, {**fields, **({"truth": self._truth.values} if self._truth else {})})
        images |= {"baseline": self._baseline} if self._baseline.size else {}
        details = {**self._markers, **outputs.residuals(inversion)}
        details["least_span"], fit = (
            np.array(outputs.least_span(inversion)),
            outputs.fit_table(inversion, self._uncertainty.readings()),
        )
        details |= outputs.own_details(inversion, fit) | self._bad.details(fit, final=state["status"] != "running")
        warnings = [
            *self._file_warnings,
            *state["warnings"],
            *self._comm.bcast(self._series.notes if self._series else []),
        ]
        self._summary = {
            **state,
            "warnings": warnings,
            "files": self._files,
            **self._uncertainty.summary(),
            **outputs.summarise(inversion, self.totals),
        }

        patterns = self._uncertainty.new_patterns()
        stored = self._mesh.patterns(patterns, inversion.unknowns.slices[0]) if patterns and self._mesh else {}

        def write() -> None:
            if stored:
                outputs.write_arrays(self._path / PATTERNS, stored)
            outputs.write_arrays(self._path / IMAGE, images)
            outputs.write_arrays(self._path / DETAILS, details)
            self._unwritten_fit_rows = len(fit["predicted"])
            if state["status"] != "running" or self._fit_is_due():
                write_table(self._path / FIT, fit)
                self._fit_written, self._unwritten_fit_rows = time.monotonic(), 0
            if self._series and self._series.merge_is_due():
                self._series.merge()
            outputs.write_json(self._path / SUMMARY, self._summary)

        on_root(self._comm, write)
        self._published, self._unpublished = time.monotonic(), False

    def _write_report(self) -> None:
        if self._options.report:
            from dirgnm.report.run_report import write_run_report  # Matplotlib is slow to import

            write_run_report(self._path)

    def _stop_reporter(self) -> None:
        if self._reporter:
            self._reporter.close()
            self._reporter = None

    def close(self) -> None:
        """Stop drawing, and close the files. Not collective."""
        self._stop_reporter()
        self._close_files()

    def _close_files(self) -> None:
        for file in (self._history, self._series):
            if file:
                file.close()
