"""The `ktc2023` case against a simple baseline, on the challenge's targets and on phantoms."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from dirgnm.errors import InputError
from dirgnm.report.study_report import Claim
from dirgnm.studies.ktc_rules import LEVELS
from dirgnm.studies.ktc_runs import BASELINE, OURS, SETTINGS, phantoms, recorded
from dirgnm.studies.study import Findings, Result, Study, Task
from dirgnm.studies.trial import resolved

WANTED_GAIN = 0.1
ABLATION_LEVELS = (2, 6)
TINY = {"mesh.cells": 12, "mesh.grading": 1, "method.steps": 2, "calibration.electrodes": None}


def tasks(size: str) -> list[Task]:
    """List the study's tasks at one of the sizes. Those on published data need `DIRGNM_DATA`."""
    tiny = size == "tiny"
    keys = TINY if tiny else {}
    case = resolved("ktc2023", keys)
    simulated = {
        "count": 2 if tiny else 28,
        "keys": keys,
        "fine": {"mesh.cells": 20, "mesh.grading": 1} if tiny else {},
    }
    tanks = range(1, {"tiny": 1, "default": 2, "paper": 6}[size] + 1)
    found = [Task(f"phantoms-{tank}", phantoms, {"tank": tank, **simulated}, 36, case) for tank in tanks]
    root = os.environ.get("DIRGNM_DATA")
    for name, reference, setting, targets in _recorded(Path(root).absolute() / "ktc2023", size) if root else ():
        given = {"reference": str(reference), "targets": targets, "setting": setting, "keys": keys}
        found.append(Task(name, recorded, given, len(targets) * (0.4 if setting == BASELINE else 1), case))
    return found


def _recorded(folder: Path, size: str) -> Iterator[tuple[str, Path, str, list[tuple[str, str, int]]]]:
    """For each task on the published files: its name, the reference, the setting and the targets."""
    tiny = size == "tiny"
    settings = [BASELINE, OURS] if tiny else SETTINGS
    all_levels = [7] if tiny else LEVELS
    for setting in settings if (folder / "ref.mat").is_file() else ():
        levels = all_levels if setting in (BASELINE, OURS) or size == "paper" else ABLATION_LEVELS
        files = [(f"{folder}/data{n}.mat", f"{folder}/true{n}.mat") for n in ([1] if tiny else [1, 2, 3, 4])]
        targets = [(*pair, level) for pair in files for level in levels]
        yield f"training-{setting.replace(' ', '-')}", folder / "ref.mat", setting, targets
    for level in all_levels if (folder / "evaluation_datasets").is_dir() else ():
        data, masks = folder / "evaluation_datasets" / f"level{level}", folder / "GroundTruths" / f"level_{level}"
        targets = [(f"{data}/data{n}.mat", f"{masks}/{n}_true.mat", level) for n in (1, 2, 3)]
        for path in (data / "ref.mat", *(Path(name) for target in targets for name in target[:2])):
            if not path.is_file():
                raise InputError(f"the challenge's evaluation set lacks {path}")
        for setting in (BASELINE, OURS):
            yield f"evaluation-{level}-{setting}", data / "ref.mat", setting, targets


def collect(results: Mapping[str, Result], folder: Path, size: str) -> Findings:
    """Return the study's tables and figures, and test its claims on the tasks' `results`."""
    sets: dict[str, list[dict[str, Any]]] = {}
    for name, result in results.items():
        for row, picture in zip(result["rows"], result["pictures"], strict=True):
            kind = "water" if row["name"] == "water" else name.partition("-")[0]
            sets.setdefault(kind, []).append({"set": kind, **row, "picture": picture})
    every = [{key: row[key] for key in row if key != "picture"} for rows in sets.values() for row in rows]
    invented = [row["labelled_pixels"] for row in sets.pop("water") if row["setting"] == OURS]
    claims = [_wins(kind, rows) for kind, rows in sets.items()]
    claims.append(Claim("Water alone shows no object.", not any(invented), f"Labelled pixels by tank: {invented}."))
    by_level = [_by_level(kind, rows, setting) for kind, rows in sets.items() for setting in (BASELINE, OURS)]
    tables = {"levels": (by_level, "The mean score by level; 1 is perfect. The challenge ranks the sum.")}
    if "training" in sets and size != "tiny":
        caption = "The case with one feature changed, on the training targets at the levels that all settings ran."
        tables["ablation"] = _ablation(sets["training"]), caption
    tables["scores"] = every, "Every reconstruction. Times leave out calibration."
    caption = "The {}: blue is resistive, red conductive, and the outlines are the truth."
    figures = {kind: (_gallery(rows), caption.format(kind)) for kind, rows in sets.items()}
    introduction = (
        "Labels are scored as in the Kuopio Tomography Challenge 2023, at its seven levels of missing data. Its "
        "data are by Räsänen, Kuusela, Jauhiainen, Arif, Scheel, "
        "Savolainen and Seppänen, doi:10.5281/zenodo.10986692, CC BY 4.0.\n\n"
    )
    introduction += (
        "The case's settings were chosen with the training targets in view, but not with these phantoms."
        if "training" in sets
        else "The training targets were not found, so only phantoms ran. Set DIRGNM_DATA to the folder above ktc2023."
    )
    facts = {"Seeds": "A phantom's are the numbers in its name.", "Norm": "The challenge's score of the labels."}
    return Findings("The Kuopio Tomography Challenge", introduction, claims, figures, tables, facts)


def _mean(rows: Sequence[dict[str, Any]], setting: str, levels: Sequence[int] = LEVELS) -> float:
    return float(np.mean([row["score"] for row in rows if row["setting"] == setting and row["level"] in levels]))


def _wins(kind: str, rows: Sequence[dict[str, Any]]) -> Claim:
    ours, baseline = _mean(rows, OURS), _mean(rows, BASELINE)
    count = sum(row["setting"] == OURS for row in rows)
    return Claim(
        f"On the {kind} set, the case beats the baseline's mean score by {WANTED_GAIN:.0%}.",
        ours >= (1 + WANTED_GAIN) * baseline,
        f"{ours:.3f} against {baseline:.3f} over {count} reconstructions: {ours / baseline - 1:+.1%}.",
    )


def _by_level(kind: str, rows: Sequence[dict[str, Any]], setting: str) -> dict[str, Any]:
    levels = {f"level {level}": _mean(rows, setting, [level]) for level in sorted({row["level"] for row in rows})}
    summed = sum(row["score"] for row in rows if row["setting"] == setting)
    return {"set": kind, "setting": setting, "sum": summed, "mean": _mean(rows, setting), **levels}


def _ablation(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    shared = [level for level in LEVELS if {row["setting"] for row in rows if row["level"] == level} == set(SETTINGS)]
    return [{"setting": setting, "mean": _mean(rows, setting, shared)} for setting in SETTINGS]


def _gallery(rows: Sequence[dict[str, Any]]) -> Figure:
    """The first 28, a column for each level."""
    shown = [row for row in rows if row["setting"] == OURS][:28]
    lines = -(-len(shown) // len(LEVELS))
    figure = Figure(figsize=(10.5, 1.7 * lines), layout="constrained")
    for place, row in enumerate(shown, start=1):
        axes, (labels, truth) = figure.add_subplot(lines, len(LEVELS), place), row["picture"]
        across = np.linspace(-1, 1, len(labels))
        tank = np.ma.masked_where(np.hypot(across, across[:, None]) > 1, labels)
        axes.imshow(tank, cmap=ListedColormap(["#eeeeee", "#6aa6d6", "#e8866a"]), vmin=0, vmax=2, interpolation="none")
        if truth.any():
            axes.contour(truth > 0, [0.5], colors="black", linewidths=0.7)
        axes.set_title(f"level {row['level']}: {row['score']:.2f}", fontsize=9)
        axes.set_axis_off()
    return figure


STUDY = Study(tasks, collect)
