"""A study of any case with a truth: the tasks that follow from its file and its preset."""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from dirgnm.case.effects import warnings_of, without_effect
from dirgnm.case.load import explain
from dirgnm.case.schema import Case
from dirgnm.errors import InputError
from dirgnm.numerics.parallel import on_root
from dirgnm.studies.catalogue import load_preset
from dirgnm.studies.runs import Runs, keys_that_changed_nothing
from dirgnm.studies.study import Findings, Result, Study, Task
from dirgnm.studies.study_file import Keys, StudyFile, dotted
from dirgnm.studies.trial import RunOptions, invert, resolved, split

BARS = "95 % confidence intervals of the mean over the seeds, by Student's t."
STEERED = (
    "The truth has ended some runs, by run.most_rise or run.past_minimum. Their last errors and their steps are not "
    "those of the method's own stopping rule."
)
MOST_TASKS = 100_000
TINY_SEEDS, TINY_FRAMES = 2, 12
READ_BY_PRESETS = {"mesh.cells", "mesh.fineness", "truth.refinement", "method.alpha0", "run.ranks"}  # and then set
OF_FILES = re.compile(r"\.(file|path|scheme|wells|reference|currents|measurements|quadrupoles|topography)$")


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


def study_of(tables: Mapping[str, Any], keys: Mapping[str, Any], size: str, file: Path | None) -> Study:
    """The study of a `file`'s `tables` at one size, with further `keys` for all runs."""
    try:
        design = StudyFile.model_validate(tables)
    except ValidationError as error:
        raise InputError(f"{file or 'the study'}: {explain(error.errors()[0], StudyFile)}") from None
    try:
        planned = _Planned(design, design.set | dotted(design.run, "run.") | dotted(keys), size, file)
    except InputError as error:
        raise InputError(f"{file}: {error}" if file and str(file) != design.case else str(error)) from None
    return Study(lambda _: planned.tasks, planned.collect, False, planned.warnings, planned.sources)


class _Planned:
    """A study file with its preset applied: the user's variants, the preset's and the seeds, crossed in that order."""

    def __init__(self, design: StudyFile, stated: Keys, size: str, file: Path | None) -> None:
        self._design, self._preset, self._folder = design, load_preset(design.kind), file.parent if file else Path()
        vary = dict(design.vary)
        _refuse_clashes(named := [key for table in (stated, vary, *design.in_step) for key in table])
        common: Keys = {"data.paths": None}
        if size == "tiny":
            common["data.frames"] = min(self._split(stated)[0].data.frames or TINY_FRAMES, TINY_FRAMES)
        case, options = self._split(common | stated)
        plan: Plan = self._preset.plan(case, options, size, vary)
        axes = [_axis(table) for table in (*({key: values} for key, values in vary.items()), *design.in_step)]
        self._varied = [key for axis in axes for key in axis[0].keys]
        if clash := [key for key in self._varied if any(key in variant.keys for variant in plan.variants)]:
            raise InputError(f"the study {design.kind} sets {clash[0]} itself, so it cannot be varied")
        seeds = design.seeds or (TINY_SEEDS if size == "tiny" else plan.seeds)
        self._seeds = range(case.data.seed, case.data.seed + seeds) if isinstance(seeds, int) else seeds
        self._pictures = plan.pictures and "run.pictures" not in named
        self._valid: list[tuple[Case, RunOptions]] = []
        self.tasks = self._list_tasks(_crossed(common | plan.keys | stated, [*axes, plan.variants], len(self._seeds)))
        self.warnings = self._idle_keys(named, plan)
        files = [file, Path(design.case) / "case.toml", Path(design.case), case.model.file and Path(case.model.file)]
        self.sources = list(dict.fromkeys(each for each in files if each and each.is_file()))

    def _split(self, keys: Keys) -> tuple[Case, RunOptions]:
        return split(self._design.case, self._located(keys))

    def _invert(self, variant: Keys, inputs: Any, comm: Any, keys: Keys) -> Result:
        if on_root(comm, lambda: resolved(self._design.case, self._located(variant))) != inputs:
            raise InputError(
                f"{self._design.case} or one of its files has changed since the start: run the study again"
            )
        return invert(comm, self._design.case, self._located(keys))

    def _located(self, keys: Keys) -> Keys:
        """A file that lies beside the study's is taken from there."""
        names = {key: value for key, value in keys.items() if isinstance(value, str) and OF_FILES.search(key)}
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
            work = partial(self._invert, keys, inputs)
            for seed in self._seeds:
                pictured = {"run.pictures": True} if self._pictures and seed == self._seeds[0] else {}
                own = {"keys": keys | {"data.seed": seed} | pictured}
                name = _name(labels, seed, [Path(self._design.case).name, own])
                tasks.append(Task(name, work, own, 1, inputs, labels | {"seed": seed}, run.ranks, run.alone))
        if not self._valid:
            raise refusals[0]
        return tasks

    def _idle_keys(self, named: list[str], plan: Plan) -> list[str]:
        """Of the user's keys that act in no run. A preset may make some idle, which is its purpose."""
        first, *others = (without_effect(case) for case, _ in self._valid)
        own = {*named, *without_effect(split(self._design.case, {})[0])}
        idle = {key: need for key, need in first.items() if key in own and all(key in each for each in others)}
        for key in named:
            if key not in READ_BY_PRESETS and all(key in variant.keys for variant in plan.variants):
                idle[key] = f"another study than {self._design.kind}, which chooses that itself"
            elif key.startswith("output."):
                idle[key] = "`dirgnm run`, in place of a study"
            elif key.startswith("posterior.") and not any(run.intervals for _, run in self._valid):
                idle[key] = "run.intervals = true"
        return warnings_of(idle)

    def collect(self, results: Mapping[str, Result], folder: Path, size: str) -> Findings:
        """Return the preset's findings, and every step, of the tasks that have finished."""
        done = [(task, results[task.name]) for task in self.tasks if task.name in results]
        rows = [{**result["row"], **task.labels, "result": result} for task, result in done]
        steps = ({**task.labels, **step} for task, result in done for step in _steps(result))
        runs = Runs(rows, self._varied, *self._valid[0], self._design.window)
        found: Findings = self._preset.analyse(runs)
        unchanged, warned = keys_that_changed_nothing(runs, list(self.tasks[0].labels)), " ".join(self.warnings)
        same = [f"Every value of {key} gave the same errors." for key in unchanged if key not in warned]
        steered = [STEERED] * any(row["stop_reason"] == "error" for row in rows)
        title, facts = self._design.title or f"{runs.case.name}: {found.title}", {"Error bars": BARS, **found.facts}
        return replace(found, title=title, facts=facts, warnings=[*found.warnings, *same, *steered], steps=steps)


def _steps(result: Result) -> Iterator[Keys]:
    columns = {name: result[name].tolist() for name in ("phase", "frames", "alpha", "misfit", "seconds")}
    for index, error in enumerate(result["error"].tolist()):
        yield {"step": index + 1} | {name: each[index] for name, each in columns.items()} | {"relative_error": error}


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
