"""Reads a run's outputs from what its program has printed."""

import json
import re
from collections.abc import Mapping
from typing import Any

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
# Such as 1,234 or 0,5, which are read differently in different countries.
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?\d[\d.]*(,[\d.]+)+")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")


def compile_patterns(patterns: Mapping[str, str]) -> dict[str, re.Pattern[str]]:
    """Return each output's regular expression. Raises ValueError unless it has one group."""
    compiled = {}
    for name, pattern in patterns.items():
        try:
            compiled[name] = re.compile(pattern, re.MULTILINE)
        except re.error as error:
            raise ValueError(f"the pattern of {name!r} is no regular expression: {error}") from None
        if compiled[name].groups != 1:
            raise ValueError(
                f"the pattern of {name!r} needs one group in parentheses around the value, as in "
                r"'took (\S+)'; write any other as (?:...)"
            )
    return compiled


def read_outputs(stdout: str, stderr: str, patterns: Mapping[str, str]) -> dict[str, Any]:
    """Return the outputs that the patterns find, or without patterns a last line of JSON.

    A pattern takes its last match in `stdout`, or if there is none in `stderr`. Raises ValueError
    if an output is missing or unclear.
    """
    stdout, stderr = (_COLOUR.sub("", text).replace("\r\n", "\n") for text in (stdout, stderr))
    if not patterns:
        return _last_json(stdout)
    outputs = {}
    for name, pattern in compile_patterns(patterns).items():
        if not (matches := list(pattern.finditer(stdout)) or list(pattern.finditer(stderr))):
            raise ValueError(f"printed nothing that matches {name}: '{pattern.pattern}'")
        outputs[name] = _value(name, matches[-1])
    return outputs


def _last_json(stdout: str) -> dict[str, Any]:
    """Return the JSON object that ends the output, or {} if it does not end in one.

    The object may take several lines, if it begins at the start of one.
    """
    text = stdout.strip()
    last = text.rpartition("\n")[2].strip()
    if not (last.startswith("{") or last == "}"):
        return {}
    written = last if last != "}" else text[text.rfind("\n{") + 1 :]
    # C's printf writes these two in lower case, and no text in quotes is to be changed.
    spelling = {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN", "-nan": "NaN"}
    tokens = r'"(?:\\.|[^"\\])*"|-?\b(?:inf|nan)\b'
    try:
        return dict(json.loads(re.sub(tokens, lambda m: spelling.get(m[0], m[0]), written)))
    except json.JSONDecodeError as error:
        raise ValueError(f"printed a last line that is not JSON ({error.msg})") from None


def _value(name: str, match: re.Match[str]) -> int | float | str | None:
    """Return a match's group as a number if it is one, and otherwise as text."""
    if match[1] is None:
        return None
    text = match[1].strip()
    if _AMBIGUOUS_NUMBER.fullmatch(text):
        raise ValueError(f"printed {name} as {text}; a number must have no comma")
    if not _NUMBER.fullmatch(text):
        return text
    # A pattern such as (\d+) would read 1.5e-3 as 1, and 1,234 as 1 too.
    rest = re.match(
        r"(\.?\d+|,\d{3}\b|[eEdD][+-]?\d+)+", match.string[match.end(1) : match.end() + 30]
    )
    if rest and match.end(1) == match.end():
        raise ValueError(
            f"printed {name} as {text}{rest[0]}, of which the pattern takes only {text}; "
            r"write (\S+) for a number"
        )
    return int(text) if text.lstrip("+-").isdigit() else float(re.sub("[dD]", "e", text))
