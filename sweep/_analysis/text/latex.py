"""Rewrites a label, with any formulas in it, so that pdflatex takes it with no package.

Matplotlib accepts formulas that LaTeX does not, and a label must not run commands of its own. So
a formula is parsed, by recursive descent, and written out again with known commands only:

    sequence = (atom | "^" argument | "_" argument | primes)*
    atom     = character | "{" sequence "}" | command argument*
    argument = atom

Each `_parse` function consumes tokens from the left of a queue, and returns their LaTeX source. It
raises ValueError for what it does not accept, and IndexError if the formula ends too soon.
"""

import re
import unicodedata
from collections import deque

from sweep._analysis.text.formulas import map_text_and_formulas
from sweep._analysis.text.latex_characters import (
    SYMBOLS,
    escape_text,
    symbol_character,
    symbol_commands,
)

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
_FALLBACKS = {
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
# The number of arguments of each command that is accepted.
_ARGUMENTS = (
    dict.fromkeys([*SYMBOLS, *_WITHOUT_ARGUMENT, " "], 0)
    | dict.fromkeys(_WITH_ARGUMENT, 1)
    | {"frac": 2}
    | {name: count for name, (count, _) in _FALLBACKS.items()}
)
# LaTeX defines these as errors until a package is loaded, so \providecommand would not help.
_RESERVED = "Join", "lhd", "rhd", "unlhd", "unrhd", "leadsto", "sqsubset", "sqsupset", "Diamond"
_DELIMITER = re.compile(r"[()\[\]|./<>]|\\([{}|]|[lr](angle|floor|ceil)|[vV]ert|backslash)")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|'+|.", re.DOTALL)


def latex_text(text: object) -> str:
    """Escape text, and keep the formulas in it."""
    return map_text_and_formulas(text, escape_text, latex_formula)


def latex_formula(formula: str) -> str:
    """Rewrite a formula between dollar signs so that it compiles, or else escape it as text."""
    try:
        return f"${_parse_sequence(deque(_TOKEN.findall(formula[1:-1])), None) or '{}'}$"
    except (ValueError, IndexError, RecursionError):
        return escape_text(formula)


def provide_commands(source: str) -> list[str]:
    r"""Return a \providecommand for each command in the source that only a package may define."""
    lines = []
    for name in sorted({token[1:] for token in _TOKEN.findall(source) if token[0] == "\\"}):
        if name in _FALLBACKS:
            count, body = _FALLBACKS[name]
            lines.append(rf"\providecommand{{\{name}}}[{count}]{{{body}}}")
        elif _is_package_symbol(name):
            lines.append(rf"\providecommand{{\{name}}}{{\,\mathrm{{{name}}}\,}}")
    return lines


def _is_package_symbol(name: str) -> bool:
    """Return whether a command is a mathematical symbol that only a package defines."""
    if name in _ARGUMENTS or name in _RESERVED or name.startswith("text"):
        return False
    character = symbol_character(name)
    return character is not None and unicodedata.category(character) == "Sm"


def _parse_sequence(tokens: deque[str], closing: str | None) -> str:
    """Parse up to and including the token `closing`, or to the end if that is None."""
    source = ""
    scripts: set[str] = set()  # those that the last atom has already
    while (tokens or closing) and (token := tokens.popleft()) != closing:
        if token[0] in "^_'":
            position = "_" if token == "_" else "^"
            if position in scripts:  # TeX refuses a double superscript or subscript
                source, scripts = source + "{}", set()
            scripts.add(position)
            source += token if token[0] == "'" else token + _parse_argument(tokens)
        elif token == " ":
            source += token
        else:
            source += _parse_atom(token, tokens)
            scripts = set()
    return source


def _next_token(tokens: deque[str]) -> str:
    """Consume and return the next token that is not a space."""
    while (token := tokens.popleft()) == " ":
        pass
    return token


def _parse_argument(tokens: deque[str]) -> str:
    """Parse one atom, and return it in braces."""
    token = _next_token(tokens)
    atom = _parse_atom(token, tokens)
    return atom if token == "{" else f"{{{atom}}}"


def _parse_delimiter(tokens: deque[str]) -> str:
    r"""Parse the bracket that follows \left or \right."""
    if not _DELIMITER.fullmatch(token := _next_token(tokens)):
        raise ValueError(f"{token} is no delimiter")
    return token


def _parse_atom(token: str, tokens: deque[str]) -> str:
    """Parse the character, group or command that begins with this token."""
    if token == "{":
        return f"{{{_parse_sequence(tokens, '}')}}}"
    if token in ("}", "^", "_", "$", "\\"):
        raise ValueError(f"{token} is out of place")
    if token in ("&", "%", "#"):
        return f"\\{token}"
    if token[0] == "\\":
        return _parse_command(token[1:], tokens)
    if token.isascii():
        return token if token.isprintable() else r"\ "
    return symbol_commands().get(token) or rf"\mbox{{{escape_text(token)}}}"


def _parse_command(name: str, tokens: deque[str]) -> str:
    """Parse the arguments of a command whose name has just been consumed."""
    if name in _FONT_SWITCHES:
        return f"\\{name}{{}}"  # the empty group takes any script that follows
    if name == "left":
        opening, inner = _parse_delimiter(tokens), _parse_sequence(tokens, r"\right")
        return rf"\left{opening}{inner}\right{_parse_delimiter(tokens)}"
    if name == "text" and _next_token(tokens) == "{":
        words = re.sub(r"\\(\W|_)", r"\1", "".join(iter(tokens.popleft, "}")))
        return rf"\text{{{escape_text(words)}}}"
    if name == "sqrt" and tokens[0] == "[":
        tokens.popleft()
        return rf"\sqrt[{{{_parse_sequence(tokens, ']')}}}]{_parse_argument(tokens)}"
    if name == "text" or not (name in _ARGUMENTS or _is_package_symbol(name)):
        raise ValueError(f"\\{name} is unknown")
    return f"\\{name}" + "".join(_parse_argument(tokens) for _ in range(_ARGUMENTS.get(name, 0)))
