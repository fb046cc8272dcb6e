"""Labels, numbers and laws in TeX, for LaTeX tables and for figures."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from sweep._common.text import printable

_SYMBOLS = {"eps": r"\varepsilon ", "gamma": r"\gamma ", "delta": r"\delta ", "mu": r"\mu "}
_SPELLED = {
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
# As in Pandoc, so that "$5 and $6" stays text.
_MATHEMATICS = re.compile(r"(\$(?=\S)[^$]+(?<=\S)\$(?!\d))")


@lru_cache(maxsize=1024)
def _is_mathematics(part: str) -> bool:
    from matplotlib.mathtext import MathTextParser

    try:
        MathTextParser("path").parse(part)
    except (ValueError, RecursionError):
        return False
    return True


def keeping_mathematics(
    text: object, escape: Callable[[str], str], formula: Callable[[str], str] = str
) -> str:
    """Apply `formula` to each formula that matplotlib can set, and `escape` to the rest."""
    parts = enumerate(_MATHEMATICS.split(printable(text)))
    return "".join(
        formula(part) if at % 2 and _is_mathematics(part) else escape(part) for at, part in parts
    )


def mathematics(text: str, names: Sequence[str] = ()) -> str:
    """Numbers, or a law in these variables, between dollar signs."""

    def value_text(match: re.Match[str]) -> str:
        if name := match["name"]:
            word = re.sub(r"[\W_]", r"\\_", name)
            return _SYMBOLS.get(name, word if len(word) == 1 else rf"\mathrm{{{word}}}")
        if match["exponent"]:
            return "^{" + mathematics(match["exponent"].strip("()"), names).strip("$") + "}"
        return rf"{{\times}}10^{{{int(match['ten'])}}}" if match["ten"] else _SPELLED[match[0]]

    variables = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    pattern = (
        rf"(?<!\w)(?P<name>{variables})(?!\w)|\^(?P<exponent>-?[\d.]+|\(-?[\d.]+ if .*? else .*?\))"
        rf"|(?<=\d)e(?P<ten>[+-]\d+)|{'|'.join(map(re.escape, _SPELLED))}"
    )
    return f"${re.sub(pattern, value_text, text)}$"
