"""Finds the formulas in a user's text, and turns our own numbers and laws into formulas.

A *formula* is TeX between dollar signs that matplotlib can set. Figures, Markdown and LaTeX all
use this one definition, so that a label looks the same in each.
"""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from sweep._common.text import printable

_GREEK = {"eps": r"\varepsilon ", "gamma": r"\gamma ", "delta": r"\delta ", "mu": r"\mu "}
# The TeX for each piece of the plain text in which laws and intervals are written.
_TEX = {
    "·": r"\,",
    "ln(": r"\ln(",
    " if ": r"\;\mathrm{if}\;",
    " else ": r"\;\mathrm{else}\;",
    "inf": r"\infty",
    "≥": r"\geq ",
    "≤": r"\leq ",
    " [": r"\;[",
    " (": r"\;(",
    " to ": r"\;\mathrm{to}\;",
    "? ": r"?\;",
    "%": r"\%",
}
# This is Pandoc's rule, so that "$5 and $6" stays text.
_FORMULA = re.compile(r"(\$(?=\S)[^$]+(?<=\S)\$(?!\d))")


@lru_cache(maxsize=1024)
def _is_formula(part: str) -> bool:
    """Return whether matplotlib can set this text between dollar signs."""
    from matplotlib.mathtext import MathTextParser  # slow to import, and seldom needed

    try:
        MathTextParser("path").parse(part)
    except (ValueError, RecursionError):
        return False
    return True


def map_text_and_formulas(
    text: object, escape: Callable[[str], str], formula: Callable[[str], str] = str
) -> str:
    """Return the text with `formula` applied to each formula in it, and `escape` to the rest."""
    parts = enumerate(_FORMULA.split(printable(text)))  # the matches are at the odd indices
    return "".join(
        formula(part) if at % 2 and _is_formula(part) else escape(part) for at, part in parts
    )


def to_formula(text: str, names: Sequence[str] = ()) -> str:
    """Return a formula for numbers such as "1e-05 [0, inf]", or for a law in these variables."""

    def to_tex(match: re.Match[str]) -> str:
        if name := match["name"]:
            word = re.sub(r"[\W_]", r"\\_", name)
            return _GREEK.get(name, word if len(word) == 1 else rf"\mathrm{{{word}}}")
        if match["exponent"]:
            return "^{" + to_formula(match["exponent"].strip("()"), names).strip("$") + "}"
        if match["ten"]:
            return rf"{{\times}}10^{{{int(match['ten'])}}}"
        return _TEX[match[0]]

    # Longer names are tried first. With no names, "(?!)" matches nothing.
    variables = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    pattern = (
        rf"(?<!\w)(?P<name>{variables})(?!\w)|\^(?P<exponent>-?[\d.]+|\(-?[\d.]+ if .*? else .*?\))"
        rf"|(?<=\d)e(?P<ten>[+-]\d+)|{'|'.join(map(re.escape, _TEX))}"
    )
    return f"${re.sub(pattern, to_tex, text)}$"
