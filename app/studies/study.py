"""What a study is: independent tasks, and a step that makes findings of their results."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from dirgnm.report.study_report import Claim

Result = dict[str, Any]  # NumPy arrays, and whatever JSON can hold
Table = Iterable[Mapping[str, Any]]  # its rows


@dataclass(frozen=True)
class Task:
    """One unit of a study's work. `run(comm, **settings)` is collective, and the result of its rank 0 is stored.

    A stored result is used again while `settings` and `inputs`, which JSON must be able to hold, stay the same.
    """

    name: str  # also the name of its file
    run: Callable[..., Result]
    settings: Mapping[str, Any]
    cost: float = 1.0  # relative to the study's other tasks; the longest start first
    inputs: Any = None  # what else the result depends on, such as the resolved case
    labels: Mapping[str, Any] = field(default_factory=dict)  # its first columns in results.csv
    ranks: int | None = None  # default: one, or more if tasks are too few
    alone: bool = False  # it is timed, so no other runs beside it


@dataclass(frozen=True)
class Findings:
    """The content of a report. Figures and tables go by the name of their files, and each has a caption."""

    title: str
    introduction: str
    claims: Sequence[Claim]
    figures: Mapping[str, tuple[Figure, str]]
    tables: Mapping[str, tuple[Table, str]]
    facts: Mapping[str, str] = field(default_factory=dict)  # what it takes to repeat the study, by subject
    warnings: Sequence[str] = ()
    steps: Table | None = None  # the rows of steps.csv, which the page only links to


@dataclass(frozen=True)
class Study:
    """A study as two functions.

    `tasks(size)` lists the work. `collect(results by task name, folder, size)` makes the findings, on one rank.
    """

    tasks: Callable[[str], list[Task]]
    collect: Callable[[Mapping[str, Result], Path, str], Findings]
    needs_all: bool = True  # whether `collect` does; if not, one finished task will do
    warnings: Sequence[str] = ()  # that are known before any task has run
    sources: Sequence[Path] = ()  # the user's files that define it, which the page shows
