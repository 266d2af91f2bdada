"""Series of small pictures for the page's sliders."""

from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.image import imsave

from dirgnm.data.series_file import SERIES
from dirgnm.report.fields import field_limits, field_name, least_span
from dirgnm.report.page import data_uri, number
from dirgnm.report.pictures import FIELD_COLOURS, Limits, edges
from dirgnm.report.series import SeriesRasteriser
from dirgnm.results.files import RunFiles


@dataclass(frozen=True)
class Player:
    """Pictures on one colour scale that a slider steps through, beginning at `start`."""

    key: str
    title: str
    caption: str
    pictures: list[str]
    labels: list[str]
    start: int
    aspect: float
    limits: Limits
    quantity: str
    gradient: str


def colour_table() -> dict[str, str]:
    """For the page's script: four bytes for each of a film's values, and the scale as a CSS gradient."""
    colours = colormaps[FIELD_COLOURS]
    table = colours((np.arange(256) - 1) / 254, bytes=True).tobytes()
    return {"colours": b64encode(table).decode(), "gradient": ", ".join(map(to_hex, colours(np.linspace(0, 1, 12))))}


def film(run: RunFiles) -> dict[str, Any] | None:
    """What the page needs to play the series; None unless that has more than one frame."""
    found = SeriesRasteriser(run.path).film()
    if found is None or found.rows < 3:
        return None
    shown = len(found.frames)
    caption = f"{'The middle layer' if found.solid else 'The estimate'} after each frame, on one colour scale."
    caption += f" It shows {shown:,} of the {found.rows:,} rows of {SERIES}." if shown < found.rows else ""
    data = found.for_the_page(found.limits(least_span(run)))
    return {"data": data, "caption": caption, "quantity": field_name(run), **colour_table()}


def players(run: RunFiles, has_film: bool) -> list[Player]:
    """The page's sliders: one through the steps where there is no film, and in 3D one through the layers."""
    found: list[Player] = []
    if not run.image:
        return found
    solid, details = "z" in run.image, run.details
    if len(details.get("snapshots", ())) and not has_film:
        moments = zip(details["snapshot_steps"], details["snapshot_frames"], strict=True)
        labels = [f"step {number(step)}, after frame {number(frames)}" for step, frames in moments]
        caption = f"{'The middle layer' if solid else 'The estimate'} as the frames came in."
        found.append(_player(run, "stream", "Through the stream", caption, details["snapshots"], labels, -1))
    if solid:
        labels = [f"z = {z:.3g} {run.text('length_unit')}".strip() for z in run.image["z"]]
        caption, layers = "The estimate, from the bottom up.", run.image["estimate"]
        found.append(_player(run, "layers", "Layer by layer", caption, layers, labels, len(layers) // 2))
    return found


def _player(
    run: RunFiles, key: str, title: str, caption: str, images: np.ndarray, labels: Sequence[str], start: int
) -> Player:
    limits = field_limits(run)
    aspect = np.ptp(edges(run.image["x"])) / np.ptp(edges(run.image["y"]))
    pictures, gradient = [_picture(image, limits) for image in images], colour_table()["gradient"]
    return Player(
        key, title, caption, pictures, list(labels), start % len(images), aspect, limits, field_name(run), gradient
    )


def _picture(image: np.ndarray, limits: Limits) -> str:
    buffer = BytesIO()
    imsave(buffer, image, *limits, cmap=FIELD_COLOURS, format="png", origin="upper")
    return data_uri(buffer.getvalue())
