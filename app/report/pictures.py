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

INK, MUTED, RULE = "#1c2733", "#5b6876", "#d5dbe1"
BLUE, ORANGE = "#1f63b0", "#d1600f"
DPI = 150


def colour_limits(*images: np.ndarray) -> tuple[float, float]:
    """One scale for all the images, which is never empty."""
    values = np.concatenate([image[np.isfinite(image)] for image in images])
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


def edges(centres: np.ndarray) -> tuple[float, float]:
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
    limits: tuple[float, float] | None = None,
    *,
    colours: str | Colormap = "viridis",
    ticks: bool = True,
) -> AxesImage:
    """Draw `image[row, column]` at the pixel centres `x` and `y`, with y upwards and NaN left blank.

    The result serves `figure.colorbar`.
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
    if ticks:
        axes.locator_params(nbins=4)
        axes.set_xlabel("x", color=MUTED, labelpad=1)
        axes.set_ylabel("y", color=MUTED, labelpad=1)
    else:
        axes.set_axis_off()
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
