"""The options that several modules of commands share, and the parsers for the text of options."""

import re
from typing import Annotated, Any

from typer import Argument, Option

from sweep._common.errors import InputError

# The types of an option that may be left out, and of one that may be repeated too.
Text = str | None
Texts = list[str] | None

Store = Annotated[str, Argument(help="A store, such as ot-scaling.zarr, or its URL.")]
Details = Annotated[
    bool, Option("--details", help="Print the full tables, with formulas, slopes and notes.")
]
Where = Annotated[
    Texts,
    Option(
        metavar="NAME=VALUES", help="Keep only these values: n=100,400, n=100..900 or 'n>=100'."
    ),
]


def parse_names(given: Texts) -> Texts:
    """Return the names in a repeatable option, each use of which may list several with commas."""
    return given and [name.strip() for each in given for name in each.split(",")]


def parse_assignments(given: Texts, option: str) -> dict[str, Any]:
    """Return the value for each NAME=VALUE, read as in a study file. Commas make a list."""
    from sweep._study.reader import parse_value

    values = {}
    for each in given or ():
        name, equals, text = (part.strip() for part in each.partition("="))
        if not (name and equals and text) or name in values:
            raise InputError(f"{option} takes NAME=VALUE or NAME=A,B, each name once, not {each!r}")
        values[name] = parse_value(text, f"{option} {name}")
    return values


def parse_conditions(given: Texts) -> dict[str, Any]:
    """Return the argument `where` for conditions such as "n=100,400" and "n>=100"."""
    ranges: dict[str, list[str]] = {}
    others = []
    for each in given or ():
        if match := re.fullmatch(r"([^=<>]+?)\s*([<>].*)", each):
            ranges.setdefault(match[1].strip(), []).append(match[2])
        else:
            others.append(each)
    values = parse_assignments(others, "--where")
    if twice := values.keys() & ranges.keys():
        raise InputError(f"--where has both values and a range for {twice.pop()}")
    return values | {name: " and ".join(limits) for name, limits in ranges.items()}


def parse_pair(text: Text, option: str) -> tuple[Any, Any] | None:
    """Return the two numbers in "1,10", "1x10" or "1..10". One that is left out is None."""
    if text is None:
        return None
    try:
        first, second = (float(v) if v.strip() else None for v in re.split(r",|x|\.\.", text))
    except ValueError:
        raise InputError(f"{option} takes two numbers, as in 1,10, not {text!r}") from None
    return first, second


def parse_labels(given: Texts) -> dict[str, str]:
    """Return the text for each NAME=TEXT, exactly as it is written."""
    for each in given or ():
        if "=" not in each:
            raise InputError(f"--label takes NAME=TEXT, not {each!r}")
    return dict(each.split("=", 1) for each in given or ())
