"""The options that commands share, and how their text is read."""

import re
from enum import StrEnum
from typing import Annotated, Any

from typer import Argument, Option

from sweep._common.errors import InputError


class OnChange(StrEnum):
    refuse = "refuse"
    keep = "keep"
    recompute = "recompute"


class Format(StrEnum):
    table = "table"
    text = "text"
    markdown = "markdown"
    csv = "csv"
    json = "json"
    latex = "latex"
    html = "html"


Store = Annotated[str, Argument(help="A store, such as ot-scaling.zarr, or its URL.")]
Y = Annotated[str, Option("--y", "-y", help="An output.")]
Solvers = Annotated[list[str] | None, Option("--solver", help="Keep only these labels.")]
Where = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=VALUES", help="Keep only these values: n=100,400, n=100..900 or 'n>=100'."
    ),
]
Form = Annotated[Format, Option("--format", help="How to print it; table is text.")]
Size = Annotated[
    str | None, Option("--x", "-x", help="The parameter across the page [default: n].")
]
Baseline = Annotated[str | None, Option(help="A solver, or a store [default: the first solver].")]
Limits = Annotated[str | None, Option(metavar="LOW,HIGH", help="Either may be left out.")]
Over = Annotated[list[str] | None, Option(help="Axes of replication [default: instance].")]
Study = Annotated[str, Argument(help="A study file, or a name from `sweep list`.")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUES", help="Replace an axis: eps=0.1,0.01 or LABEL.L=1."),
]


def parse_names(given: list[str] | None) -> list[str] | None:
    return given and [name.strip() for each in given for name in each.split(",")]


def parse_assignments(given: list[str] | None, option: str) -> dict[str, Any]:
    from sweep._study.reader import parse_value

    values = {}
    for each in given or ():
        name, equals, text = (part.strip() for part in each.partition("="))
        if not (name and equals and text) or name in values:
            raise InputError(f"{option} takes NAME=VALUE or NAME=A,B, each name once, not {each!r}")
        values[name] = parse_value(text, f"{option} {name}")
    return values


def parse_conditions(given: list[str] | None) -> dict[str, Any]:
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


def parse_pair(text: str | None, option: str) -> tuple[Any, Any] | None:
    if text is None:
        return None
    try:
        first, second = (float(v) if v.strip() else None for v in re.split(r",|x|\.\.", text))
    except ValueError:
        raise InputError(f"{option} takes two numbers, as in 1,10, not {text!r}") from None
    return first, second


def parse_labels(given: list[str] | None) -> dict[str, str]:
    if bad := [each for each in given or () if "=" not in each]:
        raise InputError(f"--label takes NAME=TEXT, not {bad[0]!r}")
    return dict(each.split("=", 1) for each in given or ())
