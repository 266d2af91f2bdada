"""A run's results as files: the summary, the images and the ParaView fields."""

import json
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

import dirgnm
from dirgnm.data.atomic import replacing
from dirgnm.forward_models.darcy import Darcy
from dirgnm.forward_models.electrode import ElectrodeModel
from dirgnm.forward_models.observation import set_values
from dirgnm.inversion import Inversion
from dirgnm.problem.problem import SAMPLE_STREAM, Problem
from dirgnm.run.history import Totals

SUMMARY_VERSION = 1


def summarise(inversion: Inversion, totals: Totals) -> dict[str, Any]:
    case, problem, last, observed = inversion.case, inversion.problem, inversion.last, inversion.observed
    errors = {key: getattr(totals, key) for key in ("relative_error", "best_error", "best_step")}
    return {
        "format_version": SUMMARY_VERSION,
        "name": case.name,
        "frames": observed.average.frames,
        "frames_used": observed.average.used,
        "effective_frames": observed.average.effective_frames,
        "steps": last.step if last else 0,
        "classical_steps": inversion.classical_count,
        "shortened_steps": totals.cut_steps,
        **{key: getattr(last, key, None) for key in ("alpha", "misfit", "noise")},
        "sigma": float(np.median(observed.average.frame_sigma[observed.average.counts > 0])),
        "noise_source": observed.average.source,
        "seconds_per_step": totals.seconds / last.step if last else None,
        **(errors if case.truth.known else {}),
        "events": observed.all_events()[0],
        "event_counts": observed.all_events()[1],
        "calibration": observed.calibration.facts | inversion.drift(),
        "quantity": case.model.quantity or problem.model.quantity,
        "unit": case.model.unit,
        "length_unit": case.mesh.unit,
        "data_unit": case.model.data_unit,
        "unknowns": problem.space.dim(),
        "derivatives": problem.operator.name,
        "ranks": problem.comm.size,
        "versions": versions(),
        "case": case.model_dump(mode="json"),
    }


_versions: dict[str, str] = {}


def versions() -> dict[str, str]:
    if not _versions:
        _versions["dirgnm"] = dirgnm.__version__
        for name in ("firedrake", "petsc4py", "mpi4py", "pyadjoint-ad", "numpy", "scipy"):
            try:
                _versions[name] = version(name)
            except PackageNotFoundError:
                _versions[name] = "unknown"
    return _versions


def final_fields(inversion: Inversion) -> dict[str, np.ndarray]:
    """The standard deviation and the samples that the case asks for, as this rank's values."""
    output, solver = inversion.case.output, inversion.solver
    posterior = inversion.posterior() if output.uncertainty or output.samples else None
    if posterior is None:
        return {}
    fields = {}
    if output.uncertainty:
        field, spread = solver.parametrisation.field, posterior.standard_deviation()
        fields["std"] = (field(solver.deviation + spread) - field(solver.deviation - spread)) / 2
    for index in range(output.samples):
        deviation = posterior.deviation((SAMPLE_STREAM, output.seed, index))
        fields[f"sample_{index + 1}"] = solver.parametrisation.field(solver.deviation + deviation)
    return fields


def images(inversion: Inversion, fields: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    drawn = {name: inversion.raster.image(values) for name, values in fields.items()}
    samples = [drawn.pop(name) for name in list(drawn) if name.startswith("sample_")]
    case = inversion.case
    labelled = bool(case.prior.materials) if case.output.labels is None else case.output.labels
    return {
        **inversion.image(),
        **({"labels": inversion.labels()} if labelled else {}),
        **drawn,
        **({"samples": np.array(samples, dtype=np.float32)} if samples else {}),
    }


def residuals(inversion: Inversion) -> dict[str, np.ndarray]:
    """By channel, in standard deviations of the mean."""
    target = inversion.target()
    values = np.where(target.weighting.root > 0, target.residual(inversion.solver.frame), np.nan)
    layout, states = inversion.problem.layout, inversion.problem.operator.state_count
    rows = len(layout.protocol.currents) if layout else states if len(values) % states == 0 else 1
    shape = {"channel_shape": np.array([rows, len(values) // rows])} if rows > 1 else {}
    return {"residuals": values / np.sqrt(target.level), **shape}


def markers(problem: Problem) -> dict[str, np.ndarray]:
    """Where the sensors, wells and electrodes are."""
    found = {}
    if problem.sensors and not problem.case.sensors.nodes:
        found["sensors"] = problem.sensors.points
    if isinstance(problem.model, Darcy) and problem.model.wells:
        found["wells"] = np.unique(problem.model.wells.points, axis=0)
    if isinstance(problem.model, ElectrodeModel):
        found["electrodes"] = np.array([_outline(problem, tag) for tag in problem.model.electrodes.tags])
    return found


def _outline(problem: Problem, tag: int) -> np.ndarray:
    """Nine points along an electrode, at its mean height in 3D."""
    coordinates = problem.domain.mesh.coordinates
    nodes = fd.DirichletBC(coordinates.function_space(), 0, tag).nodes
    points = np.concatenate(problem.comm.allgather(coordinates.dat.data_ro_with_halos[nodes]))
    flat = points[:, :2] - points[:, :2].mean(axis=0)
    along = flat @ np.linalg.svd(flat, full_matrices=False)[2][0]
    order, places = np.argsort(along), np.linspace(along.min(), along.max(), 9)
    outline = np.column_stack([np.interp(places, along[order], axis[order]) for axis in points.T])
    outline[:, 2:] = (points[:, 2:].min(axis=0) + points[:, 2:].max(axis=0)) / 2
    return outline


def write_json(path: Path, content: dict[str, Any]) -> None:
    with replacing(path) as draft:
        draft.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    with replacing(path) as draft:
        np.savez(draft, **arrays)


def write_paraview(path: Path, problem: Problem, fields: dict[str, np.ndarray]) -> None:
    functions = [set_values(fd.Function(problem.space, name=name), values) for name, values in fields.items()]
    fd.VTKFile(str(path), comm=problem.comm).write(*functions)
