"""From a study's name or file to its report: what the command and `dirgnm.study` share."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import firedrake as fd

from dirgnm.errors import InputError
from dirgnm.numerics.parallel import on_root
from dirgnm.studies.catalogue import PRESETS, SIZES, STUDIES, load_study
from dirgnm.studies.collection import collect
from dirgnm.studies.design import study_of
from dirgnm.studies.runner import run_tasks
from dirgnm.studies.study import Study
from dirgnm.studies.study_file import read_study_file

Source = str | Path | Mapping[str, Any]


def choose(
    source: Source, size: str, case: str | Path | None, keys: Mapping[str, Any], seeds: int | Sequence[int] | None
) -> Study:
    """The built-in study, preset or file that `source` names, with the `case`, `keys` and `seeds` laid over it."""
    if size not in SIZES:
        raise InputError(f"size must be one of {', '.join(SIZES)}, not {size!r}")
    file = None
    if isinstance(source, Mapping):
        tables = dict(source)
    elif source in STUDIES and not (case or keys or seeds):
        return load_study(str(source))
    elif source in PRESETS and case:
        tables = {"kind": source}
    elif source in PRESETS:
        raise InputError(f"name the case of this study: --case FILE, or make study-{source} CASE=FILE")
    elif source in STUDIES:
        raise InputError(f"the study {source} has its own cases, keys and seeds. Any case takes {', '.join(PRESETS)}")
    elif (file := Path(source)).is_file():
        tables = read_study_file(file)
    else:
        raise InputError(
            f"{source}: no such study file or name. The names are {', '.join({**STUDIES, **dict.fromkeys(PRESETS)})}"
        )
    tables |= {"case": str(case)} if case else {}
    tables |= {} if seeds is None else {"seeds": seeds}
    return study_of(tables, keys, size, file)


def usual_folder(source: Source) -> Path:
    """Where a study goes unless it is told."""
    return Path("runs") / ("study" if isinstance(source, Mapping) else f"study-{Path(source).stem}")


def study(
    source: Source,
    out: str | Path | None = None,
    *,
    case: str | Path | None = None,
    keys: Mapping[str, Any] | None = None,
    seeds: int | Sequence[int] | None = None,
    size: str = "default",
) -> list[dict[str, Any]]:
    """Run a study's unfinished tasks on all ranks, write its tables, figures and page, and return results.csv's rows.

    A task that fails has the `status` "failed", and its `message` is logged, as the study's warnings are.

    Args:
        source: a study's name, the path of a study file, or such a file's tables as a dictionary.
        out: the study's folder. Default: `runs/study-NAME`.
        case: a case file or a built-in case, for a named study or in place of the file's.
        keys: values of dotted keys for all runs.
        seeds: how many, or a list of them.
        size: "default", "paper", or "tiny" to try the machinery.
    """
    chosen, folder = choose(source, size, case, keys or {}, seeds), Path(out or usual_folder(source))
    given = {"case": case and str(case), "keys": keys, "seeds": seeds, "size": size}
    arguments = [repr(source if isinstance(source, Mapping) else str(source))]
    arguments += [f"{name}={value!r}" for name, value in given.items() if value]
    failures = run_tasks(chosen.tasks(size), folder)
    found, rows = on_root(fd.COMM_WORLD, lambda: collect(chosen, size, folder, f"dirgnm.study({', '.join(arguments)})"))
    for message in (*found.warnings, *failures) if fd.COMM_WORLD.rank == 0 else ():
        logging.getLogger("dirgnm").warning("dirgnm: %s", message)
    return rows
