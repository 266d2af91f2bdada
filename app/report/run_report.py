"""The picture and the page of one run."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from dirgnm.data.atomic import replacing
from dirgnm.report import sections, wording
from dirgnm.report.charts import Curve, history_figure, residual_figure
from dirgnm.report.drawdowns import drawdown_figures
from dirgnm.report.fields import field_figure
from dirgnm.report.figures import estimate_figure
from dirgnm.report.page import Panel, data_uri, write_page
from dirgnm.report.pictures import ORANGE, png
from dirgnm.report.players import film, players
from dirgnm.report.verdict import failed_checks, headline
from dirgnm.results.files import RunFiles
from dirgnm.results.results import Results

OTHER_FIELDS = {
    "truth": ("Truth", "On the estimate's colour scale. It only ever feeds the error."),
    "std": (
        "Uncertainty",
        "The expected error. Where it is large, the estimate shows the prior more than the data. "
        "It does not cover a wrong model that fits well.",
    ),
    "log_storativity": ("Storativity", "The second unknown field, ln S."),
    "labels": ("Regions", "Where the estimate lies clearly below or above the background."),
}
DRAWDOWNS = "Dots are measured, and lines predicted. A pumped well's line includes its fitted loss."
MARKS = {
    "electrodes": "Orange bars are electrodes.",
    "sensors": "Dots are sensors.",
    "points": "Dots are electrodes.",
    "rivers": "Blue lines are rivers.",
    "barriers": "Dark lines are barriers.",
    "coverage": "It fades where the data say nothing.",
    "wells": "Triangles are wells.",
}


def write_run_report(folder: Path, page: bool = True) -> Path:
    """Write `estimate.png` and, if `page`, `report.html`. Return the last one written."""
    run = RunFiles.open(folder)
    estimate, picture = png(estimate_figure(Results(run))), folder / "estimate.png"
    with replacing(picture) as draft:
        draft.write_bytes(estimate)
    if not page:
        return picture
    (events, omitted_events), series = wording.shown_events(run), film(run)
    failures = [check["message"] for check in failed_checks(run.summary)]
    software = {key: run.summary.get(key) for key in ("ranks", "derivatives")}
    return write_page(
        folder,
        "run.html",
        title=run.text("name") or folder.resolve().name,
        status=run.text("status"),
        outcome=wording.outcome(run),
        trusted=run.summary.get("trusted"),
        verdict=headline(run.summary),
        failures=failures,
        warnings=[text for text in run.summary.get("warnings") or [] if text not in failures],
        figures=wording.key_figures(run),
        fields=_fields(run, estimate),
        film=series,
        players=players(run, bool(series)),
        charts=_charts(run),
        events=events,
        omitted_events=omitted_events,
        case=list(wording.settings(run.summary.get("case") or {})),
        software=list(wording.settings(software | (run.summary.get("versions") or {}))),
    )


def _fields(run: RunFiles, estimate: bytes) -> list[Panel]:
    if not run.image:
        return []
    notes = ["Slices through its strongest feature."] if "z" in run.image else []
    notes += [note for key, note in MARKS.items() if len(run.details.get(key, ()))]
    panels = [Panel("Estimate", " ".join(notes), data_uri(estimate))]
    for key, (title, caption) in OTHER_FIELDS.items():
        if key in run.image:
            panels.append(Panel(title, caption, data_uri(png(_field(run, key)))))
    if "baseline" in run.image:
        baseline = run.summary.get("case", {}).get("ground", {}).get("baseline", 1)
        if run.summary.get("frames", 0) > baseline:
            panels.insert(1, Panel("Change", f"Since survey {baseline}.", data_uri(png(sections.change_figure(run)))))
    return panels


def _field(run: RunFiles, key: str) -> Figure:
    as_resistivity = "coverage" in run.details and key in ("estimate", "truth") and key in run.image
    return sections.resistivity_figure(run, key) if as_resistivity else field_figure(run, key)


def _charts(run: RunFiles) -> list[Panel]:
    history = run.history
    misfit = [Curve("misfit", "misfit"), Curve("noise", "expected from noise", ORANGE, "--")]
    charts = [
        (
            "Misfit and noise",
            "A misfit far above the noise leaves signal unexplained. One far below it fits the noise.",
            history_figure(history, misfit, "misfit"),
        ),
        (
            "Regularisation",
            "The smaller α, the more the data count against the prior.",
            history_figure(history, [Curve("alpha", "α")], "α"),
        ),
        (
            "Error",
            "The L² distance from the truth, over the truth's norm.",
            history_figure(history, [Curve("relative_error", "error")], "relative error"),
        ),
    ]
    charts += [(title, DRAWDOWNS, figure) for title, figure in drawdown_figures(run)]
    charts.append(
        ("Measured and predicted", "The last survey. Orange dots are outliers.", sections.readings_figure(run))
    )
    residuals = run.details.get("residuals", np.empty(0)).ravel()
    if np.isfinite(residuals).any():
        figure = residual_figure(residuals, run.details.get("channel_shape"))
        charts.append(("Residuals by channel", wording.residual_caption(residuals), figure))
    return [Panel(title, caption, data_uri(png(figure))) for title, caption, figure in charts if figure]
