"""A run's series as an animated picture."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from dirgnm.data.atomic import replacing
from dirgnm.errors import InputError
from dirgnm.report.figure_scales import Scale
from dirgnm.report.figures import FieldPictures
from dirgnm.report.pictures import ignoring_missing_glyphs
from dirgnm.results.results import Results

FORMATS = (".gif", ".webp", ".png")
MOST_PICTURES, PIXELS, DPI = 600, 160**2, 80
SHORTEST_FILM, LONGEST_PICTURE = 4.0, 0.7  # seconds


def write_animation(results: Results, path: Path) -> Path:
    """At the recording's own pace where that is 5 to 50 pictures a second; else at 15, or slower if they are few."""
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"--animation {path}: the name must end in {', '.join(FORMATS)}")
    with results.source.series() as series:
        if not series:
            raise InputError("the run has no series to animate")
    results = results.borehole or results
    with results.sampler() as sampler, ignoring_missing_glyphs(), replacing(path) as draft:
        count = len(sampler.timeline)
        places = np.arange(count - 1, -1, count // -MOST_PICTURES)[::-1]
        times = sampler.timeline.seconds[places]
        interval = float(np.median(np.diff(times[np.isfinite(times)]))) if np.isfinite(times).sum() > 1 else 0
        if not 0.02 <= interval <= 0.2:
            interval = float(np.clip(SHORTEST_FILM / count, 1 / 15, LONGEST_PICTURE))
        first, *others = _images(
            FieldPictures(results, sampler, places, None, Scale(results.quantity), {}, pixels=PIXELS)
        )
        first.save(draft, save_all=True, append_images=others, duration=round(1000 * interval), loop=0)
    return path


def _images(pictures: FieldPictures) -> Iterator[Image.Image]:
    """The axes and the colour bar are drawn once."""
    figure, canvas = pictures.figure, FigureCanvasAgg(pictures.figure)
    figure.set_dpi(DPI)
    marks = [each for panel in pictures.panels for each in (*panel.lines, *panel.texts)]
    still = None
    for changed in pictures.frames():
        if still is None:
            figure.draw_without_rendering()
            figure.set_layout_engine("none")
            for artist in (*changed, *marks):
                artist.set_visible(False)
            canvas.draw()
            still = canvas.copy_from_bbox(figure.bbox)
        canvas.restore_region(still)
        for artist in (*changed, *marks):
            artist.set_visible(True)
            figure.draw_artist(artist)
        drawn = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        yield drawn.quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
