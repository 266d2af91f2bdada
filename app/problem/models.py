"""What a case tells its forward model, and models from the user's own file."""

import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dirgnm.case.schema import Case
from dirgnm.errors import InputError, NumericalError
from dirgnm.forward_models.domain import Domain
from dirgnm.forward_models.model import ForwardModel, Setting
from dirgnm.problem.formulas import as_ufl
from dirgnm.problem.geometry import SensorSet


def setting_of(case: Case, domain: Domain, sensors: SensorSet | None, usual_degree: int = 1) -> Setting:
    """Return the `Setting` of a forward model: the case's degree, source, boundary conditions and constants."""
    model, mesh = case.model, domain.mesh
    fixed: list[tuple[Any, Any]] = [("on_boundary", 0.0)] if model.boundary is None else []
    inflow: list[tuple[Any, Any]] = []
    for part in model.boundary or ():
        tags = tuple(domain.tag(label, "model.boundary.tags") for label in part.tags or ())
        if part.value is not None:
            fixed.append((tags or "on_boundary", as_ufl(part.value, mesh, "model.boundary.value")))
        elif part.flux is not None:
            inflow.append((tags or "everywhere", as_ufl(part.flux, mesh, "model.boundary.flux")))
    return Setting(
        domain,
        degree=model.degree or usual_degree,
        sensors=sensors.points if sensors else None,
        source=as_ufl(model.source, mesh, "model.source"),
        fixed=tuple(fixed),
        inflow=tuple(inflow),
        constants=model.constants,
    )


def users_class(path: Path) -> type[ForwardModel]:
    """Import the Python file at `path`, and return the one `ForwardModel` that it defines."""
    spec = importlib.util.spec_from_file_location("dirgnm_user_model", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"model.file: {path} is not a Python file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    classes = [found for _, found in inspect.getmembers(module, inspect.isclass) if found.__module__ == spec.name]
    models = [found for found in classes if issubclass(found, ForwardModel) and not inspect.isabstract(found)]
    if len(models) != 1:
        raise InputError(
            f"model.file: {path} must define one subclass of dirgnm.ForwardModel with a method `states`; "
            f"it has {len(models)}"
        )
    return models[0]


def check_arguments(kind: type[ForwardModel], case: Case) -> None:
    """Refuse a model whose `states` does not take the case's unknowns, or names them in another order."""
    names, signature = list(case.unknowns) or ["u"], inspect.signature(kind.states)
    try:
        bound = signature.bind(None, *names).arguments
    except TypeError:
        bound = {}
    if not bound or any(key != name and key in case.unknowns for key, name in bound.items()):
        raise InputError(
            f"model.file: {kind.__name__}.states must take the case's unknowns in their order, as in "
            f"states(self, {', '.join(names)}). Several unknowns each have a table [unknowns.NAME]"
        )


@contextmanager
def blaming_the_model(case: Case) -> Iterator[None]:
    """Turn an exception from within the user's model file into a message with its line."""
    try:
        yield
    except (InputError, NumericalError):
        raise
    except BaseException as error:  # UFL's errors of arity are no Exceptions
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == case.model.file]
        if isinstance(error, SyntaxError) and error.filename == case.model.file:
            lines = [error.lineno]
        if not lines or isinstance(error, KeyboardInterrupt):
            raise
        raise InputError(f"{case.model.file}, line {lines[-1]}: {type(error).__name__}: {error}") from error
