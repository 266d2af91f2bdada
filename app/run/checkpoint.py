"""What a checkpoint holds: all that the next step depends on, so that a resumed run takes the same steps."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.errors import InputError
from dirgnm.forward_models.parallel import on_every_rank, on_root
from dirgnm.inversion import Inversion, Step
from dirgnm.methods.spectrum import Spectrum, own_channels
from dirgnm.methods.subproblem import Ceiling, Upkeep
from dirgnm.run.state_file import reading_state, write_state

# These say how far to go, where the frames are, or how to compute; none changes what earlier steps meant.
MAY_CHANGE = (
    *("name", "version", "output.", "petsc.", "solver.", "model.quantity", "model.unit", "model.data_unit"),
    *("mesh.unit", "data.paths", "data.reference", "data.frames", "data.idle", "data.batch", "method.steps"),
)


@dataclass(frozen=True)
class Extras:
    """The run's own part of a checkpoint. The arrays are rank 0's."""

    record: dict[str, Any]
    arrays: dict[str, np.ndarray]


def fingerprint(case: Case) -> dict[str, Any]:
    """The keys that a resumed run must keep, with each file by its content, so that a folder may be moved."""
    keys = {key: value for key, value in _flattened(case.model_dump(mode="json")) if not key.startswith(MAY_CHANGE)}
    for key, value in keys.items():
        if key.endswith((".file", ".path")) and value and Path(value).is_file():
            with Path(value).open("rb") as file:
                keys[key] = f"a file with digest {hashlib.file_digest(file, 'sha256').hexdigest()[:16]}"
    return {**keys, "data.paths": "recorded frames" if case.data.paths else "simulated frames"}


def _flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from [(prefix + key, "given")] if "path" in value else []  # an absent file is a plain None
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def refuse_changed_case(path: Path, keys: dict[str, Any]) -> None:
    with reading_state(path) as state:
        stored = state.record["case"]
    # A key that the checkpoint's release did not have counts as unchanged, unless it names a constant or file.
    added = [key for key in keys if key not in stored and key.startswith("model.constants.")]
    for key in (*stored, *added):
        if stored.get(key) != keys.get(key):
            raise InputError(
                f"cannot resume {path.parent}: the case has changed. {key} was {stored.get(key)!r} and is now "
                f"{keys.get(key)!r}. Restore it, or start a new run with another --out"
            )


def save(path: Path, inversion: Inversion, keys: dict[str, Any], extras: Extras) -> None:
    observed, solver = inversion.observed, inversion.solver
    subproblem, spectrum = solver.subproblem, solver.subproblem.spectrum
    record = {
        "case": keys,
        "last": inversion.last and asdict(inversion.last),
        "classical_count": inversion.classical_count,
        "stop_reason": inversion.stop_reason,
        "events": observed.events,
        "event_counts": observed.event_counts,
        "upkeep": asdict(subproblem.upkeep),
        "ceiling": asdict(subproblem.ceiling),
        "spectrum": {"unresolved": float(spectrum.unresolved), "cost": spectrum.cost},
        "run": extras.record,
    }
    whole: dict[str, Any] = {
        "first_frame": observed.first_frame,
        "reference": observed.reference.mean if observed.reference else np.zeros(0),
        "weighted_for": observed.weighting.variance if observed.weighting else np.zeros(0),
        "eigenvalues": spectrum.values,
        **{f"average/{name}": values for name, values in observed.average.state().items()},
        **{f"run/{name}": values for name, values in extras.arrays.items()},
    }
    split = {
        "nodes": inversion.problem.nodes.T,
        "fields": np.array([solver.field, solver.deviation, solver.dual]),
        "eigenvectors": spectrum.vectors,
        "defect": subproblem.defect,
    }
    write_state(path, record, whole, split, inversion.problem.comm)


def restore(path: Path, inversion: Inversion) -> Extras:
    problem, observed = inversion.problem, inversion.observed
    own, reach = own_channels(problem.frame_size, problem.comm), 1e-9 * np.ptp(problem.bounds)

    def read() -> dict[str, Any]:
        with reading_state(path) as state:
            observed.average.restore(state.group("average"))
            return {
                **state.record,
                **{name: state.whole(name) for name in ("first_frame", "reference", "weighted_for", "eigenvalues")},
                **{name: state.file[name][..., own] for name in ("eigenvectors", "defect")},
                "fields": state.at_nodes("fields", problem.nodes, reach),
                "arrays": state.group("run") if problem.comm.rank == 0 else {},
            }

    stored = on_every_rank(problem.comm, read)
    reference = observed.reference.mean if observed.reference else np.zeros(0)
    on_root(problem.comm, lambda: _refuse_changed_reference(stored["reference"], reference))
    observed.calibrate(stored["first_frame"])
    if len(stored["weighted_for"]):
        observed.weigh(stored["weighted_for"])
    observed.events, observed.event_counts = stored["events"], Counter(stored["event_counts"])
    inversion.last = stored["last"] and Step(**stored["last"])
    inversion.classical_count = stored["classical_count"]
    # A run that used up its steps may be given more.
    inversion.stop_reason = None if stored["stop_reason"] == "steps" else stored["stop_reason"]
    inversion.solver.move_to(*stored["fields"][1:])
    subproblem = inversion.solver.subproblem
    subproblem.spectrum = Spectrum(
        stored["eigenvalues"], stored["eigenvectors"], **stored["spectrum"], comm=problem.comm
    )
    subproblem.defect, subproblem.upkeep = stored["defect"], Upkeep(**stored["upkeep"])
    subproblem.ceiling = Ceiling(**stored["ceiling"])
    return Extras(stored["run"], stored["arrays"])


def _refuse_changed_reference(stored: np.ndarray, present: np.ndarray) -> None:
    if stored.shape != present.shape or not np.allclose(stored, present, rtol=1e-9, atol=0, equal_nan=True):
        raise InputError("cannot resume: the reference is not the one that the run began with")
