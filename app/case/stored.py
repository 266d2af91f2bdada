"""A case as a checkpoint remembers it, so that a run resumes with the settings that it began with."""

import hashlib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dirgnm.case.load import flattened, merged, nested
from dirgnm.case.schema import Case, StatedKeys
from dirgnm.errors import InputError

# These say how far to go, where the frames are, or how to compute; none changes what earlier steps meant.
MAY_CHANGE = (
    *("name", "version", "output.", "petsc.", "solver.", "model.quantity", "model.unit", "model.data_unit"),
    *("mesh.unit", "data.paths", "data.reference", "data.frames", "data.idle", "data.batch", "data.interval"),
    *("method.steps", "method.stop", "ground.scheme", "aquifer.scheme", "variance_stated", "posterior."),
    *("ground.temperature", "ground.temperature.", "ground.archie", "ground.archie.", "ground.moves", "ground.moves."),
)
NAMED = ("model.constants.", "ground.interfaces.", "ground.regions.", "ground.logs.")  # tables of the user's own keys


def former_keys(stored: dict[str, Any]) -> dict[str, Any]:
    """The keys that a stored fingerprint's release did not have, with the values that do what it did."""
    return (
        {"ground.change": "separate"}
        if stored.get("model.name") == "resistivity" and "ground.change" not in stored
        else {}
    )


def digest_of(path: Path) -> str:
    """What tells a file's content from any other."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def fingerprint(case: Case) -> dict[str, Any]:
    """The keys that a resumed run must keep, with each file by its content, so that a folder may be moved."""
    keys = {key: value for key, value in flattened(case.model_dump(mode="json")) if not _may_change(key)}
    if case.model.name == "pumping-tests":  # whose tables grow with the tests, and are part of every frame
        keys = {key: value for key, value in keys.items() if key not in ("model.wells.path", "sensors.file.path")}
    for key, value in keys.items():
        if key.endswith((".file", ".path")) and value and Path(value).is_file():
            keys[key] = f"a file with digest {digest_of(Path(value))}"
    if case.unknowns:  # their order counts, and whether a variance is learnt
        keys["unknowns"] = [
            name + " (variance stated)" * case.for_unknown(name).variance_stated for name in case.unknowns
        ]
    frames = "recorded frames" if case.data.paths else "simulated frames"
    return {**keys, "data.paths": frames, "variance_stated": case.variance_stated}


def as_stored(case: Case, stored: dict[str, Any], label: object) -> tuple[Case, dict[str, Any]]:
    """The case with the stored value of each key that it leaves to a default or a built-in case, and those values.

    Any other difference is refused.
    """
    tables, kept, stored = case.model_dump(exclude_unset=True), {}, stored | former_keys(stored)
    for key in _differences(stored, fingerprint(case)):
        is_own = key == "data.paths" or str(stored.get(key)).startswith(("given", "a file with digest"))
        is_own = is_own or key.startswith("unknowns")
        if case._origin.leaves_open(key) and not is_own:
            tables, kept[key] = merged(tables, nested(key, stored.get(key))), stored.get(key)
    stated = case._origin.stated
    if stated is not None and stored.get("variance_stated") and not case.variance_stated:
        stated |= {"prior.variance"}
        tables = merged(tables, nested("prior.variance", stored["prior.variance"]))
    try:
        resumed = Case.model_validate(tables) if kept or stated != case._origin.stated else case
        resumed._origin = StatedKeys(stated)
    except ValidationError:
        resumed = case
    refuse_changes(resumed, stored, label)
    return resumed, kept


def refuse_changes(case: Case, stored: dict[str, Any], label: object) -> None:
    """Raise `InputError` for the first key in which the case differs from a stored fingerprint."""
    present = fingerprint(case)
    if changed := list(_differences(stored, present)):
        key = changed[0]
        raise InputError(
            f"cannot resume {label}: the case has changed. {key} was {stored.get(key)!r} and is now "
            f"{present.get(key)!r}. Restore it, or start a new run with another --out"
        )


def _may_change(key: str) -> bool:
    if key.startswith("unknowns.") and key.split(".")[2:] == ["unit"]:
        return True
    return any(key.startswith(each) if each.endswith(".") else key == each for each in MAY_CHANGE)


def _differences(stored: dict[str, Any], present: dict[str, Any]) -> list[str]:
    """A key that the checkpoint's release did not have counts as unchanged, unless the user has named it."""
    added = [key for key in present if key not in stored and key.startswith(NAMED)]
    compared = [key for key in (*stored, *added) if key == "data.paths" or not _may_change(key)]
    return [key for key in compared if _stated(stored.get(key)) != _stated(present.get(key))]


def _stated(value: Any) -> Any:
    """Without the keys that the tables in a list leave open, of which a later release may have more."""
    if isinstance(value, dict):
        return {key: each for key, each in value.items() if each is not None}
    return list(map(_stated, value)) if isinstance(value, list) else value
