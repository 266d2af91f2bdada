"""Known changes between resistivity surveys: their error, false changes and bands, against the other ways."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from dirgnm.inversion import Inversion
from dirgnm.report.study_report import Claim
from dirgnm.results.results import Results
from dirgnm.studies.change_cases import CASES, Series, simulate
from dirgnm.studies.measures import LEAST, MOST
from dirgnm.studies.study import Findings, Result, Study, Task
from dirgnm.studies.trial import resolved

TINY = ("crust", "wenner-two-clouds")
TARGETS = {("crust", "false_change"): 0.15, ("front", "false_change"): 0.15, ("crust", "error"): 0.12}
NOTHING = 0.01  # a true change below this is none
PEER = "pygimli.json"  # which benchmarks/peers/pygimli_changes.py leaves in a case's folder


def tasks(size: str) -> list[Task]:
    """List the study's tasks at one of the sizes. Those on another solver's data need `DIRGNM_DATA`."""
    root, found = os.environ.get("DIRGNM_DATA"), []
    for name in TINY if size == "tiny" else CASES:
        series, folder = CASES[name], Path(root or "").absolute() / "change" / name
        if not series.published or (root and folder.is_dir()):
            settings = {"name": name, "folder": str(folder) if series.published else None, "tiny": size == "tiny"}
            found.append(Task(name, judge, settings, len(series.changes), resolved("resistivity", {})))
    return found


def judge(comm: Any, name: str, folder: str | None, tiny: bool) -> Result:
    """Invert a case's surveys in both ways, and hold the changes that `Results` gives against the true ones."""
    if comm.rank:
        return {}
    series = CASES[name]
    with tempfile.TemporaryDirectory() as scratch:
        paths = sorted(Path(folder).glob("*.dat")) if folder else simulate(series, Path(scratch), 1.5 if tiny else 3)
        learnt, separate = (_results(paths, way) for way in ("learnt", "separate"))
        files = {path.name: path.read_text(encoding="utf-8") for path in paths}
    points, last = series.layout.points(), len(series.changes)
    truth, (value, low, high), before = (
        _truth(series, last),
        _change(learnt, points, 1),
        _change(separate, points, 1)[0],
    )
    held, inside = (low <= truth) & (truth <= high), np.abs(truth) > max(np.abs(truth).max() / 2, NOTHING)
    absent = (points[..., 2] > series.layout.deep) & (np.abs(truth) < NOTHING)
    row: dict[str, Any] = {"unseen": series.unseen, "coverage": held.mean()}
    row["coverage_inside"] = held[inside].mean() if inside.any() else None
    if last > 1:
        (_, low, high), step = _change(learnt, points, last), truth - _truth(series, last - 1)
        row["coverage_of_last_step"] = np.mean((low <= step) & (step <= high))
    deep = inside & (points[..., 2] > series.layout.deep)
    for prefix, found in (("", value), ("separate_", before)):
        row[f"{prefix}error"] = np.sqrt(np.mean((found - truth) ** 2))
        row[f"{prefix}false_change"] = np.abs(found[absent]).max(initial=0)
        row[f"{prefix}shown_at_depth"] = np.mean(found[deep] / truth[deep]) if deep.any() else None
    return {"row": row, "files": files, "truth": truth, "learnt": value, "separate": before}


def _results(paths: list[Path], way: str) -> Results:
    inversion = Inversion("resistivity", {"data.paths": list(map(str, paths)), "ground.change": way}, MPI.COMM_SELF)
    for frame in inversion.read_frames():
        inversion.assimilate(frame)
    list(inversion.classical_steps())
    return inversion.results(intervals=False)


def _truth(series: Series, number: int) -> np.ndarray:
    return series.changes[number - 1](*np.moveaxis(series.layout.points(), -1, 0)) + 0.0


def _change(results: Results, points: np.ndarray, since: int) -> np.ndarray:
    """That of ln ρ up to the last survey, and its limits, at the `points`."""
    found, places = results.field(change_from=since, percent=True), points.reshape(-1, 3) * (1, 1, -1)
    weights, _ = results.mesh.interpolation(places if points.shape[1] > 1 else places[:, ::2])
    at_points = [weights @ np.log1p(found[name].values / 100) for name in ("value", "low", "high")]
    return np.reshape(at_points, (3, *points.shape[:-1]))


def collect(results: Mapping[str, Result], folder: Path, size: str) -> Findings:
    """Return the study's findings from the tasks' `results`, and write its cases into `folder` for pyGIMLi."""
    rows = {}
    for name, result in results.items():
        (case := folder / "cases" / name).mkdir(parents=True, exist_ok=True)
        for file, text in result["files"].items():
            (case / file).write_text(text, encoding="utf-8")
        series = CASES[name]
        np.savez(case / "truth.npz", points=series.layout.points(), change=result["truth"], rough=series.rough)
        rows[name] = {"case": name, **result["row"]}
        if (case / PEER).is_file():
            errors = json.loads((case / PEER).read_text(encoding="utf-8"))
            rows[name] |= {"pygimli_error": min(errors.values()), "pygimli_setting": min(errors, key=errors.get)}
    lacking = [name for name, row in rows.items() if "pygimli_error" not in row]
    return Findings(
        "Changes between resistivity surveys",
        "An error is the root mean square of that of the change in ln ρ, from the first survey to the last. A false "
        "change is the largest at depth where there is none; beside a body, that is its blur. `separate` fits each "
        "survey on its own. pyGIMLi gets its best setting for each case. Unseen cases played no part in choosing ours.",
        list(_claims(rows)),
        {"changes": (_pictures(results), "The change of ln ρ; in 3D, a section.")},
        {"changes": (rows.values(), "A row for each case.")},
        {"Norm": ""},
        [f"pyGIMLi has not run on {len(lacking)} cases: `make study-change` does that."] * bool(lacking),
    )


def _claims(rows: Mapping[str, Mapping[str, Any]]) -> Iterator[Claim]:
    for (name, figure), most in TARGETS.items():
        if row := rows.get(name):
            evidence = f"{row[figure]:.3f}, against {row[f'separate_{figure}']:.3f} for separate surveys."
            yield Claim(f"The {figure.replace('_', ' ')} of {name} is at most {most}.", row[figure] <= most, evidence)
    if ratios := {name: row["error"] / row["pygimli_error"] for name, row in rows.items() if "pygimli_error" in row}:
        worst, median = max(ratios, key=ratios.__getitem__), np.median(list(ratios.values()))
        evidence = f"It is {median:.2f} times as large in the median, and at most {ratios[worst]:.2f}, for {worst}."
        yield Claim("No error is above that of pyGIMLi's best setting.", ratios[worst] <= 1, evidence)
    shares = [row["coverage"] for row in rows.values()]
    evidence = f"{np.mean(shares):.1%} in the mean, and from {min(shares):.1%} to {max(shares):.1%}."
    statement = f"The band holds at least {LEAST:.0%} of each change, and at most {MOST:.0%} in the mean."
    yield Claim(statement, min(shares) >= LEAST and np.mean(shares) <= MOST, evidence)


def _pictures(results: Mapping[str, Result]) -> Figure:
    figure = Figure(figsize=(10, 1.25 * len(results) + 0.3), layout="constrained")
    for row, (name, result) in zip(figure.subplots(len(results), 3, squeeze=False), results.items(), strict=True):
        top = max(np.abs(result["truth"]).max(), 5 * NOTHING)
        for axes, way in zip(row, ("truth", "learnt", "separate"), strict=True):
            section = result[way][:, result[way].shape[1] // 2].T
            axes.imshow(section, cmap="RdBu_r", vmin=-top, vmax=top, aspect="auto")
            axes.set_title(f"{name}, up to ±{top:.2g}" if way == "truth" else way, fontsize=9)
            axes.set(xticks=[], yticks=[])
    return figure


STUDY = Study(tasks, collect)
