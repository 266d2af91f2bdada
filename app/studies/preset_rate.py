"""How fast the dynamic method's error falls with the frames, beside the same method on single frames."""

from functools import partial
from typing import Any

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.report.page import with_margin
from dirgnm.report.pictures import INK
from dirgnm.report.study_report import Claim
from dirgnm.studies import charts
from dirgnm.studies.design import Plan, Variant
from dirgnm.studies.runs import Row, Runs, decay, mean_of, subject, worded
from dirgnm.studies.study import Findings
from dirgnm.studies.trial import RunOptions, pace_in_words, phase

SIZES = {"tiny": (1, 1.5, 2), "default": (1000, 1.2, 5), "paper": (10_000, 1.1, 10)}  # least frames, growth, seeds
MEAN, CONTROL = "mean", "latest frame"


def plan(case: Case, options: RunOptions, size: str, vary: dict[str, list[Any]]) -> Plan:
    """The dynamic method on the mean and on the latest frame, with data that err by less than the last mean."""
    frames, growth, seeds = SIZES[size]
    keys = {"method.name": "dynamic", "data.frames": max(frames, case.data.frames or 0)}
    variants = [Variant({"data": data}, {"run.control": data == CONTROL}) for data in (MEAN, CONTROL)]
    variants[1].keys["run.checks"] = False  # it is meant to fail them
    return Plan(keys | {"run.growth": growth, "run.refine": True}, variants, seeds)


def analyse(runs: Runs) -> Findings:
    """Fit a rate to each run, and draw the mean errors."""
    groups = list(runs.by(*runs.varied))
    (figure, grid), rows, claims, warnings = charts.wrapped(len(groups), size=(5, 3.6)), [], [], []
    windows = []
    for axes, (labels, group) in zip(grid, groups, strict=True):
        rates, most = {}, max(row["frames"] for row in group.rows)
        first, end = runs.window or (int(np.sqrt(most)), most)
        windows.append(window := (min(first, most), min(end, most)))
        rate_of = partial(_rate, window)
        for at, own in group.by("data"):
            data, (frames, errors) = at["data"], own.curve()
            rates[data] = rate = own.mean(rate_of)
            rows.append(labels | at | {"seeds": len(own.rows), "rate": rate, "last error": own.mean("relative_error")})
            charts.band(axes, data == CONTROL, f"{data}: rate {with_margin(*rate)}", frames, errors)
            if data == MEAN and np.isfinite(rate.value):
                counts, values = np.array(frames), np.array(errors)[:, 0]
                inside = (window[0] <= counts) & (counts <= window[1])
                line = counts[inside] ** -rate.value
                line *= np.exp(np.mean(np.log(values[inside] / line)))
                axes.plot(counts[inside], line, "--", color=INK, linewidth=1, label="fit")
        charts.count_frames(axes)
        charts.finish(axes, worded(labels), "frames n", "relative error")
        if MEAN in rates and np.isnan(rates[MEAN].value):
            warnings.append(f"{subject(labels)}There is no rate: fewer than two dynamic steps lie in its window.")
        elif MEAN in rates:
            pairs = group.where("data", MEAN).paired(group.where("data", CONTROL))
            gain = mean_of(rate_of(ours) - rate_of(theirs) for ours, theirs in pairs)
            statement = f"{subject(labels)}The error falls with the frames, and faster than on single frames."
            fitted = ", and ".join(f"{with_margin(*rate)} on the {data}" for data, rate in rates.items())
            held = all(each.value > np.nan_to_num(each.margin) for each in (rates[MEAN], gain))
            claims.append(Claim(statement, bool(held), f"The fitted rate is {fitted}."))
    spans = "; ".join(f"n = {first:,} to {end:,}" for first, end in dict.fromkeys(windows))
    facts = {
        "Fitting window": f"{spans}. Each seed's log error is fitted against log n by least squares, with each stretch "
        "of log n counting alike.",
        **_about_the_meshes(runs.where("data", MEAN)),
    }
    return Findings(
        "the rate of convergence",
        f"The dynamic method takes a step {pace_in_words(runs.options.growth)}, on the mean Z_n of the frames so far. "
        "The control takes the same steps on the latest frame Y_n alone.",
        claims,
        {"rate": (figure, "The error against the number of frames.")},
        {"rates": (rows, "Exponents r in error ≈ C n^−r.")},
        facts,
        warnings,
    )


def _rate(window: tuple[int, int], row: Row) -> float:
    return decay(phase(row["result"], "dynamic"), window)


def _about_the_meshes(runs: Runs) -> dict[str, str]:
    if not (rows := [row for row in runs.rows if {"model_error", "data_error"} <= row.keys()]):
        return {}
    refinement, data, model = (
        max(row[key] for row in rows) for key in ("data_refinement", "data_error", "model_error")
    )
    text = (
        f"The data come from a mesh up to {refinement:g} times finer, which errs by {data:.2g} times the noise in the "
        f"last mean. The inversion's own mesh errs by {model:.2g} times that noise."
    )
    if limits := [row["frames"] / row["model_error"] ** 2 for row in rows if row["model_error"] > 1]:
        text += f" So beyond about n = {max(min(limits), 1):,.0f}, the rate may be limited by that mesh."
    return {"Meshes": text}
