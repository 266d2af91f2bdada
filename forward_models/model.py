"""What a forward model must say: its equation and what is observed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.errors import InputError
from dirgnm.forward_models.domain import Domain
from dirgnm.forward_models.observation import Observation, at_points
from dirgnm.numerics.dofs import own_size, own_values
from dirgnm.numerics.parallel import total


@dataclass(frozen=True)
class Setting:
    """The parts of a case that a model may use. Expressions have become UFL on the domain's mesh."""

    domain: Domain
    degree: int = 1
    sensors: np.ndarray | None = None
    source: Any = 0.0
    fixed: tuple[tuple[Any, Any], ...] = (("on_boundary", 0.0),)  # (tags, value)
    inflow: tuple[tuple[Any, Any], ...] = ()  # (tags, flux into the domain)
    constants: Mapping[str, float] = field(default_factory=dict)


class Model(ABC):
    """A simulation, and what is measured of it. Derivatives come from recording `states` on a tape."""

    space: Any  # of the states, or of about their size
    solver_parameters: dict[str, Any]
    states: Callable[..., list[Any]]  # from the unknowns to the observed functions
    # The transposed derivative of `readout`, from (observed, frames). It spares a large model that derivative's matrix.
    readout_transposed: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    always_assembles = False  # our tests show that its recorded equations are all there is to it
    stays_reciprocal = False  # if its loads are its observation's rows once, they are whatever else changes
    explaining: Callable[[], AbstractContextManager[None]] = nullcontext  # turns its own errors into messages
    reduced_functional: Any = None  # pyadjoint's, if the model is a replay of its tape
    _observed: Mapping[Any, Observation] = {}  # by the states' spaces
    _unpadded: np.ndarray | None = None  # where the observed values lie, if some states have fewer than others

    @property
    def label(self) -> str:
        """What messages call it."""
        return f"{type(self).__name__}.states"

    @abstractmethod
    def observation(self, space: Any) -> Observation:
        """What is measured of each state of this space."""

    def observations(self, spaces: list[Any]) -> list[Observation]:
        """The `observation` of each state, filled up with zeros to the size of the largest."""
        kept: Mapping[Any, Observation] = {} if self.always_assembles else self._observed  # built-in ones change
        made = self._observed = {space: kept.get(space) or self.observation(space) for space in dict.fromkeys(spaces)}
        if any(each.matrix.shape[1] != own_size(space) for space, each in made.items()):
            raise InputError(f"the observation is made for another space than a state of {self.label}")
        sizes = np.array([made[space].size for space in spaces])
        if np.ptp(sizes):
            self._unpadded = np.flatnonzero(np.arange(sizes.max()) < sizes[:, None])
            made = {space: each.padded(sizes.max()) for space, each in made.items()}
        return [made[space] for space in spaces]

    def frame_of(self, states: list[Any]) -> np.ndarray:
        """The frame of the Functions that `states` has returned."""
        observations = self.observations([state.function_space() for state in states])
        observed = [each.matrix @ own_values(state) for each, state in zip(observations, states, strict=True)]
        return self.readout(total(observations[0].comm, observed))

    def readout(self, observed: np.ndarray) -> np.ndarray:
        """Frames from `observed[..., state, value]`.

        An override is differentiated by a complex step, so it must take complex arrays with leading axes
        and use neither `abs` nor conjugation.
        """
        frames = observed.reshape(*observed.shape[:-2], -1)
        return frames if self._unpadded is None else frames[..., self._unpadded]

    @property
    def has_readout(self) -> bool:
        """Whether a frame is not simply the observed values."""
        return self._unpadded is not None or getattr(self.readout, "__func__", None) is not Model.readout


class ForwardModel(Model):
    """The model of a case: subclass this and write `states`."""

    quantity = "coefficient"

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.mesh = setting.domain.mesh
        self.constants = setting.constants
        self.space = fd.FunctionSpace(self.mesh, "CG", setting.degree)
        self.solver_parameters = {}

    @abstractmethod
    def states(self, u: Any) -> list[Any]:
        """Solve for the coefficient `u`, and return the observed functions: one an experiment or time.

        With `[unknowns]` in the case, it takes an argument for each, in their order.
        """

    def observation(self, space: Any) -> Observation:
        """What is measured of each state; by default, its values at the sensors."""
        if self.setting.sensors is None:
            raise InputError("the model needs sensors: set sensors.file, sensors.points or sensors.grid")
        return at_points(space, self.setting.sensors)

    def solve(self, residual: Any, state: Any, bcs: Any = None) -> None:
        """Solve `residual == 0` with the solver that suits the problem's size."""
        fd.solve(residual == 0, state, bcs=bcs, solver_parameters=self.solver_parameters)

    def boundary_conditions(self) -> list[Any]:
        """The case's fixed boundary values."""
        return [fd.DirichletBC(self.space, value, tags) for tags, value in self.setting.fixed]

    def supply(self, w: Any) -> Any:
        """The case's source and boundary fluxes: ∫ f w + ∫_Γ g w. Γ may also run through the inside."""
        form = fd.inner(self.setting.source, w) * self.fine_dx if self.setting.source != 0 else 0
        domain = self.setting.domain
        for tags, flux in self.setting.inflow:
            outer = tags if tags == "everywhere" else tuple(tag for tag in tags if tag not in domain.only_inner)
            if outer:
                form += flux * w * fd.ds(outer)
            if tags != "everywhere" and (inner := tuple(tag for tag in tags if tag in domain.inner)):
                form += fd.avg(flux * w) * fd.dS(inner)
        return form

    @property
    def fine_dx(self) -> Any:
        """The quadrature for formulas, which may jump inside a cell."""
        return fd.dx(domain=self.mesh, degree=8 if self.mesh.geometric_dimension <= 2 else 4)

    def dx_for(self, u: Any, degree: int) -> Any:
        """The quadrature for a term with `u`, which is a formula when data are simulated."""
        return fd.dx(degree=degree) if isinstance(u, fd.Function) else self.fine_dx
