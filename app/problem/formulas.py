"""A case's formulas on a mesh."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from dirgnm.case.expression import Expression
from dirgnm.errors import InputError
from dirgnm.numerics.dofs import own_vertices
from dirgnm.numerics.parallel import together


def _indicator(compare: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: ufl.conditional(compare(a, b), 1.0, 0.0)


UFL_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _indicator(getattr(ufl, name)) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    **{name: getattr(ufl, name) for name in ("sqrt", "exp", "sin", "cos", "tan", "tanh", "atan2")},
    "where": lambda condition, a, b: ufl.conditional(ufl.ne(condition, 0), a, b),
    "min": ufl.min_value,
    "max": ufl.max_value,
    "abs": abs,
    "log": ufl.ln,
}


def as_ufl(text: str, mesh: Any, key: str) -> Any:
    """The formula as UFL, or as a float if it is constant. It must be finite at the mesh's vertices."""
    at_points(text, own_vertices(mesh), mesh.comm, key)
    return Expression(text).build(UFL_FUNCTIONS, dict(zip("xyz", ufl.SpatialCoordinate(mesh), strict=False)))


def at_points(text: str, points: np.ndarray, comm: Any, key: str, **numbers: float) -> np.ndarray:
    """Return a formula's values at `points`. `numbers` are further variables; an error names the case's `key`."""
    try:
        with together(comm, np.inf):
            return Expression(text, (*"xyz", *numbers)).evaluate(points, **numbers)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
