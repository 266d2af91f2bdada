"""A study of any case with a truth: its file, and the tasks that follow from it."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, Self

from pydantic import Field, PositiveInt, ValidationError, field_validator, model_validator

from dirgnm.case.effects import warnings_of, without_effect
from dirgnm.case.load import explain, read_tables
from dirgnm.case.schema import Case
from dirgnm.errors import InputError
from dirgnm.section import Section
from dirgnm.studies.catalogue import PRESETS, load_preset
from dirgnm.studies.files import write_table
from dirgnm.studies.runs import Runs, keys_that_changed_nothing
from dirgnm.studies.study import Findings, Result, Study, Task
from dirgnm.studies.trial import RunOptions, invert, resolved, split

STUDY_VERSION = 1
MOST_TASKS = 100_000
TINY_SEEDS, TINY_FRAMES = 2, 12
OF_FILES = (
    ".file",
    ".path",
    ".scheme",
    ".wells",
    ".reference",
    ".currents",
    ".measurements",
    ".quadrupoles",
    ".topography",
)
Keys = dict[str, Any]


class Design(Section):
    """A study file. docs/studies.md describes its keys."""

    version: int = Field(default=STUDY_VERSION, ge=1)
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

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind not in (None, *PRESETS):
            raise ValueError(f"kind must be one of {', '.join(PRESETS)}, not {self.kind!r}")
        if self.window and (self.kind != "rate" or self.window[0] >= self.window[1]):
            raise ValueError('window is [first, last], the frames over which kind = "rate" fits its rate')
        return self


class Variant(NamedTuple):
    """One setting that is run for every seed: its columns in the tables, and the keys that make it."""

    labels: Keys
    keys: Keys


@dataclass(frozen=True)
class Plan:
    """What a preset makes of a case: the keys of all runs, the variants, and the default number of seeds."""

    keys: Keys = field(default_factory=dict)
    variants: list[Variant] = field(default_factory=lambda: [Variant({}, {})])
    seeds: int = 5
    pictures: bool = False  # of each variant's first seed


def read_design(file: Path) -> Keys:
    """The tables of a study file, with its paths made absolute. A case file is a study of that case over seeds."""
    tables = read_tables(file)[1]
    if "case" not in tables and tables.keys() & Case.model_fields.keys() - Design.model_fields.keys():
        return {"case": str(file)}
    if isinstance(case := tables.get("case"), str) and (file.parent / case).exists():
        tables["case"] = str(file.parent / case)
    return tables


def study_of(tables: Mapping[str, Any], size: str, file: Path | None = None) -> Study:
    """The study that a file's `tables` describe, at one size. Paths among its keys are relative to the `file`."""
    try:
        design = Design.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"{file or 'the study'}: {explain(error.errors()[0], Design)}") from None
    try:
        planned = _Planned(design, size, file)
    except InputError as error:
        raise InputError(f"{file}: {error}" if file and str(file) != design.case else str(error)) from None
    return Study(lambda _: planned.tasks, planned.collect, False, planned.warnings, planned.sources)


class _Planned:
    """A design with its preset applied: the user's variants, the preset's and the seeds, crossed in that order."""

    def __init__(self, design: Design, size: str, file: Path | None) -> None:
        self._design, self._preset, self._folder = design, load_preset(design.kind), file.parent if file else Path()
        stated, vary = dotted(design.set | {"run": design.run}), _lists(design.vary)
        in_step = list(map(_lists, design.in_step))
        _refuse_clashes(named := [key for table in (stated, vary, *in_step) for key in table])
        common: Keys = {"data.paths": None}
        if size == "tiny":
            common["data.frames"] = min(self._split(stated)[0].data.frames or TINY_FRAMES, TINY_FRAMES)
        case, options = self._split(common | stated)
        plan: Plan = self._preset.plan(case, options, size, vary)
        axes = [_axis(table) for table in (*({key: values} for key, values in vary.items()), *in_step)]
        self._varied = [key for axis in axes for key in axis[0].keys]
        if clash := [key for key in self._varied if any(key in variant.keys for variant in plan.variants)]:
            raise InputError(f"the study {design.kind} sets {clash[0]} itself, so it cannot be varied")
        seeds = design.seeds or (TINY_SEEDS if size == "tiny" else plan.seeds)
        self._seeds = range(case.data.seed, case.data.seed + seeds) if isinstance(seeds, int) else seeds
        self._pictures = plan.pictures and "run.pictures" not in named
        self._valid: list[tuple[Case, RunOptions]] = []
        self.tasks = self._list_tasks(_crossed(common | plan.keys | stated, [*axes, plan.variants], len(self._seeds)))
        self.warnings = self._idle_keys(named)
        files = [file, Path(design.case) / "case.toml", Path(design.case), case.model.file and Path(case.model.file)]
        self.sources = list(dict.fromkeys(each for each in files if each and each.is_file()))

    def _split(self, keys: Keys) -> tuple[Case, RunOptions]:
        return split(self._design.case, self._located(keys))

    def _invert(self, comm: Any, keys: Keys) -> Result:
        return invert(comm, self._design.case, self._located(keys))

    def _located(self, keys: Keys) -> Keys:
        """A file that lies beside the study's is taken from there."""
        names = {key: value for key, value in keys.items() if isinstance(value, str) and key.endswith(OF_FILES)}
        paths = {key: (self._folder / name).absolute() for key, name in names.items()}
        return keys | {key: str(path) for key, path in paths.items() if path.exists()}

    def _list_tasks(self, variants: Iterator[Variant]) -> list[Task]:
        """A variant that is no valid case fails as its tasks, unless all do."""
        tasks, refusals = [], []
        for labels, keys in variants:
            run, inputs = RunOptions(), None
            try:
                (case, run), inputs = self._split(keys), resolved(self._design.case, self._located(keys))
                if not case.truth.known:
                    raise InputError(f"{self._design.case} has no truth to simulate: set truth.expression")
                self._valid.append((case, run))
            except InputError as error:
                refusals.append(error)
            for seed in self._seeds:
                pictured = {"run.pictures": True} if self._pictures and seed == self._seeds[0] else {}
                own = {"keys": keys | {"data.seed": seed} | pictured}
                name = _name(labels, seed, [Path(self._design.case).name, own])
                tasks.append(Task(name, self._invert, own, 1, inputs, labels | {"seed": seed}, run.ranks, run.alone))
        if not self._valid:
            raise refusals[0]
        return tasks

    def _idle_keys(self, named: list[str]) -> list[str]:
        """Of the user's keys that act in no run. A preset may make some idle, which is its purpose."""
        first, *others = (without_effect(case) for case, _ in self._valid)
        own = {*named, *without_effect(split(self._design.case, {})[0])}
        return warnings_of(
            {key: need for key, need in first.items() if key in own and all(key in each for each in others)}
        )

    def collect(self, results: Mapping[str, Result], folder: Path, size: str) -> Findings:
        """Write steps.csv, and the preset's tables and figures of the tasks that have finished."""
        done = [(task, results[task.name]) for task in self.tasks if task.name in results]
        rows = [{**result["row"], **task.labels, "result": result} for task, result in done]
        columns = ("phase", "frames", "alpha", "misfit", "error", "seconds")
        write_table(
            folder / "steps.csv",
            (
                {**task.labels, "step": number}
                | dict(zip((*columns[:4], "relative_error", "seconds"), step, strict=True))
                for task, result in done
                for number, step in enumerate(zip(*(result[name].tolist() for name in columns), strict=True), start=1)
            ),
        )
        runs = Runs(rows, self._varied, *self._valid[0], self._design.window)
        found: Findings = self._preset.analyse(runs, folder)
        same = [
            key
            for key in keys_that_changed_nothing(runs, list(self.tasks[0].labels))
            if key not in " ".join(self.warnings)
        ]
        return replace(
            found,
            title=self._design.title or f"{runs.case.name}: {found.title}",
            facts={
                "Error bars": "95 % confidence intervals of the mean over the seeds, by Student's t.",
                **found.facts,
            },
            warnings=[*found.warnings, *(f"Every value of {key} gave the same errors." for key in same)],
        )


def dotted(tables: Mapping[str, Any], prefix: str = "") -> Keys:
    """`method.beta = 1` and `"method.beta" = 1` mean the same. The text "none" restores a default, as with `--set`."""
    found: Keys = {}
    for key, value in tables.items():
        found |= dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: _value(value)}
    return found


def _value(value: Any) -> Any:
    return None if isinstance(value, str) and value == "none" else value


def _lists(table: Keys) -> dict[str, list[Any]]:
    lists = {key: values.tolist() if hasattr(values, "tolist") else values for key, values in dotted(table).items()}
    for key, values in lists.items():
        if not isinstance(values, (list, tuple, range)) or not values:
            raise InputError(f"{key} is varied, so it needs a list of values; a single one goes in [set]")
    return {key: list(map(_value, values)) for key, values in lists.items()}


def _refuse_clashes(keys: list[str]) -> None:
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{key} is given twice: set it, or vary it, in one place")
        if key == "data.seed":
            raise InputError("give the values of data.seed as `seeds`")
        if key == "data.paths":
            raise InputError("a study simulates its frames, so it takes no data.paths")


def _axis(table: dict[str, list[Any]]) -> list[Variant]:
    """The keys' first values together, then their second, and so on."""
    if len({len(values) for values in table.values()}) != 1:
        counts = ", ".join(f"{key} has {len(values)}" for key, values in table.items())
        raise InputError(f"keys that go in step need as many values each: {counts or 'there is no key'}")
    settings = [dict(zip(table, values, strict=True)) for values in zip(*table.values(), strict=True)]
    return [Variant(keys, keys) for keys in settings]


def _crossed(common: Keys, axes: list[list[Variant]], seeds: int) -> Iterator[Variant]:
    seen = set()
    for parts in product(*axes):
        labels = {name: value for part in parts for name, value in part.labels.items()}
        if (text := json.dumps(labels, default=str)) in seen:
            raise InputError(f"the values {text} come twice")
        seen.add(text)
        if len(seen) * seeds > MOST_TASKS:
            raise InputError(f"the study has more than {MOST_TASKS:,} tasks")
        yield Variant(labels, common | {key: value for part in parts for key, value in part.keys.items()})


def _name(labels: Keys, seed: int, identity: Any) -> str:
    """It stays when other values are added to the study, and is a safe name for a file."""
    words = "_".join(f"{key.rpartition('.')[2]}-{value}" for key, value in labels.items() if value is not None)
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True, default=str).encode()).hexdigest()[:8]
    return "_".join(filter(None, (re.sub(r"[^\w.-]+", "-", words, flags=re.ASCII)[:80], f"seed-{seed}", digest)))
