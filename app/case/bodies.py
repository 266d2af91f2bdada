"""The keys that follow from a body's outline and its belts of electrodes, where the user has left them open."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from dirgnm.case.physics import ElectrodeOptions, Mesh
from dirgnm.case.values import TableFile
from dirgnm.data.outlines import OutlineTable, read_outline
from dirgnm.errors import InputError

USUAL_BELT = {"electrodes.first_angle": 90, "electrodes.clockwise": True}  # from the front, to the subject's left
IN_3D: dict[str, Any] = {"mesh.shape": "cylinder", "mesh.cells": 9, "mesh.grading": 2}


class BodyTables(BaseModel):
    """Those tables of a tomograph's case that describe its body."""

    mesh: Mesh = Mesh()
    electrodes: ElectrodeOptions = ElectrodeOptions()


def outline_table(mesh: Mesh) -> OutlineTable | None:
    """Return the table that `mesh.outline` names, if it names one."""
    if not isinstance(file := mesh.outline, TableFile):
        return None
    if not Path(file.path).exists():
        raise InputError(f'mesh.outline: there is no file {file.path}. Built in are "adult", "infant" and "pig".')
    return read_outline(file.path, file, mesh.unit)


def implied_keys(body: BodyTables, stated: Collection[str]) -> dict[str, Any]:
    """Return the dotted keys that `mesh.outline`, `mesh.chest` and `electrodes.belts` give a tomograph's case.

    `stated` are the user's own keys, as against a built-in case's.
    """
    mesh, electrodes = body.mesh, body.electrodes
    if mesh.file:
        return {}

    def is_set(key: str) -> bool:
        table, name = key.split(".")
        return name in getattr(body, table).model_fields_set

    def is_own(key: str) -> bool:
        return key in stated and is_set(key)

    # `usual` fills keys that are not set at all. `replaced` also overrides those of a built-in case.
    usual: dict[str, Any] = {"mesh.shape": "disc", "mesh.chest": True} if mesh.outline else {}
    replaced: dict[str, Any] = dict(IN_3D) if electrodes.belts else {}
    if electrodes.belts and is_set("electrodes.count"):  # a built-in case has them all in one ring
        replaced["electrodes.count"] = electrodes.count // 2
    table = outline_table(mesh)
    if table and (count := len(table.electrodes)):
        if rival := next(filter(is_own, (*USUAL_BELT, "electrodes.file")), None):
            raise InputError(f"mesh.outline places the electrodes itself: remove {rival}")
        replaced["electrodes.count"] = max(count // 2 if electrodes.belts == "zigzag" else count, 2)
    elif mesh.chest or (mesh.outline and not is_set("mesh.chest")):
        usual |= USUAL_BELT
    radius, rings = (max(table.sides) / 2 or 1) if table else mesh.radius, electrodes.rings
    in_3d = electrodes.belts or mesh.shape == "cylinder"
    if mesh.outline or electrodes.belts:
        usual["electrodes.contact"] = electrodes.contact[0] * radius ** (2 if in_3d else 1)  # the same in any unit
        usual |= {"mesh.height": sum(rings) if rings and electrodes.belts else 2 * radius} if in_3d else {}
    if electrodes.belts:
        height = mesh.height if is_set("mesh.height") else usual["mesh.height"]
        usual["electrodes.rings"] = [2 * height / 3, height / 3]
    found = {key: value for key, value in usual.items() if not is_set(key)}
    found |= {key: value for key, value in replaced.items() if not is_own(key)}
    if table:
        found |= {"mesh.radius": radius, "mesh.unit": table.unit}
        found |= {} if "prior.length" in stated else {"prior.length": None}
    return found
