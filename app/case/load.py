"""Read a case file or a built-in case, apply overrides, and say plainly what is wrong with it."""

import difflib
import tomllib
import typing
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

import dirgnm.jobs
from dirgnm.case.bodies import BodyTables, implied_keys
from dirgnm.case.inference import Unknown
from dirgnm.case.schema import CASE_VERSION, Case, StatedKeys
from dirgnm.data.text import read_text
from dirgnm.errors import InputError, refuse_newer_format

BUILT_IN = Path(dirgnm.jobs.__file__).parent / "cases"
LARGEST_CASE_BYTES = 10_000_000
OWN_DEFAULTS = ("resistivity", "pumping-tests")  # models whose built-in case is the base of any other
OF_ONE_UNKNOWN = ("prior.", "truth.expression", "truth.draw", "model.quantity", "model.unit")
# A later layer that gives one of these drops the others that an earlier layer gave.
ALTERNATIVES = {
    "model": {"name", "file"},
    "sensors": {"file", "points", "grid", "nodes"},
    "truth": {"expression", "draw"},
}


def built_in_names() -> list[str]:
    """The names of the cases that come with the package."""
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def load_case(source: str | Path, overrides: Mapping[str, Any] | None = None) -> Case:
    """A TOML file or a built-in name. Overrides have dotted keys; None restores a key's default."""
    path = _locate(str(source))
    base, own = read_tables(path)
    tables = {"name": path.absolute().parent.name if path.stem == "case" else path.stem, **merged(base, own)}
    stated = set() if path.parent == BUILT_IN else {key for key, _ in flattened(own)}
    for key, value in (overrides or {}).items():
        tables = merged(tables, layer := nested(key, value))
        stated |= {key for key, _ in flattened(layer)}
    if (model := _model_name(tables)) in OWN_DEFAULTS and model != _model_name(base) and path.parent != BUILT_IN:
        tables = merged(read_tables(BUILT_IN / f"{model}.toml")[1], tables)
    if isinstance(tables.get("petsc"), dict):
        tables["petsc"] = {key.lstrip("-"): value for key, value in tables["petsc"].items()}
    if tables.get("unknowns") and (single := sorted(key for key in stated if key.startswith(OF_ONE_UNKNOWN))):
        raise InputError(f"{source}: {single[0]} cannot go with [unknowns]: give it in an unknown's own table")
    folder = Path.cwd() if path.parent == BUILT_IN else path.parent
    typed = {value for value in (overrides or {}).values() if isinstance(value, str)}
    context = {"folder": folder, "typed": typed}
    try:
        if _model_name(tables) == "eit":
            body = BodyTables.model_validate(tables, context=context)
            for key, value in implied_keys(body, stated).items():
                tables = merged(tables, nested(key, value))
        case = Case.model_validate(tables, context=context)
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error.errors()[0], Case)}") from None
    case._origin = StatedKeys(frozenset(stated))
    return case


def _model_name(tables: Mapping[str, Any]) -> str:
    return str(tables["model"].get("name")) if isinstance(tables.get("model"), dict) else ""


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`KEY=VALUE` pairs. A value is TOML, or else plain text; `none` restores the default."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not key or not equals:
            raise InputError(f"--set {assignment}: expected KEY=VALUE, as in method.beta=1.5")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError, ValueError):
            value = text
        overrides[key] = None if text == "none" and not key.startswith("petsc.") else value
    return overrides


def _locate(source: str) -> Path:
    if Path(source).is_file():
        return Path(source)
    if source in built_in_names():
        return BUILT_IN / f"{source}.toml"
    if (Path(source) / "case.toml").is_file():
        return Path(source) / "case.toml"
    names = built_in_names()
    raise InputError(
        f"{source}: no such case file or built-in case.{_suggestion(source, names)} Built in: {', '.join(names)}"
    )


def read_tables(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The tables of the file's base, and its own."""
    if path.stat().st_size > LARGEST_CASE_BYTES:
        raise InputError(f"{path}: a case file may hold at most {LARGEST_CASE_BYTES:,} bytes")
    text = read_text(path)
    try:
        tables = tomllib.loads(text)
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    if not tables:
        raise InputError(f"{path}: the case file is empty")
    version = tables.get("version")
    if isinstance(version, int):
        refuse_newer_format(path, version, CASE_VERSION)
    base = tables.pop("base", None)
    if base is None:
        return {}, tables
    if base not in built_in_names():
        raise InputError(f"{path}: base: {base!r} is not a built-in case.{_suggestion(str(base), built_in_names())}")
    return merged(*read_tables(BUILT_IN / f"{base}.toml")), tables


def _toml_hint(text: str, message: str) -> str:
    if any(quote in text for quote in "“”‘’"):
        return '. Use straight quotes ("), not typographic ones'
    if "\u00a0" in text:
        return ". The file has no-break spaces, as pasted text often does: type plain ones"
    if "\\" in text and ("escape" in message.lower() or "hex" in message):
        return ". Write a path with / or in single quotes"
    return ""


def nested(key: str, value: Any) -> dict[str, Any]:
    """The tables that hold `value` under a dotted key."""
    head, dot, rest = key.partition(".")
    return {head: nested(rest, value) if dot else value}


def merged(earlier: Mapping[str, Any], later: Mapping[str, Any], table: str = "") -> dict[str, Any]:
    """The `earlier` tables with the `later` ones laid over them. A later None removes its key."""
    rivals = ALTERNATIVES.get(table, set())
    displaced = rivals if any(later.get(key) is not None for key in rivals) else set()
    result = {key: value for key, value in earlier.items() if key not in displaced}
    for key, value in later.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, dict):
            before = result.get(key, {})
            if key == "reference" and isinstance(before, list) and "path" not in value:
                result[key] = [merged(_as_table(each), value) for each in before]
            else:
                result[key] = merged(_as_table(before), value, key)
        else:
            result[key] = value
    return result


def _as_table(given: Any) -> dict[str, Any]:
    """A file given as a bare path takes reading options just as its table form does."""
    return given if isinstance(given, dict) else {"path": given}


def flattened(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys, as `--set` takes them, with their values."""
    for key, value in tables.items():
        if isinstance(value, dict):
            if "path" in value:  # an absent file is a plain None
                yield prefix + key, "given"
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def explain(error: Any, section: type[BaseModel]) -> str:
    """One of pydantic's errors in validating `section`, in plain words."""
    place = [part for part in error["loc"] if part not in ("int", "str", "bool", "float", "constrained-float", "list")]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    if error["type"] == "extra_forbidden":
        is_named = place[0] == "unknowns" and len(place) > 2
        known = list(all_keys(Unknown, f"unknowns.{place[1]}.") if is_named else all_keys(section))
        plain = ".".join(part for part in place if isinstance(part, str))
        elsewhere = [other for other in known if other.rpartition(".")[2] == place[-1].lower()]
        return f"unknown key {key}.{_suggestion(plain, known) or _suggestion(plain, elsewhere, 0)}"
    if error["type"] == "missing":
        return f"{key} is missing"
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}" if key else str(error["ctx"]["error"])
    if error["type"] == "model_type":
        return f"{key} must be a table, as in [{key}]"
    return f"{key}: {error['msg'].replace('Input should', 'must')}, not {str(error['input'])[:80]!r}"


def all_keys(section: type[BaseModel], prefix: str = "") -> Iterable[str]:
    """Every dotted key of `section`, tables included."""
    for name, field in section.model_fields.items():
        yield prefix + name
        if name != "unknowns" and (inner := table_type(field.annotation)):  # whose keys have a name in between
            yield from all_keys(inner, f"{prefix}{name}.")


def table_type(annotation: Any) -> type[BaseModel] | None:
    """The table that a field holds, if it holds one."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(table_type, typing.get_args(annotation))), None)


def _suggestion(given: str, known: list[str], cutoff: float = 0.6) -> str:
    near = difflib.get_close_matches(given.lower(), known, n=1, cutoff=cutoff)
    near = near or sorted((name for name in known if name.startswith(given)), key=len)
    return f" Did you mean {near[0]}?" if near else ""


def as_case(source: Case | str | Path, overrides: Mapping[str, Any] | None = None) -> Case:
    """A loaded case as it is, or the case of a file or a built-in name with its overrides."""
    if not isinstance(source, Case):
        return load_case(source, overrides)
    if overrides:
        raise InputError("overrides go with a file or a name; give them to load_case for a case object")
    return source
