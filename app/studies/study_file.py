"""A study file: its keys, and what is wrong with them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from dirgnm.case.load import read_tables
from dirgnm.case.schema import Case
from dirgnm.section import Section
from dirgnm.studies.catalogue import PRESETS

STUDY_VERSION = 1
Keys = dict[str, Any]


class StudyFile(Section):
    """The tables of a study file, with dotted keys in each. docs/studies.md describes them."""

    version: int = Field(default=STUDY_VERSION, ge=1, le=STUDY_VERSION)
    case: str
    kind: str | None = None
    title: str | None = None
    seeds: int | tuple[int, ...] | None = None
    window: tuple[PositiveInt, PositiveInt] | None = None
    set: Keys = Field(default={})
    run: Keys = Field(default={})
    vary: Keys = Field(default={})
    in_step: tuple[Keys, ...] = ()

    @field_validator("seeds", mode="plain")
    @classmethod
    def _count_or_list(cls, seeds: Any) -> Any:
        if isinstance(seeds, (list, tuple, range)):
            if all(type(seed) is int and seed >= 0 for seed in seeds) and 0 < len(set(seeds)) == len(seeds):
                return tuple(seeds)
        elif type(seeds) is int and seeds > 0:
            return seeds
        raise ValueError("must be a count, or a list of different whole numbers from 0")

    @field_validator("set", "run")
    @classmethod
    def _values(cls, table: Keys) -> Keys:
        return dotted(table)

    @field_validator("vary")
    @classmethod
    def _lists(cls, table: Keys) -> Keys:
        lists = {key: values.tolist() if hasattr(values, "tolist") else values for key, values in dotted(table).items()}
        for key, values in lists.items():
            if not isinstance(values, (list, tuple, range)) or not values:
                raise ValueError(f"{key} needs a list of values; a single one goes in [set]")
        return {key: list(map(_value, values)) for key, values in lists.items()}

    @field_validator("in_step")
    @classmethod
    def _lists_of_one_length(cls, tables: tuple[Keys, ...]) -> tuple[Keys, ...]:
        tables = tuple(map(cls._lists, tables))
        for table in (table for table in tables if len(set(map(len, table.values()))) != 1):
            counts = ", ".join(f"{key} has {len(values)}" for key, values in table.items())
            raise ValueError(f"its keys need as many values each: {counts or 'there is no key'}")
        return tables

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind not in (None, *PRESETS):
            raise ValueError(f"kind must be one of {', '.join(PRESETS)}, not {self.kind!r}")
        if self.window and (self.kind != "rate" or self.window[0] >= self.window[1]):
            raise ValueError('window is [first, last], the frames over which kind = "rate" fits its rate')
        return self


def read_study_file(file: Path) -> Keys:
    """The tables of a study file, whose case is looked for beside it. A case file is a study of itself over seeds."""
    tables = read_tables(file)[1]
    if "case" not in tables and tables.keys() & Case.model_fields.keys() - StudyFile.model_fields.keys():
        return {"case": str(file)}
    if isinstance(case := tables.get("case"), str) and (file.parent / case).exists():
        tables["case"] = str(file.parent / case)
    return tables


def dotted(tables: Mapping[str, Any], prefix: str = "") -> Keys:
    """`method.beta = 1` and `"method.beta" = 1` mean the same. The text "none" restores a default, as with `--set`."""
    found: Keys = {}
    for key, value in tables.items():
        found |= dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: _value(value)}
    return found


def _value(value: Any) -> Any:
    return None if isinstance(value, str) and value == "none" else value
