"""Tables for LaTeX. They need no package, and any text in them stays text."""

import re
import unicodedata
from collections.abc import Sequence

SPECIAL = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "–": "--", "—": "---"}
SPECIAL |= {each: f"\\{each}" for each in "&%$#_{}"} | {each: f"{{{each}}}" for each in "[]*"}  # those after \\ too
MATHEMATICS = {"<": "<", ">": ">", "|": "|", "−": "-", "±": r"\pm", "≈": r"\approx", "×": r"\times", "ℓ": r"\ell"}
MATHEMATICS |= {"†": r"\dagger", "‖": r"\|", "²": "^2", "¹": "^1", "₀": "_0", "≤": r"\le", "≥": r"\ge", "µ": r"\mu"}
GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
MATHEMATICS |= dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", (f"\\{name}" for name in GREEK.split()), strict=True))
ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308", "`'^~\"", strict=True))
NUMBER = re.compile(r"\(?-?[\d,.]+( ± [\d,.]+)?\)?(e[+-]\d+)?", re.ASCII)


def tabular(caption: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A `tabular` to `\\input`, with the caption as a comment. Columns of numbers are set to the right."""
    columns = list(zip(*rows, strict=True)) or [()] * len(header)
    layout = "".join("r" if all(NUMBER.fullmatch(cell) or cell in "–" for cell in cells) else "l" for cells in columns)
    lines = [" & ".join(map(_cell, row)) + r" \\" for row in (header, *rows)]
    body = [f"\\begin{{tabular}}{{{layout}}}", r"\hline", lines[0], r"\hline", *lines[1:], r"\hline", r"\end{tabular}"]
    return "\n".join([f"% {escaped(caption)}", *body, ""])


def _cell(text: str) -> str:
    if not NUMBER.fullmatch(text):
        return escaped(text)
    powers = re.sub(r"e([+-]\d+)", lambda match: f" \\times 10^{{{int(match[1])}}}", text)
    return "$" + powers.replace("±", r"\pm").replace(",", "{,}") + "$"


def escaped(text: str) -> str:
    """The text in ASCII that LaTeX prints as it is. A letter that its standard fonts lack becomes `?`."""
    return "".join(map(_letter, unicodedata.normalize("NFC", " ".join(text.split()))))


def _letter(letter: str) -> str:
    if letter in MATHEMATICS:
        return f"${MATHEMATICS[letter]}$"
    if letter in SPECIAL or (letter.isascii() and letter.isprintable()):
        return SPECIAL.get(letter, letter)
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and base.isalpha():
        return f"\\{ACCENTS[marks[0]]}{{{base}}}" if marks and marks[0] in ACCENTS else base
    return "?"
