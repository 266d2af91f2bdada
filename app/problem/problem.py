"""Everything that a case fixes before any frame is seen."""

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.adjoint.algebra import ensure_clean_exit
from dirgnm.adjoint.backends import differentiate
from dirgnm.adjoint.operator import ForwardOperator
from dirgnm.case.schema import Case
from dirgnm.eit.layout import read_layout
from dirgnm.forward_models.domain import node_coordinates
from dirgnm.forward_models.parallel import on_root
from dirgnm.priors import sobolev
from dirgnm.priors.kernel import MaternKernel
from dirgnm.priors.parametrisation import Bounded, LevelSet, Parametrisation, next_transition
from dirgnm.priors.penalty import GaussianPrior, Penalty
from dirgnm.priors.spde import MaternSpde
from dirgnm.priors.total_variation import TotalVariation
from dirgnm.problem import formulas, petsc_options
from dirgnm.problem.geometry import build_domain, place_sensors
from dirgnm.problem.limits import check_memory
from dirgnm.problem.models import blaming_the_model, build_model
from dirgnm.problem.vertex_mass import vertex_mass

# Each use of a seed has its own stream, so that equal seeds do not give related fields.
MEAN_STREAM, TRUTH_STREAM, NOISE_STREAM, SAMPLE_STREAM, ERROR_STREAM = 1, 2, 3, 4, 5


class Problem:
    """The mesh, the model and the penalty. The costly parts are made on first use, by all ranks together."""

    def __init__(self, case: Case, comm: Any = None) -> None:
        self.case, self.comm = case, comm or fd.COMM_WORLD
        on_root(self.comm, lambda: check_memory(case))
        petsc_options.apply(case.petsc)
        ensure_clean_exit(self.comm)
        self.layout = on_root(self.comm, lambda: read_layout(case)) if case.model.name == "eit" else None
        self.domain = build_domain(case, self.layout, self.comm)
        self.bounds = self.domain.bounds()
        self.sensors = place_sensors(case, self.domain)
        with blaming_the_model(case):
            self.model = build_model(case, self.domain, self.sensors, self.layout)
        self.space = fd.FunctionSpace(self.domain.mesh, *(("CG", 1) if case.prior.space == "nodes" else ("DG", 0)))
        self.nodes = node_coordinates(self.space)

    @cached_property
    def penalty(self) -> Penalty:
        prior, method = self.case.prior, self.case.solver.linear
        length = prior.length or float(np.max(self.bounds[1] - self.bounds[0])) / 15
        if prior.kind == "l2":
            return sobolev.l2(self.space, method)
        if prior.kind == "h1":
            return sobolev.h1(self.space, length, method)
        if prior.kind == "tv":
            return TotalVariation(self.space, length, method)
        if prior.form == "spde":
            return MaternSpde(self.space, prior.variance, prior.nu, length, method)
        return MaternKernel(self.nodes, self.bounds, prior.variance, prior.nu, length, prior.resolution, self.comm)

    @cached_property
    def mean(self) -> np.ndarray:
        """u_0 as the case states it, before any calibration."""
        prior = self.case.prior
        mean = formulas.at_points(prior.mean, self.nodes, self.comm, "prior.mean")
        return mean if prior.draw is None else mean + self.draw(MEAN_STREAM, prior.draw)

    def draw(self, stream: int, seed: int) -> np.ndarray:
        assert isinstance(self.penalty, GaussianPrior)
        return self.penalty.draw((stream, seed))

    def parametrisation(self, mean: np.ndarray, transition: float | None = None) -> Parametrisation:
        """A level set's `transition` is by default that of its first step."""
        prior = self.case.prior
        if prior.materials:
            return LevelSet(mean, prior.materials, transition or next_transition(None, prior.transition))
        return Bounded(mean, *prior.bounds) if prior.bounds else Parametrisation(mean)

    @cached_property
    def operator(self) -> ForwardOperator:
        return self.differentiated(self.case.solver.derivatives)

    def differentiated(self, backend: str) -> ForwardOperator:
        with blaming_the_model(self.case):
            return differentiate(self.model, self.space, self.mean, backend, self.case.solver.linear)

    @cached_property
    def frame_size(self) -> int:
        if self.layout:
            return self.layout.protocol.size
        with blaming_the_model(self.case):
            return len(self.operator.evaluate(self.mean))

    @cached_property
    def channel_names(self) -> tuple[str, ...] | None:
        """The sensors' names; with several states, `name#2` is that sensor's value in the second."""
        names = self.sensors.names if self.sensors else None
        if not names or self.frame_size != len(names) * self.operator.state_count:
            return None
        if self.operator.state_count == 1:
            return names
        return tuple(f"{name}#{state + 1}" for state in range(self.operator.state_count) for name in names)

    @cached_property
    def data_mass(self) -> Any:
        """The matrix of the data norm where the whole state is observed; else None, for the Euclidean norm."""
        if not (self.case.sensors.nodes and self.sensors) or self.frame_size % len(self.sensors.points):
            return None
        return vertex_mass(self.domain.mesh, self.sensors.points, self.frame_size)

    @cached_property
    def quadrature(self) -> np.ndarray:
        """Each channel's share of the data norm."""
        return np.ones(self.frame_size) if self.data_mass is None else self.data_mass.sum(axis=1)

    @property
    def used_channels(self) -> np.ndarray:
        return self.layout.used if self.layout else np.ones(self.frame_size, dtype=bool)
