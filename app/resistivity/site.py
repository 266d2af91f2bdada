"""Ground, or any body, that is surveyed with point electrodes."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.backends import operator_of
from dirgnm.case.schema import Case
from dirgnm.core.calibration import Calibration, Offsets, Wiring
from dirgnm.core.caveats import prior_criterion
from dirgnm.core.changes import SETTLED
from dirgnm.core.checks import Criterion
from dirgnm.core.stated import Surveyed
from dirgnm.data.atomic import replacing
from dirgnm.data.frame import Frame, as_numbers
from dirgnm.data.names import listing
from dirgnm.data.quadrupoles import union
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import Domain, node_coordinates
from dirgnm.forward_models.resistivity import Logarithm, Resistivity, four_point_pairs
from dirgnm.inbox.inbox import Inbox
from dirgnm.inbox.paths import data_or_scheme
from dirgnm.numerics.neighbours import search_tree
from dirgnm.numerics.parallel import on_root
from dirgnm.numerics.stages import stage
from dirgnm.priors.penalty import Penalty
from dirgnm.priors.shapes import Shapes
from dirgnm.problem.channels import Channels
from dirgnm.problem.models import setting_of
from dirgnm.problem.problem import Problem
from dirgnm.resistivity.change_prior import learns_changes
from dirgnm.resistivity.files import SurveyReader, survey_of
from dirgnm.resistivity.halfspace import shift_sensitivities
from dirgnm.resistivity.layout import SurveyLayout
from dirgnm.resistivity.mesh_error import MeshError, mesh_error
from dirgnm.resistivity.meshing import far_tags, ground_domain
from dirgnm.resistivity.moves import Moves
from dirgnm.resistivity.network import wiring_of
from dirgnm.resistivity.prior import GroundPrior, require_usual_prior
from dirgnm.resistivity.quantities import SurveyQuantities
from dirgnm.resistivity.readings import Readings, read_site
from dirgnm.resistivity.unified import unified_text
from dirgnm.resistivity.zones import Zones
from dirgnm.stateful import State, within

# As shifts of the electrodes, in spacings: readings below what the first causes are fitted as they are, and not as
# logarithms; what the second causes is part of their error.
KNEE, MISPLACEMENT = 0.03, 0.002
UNCORRECTED = 0.2  # the share of the mesh's error that is left where the ground is not uniform
CAUSES = "Check the electrodes' places, numbers and contacts, and the topography."


class Site(Problem):
    """Resistivity surveys. Its plan is their `Readings`, whose channels later surveys may add to."""

    QUANTITIES = SurveyQuantities
    SIMULATED_SUFFIXES = ()
    model: Resistivity
    quantities: SurveyQuantities
    _channels: Channels | None = None

    @classmethod
    def reader(cls, case: Case) -> SurveyReader:
        """Return the reader of surveys."""
        return SurveyReader(case, case.data.paths[0])

    @classmethod
    def make_plan(cls, case: Case, inbox: Inbox | None) -> Readings:
        """Return the electrodes and readings of all surveys so far, or those of a simulation's scheme."""
        if inbox is None:
            if not (paths := data_or_scheme(case.data.paths, case.ground.scheme)):
                raise InputError("give the surveys with --data, or a file of electrodes and readings in ground.scheme")
            inbox = Inbox(paths, case.data, SurveyReader(case, paths[0]))
        return read_site(case, map(survey_of, inbox.so_far()), needs_values=inbox.waits)

    @property
    def readings(self) -> Readings:
        """The surveys as frames."""
        return self.plan

    @property
    def layout(self) -> SurveyLayout:
        """The electrodes and the ground's surface."""
        return self.readings.layout

    def align(self, frame: Frame) -> Frame:
        """Return a survey in the order of the channels, with its errors. Its new readings become further channels."""
        if frame.design is None:
            return frame
        survey = survey_of(frame)
        if self.readings.grows_with(survey):
            self._configure()
        values = self.readings.take(self.moves.note(survey)).copy()
        if survey.zeros is not None and survey.zeros.any() and self.case.noise.screen:
            # Zeros are blanks, but those of a dead electrode go on to the estimator, which names it.
            values[self.readings.places[survey.zeros]], wiring = 0, self.wiring()
            values[(values == 0) & ~wiring.channels_of(wiring.dead(values))] = np.nan
        return replace(frame, values=values, errors=self._errors(), design=None)

    def with_errors(self, frame: Frame) -> Frame:
        """Return a frame of the channels with its errors. Under `data.sigma` they depend on its values."""
        if not self.case.data.sigma:
            return frame
        self.readings.take_values(as_numbers(frame.values, "a frame", self.channels.size))
        return replace(frame, errors=self._errors())

    @cached_property
    def moves(self) -> Moves:
        """What electrodes that have moved do to the latest survey."""
        return Moves(self)

    @cached_property
    def offsets(self) -> Offsets:
        """Those of the moves."""
        return self.moves.offsets

    def expect(self, frame: Frame, estimate: np.ndarray | None) -> Frame:
        """Reduce the survey to the electrodes' first places, in the ground as it was last estimated."""
        self.quantities.ground.note_time(frame.time)
        return self.moves.compare(frame, self.start if estimate is None else estimate)

    def state(self) -> dict[str, Any]:
        """Return the channels, the surveys' times, and what the latest has left."""
        return self.readings.state() | self.moves.state() | {"times": np.array(self.quantities.ground.times)}

    def restore(self, checkpoint: State) -> bool:
        """Put a checkpoint's channels first. One of format 2 does not list them, but had the first of ours."""
        stored, network = within("problem", checkpoint), self.readings.network
        theirs = stored.get("quadrupoles", network.quadrupoles[: len(checkpoint["observed/latest"])])
        if theirs.max() > len(network.electrodes):
            return False
        if not np.array_equal(theirs, network.quadrupoles[: len(theirs)]):
            network.quadrupoles = union([theirs, network.quadrupoles])
            self._configure()
        if stored:
            self.readings.restore(stored)
        self.moves.restore(stored)
        self.quantities.ground.times = list(stored.get("times", ()))
        return checkpoint["case/channels"] == self._mark(len(theirs))

    def _mark(self, count: int) -> str:
        quadrupoles = self.readings.quadrupoles[:count]
        return hashlib.sha256(quadrupoles.tobytes() + self.layout.points.round(6).tobytes()).hexdigest()

    @property
    def window(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of the region that the electrodes can see, within the mesh."""
        low, high = self.layout.window
        return np.maximum(low, self.bounds[0]), np.minimum(high, self.bounds[1])

    @property
    def remarks(self) -> list[str]:
        """Sentences that describe the layout, and what the files have besides."""
        unused = self.readings.first.unused
        return [f"Layout: {self.layout}.", *([f"Columns not used: {listing(unused, 12)}."] if unused else [])]

    @stage("mesh")
    def build_domain(self, refinement: float = 1) -> Domain:
        """Return the case's mesh file, or else a mesh that is graded towards the electrodes."""
        require_usual_prior(self.case, self.zones)
        return ground_domain(self.case, self.layout, self.zones, self.comm, refinement)

    @cached_property
    def zones(self) -> Zones:
        """The water, the regions and the interfaces."""
        return on_root(self.comm, lambda: Zones(self.case, self.layout))

    @cached_property
    def known(self) -> GroundPrior:
        """What the zones and the logs say of the unknown."""
        return GroundPrior(self.case, self.layout, self.zones, self.domain, self.space)

    def build_model(self, domain: Domain) -> Resistivity:
        """Return the model of point electrodes for the surveys' readings."""
        case, layout = self.case, self.layout
        far = far_tags(case, layout, domain, self.readings.quadrupoles)
        return Resistivity(setting_of(case, domain, None, usual_degree=2), layout.points, self._pairs(), far, long=True)

    def _pairs(self) -> Any:
        return four_point_pairs(self.readings.quadrupoles, len(self.layout.points))

    def build_penalty(self, case: Case) -> Penalty:
        """Return the prior of the log conductivity, whose lengths grow with the distance from the electrodes."""
        return self.known.penalty(case, self.distances)

    def shapes_of_change(self) -> Callable[[], Shapes] | None:
        """Return what makes the prior of a change between surveys, unless each is to be fitted on its own."""
        return (lambda: self._shapes) if learns_changes(self.case) else None

    @cached_property
    def _shapes(self) -> Shapes:
        return self.known.shapes(self.distances).of_a_change()

    @cached_property
    def distances(self) -> np.ndarray:
        """The distance from each node to the nearest electrode."""
        return search_tree(self.layout.points).query(self.nodes)[0]

    def settle(self) -> None:
        """Fit the model to the first survey."""
        if self._channels is None:
            self._configure()

    @property
    def channels(self) -> Channels:
        """The readings of all surveys so far."""
        self.settle()
        assert self._channels
        return self._channels

    def _configure(self) -> None:
        """Tell the model which readings to give, and on what scale."""
        readings, model = self.readings, self.model
        model.pairs = self._pairs()
        model.gains = self._mesh_error.gains(model.pairs) if self._mesh_error else 1.0
        readings.compare_with(
            model.gains * (model.pairs @ self._uniform_responses), MISPLACEMENT * self._shift_sensitivities()
        )
        model.scale = Logarithm(KNEE / MISPLACEMENT * readings.background * readings.misplacement)
        self.operator.refresh()
        self._channels = Channels(len(readings.quadrupoles), mark=self._mark(len(readings.quadrupoles)))

    def _shift_sensitivities(self) -> np.ndarray:
        return shift_sensitivities(self.layout.points, self.layout.spacings, self.readings.quadrupoles)

    @cached_property
    def _mesh_error(self) -> MeshError | None:
        return mesh_error(self.assembled, self.case, self.layout.terrain)

    @cached_property
    def _uniform_responses(self) -> np.ndarray:
        level = self._mesh_error and self.layout.terrain and self.layout.terrain.level
        return self._mesh_error.modelled if self._mesh_error and level else self.assembled.uniform_responses()

    @property
    def scale(self) -> Logarithm | None:
        """The logarithm, linear near zero, under which readings are fitted."""
        return self.model.scale

    def _errors(self) -> np.ndarray:
        assert self.model.scale
        readings, scale = self.readings, self.model.scale
        sizes = np.where(np.isnan(readings.frame), readings.background * readings.uniform, readings.frame)
        relative = np.hypot(
            readings.errors, np.hypot(self.case.noise.model_error, UNCORRECTED * (self.model.gains - 1))
        )
        misplaced = np.abs(readings.apparent(sizes)) * readings.misplacement
        return np.hypot(relative * sizes, misplaced) * scale.slope(sizes)

    def stream(self) -> Surveyed:
        """Return the part that makes each survey, with its errors, the data of a step."""
        return Surveyed(self._errors(), self.case.noise, adaptive=self.case.method.schedule == "auto")

    @property
    def reference(self) -> None:
        """None, since surveys have no reference. A case that gives one is refused."""
        if self.case.data.reference or self.case.data.reference_frames:
            raise InputError("resistivity needs no reference: give all surveys as data, and set ground.baseline")

    @property
    def start(self) -> np.ndarray:
        """The first guess: what is known, in uniform ground that fits the first survey or in the case's own mean."""
        fitted = np.full_like(self.mean, -np.log(self.readings.background or 1))
        return self.known.centre(fitted if self.known.fits_background else self.mean, self.penalty)

    def calibrate(self, frame: np.ndarray) -> Calibration:
        """Return the start, with remarks on the layout and on the readings."""
        readings, start = self.readings, self.known.with_levels_fitted(self.start, self.penalty, self.operator, frame)
        said, facts = (*self.remarks, *readings.remarks), {"resistivity": readings.background}
        return Calibration(start, facts=facts, mended=self.layout.doubts, remarks=said)

    def criteria(self) -> list[Criterion]:
        """Return the checks of an estimate."""
        change = [SETTLED] if learns_changes(self.case) else []
        return [*super().criteria(), prior_criterion(self.case.prior.variance, CAUSES), *change]

    def wiring(self) -> Wiring:
        """Return the electrodes of each reading, by the numbers of the first survey."""
        return wiring_of(self.readings.quadrupoles)

    def noise_source(self) -> str:
        """Return where the latest survey's errors come from."""
        return self.readings.error_source.kind

    def about_the_errors(self, raised: bool) -> list[str]:
        """Return the line `Errors:`, and one on any induced polarisation."""
        source, others = self.readings.error_source, filter(None, [self.readings.polarisation.about])
        if raised:
            return [f"Errors: raised by the fit, above {source.name}.", *others]
        share = self.case.noise.model_error
        added = f", with {100 * share:g} % added for the model" if share else ""
        return [f"Errors: {source.text}{added}.", *others]

    @cached_property
    def _finer(self) -> tuple[Any, np.ndarray]:
        model = self.build_model(self.build_domain(self.case.truth.refinement))
        operator = operator_of(model, fd.Function(model.cells), "auto", self.case.solver.linear)
        if error := mesh_error(operator, self.case, self.layout.terrain):
            model.gains = error.gains(model.pairs)
        return operator, node_coordinates(model.cells)

    def exact_frame(self, field: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the readings for `field`, a function of points, from a finer mesh."""
        operator, centres = self._finer
        return operator.evaluate(field(centres))

    def write_frames(self, path: Path, frames: Iterator[np.ndarray], count: int) -> str:
        """Write each frame to the folder `path` in the unified data format, and return a phrase that says so."""
        network, noise = self.readings.network, self.case.noise
        path.mkdir(parents=True, exist_ok=True)
        for number, frame in enumerate(frames, 1):
            errors = np.hypot((self.case.data.sigma or 0) / frame, noise.relative)
            with replacing(path / f"survey-{number:0{len(str(count))}}.dat") as draft:
                draft.write_text(unified_text(network.electrodes, network.quadrupoles, frame, errors))
        return f"{count} frames of {self.channels.size} values"

    @contextmanager
    def sampled(self) -> Iterator[Any]:
        """Yield the operator of a model that is cut down to one reading and two wavenumbers."""
        whole, self.model = self.model, self.model.sample(self.readings.quadrupoles[0])
        try:
            yield self.differentiated("assembled")
        finally:
            self.model = whole
