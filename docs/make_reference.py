"""Prints docs/case-reference.md from the schema: `make docs`."""

import json
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from dirgnm.case.inference import Prior
from dirgnm.case.load import table_type
from dirgnm.case.physics import Boundary
from dirgnm.case.schema import Case
from dirgnm.data.options import ReadOptions

INTRODUCTION = """\
# Case reference

<!-- Written by `make docs` from the descriptions in app/case. -->

A case is a TOML file. `base = "NAME"` at its top starts from a built-in case. Paths are relative to the file.
`--set table.key=value` overrides a key, and `--set table.key=none` restores its default.
A run warns of each key that you have set and that cannot act, such as `method.beta` under `auto`.

A formula is text in `x`, `y` and `z`, with `+ - * / ^`, comparisons (worth 0 or 1), `and or not`,
`where(c, a, b)`, `min max abs sqrt exp log sin cos tan tanh atan2 hypot`, `pi` and `e`. It is parsed, never run.
"""
UNKNOWNS = """\
## [unknowns.NAME]

One table for each of [several unknowns](own-pde.md#several-unknowns), in place of `[prior]`.
It takes the keys of `[prior]`, and:
"""
PETSC = """\
## [petsc]

Any PETSc option, without its dash; `true` sets a flag. On the command line, `-log_view` is short for
`--set petsc.log_view=true`.

| prefix | solver |
|---|---|
| `gn_` | the Gauss-Newton system; a bare `ksp_…` option and `pc_type = "none"` go here |
| `pde_` | the forward, tangent and adjoint problems; a bare `pc_…`, `mg_…` or `snes_…` option goes here |
| `prior_` | the L², H¹, TV and SPDE penalties |
"""


def choices(annotation: Any) -> list[Any]:
    """Return the literal values that a type annotation allows."""
    inner = typing.get_args(annotation)
    return list(inner) if typing.get_origin(annotation) is typing.Literal else [c for a in inner for c in choices(a)]


def table(section: type[BaseModel], skipped: Any = ()) -> Iterator[str]:
    """Yield the lines of a Markdown table of a section's keys, without those in `skipped`."""
    yield "| key | default | meaning |\n|---|---|---|"
    for name, field in section.model_fields.items():
        if name not in skipped:
            is_table = field.is_required() or isinstance(field.default, BaseModel)
            default = "" if field.default in (None, "", (), {}) or is_table else f"`{json.dumps(field.default)}`"
            allowed = ", ".join(f"`{choice}`" for choice in choices(field.annotation))
            meaning = f"{field.description}{f' One of {allowed}.' if allowed else ''}".replace("|", "\\|")
            yield f"| `{name}` | {default} | {meaning} |"
    yield ""


def page() -> Iterator[str]:
    """Yield the lines of the whole page."""
    sections = {name: inner for name, field in Case.model_fields.items() if (inner := table_type(field.annotation))}
    yield INTRODUCTION
    yield from table(Case, (*sections, "petsc"))
    for name, section in sections.items():
        if name == "unknowns":
            yield UNKNOWNS
            yield from table(section, Prior.model_fields)
            continue
        yield f"## [{name}]\n"
        yield from table(section, ReadOptions.model_fields if issubclass(section, ReadOptions) else ())
        if name == "model":
            yield "Each entry of `boundary` is a table:\n"
            yield from table(Boundary)
        for key, field in section.model_fields.items() if name == "ground" else ():
            if (inner := table_type(field.annotation)) and not issubclass(inner, ReadOptions):
                yield f"### [ground.{key}{'.NAME' if typing.get_origin(field.annotation) is dict else ''}]\n"
                yield from table(inner)
    yield "## Reading options\n"
    yield 'These go in `[data]`, or beside a file\'s path, as in `file = { path = "sensors.csv", decimal = "," }`.\n'
    yield from table(ReadOptions)
    yield PETSC


if __name__ == "__main__":
    print("\n".join(page()), end="")
