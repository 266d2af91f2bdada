"""`Contents`: what a run's files hold of one inversion. The `Recorder` decides when they are written."""

from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dirgnm.data.frame import Frame
from dirgnm.data.series_file import Row
from dirgnm.inversion import Inversion
from dirgnm.methods.posterior import Interval
from dirgnm.methods.small_phases import PhaseFit
from dirgnm.problem.channels import Channels
from dirgnm.problem.simulation import Truth
from dirgnm.results.files import CHANGE
from dirgnm.results.patterns import ErrorPatterns
from dirgnm.results.readings import label_of
from dirgnm.run import outputs
from dirgnm.run.bad_readings import BadReadings
from dirgnm.run.folder import DETAILS, IMAGE
from dirgnm.run.further import FurtherField, further_fields
from dirgnm.run.history import Totals
from dirgnm.run.phases import PhaseImage
from dirgnm.run.series_mesh import SeriesMesh, mesh_to_write
from dirgnm.run.uncertainty import Uncertainty
from dirgnm.sampling.sampler import Monitor
from dirgnm.stateful import State
from dirgnm.steps import Step

Fields = dict[str, np.ndarray]  # this rank's values, by name


class NewPatterns(NamedTuple):
    """Those of the field whose series is in `folder`, and which has the values `own` of them."""

    folder: Path
    mesh: SeriesMesh
    patterns: ErrorPatterns
    own: slice


class LatestFiles(NamedTuple):
    """The files that show the latest estimate."""

    arrays: dict[str, dict[str, np.ndarray]]  # by the name of their file
    fit: dict[str, Any]
    summary: dict[str, Any]
    patterns: list[NewPatterns]


class Contents:
    """Follows an inversion's frames and steps. Every method is collective.

    Attributes:
        mesh: that of the series, if the case has one.
        latest: the last frame's number in the stream, and its time.
    """

    def __init__(self, inversion: Inversion, truth: Truth | None, followed: bool, monitor: Monitor) -> None:
        problem = inversion.problem
        self.inversion, self.truth, self._followed = inversion, truth, followed
        self._markers = problem.quantities.markers()
        _ = problem.raster  # slow to make, which would hold up the first frames
        self.mesh = mesh_to_write(problem.space, problem.window) if inversion.case.output.series else None
        self._further, self.phases = further_fields(inversion, self.mesh) if self.mesh else [], PhaseImage(inversion)
        self._patterned: PhaseFit | None = None
        self.latest: tuple[int, float | None] = (0, None)
        self.totals, self.uncertainty = Totals(), Uncertainty(inversion, monitor)
        self._bad, self._baseline = BadReadings(inversion), np.zeros(0)
        self._labels: list[np.ndarray] = []
        self._channel_names: list[str] = []
        self._named: Channels | None = None  # those that the names are of

    @property
    def further(self) -> list[FurtherField]:
        """The other fields that have a series. That of the phases comes last, and with the first frame to have any."""
        quantity = self.phases.quantity
        return [*self._further, *([FurtherField(quantity, self.mesh, None)] if quantity and self.mesh else [])]

    def note_frame(self, frame: Frame) -> None:
        """Take note of the frame that the inversion has just received."""
        self.latest = frame.origin.number, frame.time
        self._bad.note_frame(frame)

    def note_step(self, step: Step, predicted: np.ndarray | None) -> float | None:
        """Count a step, with the readings that a dynamic one has `predicted`. Return its error, if that is known."""
        inversion, error = self.inversion, None
        if predicted is not None:
            self._bad.judge(predicted)
        if self.truth:
            self.truth.turn_to(self.latest[0])
            error = self.truth.error(inversion.field)
        self.totals.count(step, error)
        if not self._baseline.size and step.frames >= (inversion.problem.quantities.baseline or np.inf):
            self._baseline = inversion.image()["estimate"]
        return error

    def row(self, predicted: np.ndarray, final: bool) -> tuple[Row, list[str]]:
        """Return the present estimate's row of the series, and the names of its channels."""
        assert self.mesh
        inversion, (number, time) = self.inversion, self.latest
        kept = inversion.problem.quantities.in_series(self._followed)
        estimate, low, high = map(self.mesh.at_nodes, self.uncertainty.field(inversion.unknowns.slices[0]))
        time, age = np.nan if time is None else time, inversion.frames - self.uncertainty.frame
        scatter = inversion.observed.scatter()
        row = Row(number, inversion.steps, final, time, age, scatter, estimate, low, high, predicted[kept])
        return row, self._names_of_channels(len(predicted), kept)

    def further_rows(self, first: Row) -> list[Row | None]:
        """Return the row of each of the `further` fields that goes with the `first`. The truth has only a final one."""
        rows: list[Row | None] = []
        self.phases.renew(self.latest[0], first.final)
        for field in self._further:
            if field.own:
                rows.append(field.row(first, self.uncertainty.field(field.own)))
            elif field.quantity.stored == CHANGE:
                rows.append(field.row(first._replace(interval_age=0), self.uncertainty.change()))
            elif first.final and self.truth:
                rows.append(field.row(first, Interval(values := self.truth.values, np.nan * values, np.nan * values)))
            else:
                rows.append(None)
        for field in self.further[len(rows) :]:
            fit, band = self.phases.fit, self.phases.band
            rows.append(field.row(first._replace(interval_age=0, scatter=fit.scatter), band) if fit and band else None)
        return rows

    def _names_of_channels(self, count: int, kept: np.ndarray | slice) -> list[str]:
        """By the problem's most telling columns that have a row for each of `count` values; else by number."""
        problem = self.inversion.problem
        if self._named is problem.channels and not problem.quantities.cumulative:
            return self._channel_names
        table, self._named = problem.quantities.channel_table(), problem.channels
        labels = [np.array(table[key])[kept] for key in label_of(table, count)] or [np.arange(1, count + 1)[kept]]
        if len(labels) != len(self._labels) or not all(map(np.array_equal, labels, self._labels)):
            self._labels = labels
            self._channel_names = [",".join(map(str, row)) for row in zip(*labels, strict=True)]
        return self._channel_names

    def final_fields(self) -> Fields:
        """Return the fields beside the estimate at a run's end."""
        inversion = self.inversion
        if self.truth:
            self.truth.turn_to(self.latest[0])
        self.phases.renew(self.latest[0], final=True)
        return self.uncertainty.fields() | inversion.problem.quantities.further_fields(inversion.values)

    def for_paraview(self, fields: Fields) -> Fields:
        """Return the estimate, `fields` and the truth; the unknowns also in the user's units."""
        shown = {"estimate": self.inversion.field, **self._with_truth(fields), **self.phases.fields()}
        for each in self.inversion.fields():
            if each.stored in shown:
                prefix = "" if each.stored == "estimate" else f"{each.stored}_"
                shown |= each.arrays(shown[each.stored], *(shown.get(prefix + end, np.nan) for end in ("low", "high")))
        return shown

    def _with_truth(self, fields: Fields) -> Fields:
        return fields | {"truth": self.truth.values} if self.truth else fields

    def of_the_latest(self, fields: Fields, final: bool) -> LatestFiles:
        """Return the files of the present estimate, with pictures of `fields`. Patterns come only when they are new."""
        inversion, uncertainty = self.inversion, self.uncertainty
        self.phases.renew(self.latest[0], final)
        images = outputs.images(inversion, self._with_truth(fields) | self.phases.fields())
        images |= {"baseline": self._baseline} if self._baseline.size else {}
        details = self._markers | {"least_span": np.array(outputs.least_span(inversion))}
        fit = outputs.fit_table(inversion, uncertainty.readings(), self.phases.columns())
        details |= outputs.own_details(inversion, fit) | self._bad.details(fit, final) | uncertainty.for_forecasts()
        summary, new = uncertainty.summary() | outputs.summarise(inversion, self.totals), []
        if self.mesh:
            patterns, first = uncertainty.new_patterns(), inversion.unknowns.slices[0]
            details |= self.mesh.details(*self.latest, patterns, lambda u: inversion.problem.raster.image(u[first]))
            if patterns:
                new.append(NewPatterns(Path(), self.mesh, patterns, first))
                new += [NewPatterns(each.folder, each.mesh, patterns, each.own) for each in self.further if each.own]
        if quantity := self.phases.quantity:
            summary |= self.phases.summary() | {"fields": [*summary["fields"], asdict(quantity)]}
            new += self._new_patterns_of_phases()
        if self.truth and inversion.case.unknowns:
            errors = zip(
                inversion.case.unknowns, (self.truth, *self.truth.further), inversion.unknowns.slices, strict=True
            )
            summary["relative_errors"] = {name: truth.error(inversion.values[own]) for name, truth, own in errors}
        return LatestFiles({IMAGE: images, DETAILS: details}, fit, summary, new)

    def _new_patterns_of_phases(self) -> list[NewPatterns]:
        fit = self.phases.fit
        if not (self.mesh and fit and self.inversion.case.output.uncertainty) or fit is self._patterned:
            return []
        self._patterned = fit
        return [NewPatterns(self.further[-1].folder, self.mesh, fit.patterns(), slice(None))]

    def state(self) -> dict[str, Any]:
        """Return its entries in a checkpoint."""
        own = {"totals": asdict(self.totals), "latest": self.latest, "bad_readings": self._bad.state()}
        large = {"large_phases": self.phases.too_large}
        return own | large | ({"baseline": self._baseline} if self._baseline.size else {})

    def restore(self, state: State) -> None:
        """Continue from a `state()`, after the inversion has. Earlier releases stored only the totals."""
        self.totals = Totals(**state["totals"])
        self.latest = tuple(state.get("latest", (self.inversion.frames, None)))
        self._bad = BadReadings(self.inversion, state.get("bad_readings"))
        self._baseline, self.phases.too_large = state.get("baseline", np.zeros(0)), state.get("large_phases", 0)
