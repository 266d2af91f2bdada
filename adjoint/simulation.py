"""An operator from a plain Python function that solves with Firedrake."""

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import ArrayLike
from pyadjoint import ReducedFunctional, no_annotations

from dirgnm.adjoint.backends import operator_of
from dirgnm.adjoint.extended import with_boundary_unknowns
from dirgnm.adjoint.operator import Operator
from dirgnm.adjoint.unknowns import Unknowns
from dirgnm.errors import InputError
from dirgnm.forward_models.model import Model
from dirgnm.forward_models.observation import Observation, at_points
from dirgnm.numerics.parallel import together


class Simulation(Model):
    """The `Model` that `differentiate` makes of its arguments `simulate` and `observe`."""

    def __init__(self, simulate: Callable[..., Any], observe: ArrayLike | Observation, space: Any) -> None:
        self._simulate, self._observe, self.space, self.solver_parameters = simulate, observe, space, {}
        if isinstance(simulate, ReducedFunctional):
            if not isinstance(simulate.functional, fd.Function):
                raise InputError(
                    "the ReducedFunctional gives one number, and Gauss-Newton steps need each reading: make one of "
                    "the state, as ReducedFunctional(state, controls), on the same tape"
                )
            self.reduced_functional = simulate

    @property
    def label(self) -> str:
        """What messages call it."""
        return getattr(self._simulate, "__name__", "simulate").replace("<lambda>", "simulate") + "()"

    def states(self, *controls: Any) -> list[Any]:
        """Call the user's function, and return its states as a list."""
        found = self.reduced_functional(list(controls)) if self.reduced_functional else self._simulate(*controls)
        return [found] if isinstance(found, fd.Function) else found

    def observation(self, space: Any) -> Observation:
        """The user's observation, or the values at the user's sensors."""
        if isinstance(self._observe, Observation):
            return self._observe
        points, dimension = np.array(self._observe, dtype=float), space.mesh().unique().geometric_dimension
        points = points[:, None] if points.ndim == dimension == 1 else points
        if points.ndim != 2 or points.shape[1] != dimension or not points.size or not np.isfinite(points).all():
            raise InputError(f"observe must hold a row of {dimension} coordinates for each sensor")
        return at_points(space, points)


@no_annotations
def differentiate(
    simulate: Callable[..., Any],
    start: Any,
    observe: ArrayLike | Observation,
    readout: Callable[[np.ndarray], np.ndarray] | None = None,
    derivatives: str = "auto",
    memory: float = 2.0,
) -> Operator:
    """The operator F(u) = readout(B p_1(u), B p_2(u), …), with its derivatives from pyadjoint's tape.

    Args:
        simulate: takes a Function for each unknown, solves with Firedrake, and returns the state p as a Function,
            or several states as a list. Or a `ReducedFunctional` whose value is the state.
        start: u_0, as a Function or a list of them. A number is a Function of the space "R".
        observe: B, as the coordinates of sensors with a row each, or as `integrals([form, …])`.
        readout: makes frames of `observed[..., state, value]`, like `ForwardModel.readout`. By default a frame is
            all the values, state by state.
        derivatives: "assembled", "tape", or "auto" for the first where it can serve.
        memory: GB over all ranks for the states and matrices of solves that feed each other. What does not fit is
            computed again.

    Returns:
        The operator. Its `name` says which back end runs.
    """
    if derivatives not in ("auto", "assembled", "tape"):
        raise InputError(f'derivatives must be "auto", "assembled" or "tape", not {derivatives!r}')
    spaces = Unknowns(start).spaces
    model = Simulation(simulate, observe, spaces[0])
    if readout:
        model.readout = readout  # type: ignore[method-assign, assignment]
    with together(spaces[0].comm):
        return with_boundary_unknowns(lambda whole: operator_of(model, whole, derivatives, gigabytes=memory), start)
