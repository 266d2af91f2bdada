"""Gauss-Newton methods for PDE inverse problems whose measurements keep arriving.

The names in `__all__` are the public API. They load on first use, since Firedrake takes seconds to import.
"""

import importlib
from typing import Any

from dirgnm.environment import prepare_environment, require_firedrake

__version__ = "0.1.0"

_LIGHT = {"InputError": "errors", "NumericalError": "errors", "load_case": "case.load"}
_NEEDING_FIREDRAKE = {
    "ForwardModel": "forward_models.model",
    "Inversion": "inversion",
    "Step": "inversion",
    "integrals": "forward_models.observation",
    "simulate": "problem.simulation",
}
__all__ = [
    "ForwardModel",
    "InputError",
    "Inversion",
    "NumericalError",
    "Step",
    "integrals",
    "load_case",
    "simulate",
]

prepare_environment()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dirgnm' has no attribute {name!r}")
    if name in _NEEDING_FIREDRAKE:
        require_firedrake()
    return getattr(importlib.import_module(f"dirgnm.{(_LIGHT | _NEEDING_FIREDRAKE)[name]}"), name)
