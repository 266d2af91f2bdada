"""Whether the 95 % intervals hold: on simulated truths under every rule and schedule, and on left-out real readings."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import dirgnm.jobs
from dirgnm.errors import InputError
from dirgnm.methods.rules import RULES
from dirgnm.report.pictures import BLUE, MUTED, ORANGE, style_axes
from dirgnm.report.study_report import Claim
from dirgnm.studies.coverage_runs import DRAWN, MODEL_ERROR, OTHERS, every_tenth, simulated, whole_test
from dirgnm.studies.measures import LEAST, LEAST_OF_OTHERS, MOST
from dirgnm.studies.study import Findings, Result, Study, Task
from dirgnm.studies.trial import resolved

WIDEST = 1.3
EXAMPLES = Path(dirgnm.jobs.__file__).parent / "examples"
DEFAULTS = "defaults"
VARIANTS: dict[str, dict[str, Any]] = {
    DEFAULTS: {},
    "paper": {"method.schedule": "paper"},
    **{rule: {"method.schedule": "auto", "method.rule": rule} for rule in (*RULES, "cautious", "misfit")},
    "levenberg-marquardt": {"method.schedule": "auto", "method.step": "levenberg-marquardt"},
}


@dataclass(frozen=True)
class SimulatedCase:
    """What a built-in case needs to be simulated: its background, and a mesh for each size of the study."""

    background: float
    cells: tuple[int, int, int] | None  # tiny, default, paper
    keys: Mapping[str, Any]
    frames: int = 4
    cost: float = 1


TANK = {"truth.refinement": 1.5}
# `potential-discontinuous`, `eit-discontinuous` and `eit-moving` differ from one of these in their truth alone.
CASES = {
    "potential-smooth": SimulatedCase(0, (12, 24, 61), {}),
    "potential-sharp": SimulatedCase(0, (12, 24, 61), {}),
    "darcy-smooth": SimulatedCase(1, (32, 32, 64), {}),
    "darcy-discontinuous": SimulatedCase(0, (32, 32, 64), {"prior.draw": None}),
    "darcy-sharp": SimulatedCase(-1, (32, 32, 64), {}),
    "eit-smooth": SimulatedCase(-1, (8, 14, 40), {"mesh.grading": 3}, cost=2),
    "eit-sharp": SimulatedCase(-1, (8, 14, 40), {"mesh.grading": 3}, cost=2),
    "sciospec": SimulatedCase(0, (10, 16, 24), TANK | {"truth.sigma": 1e-4, "electrodes.use_driven": False}, cost=2),
    "tomograph": SimulatedCase(0, (10, 16, 24), TANK | {"truth.sigma": 1e-3, "electrodes.detect": "none"}, cost=2),
    "kit4": SimulatedCase(0, (10, 20, 40), TANK, 1, cost=4),
    "ktc2023": SimulatedCase(0, (10, 20, 40), TANK, 1, cost=8),
    "resistivity": SimulatedCase(
        -6, None, {"ground.scheme": str(EXAMPLES / "resistivity" / "scheme.dat"), "noise.relative": 0.01}, 1, cost=6
    ),
    "pumping-tests": SimulatedCase(
        -5,
        None,
        {
            "aquifer.scheme": str(EXAMPLES / "pumping-tests" / "scheme.csv"),
            "model.wells": str(EXAMPLES / "pumping-tests" / "wells.csv"),
            "sensors.file": str(EXAMPLES / "pumping-tests" / "sensors.csv"),
            "aquifer.log_storativity": -6,
            "prior.mean": "-5",
            "data.sigma": 0.002,
        },
        1,
        cost=8,
    ),
}
SEEDS = {"tiny": (6, 2), "default": (16, 4), "paper": (64, 16)}  # under the defaults; under each other variant
TINY_CASES, TINY_VARIANTS = ("darcy-smooth",), ("cautious",)


def _simulations(size: str) -> Iterator[Task]:
    tiny, (many, few) = size == "tiny", SEEDS[size]
    others = {name: keys for name, keys in VARIANTS.items() if name in (TINY_VARIANTS if tiny else VARIANTS)}
    others.pop(DEFAULTS, None)
    for name in TINY_CASES if tiny else CASES:
        given = CASES[name]
        keys = {**given.keys, "truth.expression": str(given.background)}
        keys |= {"mesh.cells": given.cells[list(SEEDS).index(size)]} if given.cells else {}
        allowed = {variant: changes for variant, changes in others.items() if _is_valid(name, keys | changes)}
        for part, variants, seeds in ((DEFAULTS, {DEFAULTS: {}}, many), ("variants", allowed, few)):
            settings = {"case": name, "keys": keys, "variants": variants, "frames": given.frames}
            cost = given.cost * len(variants) * (seeds + 8)
            yield Task(
                f"{name}-{part}", simulated, settings | {"seeds": list(range(seeds))}, cost, resolved(name, keys)
            )


def _is_valid(case: str, keys: Mapping[str, Any]) -> bool:
    """Some rules need a Gaussian prior."""
    try:
        return bool(resolved(case, keys))
    except InputError:
        return False


def _measurements() -> Iterator[tuple[str, Task]]:
    """Each task on published data that are in `DIRGNM_DATA`, with the name of its data set."""
    if not (root := os.environ.get("DIRGNM_DATA")):
        return
    surveys, tank, site = (Path(root).absolute() / name for name in ("resistivity", "kit4", "horkheim"))
    for name, folder, cost in (("hillslope", "hillslope", 100), ("ALERT", "alert", 600)):
        if (surveys / folder).is_dir():
            settings = {"case": "resistivity", "keys": {"data.paths": str(surveys / folder)}}
            yield name, Task(folder, every_tenth, settings, cost, resolved("resistivity", {}))
    for file in sorted(tank.glob("datamat_*.mat"))[1:]:
        keys = {"data.paths": str(file), "data.reference": str(tank / "datamat_1_0.mat")}
        yield "KIT4", Task(f"kit4-{file.stem}", every_tenth, {"case": "kit4", "keys": keys}, 30, resolved("kit4", {}))
    for test in ("p05", "p40", "p42", "p44") if site.is_dir() else ():
        settings = {"folder": str(site), "test": test}
        yield "Horkheim", Task(f"horkheim-{test}", whole_test, settings, 60, resolved("pumping-tests", {}))


def tasks(size: str) -> list[Task]:
    """List the study's tasks at one of the sizes. Those on published data need `DIRGNM_DATA`."""
    return [*_simulations(size), *(task for _, task in _measurements() if size != "tiny")]


def collect(results: Mapping[str, Result], folder: Path, size: str) -> Findings:
    """Return the study's tables and figure, and test its claims on the tasks' `results`."""
    runs = [
        {"case": task.settings["case"], **row, "model error": bool(row["seed"] % 2)}
        for task in _simulations(size)
        for row in results[task.name]["rows"]
    ]
    cases = list(dict.fromkeys(run["case"] for run in runs))
    by_case = [_means(runs, case=case, variant=DEFAULTS) for case in cases]
    by_variant = [_means(runs, variant=name) for name in dict.fromkeys(run["variant"] for run in runs)]
    by_error = [_means(runs, **{"model error": present}) for present in (False, True)]
    counts: dict[str, np.ndarray] = {}
    for name, task in _measurements():
        if task.name in results:
            counts[name] = counts.get(name, 0) + np.array([results[task.name][key] for key in ("held", "count")])
    real = [{"data": name, "left out": count, "coverage": held / count} for name, (held, count) in counts.items()]
    claims = [_claim(f"{row['case']}, under its defaults", row) for row in by_case]
    claims += [_claim(f"All cases under {row['variant']}", row) for row in by_variant if row["variant"] != DEFAULTS]
    claims += [
        Claim(
            f"{row['data']}: {LEAST:.0%} to {MOST:.0%} of the left-out readings lie within their intervals.",
            bool(LEAST <= row["coverage"] <= MOST),
            f"{row['coverage']:.1%} of {row['left out']:,} do.",
        )
        for row in real
    ]
    tables = {
        "cases": (by_case, "Under each case's defaults: the share of the truth within the band, and its width."),
        "variants": (by_variant, "The same under each rule and schedule, over all cases."),
        "model-error": (by_error, "The same without and with unstated model error."),
        "real": (real, "Left-out readings of published data."),
        "runs": (runs, "Every run."),
    }
    return Findings(
        "Do the intervals hold?",
        "Coverage is the share of the pictured region in which the truth lies within the 95 % band; for a feature "
        "out of sight, the share of that feature; the half of the readings that see it best are blank. "
        "The data come from a finer mesh. Every other run has errors of gain "
        f"that nobody states, {MODEL_ERROR} times as large as the errors that the case allows for.\n\n"
        "The width is the band's over that of the exact posterior of the linearised problem, with the true prior and "
        "noise, on the prior's draws without model error. A level set has no such posterior.\n\n"
        "Of surveys and tanks every tenth reading is left out, and of Horkheim each pumping test in turn.",
        claims,
        {"coverage": (_draw(runs, cases), "A dot for each run under the defaults.")},
        {name: (rows, caption) for name, (rows, caption) in tables.items() if rows},
    )


def _means(runs: list[dict[str, Any]], **chosen: Any) -> dict[str, Any]:
    """The mean coverage of each kind of truth over the runs with the `chosen` values, and the mean width."""
    runs = [run for run in runs if all(run[key] == value for key, value in chosen.items())]
    row = {kind: np.mean([run["coverage"] for run in runs if run["truth"] == kind]) for kind in (DRAWN, *OTHERS)}
    widths = [run["width"] for run in runs if not run["model error"] and np.isfinite(run["width"])]
    return chosen | row | {"width": np.mean(widths) if widths else ""}


def _claim(subject: str, row: Mapping[str, Any]) -> Claim:
    worst, width = min(OTHERS, key=row.__getitem__), row["width"]
    most = MOST if width else 1  # a band between a few materials cannot be tuned to a share
    return Claim(
        f"{subject}: the band holds {LEAST:.0%} to {most:.0%} of the prior's draws, within {WIDEST} times the exact "
        f"width, and at least {LEAST_OF_OTHERS:.0%} of each other truth.",
        bool(LEAST <= row[DRAWN] <= most and (width or 0) <= WIDEST and row[worst] >= LEAST_OF_OTHERS),
        f"It holds {row[DRAWN]:.1%} of the draws{f' at {width:.2f} times that width' if width else ''}, and at least "
        f"{row[worst]:.1%} of the others ({worst}).",
    )


def _draw(runs: list[dict[str, Any]], cases: list[str]) -> Figure:
    figure = Figure(figsize=(10, 1.2 + 0.3 * len(cases)), layout="constrained")
    for axes, kind in zip(figure.subplots(1, 5, sharex=True, sharey=True), (DRAWN, *OTHERS), strict=True):
        for present, colour, label in ((False, BLUE, "as stated"), (True, ORANGE, "with model error")):
            shown = [
                run for run in runs if (run["truth"], run["variant"], run["model error"]) == (kind, DEFAULTS, present)
            ]
            rows = [cases.index(run["case"]) + 0.3 * present - 0.15 for run in shown]
            axes.plot([run["coverage"] for run in shown], rows, ".", color=colour, alpha=0.6, label=label)
        axes.axvline(0.95, color=MUTED, linewidth=0.8)
        axes.set_yticks(range(len(cases)), cases)
        axes.set(title=kind, xlabel="coverage", ylim=(len(cases) - 0.5, -0.5))
        style_axes(axes)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


STUDY = Study(tasks, collect)
