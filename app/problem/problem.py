"""Everything that a case fixes before any frame is seen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.backends import operator_of
from dirgnm.case.schema import Case
from dirgnm.core.calibration import Calibration, Offsets
from dirgnm.core.stated import Latest
from dirgnm.core.tracked import Tracked
from dirgnm.data.writers import write_frames
from dirgnm.forward_models.domain import Domain, bounding_box, node_coordinates
from dirgnm.forward_models.model import ForwardModel
from dirgnm.forward_models.observation import set_values
from dirgnm.forward_models.potential import Potential
from dirgnm.numerics.garbage import ensure_clean_exit
from dirgnm.numerics.parallel import on_root, together
from dirgnm.priors.penalty import GaussianPrior, Penalty
from dirgnm.problem import correction, formulas, parts, petsc_options
from dirgnm.problem.channels import Channels
from dirgnm.problem.geometry import SensorSet, build_domain, place_sensors
from dirgnm.problem.limits import check_memory
from dirgnm.problem.models import blaming_the_model, setting_of, users_class
from dirgnm.problem.raster import Raster
from dirgnm.problem.reference import Reference, read_reference
from dirgnm.problem.segmentation import segment
from dirgnm.problem.source import Source
from dirgnm.problem.vertex_mass import vertex_mass

# Each use of a seed has its own stream, so that equal seeds do not give related fields. Posterior samples have 4.
MEAN_STREAM, TRUTH_STREAM, NOISE_STREAM, ERROR_STREAM = 1, 2, 3, 5


class Problem:
    """A mesh with sensors, and a model on it. The costly parts are made on first use, by all ranks together.

    A field of use is a subclass. It overrides the methods of the first group, and nothing else asks what it is.
    """

    SIMULATED_SUFFIXES: tuple[str, ...] = (".npy", ".csv", ".h5", ".hdf5")  # of `write_frames`; none for a folder
    baseline: int | None = None  # the frame from which pictures show the change

    def __init__(self, case: Case, comm: Any = None, follow: Callable[[], bool] | None = None) -> None:
        """`follow` is for data that are still being written: whether to stop waiting."""
        self.case, self.comm, self.follow = case, comm or fd.COMM_WORLD, follow
        on_root(self.comm, lambda: check_memory(case))
        petsc_options.apply(case.petsc)
        ensure_clean_exit(self.comm)
        with self.guarded():
            self.domain = self.build_domain()
            self.bounds = bounding_box(self.domain.mesh)
            self.sensors = self.place_sensors()
            self.model = self.build_model(self.domain)
        self.space = fd.FunctionSpace(self.domain.mesh, *(("CG", 1) if case.prior.space == "nodes" else ("DG", 0)))

    @classmethod
    def readiness(cls, case: Case) -> Callable[[], bool]:
        """For rank 0: tells whether data that are being followed hold what the set-up needs, or will never."""
        return lambda: True

    def arrivals(self, follow: bool) -> Source | None:
        """The frames of the case's files, unless the usual readers serve."""
        return None

    def stream(self) -> Tracked | Latest:
        return Tracked(self.case.data.sigma, self.case.noise, adaptive=self.case.method.schedule == "auto")

    @property
    def errors(self) -> np.ndarray | None:
        """Of the frame that came last, where each has its own."""
        return None

    @property
    def scale(self) -> Any:
        """That of `Sensing`."""
        return None

    @property
    def window(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of what pictures show."""
        return self.bounds

    def further_unknowns(self) -> list[tuple[Any, Penalty]]:
        """Their starts and penalties. They follow the field in the vector u."""
        return []

    def build_domain(self, refinement: float = 1) -> Domain:
        return build_domain(self.case, self.comm, refinement)

    def place_sensors(self) -> SensorSet | None:
        return place_sensors(self.case, self.domain)

    def build_model(self, domain: Domain) -> ForwardModel:
        kind = users_class(Path(self.case.model.file)) if self.case.model.file else Potential
        return kind(setting_of(self.case, domain, self.sensors))

    @cached_property
    def channels(self) -> Channels:
        """With several states, `name#2` is that sensor's value in the second."""
        with self.guarded():
            size, states = self.operator.frame_size, self.operator.state_count
        names = self.sensors.names if self.sensors else None
        if names and states > 1:
            names = tuple(f"{name}#{state + 1}" for state in range(states) for name in names)
        return Channels(size, 1 if size % states else states, names if names and len(names) == size else None)

    @cached_property
    def offsets(self) -> Offsets | None:
        return None

    @property
    def remarks(self) -> list[str]:
        """What the data have settled that the case left open."""
        return []

    def settle(self) -> None:
        """Learn what needs no frame. This may move the mesh, so it comes before anything is taken from that."""

    def calibrate(self, frame: np.ndarray) -> Calibration:
        """From an early frame, with what may be wrong with it."""
        return self.corrected(self.mean)

    def labels(self, deviation: np.ndarray) -> np.ndarray:
        """The objects in an image of u − u_0."""
        return segment(deviation, self.case.prior.materials, conducts=False)

    def channel_table(self) -> dict[str, Any]:
        """Columns that say what each value of a frame is."""
        channels, number = self.channels, np.arange(self.channels.size)
        each = channels.size // channels.rows
        table: dict[str, Any] = {"channel": number + 1, **({"name": channels.names} if channels.names else {})}
        if channels.rows > 1:
            table["state"] = number // each + 1
        if self.sensors and len(self.sensors.points) == each:
            table |= dict(zip("xyz", self.sensors.points[number % each].T, strict=False))
        return table

    def as_read(self, frame: np.ndarray, values: np.ndarray, drift: Callable[[], dict[str, Any]]) -> np.ndarray:
        """The readings that the predicted frame of the estimate `values` stands for."""
        return frame

    def fit_rows(self, table: dict[str, Any]) -> dict[str, Any]:
        """From a row for each channel to one for each of the latest readings, in their order."""
        return table

    def findings(self, values: np.ndarray) -> dict[str, Any]:
        """Numbers for the summary, from the estimate u."""
        return {}

    def further_fields(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {}

    def details(self, weights: np.ndarray, fit: dict[str, Any]) -> dict[str, np.ndarray]:
        """What the field's own pictures need, given each channel's inverse error and the columns of `fit.csv`."""
        return {}

    def doubts(self, first: np.ndarray, latest: np.ndarray) -> list[str]:
        """Warnings from the first frame and the last."""
        return []

    def exact_frame(self, field: Callable[[np.ndarray], np.ndarray]) -> np.ndarray | None:
        """The readings for a function of places, unless a plain run of the model gives them."""
        return None

    def write_frames(self, path: Path, frames: Iterator[np.ndarray], count: int) -> str:
        """For rank 0. Says what it wrote."""
        write_frames(path, frames, count, self.channels.size, self.channels.names)
        return f"{count} frames of {self.channels.size} values"

    @contextmanager
    def sampled(self) -> Iterator[Any]:
        """The operator, while the model is cut down to what the tape can do in a moment."""
        yield self.operator

    @property
    def start(self) -> np.ndarray:
        """u_0 of all unknowns, as far as it is known without a frame."""
        return self.mean

    def markers(self) -> dict[str, np.ndarray]:
        """The places that pictures mark, by kind."""
        return {"sensors": self.sensors.points} if self.sensors and not self.case.sensors.nodes else {}

    # What all fields of use share.

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """For code that may call the user's model."""
        with together(self.comm), blaming_the_model(self.case):
            yield

    @cached_property
    def nodes(self) -> np.ndarray:
        return node_coordinates(self.space)

    @cached_property
    def raster(self) -> Raster:
        return Raster(self.space, self.window)

    @cached_property
    def penalty(self) -> Penalty:
        return parts.penalty(self.case, self.space, float(np.ptp(self.bounds, axis=0).max()) / 15)

    @property
    def penalties(self) -> list[Penalty]:
        return [self.penalty, *(penalty for _, penalty in self.further_unknowns())]

    @cached_property
    def mean(self) -> np.ndarray:
        """u_0 as the case states it, before any calibration."""
        prior = self.case.prior
        mean = formulas.at_points(prior.mean, self.nodes, self.comm, "prior.mean")
        return mean if prior.draw is None else mean + self.draw(MEAN_STREAM, prior.draw)

    def mesh_moved(self) -> None:
        for taken_from_it in ("nodes", "raster", "penalty", "mean"):
            vars(self).pop(taken_from_it, None)

    def draw(self, stream: int, seed: int) -> np.ndarray:
        assert isinstance(self.penalty, GaussianPrior)
        return self.penalty.draw((stream, seed))

    @cached_property
    def operator(self) -> Any:
        return self.differentiated(self.case.solver.derivatives)

    @cached_property
    def assembled(self) -> Any:
        """For what only that back end can give, whichever the steps use."""
        return self.operator if self.operator.name == "assembled" else self.differentiated("assembled")

    def differentiated(self, backend: str) -> Any:
        start = set_values(fd.Function(self.space, name="estimate"), self.mean)
        if further := self.further_unknowns():
            start = [start, *(each for each, _ in further)]
        with self.guarded():
            return operator_of(self.model, start, backend, self.case.solver.linear, self.case.solver.memory)

    @cached_property
    def data_mass(self) -> Any:
        """The matrix of the data norm where the whole state is observed; else None, for the Euclidean norm."""
        if not (self.case.sensors.nodes and self.sensors) or self.channels.size % len(self.sensors.points):
            return None
        return vertex_mass(self.domain.mesh, self.sensors.points, self.channels.size)

    @cached_property
    def reference(self) -> Reference | None:
        channels, offsets = self.channels, self.offsets  # not inside on_root, since all ranks make them
        return on_root(self.comm, lambda: read_reference(self.case, channels, offsets, self.follow))

    def corrected(self, start: np.ndarray) -> Calibration:
        """With what the model misses of the reference as an offset, or as a gain."""
        options, reference = self.case.calibration, self.reference
        if reference is None or not (options.correction or options.divide):
            return Calibration(start)
        correct = correction.divided if options.divide else correction.subtracted
        return correct(start, reference.mean, self.operator.evaluate(start), reference.variance)

    def caveats(self) -> list[str]:
        return petsc_options.unused(self.case.petsc, self.operator.name == "tape")
