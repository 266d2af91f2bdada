"""Drawing that runs and studies share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from dirgnm.data.names import one_line

Limits = tuple[float, float]

FIELD_COLOURS = "viridis"
INK, MUTED, RULE = "#1c2733", "#5b6876", "#d5dbe1"
BLUE, ORANGE = "#1f63b0", "#d1600f"
DPI = 150


def colour_limits(*images: np.ndarray | None) -> Limits:
    """One scale for all the images, which is never empty."""
    finite = [image[np.isfinite(image)] for image in images if image is not None]
    values = np.concatenate([np.empty(0), *finite])
    if not values.size:
        return 0.0, 1.0
    low, high = float(values.min()), float(values.max())
    if high - low > 1e-9 * abs(high):
        return low, high
    margin = 0.05 * abs(high) or 0.5
    return low - margin, high + margin


def labelled(name: str, unit: str) -> str:
    """An axis label of a name and its unit, shortened to fit."""
    return f"{one_line(name, 60)} ({one_line(unit, 20)})" if unit else one_line(name, 80)


def edges(centres: np.ndarray) -> Limits:
    """The outer edges of the first and the last pixel."""
    half = (centres[-1] - centres[0]) / (centres.size - 1) / 2 if centres.size > 1 else 0.5
    return float(centres[0] - half), float(centres[-1] + half)


def style_axes(axes: Axes) -> None:
    """Give ticks and frame the pages' muted colours."""
    axes.tick_params(colors=MUTED, labelsize=9, length=2.5)
    for spine in axes.spines.values():
        spine.set_color(RULE)


def draw_field(
    axes: Axes,
    x: np.ndarray,
    y: np.ndarray,
    image: np.ndarray,
    limits: Limits | None = None,
    *,
    colours: str | Colormap = FIELD_COLOURS,
    length_unit: str = "",
    axis_names: tuple[str, str] | None = ("x", "y"),
) -> AxesImage:
    """Draw `image[row, column]` at the pixel centres `x` and `y`, with y upwards and NaN left blank.

    With `axis_names=None` there are no ticks. The result serves `figure.colorbar`.
    """
    low, high = limits or colour_limits(image)
    across, down = edges(x), edges(y)
    picture = axes.imshow(
        image,
        extent=(*across, *down),
        origin="lower",
        cmap=colours,
        vmin=low,
        vmax=high,
        interpolation="nearest",
    )
    axes.set(xlim=sorted(across), ylim=sorted(down))
    style_axes(axes)
    if axis_names is None:
        axes.set_axis_off()
    else:
        axes.locator_params(nbins=4)
        axes.set_xlabel(labelled(axis_names[0], length_unit), color=MUTED, labelpad=1, parse_math=False)
        axes.set_ylabel(labelled(axis_names[1], length_unit), color=MUTED, labelpad=1, parse_math=False)
    return picture


@contextmanager
def ignoring_missing_glyphs() -> Iterator[None]:
    """A name in a script that the font lacks is drawn as boxes, which say so better than a warning."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def png(figure: Figure, dpi: int = DPI) -> bytes:
    """Render a figure as the bytes of a PNG file."""
    buffer = BytesIO()
    with ignoring_missing_glyphs():
        figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()
