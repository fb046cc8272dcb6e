"""Any text as ASCII that pdflatex takes with no package."""

import re
import unicodedata
from collections import deque
from functools import cache

from sweep._analysis.text.typeset import keeping_mathematics

_TEXT = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}",
    '"': r"\texttt{\char34}", "`": r"\`{}", "\n": " ", "\t": " ",
    "[": "{[}", "*": "{*}",  # after \\ these would be read as its options
    "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ø": r"\o{}",
    "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "–": "--", "—": "---", "‐": "-",
    "⁄": "/", "‘": "{`}", "’": "{'}", "“": "{``}", "”": "{''}", "¡": "!`", "¿": "?`",
}  # fmt: skip
_TEXT_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
# The symbols that LaTeX itself defines. Of two for one character, the first is used.
_SYMBOLS = """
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
_WITHOUT_ARGUMENT = """
    arccos arcsin arctan arg cos cosh cot coth csc deg det dim exp gcd hom inf ker lg lim liminf
    limsup ln log max min Pr sec sin sinh sup tan tanh quad qquad , ; : ! { } | $
    % # _ &
    """.split()  # noqa: SIM905
_FONT_SWITCHES = "rm", "bf", "it", "sf", "tt", "cal"
_WITH_ARGUMENT = """
    mathrm mathbf mathit mathsf mathtt mathcal mathnormal hat widehat tilde widetilde bar vec dot
    ddot acute grave breve check mathring overline underline overrightarrow overleftarrow sqrt
    """.split()  # noqa: SIM905
# Commands of the AMS packages: the number of arguments, and what stands in where none is loaded.
_SUBSTITUTES = {
    "mathbb": (1, r"\mathbf{#1}"),
    "mathfrak": (1, r"\mathrm{#1}"),
    "mathscr": (1, r"\mathcal{#1}"),
    "boldsymbol": (1, r"\mbox{\boldmath$#1$}"),
    "operatorname": (1, r"\mathop{\mathrm{#1}}\nolimits"),
    "text": (1, r"\mbox{#1}"),
    "dfrac": (2, r"{\displaystyle\frac{#1}{#2}}"),
    "binom": (2, r"{#1\choose#2}"),
    "overset": (2, r"{\mathop{#2}\limits^{#1}}"),
    "underset": (2, r"{\mathop{#2}\limits_{#1}}"),
}
_ARGUMENTS = (
    dict.fromkeys([*_SYMBOLS, *_WITHOUT_ARGUMENT, " "], 0)
    | dict.fromkeys(_WITH_ARGUMENT, 1)
    | {"frac": 2}
    | {name: count for name, (count, _) in _SUBSTITUTES.items()}
)
# LaTeX defines these as errors until a package is loaded, so \providecommand would not help.
_RESERVED = "Join", "lhd", "rhd", "unlhd", "unrhd", "leadsto", "sqsubset", "sqsupset", "Diamond"
_DELIMITER = re.compile(r"[()\[\]|./<>]|\\([{}|]|[lr](angle|floor|ceil)|[vV]ert|backslash)")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|'+|.", re.DOTALL)


def latex_text(text: object) -> str:
    """Escape text, and keep the formulas in it."""
    return keeping_mathematics(text, _escaped, latex_formula)


def latex_formula(formula: str) -> str:
    """Rewrite a formula between dollar signs so that it compiles, or else escape it as text."""
    try:
        return f"${_sequence(deque(_TOKEN.findall(formula[1:-1])), None) or '{}'}$"
    except (ValueError, IndexError, RecursionError):  # IndexError: it ends too soon
        return _escaped(formula)


def definitions(source: str) -> list[str]:
    r"""Return a \providecommand for each command in the source that only a package may define."""
    lines = []
    for name in sorted({token[1:] for token in _TOKEN.findall(source) if token[0] == "\\"}):
        if name in _SUBSTITUTES:
            count, body = _SUBSTITUTES[name]
            lines.append(rf"\providecommand{{\{name}}}[{count}]{{{body}}}")
        elif _is_other_symbol(name):
            lines.append(rf"\providecommand{{\{name}}}{{\,\mathrm{{{name}}}\,}}")
    return lines


def _character(name: str) -> str | None:
    """Return the character that matplotlib sets for a command, if it is a symbol."""
    from matplotlib.mathtext import get_unicode_index

    try:
        return chr(get_unicode_index(f"\\{name}"))
    except ValueError:
        return None


def _is_other_symbol(name: str) -> bool:
    """Tell whether a command that we do not list is a mathematical symbol, and no letter."""
    if name in _ARGUMENTS or name in _RESERVED or name.startswith("text"):
        return False
    character = _character(name)
    return character is not None and unicodedata.category(character) == "Sm"


@cache
def _symbols() -> dict[str | None, str]:
    """Return the formula for each character that is one of LaTeX's own symbols."""
    found = {_character(name): f"\\{name} " for name in reversed(_SYMBOLS)}
    # Matplotlib's \epsilon is the character that LaTeX calls \varepsilon.
    return found | {"ε": r"\varepsilon ", "ϵ": r"\epsilon "} | _OTHER_SYMBOLS


def _escaped(text: str) -> str:
    return "".join(map(_escaped_character, unicodedata.normalize("NFC", text)))


def _escaped_character(character: str) -> str:
    if character in _TEXT or character.isascii():
        return _TEXT.get(character, character)
    if character in _symbols():
        return f"${_symbols()[character].strip()}$"
    base, *accents = list(unicodedata.normalize("NFD", character))
    if accents and base.isascii() and base.isalpha():
        for accent in filter(None, map(_TEXT_ACCENTS.get, accents)):  # LaTeX lacks some
            base = f"\\{accent}{{{base}}}"
        return base
    if accents and base.isalpha() and base in _symbols():  # accented Greek
        return _escaped_character(base)
    if (plain := unicodedata.normalize("NFKC", character)) != character:
        position = unicodedata.decomposition(character).partition(" ")[0]
        command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(position, "")
        return f"{command}{{{_escaped(plain)}}}"
    # XeTeX and LuaTeX, which define \Umathchar, can set any character.
    code = ord(character)
    return rf"{{\ifdefined\Umathchar\char{code} \else[U+{code:04X}]\fi}}"


def _sequence(tokens: deque[str], closing: str | None) -> str:
    """Consume tokens up to and with `closing`, or all. Raises ValueError or IndexError."""
    source = ""
    scripts: set[str] = set()
    while (tokens or closing) and (token := tokens.popleft()) != closing:
        if token[0] in "^_'":
            position = "_" if token == "_" else "^"
            if position in scripts:  # TeX refuses a double superscript or subscript
                source, scripts = source + "{}", set()
            scripts.add(position)
            source += token if token[0] == "'" else token + _argument(tokens)
        elif token == " ":
            source += token
        else:
            source += _atom(token, tokens)
            scripts = set()
    return source


def _next(tokens: deque[str]) -> str:
    while (token := tokens.popleft()) == " ":
        pass
    return token


def _argument(tokens: deque[str]) -> str:
    atom = _atom(token := _next(tokens), tokens)
    return atom if token == "{" else f"{{{atom}}}"


def _delimiter(tokens: deque[str]) -> str:
    if not _DELIMITER.fullmatch(token := _next(tokens)):
        raise ValueError(f"{token} is no delimiter")
    return token


def _atom(token: str, tokens: deque[str]) -> str:
    """Return the source of the character, group or command that begins with this token."""
    if token == "{":
        return f"{{{_sequence(tokens, '}')}}}"
    if token in ("}", "^", "_", "$", "\\"):
        raise ValueError(f"{token} is out of place")
    if token in ("&", "%", "#"):
        return f"\\{token}"
    if token[0] == "\\":
        return _command(token[1:], tokens)
    if token.isascii():
        return token if token.isprintable() else r"\ "
    return _symbols().get(token) or rf"\mbox{{{_escaped(token)}}}"


def _command(name: str, tokens: deque[str]) -> str:
    if name in _FONT_SWITCHES:
        return f"\\{name}{{}}"  # the empty group takes any script that follows
    if name == "left":
        opening, inner = _delimiter(tokens), _sequence(tokens, r"\right")
        return rf"\left{opening}{inner}\right{_delimiter(tokens)}"
    if name == "text" and _next(tokens) == "{":
        words = re.sub(r"\\(\W|_)", r"\1", "".join(iter(tokens.popleft, "}")))
        return rf"\text{{{_escaped(words)}}}"
    if name == "sqrt" and tokens[0] == "[":
        tokens.popleft()
        return rf"\sqrt[{{{_sequence(tokens, ']')}}}]{_argument(tokens)}"
    if name == "text" or not (name in _ARGUMENTS or _is_other_symbol(name)):
        raise ValueError(f"\\{name} is unknown")
    return f"\\{name}" + "".join(_argument(tokens) for _ in range(_ARGUMENTS.get(name, 0)))
