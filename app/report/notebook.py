"""`Results` as a notebook shows them: the verdict, the single numbers and the latest picture."""

from html import escape

from dirgnm.report.figures import plot
from dirgnm.report.page import data_uri
from dirgnm.report.pictures import png
from dirgnm.results.outline import outline
from dirgnm.results.results import Results


def as_html(results: Results) -> str:
    """Return the lines of `repr`, and the picture if there is one."""
    first, *others = outline(results)
    lines = "<br>".join([f"<strong>{escape(first)}</strong>", *map(escape, others)])
    picture = ""
    if results.has_estimate:
        picture = f'<img alt="{escape(results.quantity.title)}" src="{data_uri(png(plot(results), dpi=90))}">'
    # The classes keep a notebook from typesetting what a name has between dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>{picture}</div>'
