"""A run's summary in words."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dirgnm.report.page import number
from dirgnm.results.files import RunFiles

NOISE_SOURCES = {
    "frames": "measured from the readings",
    "stated": "as stated",
    "raised": "assumed; the fit shows more",
    "default": "a guess",
}
MOST_EVENTS = 100


def outcome(run: RunFiles) -> str:
    """A sentence on why the run ended, or that it goes on."""
    reason = run.text("stop_reason")
    if run.text("status") == "running":
        return run.text("stop_message") or "The run is going on. This page reloads itself."
    return run.text("stop_message") or f"Reason: {reason or 'not recorded'}."


def key_figures(run: RunFiles) -> list[tuple[str, str, str]]:
    """The name, the value and a remark for each figure at the top of the page."""
    get = run.summary.get

    def remark(template: str, *keys: str) -> str:
        values = [number(get(key)) for key in keys]
        return "" if "–" in values else template.format(*values)

    source = run.text("noise_source")
    figures = [
        (
            "Frames",
            number(get("frames")),
            remark("{} used, worth {} independent", "frames_used", "effective_frames"),
        ),
        ("Steps", number(get("steps")), remark("{} s each", "seconds_per_step")),
        ("Misfit", number(get("misfit")), "model against data"),
        ("Noise", number(get("noise")), NOISE_SOURCES.get(source, source)),
        ("α", number(get("alpha")), "weight of the prior"),
    ]
    if get("relative_error") is not None:
        best = remark("least {} at step {}", "best_error", "best_step")
        figures.append(("Relative error", number(get("relative_error")), best))
    return figures


def shown_events(run: RunFiles) -> tuple[list[dict[str, Any]], int]:
    """The events to list, by frame, and how many were left off. Spikes go first, since they matter least."""
    events = run.summary.get("events") or []
    kept = sorted(events, key=lambda event: event.get("kind") == "spike")[:MOST_EVENTS]
    return sorted(kept, key=lambda event: event.get("frame") or 0), len(events) - len(kept)


def residual_caption(residuals: np.ndarray) -> str:
    """Describe residuals that are in standard deviations of the noise."""
    present = np.isfinite(residuals)
    size = np.abs(np.where(present, residuals, 0.0))
    spread = np.sqrt(np.sum(size**2) / present.sum())
    missing = f" Missing: {number(residuals.size - present.sum())}." if not present.all() else ""
    return (
        f"What the estimate leaves unexplained, in standard deviations of the noise: RMS {number(spread)}, "
        f"largest {number(size.max())} at value {size.argmax() + 1} of the frame.{missing} "
        "Noise alone gives an RMS near 1 and no pattern. Stripes point to a bad sensor or a wrong model."
    )


def settings(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Dotted keys, as `--set` takes them."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from settings(value, f"{prefix}{key}.")
        elif value is not None:
            text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            yield f"{prefix}{key}", text if len(text) <= 400 else text[:400] + "…"
