"""Everything that a case fixes before any frame is seen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import firedrake as fd
import numpy as np

from dirgnm.adjoint.backends import operator_of
from dirgnm.adjoint.extended import with_boundary_unknowns
from dirgnm.case.effects import REFERENCE, warnings_of, without_effect
from dirgnm.case.schema import Case
from dirgnm.core.calibration import Calibration, Offsets, Wiring
from dirgnm.core.caveats import CONVERGENCE, DIVERGENCE, MOTION, SETUP, misfit_criterion, outlier_criterion
from dirgnm.core.checks import Criterion
from dirgnm.core.electrodes import DROPPED
from dirgnm.core.stated import Latest
from dirgnm.core.tracked import Tracked
from dirgnm.data.frame import Frame
from dirgnm.data.writers import write_frames
from dirgnm.forward_models.domain import Domain, bounding_box
from dirgnm.forward_models.model import ForwardModel
from dirgnm.forward_models.potential import Potential
from dirgnm.inbox.inbox import Inbox
from dirgnm.inbox.reader import Reader
from dirgnm.numerics import groups
from dirgnm.numerics.dofs import set_values
from dirgnm.numerics.garbage import ensure_clean_exit
from dirgnm.numerics.parallel import on_root, together
from dirgnm.priors.penalty import GaussianPrior, Penalty
from dirgnm.priors.shapes import Shapes
from dirgnm.problem import correction, formulas, parts, petsc_options
from dirgnm.problem.channels import Channels
from dirgnm.problem.geometry import SensorSet, build_domain, place_sensors
from dirgnm.problem.limits import check_size
from dirgnm.problem.models import blaming_the_model, check_arguments, setting_of, users_class
from dirgnm.problem.quantities import Quantities
from dirgnm.problem.raster import Raster
from dirgnm.problem.reference import Reference, read_reference
from dirgnm.problem.spaces import nodes_of, space_of
from dirgnm.problem.unread import unread_keys, watched
from dirgnm.problem.vertex_mass import vertex_mass
from dirgnm.stateful import State

# Each use of a seed has its own stream, so that equal seeds do not give related fields. Posterior samples have 4.
MEAN_STREAM, TRUTH_STREAM, NOISE_STREAM, ERROR_STREAM = 1, 2, 3, 5


class Problem:
    """A mesh with sensors, and a model on it. The costly parts are made on first use, by all ranks together.

    An application is a subclass, and nothing else asks which one it is. It supplies a reader, its physics and its
    `QUANTITIES`.

    Args:
        case: its keys.
        comm: the ranks that share it. Default: all.
        plan: from `make_plan`. Default: that of the case's files as they are now.
    """

    further: list["Problem"]  # for each of the case's unknowns after the first
    _number = 0  # of the unknown that `space`, `penalty` and `mean` are of
    QUANTITIES = Quantities
    SIMULATED_SUFFIXES: tuple[str, ...] = (".npy", ".csv", ".h5", ".hdf5")  # of `write_frames`; none for a folder

    def __init__(self, case: Case, comm: Any = None, plan: Any = None) -> None:
        self.case, self.comm = case, comm or fd.COMM_WORLD
        on_root(self.comm, lambda: check_size(case))
        parts.check_prior(case)
        self.plan = plan or on_root(self.comm, lambda: self.make_plan(case, None))
        self.quantities = self.QUANTITIES(self)
        petsc_options.apply({**case.petsc, **({groups.OPTION: case.solver.groups} if case.solver.groups > 1 else {})})
        ensure_clean_exit(self.comm)
        with self.guarded():
            self.domain = self.build_domain()
            self.bounds = bounding_box(self.domain.mesh)
            self.sensors = self.place_sensors()
            self.model = self.build_model(self.domain)
        self.space = space_of(case.prior, self.domain, self.table)
        self.further = [self._for_unknown(name) for name in list(case.unknowns)[1:]]

    @property
    def table(self) -> str:
        """The table of the case that has the unknown's keys."""
        return f"unknowns.{list(self.case.unknowns)[self._number]}" if self.case.unknowns else "prior"

    @property
    def count(self) -> int:
        """The number of values in the field, and in the case's further `unknowns`."""
        return sum(each.space.dim() for each in (self, *self.further))

    def _for_unknown(self, name: str) -> Self:
        """This problem as it is for a further one of the case's `unknowns`: with its space, its prior and its truth."""
        other = self.twin(self.case.for_unknown(name))
        other._number, other.further = list(self.case.unknowns).index(name), []
        other.space = space_of(other.case.prior, self.domain, other.table)
        return other

    # The data.

    @classmethod
    def reader(cls, case: Case) -> Reader | None:
        """Return the reader of the application's files, or None for plain frames with the `channels`. For rank 0."""
        return None

    @classmethod
    def make_plan(cls, case: Case, inbox: Inbox | None) -> Any:
        """Return what the mesh and the model must know of the data beforehand. For rank 0.

        `IncompleteError` means that too little has come. If the plan has a `digest`, a followed run starts again
        when later files change that. Without an `inbox`, the case's files are taken as they are, and may be absent.
        """
        return None

    def align(self, frame: Frame) -> Frame | None:
        """Return what a frame of the reader says of the `channels`, which it may change; None if it is nothing new."""
        return frame

    def with_errors(self, frame: Frame) -> Frame:
        """Return a simulated frame, or a script's, with the errors that the case gives its values, if those vary."""
        return frame

    def expect(self, frame: Frame, estimate: np.ndarray | None) -> Frame:
        """Return an aligned frame as the inversion is about to take it. `estimate` is this rank's part of its u."""
        return frame

    def rewind(self) -> None:
        """Make `align` take all frames as new again."""

    def state(self) -> dict[str, Any]:
        """Return what `align` has learnt, for a checkpoint."""
        return {}

    def restore(self, checkpoint: State) -> bool:
        """Take up the `state` in a checkpoint, and return whether its channels are now the first of ours."""
        return checkpoint.get("case/channels", "") == self.channels.mark

    def stream(self) -> Tracked | Latest:
        """Return the part that folds the frames into the data of a step."""
        return Tracked(self.case.data.sigma, self.case.noise, adaptive=self.case.method.schedule == "auto")

    # The physics.

    @property
    def scale(self) -> Any:
        """The transformation under which readings are fitted, such as a logarithm; None if there is none."""
        return None

    @property
    def window(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper corner of the region that pictures show."""
        return self.bounds

    def build_penalty(self, case: Case) -> Penalty:
        """Return the penalty, or prior, of the field."""
        return parts.penalty(case, self.space, self.usual_length)

    @property
    def usual_length(self) -> float:
        """That of a prior for which the case states none."""
        return float(np.ptp(self.bounds, axis=0).max()) / 15

    def shapes_of_change(self) -> Callable[[], Shapes] | None:
        """Return what makes the prior of a change, if later frames are fitted by their difference from the first."""
        return None

    def further_unknowns(self) -> list[tuple[Any, Penalty]]:
        """Return the start and the penalty of each unknown that follows the field in the vector u."""
        return [(set_values(fd.Function(each.space), each.mean), each.penalty) for each in self.further]

    def build_domain(self, refinement: float = 1) -> Domain:
        """Return the case's mesh, with cells that are `refinement` times finer."""
        return build_domain(self.case, self.comm, refinement)

    def place_sensors(self) -> SensorSet | None:
        """Return the case's point sensors, or None if it has none."""
        return place_sensors(self.case, self.domain)

    def build_model(self, domain: Domain) -> ForwardModel:
        """Return the forward model on `domain`: the user's own, or else the potential equation."""
        kind = users_class(Path(self.case.model.file)) if self.case.model.file else Potential
        check_arguments(kind, self.case)
        setting = setting_of(self.case, domain, self.sensors)
        model = kind(watched(setting) if self.case.model.file else setting)
        model.explaining = partial(blaming_the_model, self.case)
        return model

    @cached_property
    def channels(self) -> Channels:
        """The values of a frame. With several states, `name#2` is that sensor's value in the second."""
        with self.guarded():
            size, states = self.operator.frame_size, self.operator.state_count
        names = self.sensors.names if self.sensors else None
        if names and states > 1:
            names = tuple(f"{name}#{state + 1}" for state in range(states) for name in names)
        return Channels(size, 1 if size % states else states, names if names and len(names) == size else None)

    @cached_property
    def offsets(self) -> Offsets | None:
        """A function that gives the instrument's offset for each value of a frame, or None."""
        return None

    @property
    def remarks(self) -> list[str]:
        """Sentences for the user on what the data have settled that the case left open."""
        return []

    def settle(self) -> None:
        """Fit what needs no frame. This may move the mesh, so call it before anything is derived from the mesh."""

    def calibrate(self, frame: np.ndarray) -> Calibration:
        """Return the start and the corrections of the data, with any warnings, given an early frame."""
        return self.corrected(self.start if self.further else self.mean)

    @property
    def start(self) -> np.ndarray:
        """The first guess u_0 of all unknowns, as far as it is known without a frame."""
        return np.concatenate([self.mean, *(each.mean for each in self.further)])

    # The verdict.

    def criteria(self) -> list[Criterion]:
        """Return the checks of an estimate."""
        misfit = misfit_criterion(self.about_the_misfit, self.case.noise.default, self.case.method.rule == "cautious")
        electrodes = [DROPPED] if self.case.noise.screen and self.wiring() else []
        outliers = [outlier_criterion(self.about_the_misfit)] if self.case.method.robust else []
        return [SETUP, *electrodes, MOTION, CONVERGENCE, DIVERGENCE, *outliers, misfit]

    def wiring(self) -> Wiring | None:
        """Return which channels each electrode takes part in, or None if there are no electrodes."""
        return None

    def about_the_misfit(self, squares: np.ndarray) -> str:
        """Return where the channels' weighted `squares` of the residual are largest, and what to look at."""
        if wiring := self.wiring():
            worst = int(np.argmax(wiring.touched @ squares))
            return (
                f"It is largest at electrode {worst + 1}. Check the electrodes' places, numbers and contacts, and the "
                "shape of the body or the ground; fit.csv shows which readings are off."
            )
        worst, names = int(np.argmax(squares)), self.channels.names
        where = f"sensor {names[worst]}" if names else f"channel {worst + 1}"
        return f"It is largest at {where}. Check data.sigma, the sensors' places, the sources and the boundaries."

    def noise_source(self) -> str | None:
        """Return where the errors that `align` gives a frame come from, as in the summary; None if it gives none."""
        return None

    def about_the_errors(self, raised: bool) -> list[str]:
        """Return a sentence on those errors, which the fit may have `raised`."""
        return []

    # Simulating and checking.

    def exact_frame(self, field: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | None:
        """Return the readings for `field`, a function of points; None if a plain run of the model gives them."""
        return None

    def write_frames(self, path: Path, frames: Iterator[np.ndarray], count: int) -> str:
        """Write `count` simulated frames to `path`, and return a phrase that describes them. For rank 0."""
        write_frames(path, frames, count, self.channels.size, self.channels.names)
        return f"{count} frames of {self.channels.size} values"

    @contextmanager
    def sampled(self) -> Iterator[Any]:
        """Yield the operator, with the model cut down to what the tape can differentiate in a moment."""
        yield self.operator

    # What all applications share.

    def twin(self, case: Case) -> Self:
        """Return this problem, with the parts that it has made, for a `case` whose other keys those do not read."""
        twin = copy(self)
        twin.case = case
        twin.quantities = self.QUANTITIES(twin)
        if case.truth.refinement != self.case.truth.refinement:
            vars(twin).pop("_finer", None)  # an application's model of simulated data
        return twin

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Report an error in the block on all ranks, with its line if it comes from the user's model file."""
        with together(self.comm), blaming_the_model(self.case):
            yield

    @cached_property
    def nodes(self) -> np.ndarray:
        """The coordinates of this rank's nodes of the field, one a row."""
        return nodes_of(self.space)

    @cached_property
    def raster(self) -> Raster:
        """The grid of pixels on which fields are drawn."""
        return Raster(self.space, self.window)

    @cached_property
    def penalty(self) -> Penalty:
        """The penalty, or prior, of the field."""
        return self.build_penalty(self.case)

    def gaussian_priors(self) -> list[Penalty]:
        """Return the `penalties`, with a Matérn prior of the case's length in place of the field's."""
        prior = self.build_penalty(
            self.case.model_copy(update={"prior": self.case.prior.model_copy(update={"kind": "matern"})})
        )
        if self.case.unknowns:
            return [prior, *(each.gaussian_priors()[0] for each in self.further)]
        return [prior if each is self.penalty else each for each in self.penalties]

    @property
    def penalties(self) -> list[Penalty]:
        """The penalties of all unknowns, in their order in the vector u."""
        return [self.penalty, *(penalty for _, penalty in self.further_unknowns())]

    @cached_property
    def mean(self) -> np.ndarray:
        """The field's first guess u_0 as the case states it, before any calibration."""
        prior = self.case.prior
        mean = formulas.at_points(prior.mean, self.nodes, self.comm, f"{self.table}.mean")
        return mean if prior.draw is None else mean + self.draw(MEAN_STREAM, prior.draw)

    def mesh_moved(self) -> None:
        """Forget what was derived from the mesh's coordinates."""
        for cached in ("nodes", "raster", "penalty", "mean"):
            with suppress(AttributeError):  # not computed yet
                delattr(self, cached)

    def draw(self, stream: int, seed: int) -> np.ndarray:
        """Return a sample of the Gaussian prior about zero, determined by `stream` and `seed`."""
        assert isinstance(self.penalty, GaussianPrior)
        return self.penalty.draw((stream, seed, self._number) if self._number else (stream, seed))

    @cached_property
    def operator(self) -> Any:
        """The forward operator with its derivatives, from the back end that the case names."""
        return self.differentiated(self.case.solver.derivatives)

    @cached_property
    def assembled(self) -> Any:
        """The forward operator from the assembled back end, whichever back end the steps use."""
        return self.operator if self.operator.name == "assembled" else self.differentiated("assembled")

    def differentiated(self, backend: str) -> Any:
        """Return a new forward operator whose derivatives come from `backend`."""
        start = set_values(fd.Function(self.space, name="estimate"), self.mean)
        if further := self.further_unknowns():
            start = [start, *(each for each, _ in further)]
        options = backend, self.case.solver.linear, self.case.solver.memory
        with self.guarded():
            return with_boundary_unknowns(lambda whole: operator_of(self.model, whole, *options), start)

    @cached_property
    def data_mass(self) -> Any:
        """The matrix of the data norm where the whole state is observed; else None, for the Euclidean norm."""
        if not (self.case.sensors.nodes and self.sensors) or self.channels.size % len(self.sensors.points):
            return None
        return vertex_mass(self.domain.mesh, self.sensors.points, self.channels.size)

    @cached_property
    def reference(self) -> Reference | None:
        """The frames of the undisturbed body, as their mean. A run that follows its data sets this itself."""
        channels, offsets = self.channels, self.offsets  # not inside on_root, since all ranks make them
        return on_root(self.comm, lambda: read_reference(self.case, channels, offsets))

    def corrected(self, start: np.ndarray) -> Calibration:
        """Return a calibration that takes the model's misfit of the reference as an offset, or as a gain."""
        options, reference = self.case.calibration, self.reference
        if reference is None or not (options.correction or options.divide):
            return Calibration(start)
        correct = correction.divided if options.divide else correction.subtracted
        return correct(start, reference.mean, self.operator.evaluate(start), reference.variance)

    def caveats(self) -> list[str]:
        """Return warnings for the case's keys that have no effect, and its PETSc options that no solver has used."""
        unused = petsc_options.unused(self.case.petsc, self.operator.name == "tape")
        met = REFERENCE.text if self.reference else None  # the data can imply one that the case does not name
        idle = {key: need for key, need in without_effect(self.case).items() if need != met}
        return [*warnings_of(unread_keys(self.case, self.model.setting) | idle), *unused]
