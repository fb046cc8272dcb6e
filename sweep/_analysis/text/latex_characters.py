"""Escapes any text as ASCII that pdflatex takes with no package.

Special characters are escaped, and accented letters, Greek letters and mathematical symbols become
LaTeX's own commands. Any other character is printed as its code point.
"""

import unicodedata
from functools import cache

# The characters that have a fixed spelling outside formulas.
_TEXT = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
    '"': r"\texttt{\char34}", "`": r"\`{}", "\n": " ", "\t": " ",
    "[": "{[}", "*": "{*}",  # after \\ these would be read as its options
    "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ø": r"\o{}",
    "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "–": "--", "—": "---", "‐": "-",
    "⁄": "/", "‘": "{`}", "’": "{'}", "“": "{``}", "”": "{''}", "¡": "!`", "¿": "?`",
}  # fmt: skip
# The letter of LaTeX's command for each combining accent.
_COMBINING = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327"
_TEXT_ACCENTS = dict(zip(_COMBINING, "`'^~=u.\"rHvdc", strict=True))
# The symbols that LaTeX itself defines. Of two for one character, the first is used.
SYMBOLS = """
    alpha beta gamma delta varepsilon epsilon zeta eta theta vartheta iota kappa lambda mu nu xi pi
    varpi rho varrho sigma varsigma tau upsilon varphi phi chi psi omega Gamma Delta Theta Lambda Xi
    Pi Sigma Upsilon Phi Psi Omega aleph hbar imath jmath ell wp Re Im partial infty prime emptyset
    nabla top bot angle forall exists neg flat natural sharp sum prod coprod int oint bigcap bigcup
    bigvee bigwedge bigoplus bigotimes pm mp times div cdot ast star circ bullet cap cup vee wedge
    setminus oplus ominus otimes oslash odot dagger ddagger diamond leq geq neq ll gg equiv sim
    simeq approx cong asymp propto prec succ preceq succeq subset supset subseteq supseteq in notin
    ni perp mid parallel vdash dashv models rightarrow leftarrow leftrightarrow Rightarrow Leftarrow
    Leftrightarrow mapsto to uparrow downarrow nearrow searrow longrightarrow ldots cdots vdots
    ddots langle rangle lfloor rfloor lceil rceil vert Vert backslash
    """.split()  # noqa: SIM905
_OTHER_SYMBOLS = {"−": "-", "°": r"{{}^{\circ}}", "·": r"\cdot ", "√": r"\surd ", "∆": r"\Delta "}
_OTHER_SYMBOLS |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))


def symbol_character(name: str) -> str | None:
    """Return the character that matplotlib sets for a command, if it is a symbol."""
    from matplotlib.mathtext import get_unicode_index  # slow to import, and seldom needed

    try:
        return chr(get_unicode_index(f"\\{name}"))
    except ValueError:
        return None


@cache
def symbol_commands() -> dict[str | None, str]:
    """Return the formula for each character that is one of LaTeX's own symbols."""
    found = {symbol_character(name): f"\\{name} " for name in reversed(SYMBOLS)}
    # Matplotlib's \epsilon is the character that LaTeX calls \varepsilon.
    return found | {"ε": r"\varepsilon ", "ϵ": r"\epsilon "} | _OTHER_SYMBOLS


def escape_text(text: str) -> str:
    """Return the LaTeX source that prints this text literally."""
    return "".join(map(_escape_character, unicodedata.normalize("NFC", text)))


def _escape_character(character: str) -> str:
    """Try a fixed spelling, a symbol, a letter with accents, and then a compatible form."""
    if character in _TEXT or character.isascii():
        return _TEXT.get(character, character)
    if character in symbol_commands():
        return f"${symbol_commands()[character].strip()}$"
    base, *accents = list(unicodedata.normalize("NFD", character))
    if accents and base.isascii() and base.isalpha():
        for accent in filter(None, map(_TEXT_ACCENTS.get, accents)):  # LaTeX lacks some
            base = f"\\{accent}{{{base}}}"
        return base
    if accents and base.isalpha() and base in symbol_commands():  # accented Greek
        return _escape_character(base)
    if (plain := unicodedata.normalize("NFKC", character)) != character:
        position = unicodedata.decomposition(character).partition(" ")[0]
        command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(position, "")
        return f"{command}{{{escape_text(plain)}}}"
    # XeTeX and LuaTeX, which define \Umathchar, can set any character.
    code = ord(character)
    return rf"{{\ifdefined\Umathchar\char{code} \else[U+{code:04X}]\fi}}"
