"""The `Results` of an `Estimator`: its trail of estimates, gathered in memory on every rank."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import firedrake as fd
import numpy as np
from pyadjoint import stop_annotating

from dirgnm.adjoint.unknowns import Unknowns, is_scalar
from dirgnm.core.whole_mesh import WholeMesh
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import bounding_box
from dirgnm.methods.posterior import Interval, Posterior
from dirgnm.numerics.dofs import own_values, set_values
from dirgnm.results.files import CHANGE, Source
from dirgnm.results.mesh import StoredMesh
from dirgnm.results.patterns import ErrorPatterns
from dirgnm.results.quantity import Quantity, labelled_quantity
from dirgnm.results.results import Results
from dirgnm.results.rows import HeldRows

Names = str | Quantity | Sequence[str | Quantity] | None


def named_fields(estimator: Any, names: Names, units: str | Sequence[str]) -> list[Quantity]:
    """Return a `Quantity` for each unknown: by the user's `names` and `units`, and else the estimator's own."""
    fields: list[Quantity] = estimator.fields()
    titles = [names] if isinstance(names, str | Quantity) else list(names or ())
    units = [units] * bool(units) if isinstance(units, str) else list(units)
    if max(len(titles), len(units)) > len(fields):
        raise InputError(f"there are more names or units than the {len(fields)} unknowns")
    for index, own in enumerate(fields):
        title, unit = titles[index] if index < len(titles) else None, units[index] if index < len(units) else ""
        field = title if isinstance(title, Quantity) else own
        if not isinstance(title, Quantity) and (title or unit):
            field = labelled_quantity(title or own.title, unit, built_in=False)
            if own.logarithmic and not field.logarithmic:  # a case's model stays what it is
                field = replace(own, name=field.name, title=field.title, unit=unit or own.unit)
        is_taken = any(field.name == each.name for each in fields[:index])
        name = f"{field.name}_{index + 1}" if is_taken else field.name
        fields[index] = replace(field, name=name, stored=name if index else "estimate")
    return fields


def plain_fields(names: Sequence[str]) -> list[Quantity]:
    """Return the quantities of Functions with these `names`, unless Firedrake has made them up."""
    return [labelled_quantity("" if re.fullmatch(r"function_\d+", name) else name, "", False) for name in names]


def by_component(fields: list[Quantity], unknowns: Unknowns) -> list[Quantity]:
    """Return a quantity for each of the unknowns' components, such as `wind_x`, from one for each unknown."""
    found = []
    for index, label, _, _ in unknowns.components:
        field, name = fields[index], f"{fields[index].name}_{label}"
        found.append(replace(field, name=name, title=f"{field.title} {label}", stored=name) if label else field)
    return found


def results_of(estimator: Any, fields: list[Quantity], intervals: bool | Posterior) -> Results:
    """See `Estimator.results`."""
    if estimator.last is None:
        raise InputError("there are no results before the first step")
    unknowns, trail = estimator.unknowns, estimator.trail
    posterior = intervals if isinstance(intervals, Posterior) else estimator.posterior() if intervals else None
    is_current = trail.entries and trail.entries[-1].count == estimator.last.frames
    entry = trail.entries[-1] if is_current else trail.note_estimate(estimator)
    patterns = None
    if posterior:
        entry.limits = np.array(posterior.band_values()[1:], dtype=np.float32)
        entry.scatter = estimator.observed.scatter()
        patterns = estimator.error_patterns(getattr(posterior, "laplace", posterior))
    about, details = estimator.describe()
    details |= estimator.for_forecasts(getattr(posterior, "laplace", posterior))
    shown, rows, stored = list[Quantity](), {}, {}
    for field, (_, _, space, own) in zip(by_component(fields, unknowns), unknowns.components, strict=True):
        if not is_scalar(space):
            mesh, gather = _on_vertices(space, details.get("window"))
            shown.append(field := field if shown else replace(field, stored="estimate"))
            rows[field.stored] = _rows(trail.entries, mesh, gather, own)
            if patterns:
                gathered = {name: gather(each[..., own]) for name, each in patterns.fields().items()}
                stored[field.stored] = ErrorPatterns(**gathered, scatter=patterns.scatter).stored(mesh.nodes)
            if trail.entries[-1].change is not None:
                low, high = gather(np.stack([each.change for each in trail.entries], axis=1))
                rows[CHANGE] = HeldRows(mesh, {"low": low, "high": high, "frame": rows[field.stored].read("frame")})
    if not rows:
        raise InputError("results need an unknown that is a field: for numbers alone, ask posterior().mean_over")
    summary = about | {
        "status": "done" if estimator.stop_reason else "running",
        "stop_reason": estimator.stop_reason,
        "stop_message": estimator.stop_message,
        "frames": estimator.frames,
        "steps": estimator.steps,
        "trusted": estimator.trusted,
        "checks": [asdict(check) for check in estimator.checks()],
        "warnings": estimator.caveats(),
        "fields": [asdict(field) for field in shown],
        "quantities": as_records(estimator.quantities(posterior, fields)) if posterior else {},
    }
    grid = {axis: details[axis] for axis in "xyz" if axis in details}  # of the coverage
    return Results(Source(summary, rows, stored, image=grid, details=details))


def as_records(quantities: Mapping[str, tuple[Interval, str]]) -> dict[str, dict[str, Any]]:
    """Return single numbers with their intervals and units, as a summary has them."""
    return {
        name: {**{key: float(number) for key, number in interval._asdict().items()}, "unit": unit}
        for name, (interval, unit) in quantities.items()
    }


def _rows(entries: list[Any], mesh: StoredMesh, gather: Callable[[np.ndarray], np.ndarray], own: slice) -> HeldRows:
    estimates = gather(np.array([each.estimate[own] for each in entries]))
    limits = np.full((2, *estimates.shape), np.nan, np.float32)
    if banded := [index for index, each in enumerate(entries) if each.limits is not None]:
        limits[:, banded] = gather(np.stack([entries[index].limits[:, own] for index in banded], axis=1))
    numbers = {name: np.array([getattr(each, name) for each in entries]) for name in ("frame", "time", "scatter")}
    return HeldRows(mesh, {"estimate": estimates, "low": limits[0], "high": limits[1], **numbers})


def _on_vertices(space: Any, window: np.ndarray | None) -> tuple[StoredMesh, Callable[[np.ndarray], np.ndarray]]:
    """The whole mesh, and what takes this rank's values, along the last axis, to those at all its vertices."""
    domain, comm = space.mesh(), space.comm
    if domain.extruded or domain.coordinates.ufl_element().degree() != 1 or domain.ufl_cell().num_vertices > 4:
        raise InputError("results need a mesh of straight intervals, triangles, quadrilaterals or tetrahedra")
    is_direct = space.ufl_element().degree() == (0 if space.finat_element.is_dg() else 1)
    linear = space if is_direct else fd.FunctionSpace(domain, "CG", 1)
    whole = WholeMesh(linear, bounding_box(domain) if window is None else tuple(window))
    mesh = comm.bcast(None if comm.rank else StoredMesh(whole.nodes, whole.cells, whole.window))

    def gather(values: np.ndarray) -> np.ndarray:
        rows = values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1])
        if not is_direct:
            with stop_annotating():
                given, made = fd.Function(space), fd.Function(linear)
                rows = np.array([own_values(made.interpolate(set_values(given, row))).copy() for row in rows])
        return comm.bcast(whole.at_nodes(rows.T).T.astype(np.float32)).reshape(*values.shape[:-1], -1)

    return mesh, gather
