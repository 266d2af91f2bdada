"""Gauss-Newton methods for PDE inverse problems whose measurements keep arriving.

The names in `__all__`, and `open`, are the public API. They load on first use, since Firedrake takes seconds to import.
"""

import importlib
from typing import Any

from dirgnm.environment import prepare_environment, require_firedrake, require_real_numbers

__version__ = "0.3.0"

_LIGHT = {"errors": "InputError NumericalError", "case.load": "load_case", "steps": "Progress Step"}
_LIGHT |= {"results.results": "Results open", "results.quantity": "Quantity"}
_NEEDING_FIREDRAKE = {
    "inversion": "Inversion simulate",
    "studies.launch": "study",
    "forward_models.model": "ForwardModel",
    "forward_models.boundary": "boundary_mesh",
    "forward_models.observation": "integrals",
    "adjoint.simulation": "differentiate",
    "adjoint.operator": "Operator",
    "core.estimator": "Estimator",
    "core.checks": "Check Criterion",
    "core.stream": "Stream",
    "core.averaged": "Averaged",
    "core.tracked": "Tracked",
    "core.weighted": "Weighted",
    "priors.penalty": "GaussianPrior Penalty",
    "priors.kernel": "Matern",
    "priors.sobolev": "FormPenalty",
    "priors.total_variation": "TotalVariation",
    "priors.joint": "Normal",
    "priors.parametrisation": "Bounded LevelSet Parametrisation",
    "methods.schedules": "AutoSchedule LevenbergMarquardt PaperSchedule Schedule",
    "methods.posterior": "Interval Posterior",
    "methods.stopping": "AllSteps Converged Discrepancy Stop",
    "methods.subproblem": "Effort SolverOptions",
}
_MODULES = {name: module for module, names in (_LIGHT | _NEEDING_FIREDRAKE).items() for name in names.split()}
__all__ = sorted(_MODULES.keys() - {"open"})  # which `import *` must not put in place of Python's

prepare_environment()


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'dirgnm' has no attribute {name!r}")
    if _MODULES[name] in _NEEDING_FIREDRAKE:
        require_firedrake()
        require_real_numbers()
    return getattr(importlib.import_module(f"dirgnm.{_MODULES[name]}"), name)
