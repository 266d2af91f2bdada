"""Where the electrodes are, and how they are driven and read."""

from dataclasses import dataclass

import numpy as np

from dirgnm.case.physics import Electrodes
from dirgnm.case.schema import Case
from dirgnm.case.values import TableFile
from dirgnm.data.instruments import Protocol, read_protocol
from dirgnm.data.tables import read_columns, read_matrix
from dirgnm.errors import InputError
from dirgnm.forward_models.tank import Patch


@dataclass(frozen=True)
class Layout:
    patches: tuple[Patch, ...]  # none where a mesh file has the electrodes
    contact: np.ndarray
    protocol: Protocol
    used: np.ndarray  # which values of a frame count


def read_layout(case: Case) -> Layout:
    given = case.electrodes
    patches, contact = ((), None) if case.mesh.file else _patches(case)
    count = len(given.tags or ()) if case.mesh.file else len(patches)
    if count < 2:
        raise InputError("electrodes: at least two are needed")
    if contact is None:
        if len(given.contact) not in (1, count):
            raise InputError(f"electrodes.contact has {len(given.contact)} values for {count} electrodes")
        contact = np.broadcast_to(given.contact, count).astype(float)
    files = (*case.data.reference_files[:1], *((path, case.data) for path in case.data.paths[:1]))
    found = (read_protocol(path, count, options) for path, options in files)
    recorded = next(filter(None, found), None)
    protocol = recorded or _stated_protocol(given, count)
    if recorded and (given.currents or given.measurements):
        raise InputError("the data files hold their own patterns: remove electrodes.currents and .measurements")
    use_driven = not protocol.saturates if given.use_driven is None else given.use_driven
    used = np.repeat(protocol.currents.any(axis=1), len(protocol.measurements)) & (use_driven | ~protocol.driven)
    return Layout(patches, contact, protocol, used)


def _patches(case: Case) -> tuple[tuple[Patch, ...], np.ndarray | None]:
    given, mesh = case.electrodes, case.mesh
    if given.file:
        optional = ("width", "z", "height", "contact")
        table = read_columns(given.file.path, ("angle",), optional, given.file, "electrodes.file")
    else:
        turn = np.arange(given.count) * 360 / given.count * (-1 if given.clockwise else 1)
        rings = (given.rings if mesh.shape == "cylinder" else None) or (mesh.height / 2,)
        table = {"angle": np.tile(given.first_angle + turn, len(rings)), "z": np.repeat(rings, given.count)}
    for column in ("width", "height", "contact"):
        if not np.all(table.get(column, 1) > 0):
            raise InputError(f"electrodes.file: every {column} must be a positive number")
    angles = np.radians(table["angle"])
    in_a_ring = len(np.unique(np.round(table["angle"] % 360, 6)))
    widths = np.broadcast_to(table.get("width", given.width or np.pi * mesh.radius / in_a_ring), angles.shape)
    heights, middles = table.get("height", given.height or widths), table.get("z", mesh.height / 2)
    bottoms, tops = np.broadcast_arrays(middles - heights / 2, middles + heights / 2, angles)[:2]
    if mesh.shape == "cylinder" and (bottoms.min() < -1e-12 or tops.max() > mesh.height + 1e-12):
        raise InputError(f"electrodes reach from z = {bottoms.min():g} to {tops.max():g}, beyond the cylinder")
    return tuple(map(Patch, angles, widths / mesh.radius, bottoms, tops)), table.get("contact")


def _stated_protocol(given: Electrodes, count: int) -> Protocol:
    each = np.eye(count)
    neighbours = each - np.roll(each, 1, axis=1)
    currents = neighbours if given.drive == "adjacent" else (each - np.roll(each, count // 2, axis=1))[: count // 2]
    currents = _patterns(given.currents, count, "currents") if given.currents else given.current * currents
    for number, pattern in enumerate(currents, start=1):
        # Patterns typed to a few digits, such as sines, miss zero by their rounding.
        if abs(pattern.sum()) > 1e-3 * np.abs(pattern).sum():
            raise InputError(f"electrodes.currents: pattern {number} sums to {pattern.sum():g}, not to zero")
    measurements = neighbours if given.measure == "adjacent" else each
    if given.measurements:
        measurements = _patterns(given.measurements, count, "measurements")
    return Protocol(currents - currents.sum(axis=1, keepdims=True) / count * _unbalanced(currents), measurements)


def _unbalanced(currents: np.ndarray) -> np.ndarray:
    """Weights that spread a pattern's rounding error over the electrodes that it drives."""
    driven = currents != 0
    return driven * currents.shape[1] / np.maximum(driven.sum(axis=1, keepdims=True), 1)


def _patterns(file: TableFile, count: int, kind: str) -> np.ndarray:
    key = f"electrodes.{kind}"
    patterns = read_matrix(file.path, file, key)
    if patterns.shape[1] != count:
        hint = f'; if each column is one, set {key}.orientation = "columns"' if len(patterns) == count else ""
        raise InputError(f"{key}: {file.path} has {patterns.shape[1]} values a pattern, for {count} electrodes{hint}")
    if not np.isfinite(patterns).all() or not patterns.any(axis=1).all():
        raise InputError(f"{key}: {file.path} has a missing value, or a pattern that is all zero")
    return patterns
