"""The forward model of a case: a built-in one, or the user's own file."""

import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dirgnm.case.schema import Case
from dirgnm.eit.layout import Layout
from dirgnm.errors import InputError, NumericalError
from dirgnm.forward_models.darcy import Darcy
from dirgnm.forward_models.domain import Domain
from dirgnm.forward_models.electrode import ElectrodeModel, Electrodes
from dirgnm.forward_models.model import ForwardModel, Setting
from dirgnm.forward_models.potential import Potential
from dirgnm.problem.formulas import as_ufl
from dirgnm.problem.geometry import SensorSet, read_wells


def build_model(case: Case, domain: Domain, sensors: SensorSet | None, layout: Layout | None) -> ForwardModel:
    setting = _setting(case, domain, sensors)
    if case.model.file:
        return _users_class(Path(case.model.file))(setting)
    if layout:
        labels = case.electrodes.tags if case.mesh.file else None
        tags = tuple(domain.tag(label, "electrodes.tags") for label in labels or range(1, len(layout.contact) + 1))
        if len(set(tags)) < len(tags):
            raise InputError("electrodes.tags names one part of the boundary twice")
        patterns = layout.protocol
        return ElectrodeModel(setting, Electrodes(tags, layout.contact, patterns.currents, patterns.measurements))
    return Darcy(setting, read_wells(case, domain)) if case.model.name == "darcy" else Potential(setting)


def _setting(case: Case, domain: Domain, sensors: SensorSet | None) -> Setting:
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
        degree=model.degree or (2 if model.name == "eit" else 1),
        sensors=sensors.points if sensors else None,
        source=as_ufl(model.source, mesh, "model.source"),
        fixed=tuple(fixed),
        inflow=tuple(inflow),
        constants=model.constants,
    )


def _users_class(path: Path) -> type[ForwardModel]:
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
