"""A run's series as an animated picture."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from dirgnm.data.atomic import replacing
from dirgnm.data.series_file import SERIES
from dirgnm.errors import InputError
from dirgnm.report.fields import draw_instrument, field_name, least_span
from dirgnm.report.pictures import INK, draw_field, style_axes
from dirgnm.report.series import SeriesPictures, SeriesRasteriser
from dirgnm.results.files import RunFiles

FORMATS = (".gif", ".webp", ".png")
MOST_PICTURES = 600


def write_animation(folder: Path, path: Path) -> Path:
    """At the recording's own pace where that is 5 to 50 pictures a second, and else at 15."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"--animation {path}: the name must end in {', '.join(FORMATS)}")
    run = RunFiles.open(folder)
    if (film := SeriesRasteriser(folder).film(MOST_PICTURES)) is None:
        raise InputError(f"{folder} has no {SERIES} to animate")
    times = np.zeros(0) if film.times is None else film.times[np.isfinite(film.times)]
    interval = float(np.median(np.diff(times))) if len(times) > 1 else 0
    first, *others = _pictures(run, film)
    with replacing(path) as draft:
        milliseconds = round(1000 * interval) if 0.02 <= interval <= 0.2 else 67
        first.save(draft, save_all=True, append_images=others, duration=milliseconds, loop=0)
    return path


def _pictures(run: RunFiles, film: SeriesPictures) -> Iterator[Image.Image]:
    """Only the field and its label are drawn again."""
    figure = Figure(figsize=(4.4, 3.6), dpi=100)
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0.01, 0.02, 0.76, 0.88))
    (left, right, bottom, top), centres = film.extent, (np.arange(len(film.pictures[0])) + 0.5) / len(film.pictures[0])
    x, y = left + (right - left) * centres, top - (top - bottom) * centres
    field = draw_field(axes, x, y, film.pictures[0], film.limits(least_span(run)), axis_names=None)
    field.set(interpolation="bilinear", animated=True)
    draw_instrument(axes, run)
    bar = figure.colorbar(field, cax=figure.add_axes((0.79, 0.1, 0.03, 0.74)))
    bar.set_label(field_name(run), color=INK, parse_math=False)
    style_axes(bar.ax)
    label = figure.text(0.39, 0.93, "", ha="center", color=INK, animated=True)
    canvas.draw()
    still, palette = canvas.copy_from_bbox(figure.bbox), None
    for row, picture in enumerate(film.pictures):
        field.set_data(picture)
        time = np.nan if film.times is None else film.times[row]
        label.set_text(f"frame {film.frames[row]}" + ("" if np.isnan(time) else f", {time:.2f} s"))
        canvas.restore_region(still)
        for artist in (field, *axes.lines, label):
            figure.draw_artist(artist)
        drawn = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        palette = palette or drawn.quantize(256, Image.Quantize.MAXCOVERAGE)  # the bar holds every colour
        yield drawn.quantize(palette=palette, dither=Image.Dither.NONE)
