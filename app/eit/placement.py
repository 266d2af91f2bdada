"""Where the electrodes are."""

from dataclasses import dataclass

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.data.tables import read_columns
from dirgnm.errors import InputError
from dirgnm.forward_models.tank import TURN, Patch


@dataclass(frozen=True)
class Placement:
    """The electrodes' patches on the wall, and their contact impedances."""

    patches: tuple[Patch, ...]  # none where a mesh file has the electrodes
    contact: np.ndarray

    @property
    def count(self) -> int:
        """The number of electrodes."""
        return len(self.contact)

    def ring_impedance(self) -> np.ndarray:
        """The transfer matrix of a uniform disc with even currents under its electrodes: rough, but mesh-free."""
        even = [Patch(TURN * k / self.count, TURN / 2 / self.count) for k in range(self.count)]
        angles, widths = np.array([(patch.angle, patch.width) for patch in self.patches or even]).T
        orders = np.arange(1, 16 * self.count)[:, None]
        waves = np.exp(1j * orders * angles) * np.sinc(orders * widths / TURN) / np.sqrt(np.pi * orders)
        return (waves.conj().T @ waves).real


def count_is_free(case: Case) -> bool:
    """Whether the case leaves the number of electrodes to be found from the data."""
    given = case.electrodes
    stated = "count" in given.model_fields_set or given.file or case.mesh.file or given.rings or len(given.contact) > 1
    return given.detect != "none" and not stated


def place(case: Case, in_a_ring: int | None = None) -> Placement:
    """The electrodes that a case describes. `in_a_ring` replaces `electrodes.count`."""
    given = case.electrodes
    patches, contact = ((), None) if case.mesh.file else _patches(case, in_a_ring or given.count)
    count = len(given.tags or ()) if case.mesh.file else len(patches)
    if count < 2:
        raise InputError("electrodes: at least two are needed")
    if contact is None:
        if len(given.contact) not in (1, count):
            raise InputError(f"electrodes.contact has {len(given.contact)} values for {count} electrodes")
        contact = np.broadcast_to(given.contact, count).astype(float)
    return Placement(patches, contact)


def _patches(case: Case, count: int) -> tuple[tuple[Patch, ...], np.ndarray | None]:
    given, mesh = case.electrodes, case.mesh
    if given.file:
        optional = ("width", "z", "height", "contact")
        table = read_columns(given.file.path, ("angle",), optional, given.file, "electrodes.file")
    else:
        turn = np.arange(count) * 360 / count * (-1 if given.clockwise else 1)
        rings = (given.rings if mesh.shape == "cylinder" else None) or (mesh.height / 2,)
        table = {"angle": np.tile(given.first_angle + turn, len(rings)), "z": np.repeat(rings, count)}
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
