"""Fill a template and write it as one self-contained page."""

import base64
import math
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from dirgnm.data.atomic import replacing


def data_uri(png: bytes) -> str:
    """Encode a PNG file so that a page can hold it."""
    return "data:image/png;base64," + base64.b64encode(png).decode("ascii")


def number(value: Any, digits: int = 3) -> str:
    """Whole numbers in full, others to `digits` figures, and a dash for what is not a finite number."""
    if not isinstance(value, Real) or not math.isfinite(value):
        return "–"
    real = float(value)
    if abs(real) < 1e9 and (real.is_integer() or abs(real) >= 10**digits - 0.5):
        return f"{real:,.0f}"
    return f"{real:.{digits}g}"


def with_margin(value: float, margin: float) -> str:
    """`value ± margin`, to the margin's second figure. Without a margin, as `number` does."""
    if not (math.isfinite(value) and margin > 1e-9 * abs(value)):
        return number(value)
    power = math.floor(math.log10(max(abs(value), margin)))
    power = 0 if -3 <= power <= 5 else power
    decimals = min(max(power + 1 - math.floor(math.log10(margin)), 0), 6)
    text = f"{value / 10**power:,.{decimals}f} ± {margin / 10**power:,.{decimals}f}"
    return f"({text})e{power:+03}" if power else text


def write_page(folder: Path, text: str) -> Path:
    """Replace the folder's `report.html` by `text`, and return that path."""
    page = folder / "report.html"
    with replacing(page) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")
    return page


def render(template: str, **context: Any) -> str:
    """Fill a template. All text in `context` is escaped."""
    return _environment().get_template(template).render(**context)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    environment.filters["number"] = number
    return environment
