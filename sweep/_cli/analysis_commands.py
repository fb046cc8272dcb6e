"""The commands that analyse a store: `fit`, `compare`, `table`, `plot` and `report`.

Each parses its options, calls the public function of the same name, and prints the result.
"""

import math
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import sweep
from sweep._analysis.figures import kinds
from sweep._cli import options
from sweep._cli.console import say
from sweep._cli.options import Store, Text, Texts, Where
from sweep._common.errors import InputError
from sweep._common.files import unique_name

Format = StrEnum("Format", ["table", "text", "markdown", "csv", "json", "latex", "html"])
Y = Annotated[str, Option("--y", "-y", help="An output.")]
Solvers = Annotated[Texts, Option("--solver", help="Keep only these labels.")]
FormatOption = Annotated[Format, Option("--format", help="How to print it; table is text.")]
SingleX = Annotated[Text, Option("--x", "-x", help="The parameter across the page [default: n].")]
Baseline = Annotated[Text, Option(help="A solver, or a store [default: the first solver].")]
Limits = Annotated[Text, Option(metavar="LOW,HIGH", help="Either may be left out.")]
Over = Annotated[Texts, Option(help="Axes of replication [default: instance].")]


def _show(result: Any, form: Format) -> None:
    """Print the result of an analysis in this format."""
    print(sweep.render(result, "text" if form == Format.table else form.value))  # type: ignore[arg-type]


def _selection(y: str, solver: Solvers, where: Where, over: Over) -> dict[str, Any]:
    """Return the arguments by which every analysis selects its runs."""
    return {
        "y": y,
        "solvers": options.parse_names(solver),
        "where": options.parse_conditions(where),
        "over": options.parse_names(over),
    }


def fit(
    store: Store,
    x: Annotated[list[str], Option("--x", "-x", help="Parameters, such as n,eps.")],
    y: Y = "seconds",
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    form: FormatOption = Format.table,
) -> None:
    """Find the laws by which y grows, and their exponents with 95% intervals."""
    names = options.parse_names(x) or []
    _show(sweep.fit(store, x=names, **_selection(y, solver, where, over)), form)


def compare(
    store: Store,
    after: Annotated[
        Text, Argument(help="A later store, whose solvers meet those of the first.")
    ] = None,
    baseline: Baseline = None,
    x: SingleX = None,
    y: Y = "seconds",
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    form: FormatOption = Format.table,
    fail_above: Annotated[
        float | None, Option(metavar="RATIO", help="Exit with 1 if a ratio is above this.")
    ] = None,
) -> None:
    """Say by what factor solvers differ from a baseline, and from which size on."""
    from sweep._analysis.text.comparisons import regressions

    if after and baseline:
        raise InputError("of two stores the first is the baseline, so leave out --baseline")
    if fail_above is not None and not 0 < fail_above < math.inf:
        raise InputError(f"--fail-above takes a positive ratio, such as 1.2, not {fail_above}")
    selection = _selection(y, solver, where, over)
    result = sweep.compare(after or store, baseline=store if after else baseline, x=x, **selection)
    _show(result, form)
    if fail_above and (reasons := list(regressions(result, fail_above))):
        lines = [f"failed: not within a ratio of {fail_above:g}", *reasons]
        say("\n  ".join(lines), sys.stderr)
        raise typer.Exit(1)


def table(
    store: Store,
    x: SingleX = None,
    y: Y = "seconds",
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    form: FormatOption = Format.table,
) -> None:
    """Print medians and quartiles, by solver and size."""
    _show(sweep.table(store, x=x, **_selection(y, solver, where, over)), form)


def plot(
    store: Store,
    x: Annotated[Texts, Option("--x", "-x", help="The horizontal axis.")] = None,
    y: Y = "seconds",
    kind: Annotated[str, Option(help=f"One of {', '.join(kinds.MODULES)}.")] = "scaling",
    color: Annotated[Texts, Option(help="Axes to colour by.")] = None,
    col: Annotated[Text, Option(help="The axis for columns of panels.")] = None,
    row: Annotated[Text, Option(help="The axis for rows of panels.")] = None,
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    best: Annotated[str, Option(help="The axis that --kind best chooses from.")] = "L",
    theory: Annotated[list[float] | None, Option(help="An exponent to draw as a guide.")] = None,
    reciprocal: Annotated[bool, Option("--reciprocal", help="Draw against 1/x.")] = False,
    logx: Annotated[bool | None, Option("--logx/--no-logx")] = None,
    logy: Annotated[bool | None, Option("--logy/--no-logy")] = None,
    title: Text = None,
    baseline: Baseline = None,
    along: Annotated[Text, Option(help="The axis of a work-precision curve.")] = None,
    band: Annotated[bool | None, Option("--band/--no-band", help="Shade the spread.")] = None,
    slopes: Annotated[bool, Option("--slopes/--no-slopes", help="Print the exponents.")] = True,
    xlabel: Text = None,
    ylabel: Text = None,
    label: Annotated[
        Texts, Option(metavar="NAME=TEXT", help="What to call a solver or a variable.")
    ] = None,
    xlim: Limits = None,
    ylim: Limits = None,
    size: Annotated[Text, Option(metavar="WIDTH,HEIGHT", help="In inches.")] = None,
    out: Annotated[Path | None, Option("--out", "-o", help="A .png, .pdf or .svg file.")] = None,
) -> None:
    """Draw a figure."""
    arguments = dict(locals())
    from sweep._analysis.report.page import figures_folder

    if out is None:
        folder, name = figures_folder(store), "-".join([kind, y, *(options.parse_names(x) or ())])
        out = arguments["out"] = folder / f"{unique_name(folder, name, '.png')}.png"
    # The options are the arguments of `sweep.plot`, once these are parsed and renamed.
    for name in "x", "color":
        arguments[name] = options.parse_names(arguments[name])
    for name in "xlim", "ylim", "size":
        arguments[name] = options.parse_pair(arguments[name], f"--{name}")
    arguments["labels"] = options.parse_labels(arguments.pop("label"))
    arguments |= _selection(y, arguments.pop("solver"), where, over)
    sweep.plot(**arguments)
    say(out)


def report(
    store: Store, out: Annotated[Path | None, Option("--out", "-o", help="An HTML file.")] = None
) -> None:
    """Write one self-contained HTML page about a store."""
    say(sweep.report(store, out))
