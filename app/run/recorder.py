"""Keeps a run's folder up to date: rows, checkpoints, the latest estimate and the final results."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.core.state_file import write_state
from dirgnm.errors import InputError
from dirgnm.inversion import Inversion
from dirgnm.numerics.algebra import event
from dirgnm.numerics.parallel import on_root
from dirgnm.problem.simulation import Truth
from dirgnm.report.background import BackgroundReporter
from dirgnm.run import outputs
from dirgnm.run.folder import CHECKPOINT, DETAILS, FIELDS, FIT, HISTORY, IMAGE, KEPT_ON_RESUMING, SUMMARY, RunFolder
from dirgnm.run.history import HistoryFile, Snapshots, Totals
from dirgnm.run.series import Series, WholeMesh
from dirgnm.stateful import under, within
from dirgnm.steps import Step


class Recorder:
    """Its methods are collective; the files are written by rank 0, which alone has `folder`."""

    def __init__(self, inversion: Inversion, truth: Truth | None, path: Path, folder: RunFolder | None) -> None:
        self._inversion, self._truth, self._path, self._folder = inversion, truth, path, folder
        self._comm, self._options = inversion.problem.comm, inversion.case.output
        self._markers = inversion.problem.markers()
        _ = inversion.problem.raster  # slow to make, which would hold up the first frames
        self._history: HistoryFile | None = None
        self._mesh = WholeMesh(inversion.problem.space, inversion.problem.window) if self._options.series else None
        self._series: Series | None = None
        self._resumed_at = (0, 0)  # steps and frames
        self.latest: tuple[int, float | None] = (0, None)  # the last frame's number in the stream, and its time
        self._earlier_rows: np.ndarray | None = None
        self._reporter: BackgroundReporter | None = None
        self._snapshots, self.totals = Snapshots(), Totals()
        self._begun, self._unpublished = False, False
        self._published, self._saved = -np.inf, time.monotonic()
        self._summary: dict[str, Any] = {}
        self._baseline = np.zeros(0)

    def resume(self) -> dict[str, Any]:
        """Restore the inversion, and return what `save` was given."""
        state = self._inversion.read(self._path / CHECKPOINT)
        if not (run := within("run", state)):
            raise InputError(f"cannot resume {self._path}: its checkpoint was saved by a script, not by a run")
        self._inversion.take_up(state)
        self.totals, self._earlier_rows, self._snapshots = Totals(**run["totals"]), run["history"], Snapshots(run)
        self._resumed_at = self._inversion.steps, self._inversion.frames
        self.latest = tuple(run.get("latest", (self._inversion.frames, None)))
        self._baseline = run.get("baseline", self._baseline)
        return run["progress"]

    def _begin(self) -> None:
        """An earlier run's files go only now, when this one has something to put in their place."""

        def begin() -> None:
            assert self._folder
            resumed = self._earlier_rows is not None
            self._folder.clear(keep=KEPT_ON_RESUMING if resumed else ())
            self._history, self._earlier_rows = HistoryFile(self._path / HISTORY, self._earlier_rows), None
            if self._mesh:
                self._series = Series(
                    self._path, self._mesh, self._options.series, self._options.series_size, *self._resumed_at
                )

        if not self._begun:
            on_root(self._comm, begin)
            self._begun = True

    def record(self, step: Step) -> None:
        self._begin()
        if step.phase == "dynamic":
            self._add_row(final=False)
        if self._truth:
            self._truth.turn_to(self.latest[0])
        error = self._truth.error(self._inversion.field) if self._truth else None
        self.totals.count(step, error)
        on_root(self._comm, lambda: self._history.append(step, error) if self._history else None)
        if self._options.report and Snapshots.wanted(step):
            self._snapshots.add(step, self._inversion.image()["estimate"])
        if not self._baseline.size and step.frames >= (self._inversion.problem.baseline or np.inf):
            self._baseline = self._inversion.image()["estimate"]
        self._unpublished = True

    def _add_row(self, final: bool) -> None:
        if not self._mesh:
            return
        inversion, (number, when) = self._inversion, self.latest
        row = {
            "frame": number,
            "step": inversion.steps,
            "final": final,
            "estimate": self._mesh.at_nodes(inversion.field),
        }
        row |= {"predicted": outputs.predicted(inversion), "time": when}
        self._with_series(lambda series: series.add(inversion.frames, row))

    def _with_series(self, action: Callable[[Series], None]) -> None:
        on_root(self._comm, lambda: action(self._series) if self._series else None)

    def due(self) -> tuple[bool, bool]:
        """Whether the estimate on disk, and the checkpoint, are older than the case allows; by rank 0's clock."""
        now, options = time.monotonic(), self._options
        stale = self._unpublished and now - self._published >= options.interval
        return self._comm.bcast((stale, now - self._saved >= options.checkpoint))

    @event("Checkpoint")
    def save(self, progress: dict[str, Any]) -> None:
        self._begin()
        arrays = {"history": self._history.content(), **self._snapshots.arrays()} if self._history else {}
        arrays |= {"baseline": self._baseline} if self._baseline.size else {}
        run = under("run", {"totals": asdict(self.totals), "progress": progress, "latest": self.latest, **arrays})
        self._with_series(Series.sync)
        write_state(self._path / CHECKPOINT, self._inversion.state() | run, self._inversion.unknowns)
        self._saved = time.monotonic()

    def refresh(self) -> None:
        """The estimate so far. Pictures are drawn by another process, so that the steps do not wait."""
        self._publish({"status": "running", "stop_reason": None, "warnings": self._inversion.observed.caveats()}, {})
        if self._folder and self._options.report:
            self._reporter = self._reporter or BackgroundReporter(self._path)
            self._reporter.request()

    def conclude(self, status: str, reason: str, message: str, notes: list[str]) -> dict[str, Any]:
        """Write the results. The uncertainty takes many solves, so only a run that is done waits for it."""
        self._stop_reporter()
        inversion, done = self._inversion, status == "done"
        warnings = [*notes, *(inversion.caveats() if done else inversion.observed.caveats())]
        fields = (outputs.final_fields(inversion) if done else {}) | inversion.problem.further_fields(inversion.values)
        state = {"status": status, "stop_reason": reason, "stop_message": message, "warnings": warnings}
        self._begin()
        self._add_row(final=True)
        self._with_series(Series.finish)
        if self._truth:
            self._truth.turn_to(self.latest[0])
        truth = {"truth": self._truth.values} if self._truth else {}
        outputs.write_paraview(self._path / FIELDS, inversion.problem, {"estimate": inversion.field, **fields, **truth})
        self._publish(state, fields)
        on_root(self._comm, self._write_report)
        return self._summary

    def mark_failed(self, message: str) -> None:
        """Not collective, since the other ranks may not have failed; and the disk may be full."""
        self._stop_reporter()
        if self._folder and self._begun:
            summary = self._summary or {"name": self._inversion.case.name}
            with suppress(OSError):
                state = {"status": "failed", "stop_reason": "error", "stop_message": message}
                outputs.write_json(self._path / SUMMARY, {**summary, **state})
                self._write_report()

    @event("Output")
    def _publish(self, state: dict[str, Any], fields: dict[str, np.ndarray]) -> None:
        self._begin()
        inversion = self._inversion
        images = outputs.images(inversion, {**fields, **({"truth": self._truth.values} if self._truth else {})})
        images |= {"baseline": self._baseline} if self._baseline.size else {}
        latest = (inversion.last, images["estimate"]) if inversion.last else None
        details = {**self._markers, **outputs.residuals(inversion), **self._snapshots.arrays(latest)}
        details["least_span"], fit = np.array(outputs.least_span(inversion)), outputs.fit_table(inversion)
        details |= outputs.own_details(inversion, fit)
        warnings = [*state["warnings"], *self._comm.bcast(self._series.notes if self._series else [])]
        self._summary = {**state, "warnings": warnings, **outputs.summarise(inversion, self.totals)}

        def write() -> None:
            outputs.write_arrays(self._path / IMAGE, images)
            outputs.write_arrays(self._path / DETAILS, details)
            outputs.write_table(self._path / FIT, fit)
            if self._series:
                self._series.list_rows()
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
        self._stop_reporter()
        for file in (self._history, self._series):
            if file:
                file.close()
