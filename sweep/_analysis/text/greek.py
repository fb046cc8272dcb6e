"""Recognises the names of variables that are spelt-out Greek letters, such as kappa or mu1."""

import re
import unicodedata

_LETTERS = """
    alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau
    upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
    """.split()  # noqa: SIM905
_SHORT = {"eps": "epsilon", "lam": "lambda", "lambda_": "lambda"}  # lambda is a keyword of Python
_NAME = re.compile(rf"({'|'.join([*_SHORT, *_LETTERS])})(?:_?(\d+))?")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _parse(name: str) -> tuple[str, str] | None:
    """Return the letter and the digits of its subscript, or None if the name is not Greek."""
    match = _NAME.fullmatch(name)
    return (_SHORT.get(match[1], match[1]), match[2] or "") if match else None


def greek_character(name: str) -> str | None:
    """Return a name in Unicode, such as μ₁ for mu1, or None if it is not Greek."""
    if not (parts := _parse(name)):
        return None
    case, letter = "CAPITAL" if parts[0].istitle() else "SMALL", parts[0].upper()
    character = unicodedata.lookup(f"GREEK {case} LETTER {letter.replace('LAMBDA', 'LAMDA')}")
    return character + parts[1].translate(_SUBSCRIPTS)


def greek_tex(name: str) -> str | None:
    """Return a name as TeX for use inside a formula, or None if it is not Greek."""
    if not (parts := _parse(name)):
        return None
    command = "\\" + parts[0].replace("epsilon", "varepsilon")
    return f"{command}_{{{parts[1]}}}" if parts[1] else f"{command} "
