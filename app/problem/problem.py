"""Everything that a case fixes before any frame is seen."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.algebra import ensure_clean_exit
from dirgnm.adjoint.backends import operator_of
from dirgnm.adjoint.model_operator import ModelOperator
from dirgnm.case.schema import Case
from dirgnm.core.calibration import Calibration
from dirgnm.data.protocol import Protocol
from dirgnm.data.stream import read_frames
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import Domain, bounding_box, node_coordinates
from dirgnm.forward_models.model import ForwardModel
from dirgnm.forward_models.observation import set_values
from dirgnm.forward_models.parallel import on_root, together
from dirgnm.forward_models.potential import Potential
from dirgnm.noise.average import FrameAverage
from dirgnm.priors.penalty import GaussianPrior, Penalty
from dirgnm.problem import formulas, parts, petsc_options
from dirgnm.problem.geometry import build_domain, place_sensors
from dirgnm.problem.limits import check_memory
from dirgnm.problem.models import blaming_the_model, setting_of, users_class
from dirgnm.problem.raster import Raster
from dirgnm.problem.segmentation import segment
from dirgnm.problem.vertex_mass import vertex_mass

# Each use of a seed has its own stream, so that equal seeds do not give related fields. Posterior samples have 4.
MEAN_STREAM, TRUTH_STREAM, NOISE_STREAM, ERROR_STREAM = 1, 2, 3, 5


@dataclass(frozen=True)
class Channels:
    """What the values of a frame are."""

    size: int
    rows: int = 1  # a frame is a table with so many, such as experiments
    names: tuple[str, ...] | None = None
    used: np.ndarray | bool = True
    protocol: Protocol | None = None  # that an instrument's files must agree with


class Problem:
    """A mesh with sensors, and a model on it. The costly parts are made on first use, by all ranks together.

    A field of use is a subclass. It overrides the methods of the first group, and nothing else asks what it is.
    """

    def __init__(self, case: Case, comm: Any = None) -> None:
        self.case, self.comm = case, comm or fd.COMM_WORLD
        on_root(self.comm, lambda: check_memory(case))
        petsc_options.apply(case.petsc)
        ensure_clean_exit(self.comm)
        with self.guarded():
            self.domain = self.build_domain()
            self.bounds = bounding_box(self.domain.mesh)
            self.sensors = place_sensors(case, self.domain)
            self.model = self.build_model(self.domain)
        self.space = fd.FunctionSpace(self.domain.mesh, *(("CG", 1) if case.prior.space == "nodes" else ("DG", 0)))

    @classmethod
    def await_files(cls, case: Case, comm: Any, interrupted: Callable[[], bool]) -> None:
        """Wait until data that are being followed hold what the set-up needs of them."""

    def build_domain(self, refinement: float = 1) -> Domain:
        return build_domain(self.case, self.comm, refinement)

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

    def settle(self) -> None:
        """Learn what needs no frame. This may move the mesh, so it comes before anything is taken from that."""

    def calibrate(self, frame: np.ndarray) -> Calibration:
        """From an early frame, with what may be wrong with it."""
        return self.corrected(self.mean)

    def labels(self, deviation: np.ndarray) -> np.ndarray:
        """The objects in an image of u − u_0."""
        return segment(deviation, self.case.prior.materials, conducts=False)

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
        return Raster(self.space, self.bounds)

    @cached_property
    def penalty(self) -> Penalty:
        return parts.penalty(self.case, self.space, float(np.ptp(self.bounds, axis=0).max()))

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
    def operator(self) -> ModelOperator:
        return self.differentiated(self.case.solver.derivatives)

    def differentiated(self, backend: str) -> ModelOperator:
        start = set_values(fd.Function(self.space, name="estimate"), self.mean)
        with self.guarded():
            return operator_of(self.model, start, backend, self.case.solver.linear)

    @cached_property
    def data_mass(self) -> Any:
        """The matrix of the data norm where the whole state is observed; else None, for the Euclidean norm."""
        if not (self.case.sensors.nodes and self.sensors) or self.channels.size % len(self.sensors.points):
            return None
        return vertex_mass(self.domain.mesh, self.sensors.points, self.channels.size)

    @cached_property
    def reference(self) -> tuple[np.ndarray, np.ndarray | float] | None:
        """The mean of the reference's frames, and its variance: 0 where nothing is known of that."""
        data, channels = self.case.data, self.channels

        def read() -> tuple[np.ndarray, np.ndarray | float]:
            options = self.case.noise.model_copy(
                update={"forgetting": 1.0, "on_change": "report", "on_drift": "report"}
            )
            average = FrameAverage(channels.size, options, data.sigma, adaptive=True)
            for frame in read_frames(data.reference, channels.size, channels.names, data, channels.protocol):
                average.add(np.where(channels.used, frame, np.nan))
            if not np.isfinite(average.mean).any():
                raise InputError(f"the reference {data.reference[0]} holds no values")
            return average.mean, 0.0 if average.source == "default" else average.variance

        return on_root(self.comm, read) if data.reference else None

    def corrected(self, start: np.ndarray) -> Calibration:
        """With what the model misses of the reference as the offset."""
        if self.reference is None or not self.case.calibration.correction:
            return Calibration(start)
        return Calibration(start, self.reference[0] - self.operator.evaluate(start), self.reference[1])
