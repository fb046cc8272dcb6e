"""Finds the formulas in a user's text, and turns our own numbers and laws into formulas.

A *formula* is TeX between dollar signs that matplotlib can set. Figures, Markdown and LaTeX all
use this one definition, so that a label looks the same in each.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

from sweep._analysis.text.greek import greek_tex
from sweep._common.text import printable

# The TeX for each piece of the plain text in which laws and intervals are written.
_TEX = {
    "·": r"\,",
    " · ": r"\cdot ",
    "ln(": r"\ln(",
    " log": r"\,\log",
    "log": r"\log",
    "constant": r"\mathrm{constant}",
    "exponential decay": r"\mathrm{exponential\ decay}",
    "exponential": r"\mathrm{exponential}",
    " in ": r"\;\mathrm{in}\;",
    ", ": r",\,",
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


def replace_words(text: str, replacements: Mapping[str, str]) -> str:
    """Return the text with these whole words replaced, except inside its formulas."""
    words = re.compile(_whole_words(list(replacements)))
    return map_text_and_formulas(text, lambda part: words.sub(lambda m: replacements[m[0]], part))


def greek_words(text: str, names: Sequence[str]) -> str:
    """Return the text with a formula for each of these variables whose name is a Greek letter."""
    letters = {name: f"${tex.strip()}$" for name in names if (tex := greek_tex(name))}
    return replace_words(text, letters)


def _whole_words(words: Sequence[str]) -> str:
    """Return a pattern for any of these words, the longest first. With none it matches nothing."""
    choices = "|".join(map(re.escape, sorted(words, key=len, reverse=True))) or "(?!)"
    return rf"(?<!\w)(?:{choices})(?!\w)"


def to_formula(
    text: str, names: Sequence[str] = (), labels: Mapping[str, str] | None = None
) -> str:
    """Return a formula for numbers such as "1e-05 [0, inf]", or for a law in these variables.

    `labels` has the user's own text for some of the variables, which may be a formula.
    """

    def to_tex(match: re.Match[str]) -> str:
        if name := match["name"]:
            name = (labels or {}).get(name, name)
            if _FORMULA.fullmatch(name):
                return f"{{{name[1:-1]}}}"
            word = re.sub(r"[^\w ]|_", r"\\_", name).replace(" ", r"\ ")
            return greek_tex(name) or (word if len(word) == 1 else rf"\mathrm{{{word}}}")
        if match["root"]:
            return rf"\sqrt{{{pattern.sub(to_tex, match['root'])}}}"
        if match["exponent"]:
            return f"^{{{pattern.sub(to_tex, match['exponent'].strip('()'))}}}"
        if match["ten"]:
            return rf"{{\times}}10^{{{int(match['ten'])}}}"
        return _TEX[match[0]]

    variable, fixed = _whole_words(names), "|".join(map(re.escape, _TEX))
    pattern = re.compile(
        rf"sqrt\((?P<root>{variable})\)|(?P<name>{variable})|(?<=\d)e(?P<ten>[+-]\d+)"
        rf"|\^(?P<exponent>-?[\d.]+|\(-?\d+/.*?\)|{variable})|{fixed}"
    )
    return f"${pattern.sub(to_tex, text)}$"
