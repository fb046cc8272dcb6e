"""The commands that analyse runs: `fit`, `check`, `predict`, `compare`, and the rest.

Each parses its options, calls the public function of the same name, and prints the result.
"""

import json
import math
import sys
import warnings
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import sweep
from sweep._analysis.figures import kinds
from sweep._cli import options
from sweep._cli.console import say
from sweep._cli.options import Details, Text, Texts, Where
from sweep._common.errors import InputError
from sweep._common.files import unique_name

Format = StrEnum("Format", ["table", "text", "markdown", "csv", "json", "latex", "html"])
Data = Annotated[
    str, Argument(help="A store or its URL, or a CSV, Parquet, JSON or netCDF file of runs.")
]
Y = Annotated[str, Option("--y", "-y", help="An output.")]
Solvers = Annotated[Texts, Option("--solver", help="Keep only these labels.")]
FormatOption = Annotated[
    Format | None, Option("--format", help="Print the full result in this format; table is text.")
]
SingleX = Annotated[Text, Option("--x", "-x", help="The parameter across the page [default: n].")]
Baseline = Annotated[
    Text, Option(help="A solver, NAME=VALUE, a store or a file [default: the first solver].")
]
Limits = Annotated[Text, Option(metavar="LOW,HIGH", help="Either may be left out.")]
Over = Annotated[Texts, Option(help="Axes of replication [default: instance].")]
By = Annotated[Texts, Option(help="Columns or axes that tell series apart.")]
Decimal = Annotated[Text, Option(metavar="point|comma", help="A CSV file's decimal mark.")]
Encoding = Annotated[Text, Option(help="The code page of a CSV file that is not Unicode.")]
Best = Annotated[Text, Option(metavar="NAME", help="Tune this parameter: use its best value.")]
Median = Annotated[bool, Option("--median", help="Fit medians, which suit heavy tails.")]
Labels = Annotated[
    Texts, Option("--label", metavar="NAME=TEXT", help="What to call a solver or a variable.")
]
Columns = Annotated[Texts, Option("--column", help="Print only the columns with these headings.")]
UpToLogs = Annotated[bool, Option("--up-to-logs", help="Ignore logarithmic factors in the claim.")]


def _show(
    result: Any, form: Format | None, label: Labels, column: Columns, *, details: bool
) -> None:
    """Print the result of an analysis: in sentences, unless an option asks for its tables."""
    from sweep._analysis.text.answers import answer
    from sweep._analysis.text.screen import HEIGHT, screen

    if not (details or form or label or column):
        results = result if isinstance(result, list) else [result]
        lines = screen(list(map(answer, results)), HEIGHT - 2)
        print("\n".join([*lines, "", "add --details for the full tables"]), flush=True)
        return
    name: Any = "text" if form is None or form == Format.table else form.value
    labels, columns = options.parse_labels(label), options.parse_names(column) or None
    print(sweep.render(result, name, labels=labels, columns=columns), flush=True)
    first = result[0] if isinstance(result, list) else result
    if name in ("csv", "json", "latex") and "reading" in first.attrs:  # these have no room for it
        say(first.attrs["reading"], sys.stderr)


def _read(given: Any, decimal: Text, encoding: Text) -> Any:
    """Return a table that is read with these options, or else the argument as it is."""
    from sweep._analysis.measurements.sources import file_format
    from sweep._common.paths import expanded

    if not (given and (decimal or encoding) and (path := expanded(given)).is_file()):
        return given
    mark: Any = decimal or "auto"
    is_table = file_format(path) == "table"
    return sweep.read_table(path, decimal=mark, encoding=encoding) if is_table else given


def _selection(
    y: Text, solver: Solvers, where: Where, over: Over, by: By, best: Best
) -> dict[str, Any]:
    """Return the arguments by which every analysis selects its runs."""
    return {
        "y": y,
        "solvers": options.parse_names(solver),
        "where": options.parse_conditions(where),
        "over": options.parse_names(over),
        "by": options.parse_names(by),
        "best": best,
    }


def _figure_path(store: str, name: str) -> Path:
    """Return the default file for a figure, in the folder beside the store."""
    from sweep._analysis.report.page import figures_folder

    folder = figures_folder(store)
    return folder / f"{unique_name(folder, name, '.png')}.png"


def fit(
    store: Data,
    x: Annotated[list[str], Option("--x", "-x", help="Parameters, such as n,eps; or step.")],
    y: Y = "seconds",
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    by: By = None,
    best: Best = None,
    median: Median = False,
    details: Details = False,
    form: FormatOption = None,
    label: Labels = None,
    column: Columns = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Name the laws by which y grows, and give their exponents with 95% intervals."""
    names, selection = options.parse_names(x) or [], _selection(y, solver, where, over, by, best)
    data = _read(store, decimal, encoding)
    _show(
        sweep.fit(data, x=names, median=median, **selection), form, label, column, details=details
    )


def check(
    store: Data,
    claim: Annotated[
        Text, Option(help="A formula, such as 'n**2 / eps' [default: the study's claims].")
    ] = None,
    y: Annotated[Text, Option("--y", "-y", help="An output [default: seconds].")] = None,
    up_to_logs: UpToLogs = False,
    x: Annotated[Texts, Option("--x", "-x", help="Variables [default: the claim's].")] = None,
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    by: By = None,
    best: Best = None,
    median: Median = False,
    strict: Annotated[bool, Option("--strict", help="Exit with 1 on undecided too.")] = False,
    out: Annotated[Path | None, Option("--out", "-o", help="The figure's file.")] = None,
    details: Details = False,
    form: FormatOption = None,
    label: Labels = None,
    column: Columns = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Judge a claimed law: tight, loose, violated or undecided. Exit with 1 if it is violated."""
    from sweep._analysis.measurements.table import TableWarning
    from sweep._analysis.selection.conditions import RunConditionWarning
    from sweep._analysis.selection.inputs import as_tree
    from sweep._analysis.selection.select import parse_arguments
    from sweep._analysis.text import checks
    from sweep._study.schema import CheckSpec

    given = _selection(y, solver, where, over, by, best)
    given |= {
        "x": options.parse_names(x),
        "claim": claim,
        "up_to_logs": up_to_logs,
        "median": median,
    }
    given = {name: value for name, value in given.items() if value}
    data = _read(store, decimal, encoding)
    if claim:
        tree, claims = as_tree(data, parse_arguments(CheckSpec, given)), [given]
    else:
        with warnings.catch_warnings(action="ignore", category=TableWarning):
            tree = as_tree(data)
        claims = _claims_of_study(tree, given)
    if out and len(claims) > 1:
        raise InputError(f"--out names one figure, and the study has {len(claims)} claims")
    results = [sweep.check(tree, **arguments) for arguments in claims]
    _show(results, form, label, column, details=details)
    for number, arguments in enumerate(claims, 1):
        stem = f"claim-{y or 'seconds'}" if claim else f"claim-{number}"
        try:
            with warnings.catch_warnings(action="ignore", category=RunConditionWarning):
                sweep.plot(tree, **arguments, out=(path := out or _figure_path(store, stem)))
            say(f"figure: {path}", sys.stderr)
        except (InputError, OSError) as error:  # a folder that is read-only must not fail CI
            if out:
                raise
            say(f"no figure: {error}", sys.stderr)
    verdicts = {record["verdict"] for result in results for record in checks.records(result)}
    raise typer.Exit(int("violated" in verdicts or (strict and "undecided" in verdicts)))


def _claims_of_study(tree: Any, given: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the claims of a store's study that concern the given y and solvers.

    The other options that were given replace a claim's own, except that `where` adds to it.
    """
    from sweep._common.where import as_list

    claims = []
    for own in json.loads(tree.attrs.get("study", "{}")).get("claims") or ():
        merged = own | given | {"where": (own.get("where") or {}) | given.get("where", {})}
        if own.get("solvers") and "solvers" in given:
            merged["solvers"] = [s for s in as_list(own["solvers"]) if s in given["solvers"]]
        if own.get("y", "seconds") == merged.get("y", "seconds") and merged.get("solvers") != []:
            claims.append(merged)
    if not claims:
        such = "such " if given.keys() & {"y", "solvers"} else ""
        owner = "a table" if "reading" in tree.attrs else "the store's study"
        raise InputError(f"{owner} has no {such}claims; give one, as in --claim 'n**2'")
    return claims


def predict(
    store: Data,
    at: Annotated[list[str], Option(metavar="NAME=VALUES", help="Where to predict: n=1e5,1e6.")],
    y: Y = "seconds",
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    by: By = None,
    best: Best = None,
    median: Median = False,
    details: Details = False,
    form: FormatOption = None,
    label: Labels = None,
    column: Columns = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Predict y, with a 95% interval, at values that were not run."""
    points, selection = (
        options.parse_assignments(at, "--at"),
        _selection(y, solver, where, over, by, best),
    )
    data = _read(store, decimal, encoding)
    _show(
        sweep.predict(data, at=points, median=median, **selection),
        form,
        label,
        column,
        details=details,
    )


def compare(
    store: Data,
    after: Annotated[
        Text, Argument(help="A later store or file, whose solvers meet those of the first.")
    ] = None,
    baseline: Baseline = None,
    x: SingleX = None,
    y: Y = "seconds",
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    by: By = None,
    best: Best = None,
    details: Details = False,
    form: FormatOption = None,
    label: Labels = None,
    column: Columns = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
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
    selection = _selection(y, solver, where, over, by, best)
    sides = (after, store) if after else (store, baseline)
    ours, theirs = (_read(each, decimal, encoding) for each in sides)
    result = sweep.compare(ours, baseline=theirs, x=x, **selection)
    _show(result, form, label, column, details=details)
    if fail_above and (reasons := list(regressions(result, fail_above))):
        lines = [f"failed: not within a ratio of {fail_above:g}", *reasons]
        say("\n  ".join(lines), sys.stderr)
        raise typer.Exit(1)


def table(
    store: Data,
    x: SingleX = None,
    y: Y = "seconds",
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    by: By = None,
    best: Best = None,
    form: FormatOption = None,
    label: Labels = None,
    column: Columns = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Print medians and quartiles, by solver and size."""
    data, selection = _read(store, decimal, encoding), _selection(y, solver, where, over, by, best)
    _show(sweep.table(data, x=x, **selection), form, label, column, details=True)


def plot(
    store: Data,
    x: Annotated[Texts, Option("--x", "-x", help="The horizontal axis.")] = None,
    y: Y = "seconds",
    kind: Annotated[str, Option(help=f"One of {', '.join(kinds.MODULES)}.")] = "scaling",
    color: Annotated[Texts, Option(help="Axes to colour by.")] = None,
    col: Annotated[Text, Option(help="The axis for columns of panels.")] = None,
    row: Annotated[Text, Option(help="The axis for rows of panels.")] = None,
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    by: By = None,
    best: Best = None,
    median: Median = False,
    claim: Annotated[Text, Option(help="A formula to divide y by.")] = None,
    up_to_logs: UpToLogs = False,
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
    label: Labels = None,
    xlim: Limits = None,
    ylim: Limits = None,
    size: Annotated[Text, Option(metavar="WIDTH,HEIGHT", help="In inches.")] = None,
    out: Annotated[Path | None, Option("--out", "-o", help="A .png, .pdf or .svg file.")] = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Draw a figure."""
    arguments = dict(locals())
    if out is None:
        name = "-".join([kind, y, *(options.parse_names(x) or ())])
        out = arguments["out"] = _figure_path(store, name)
    # The options are the arguments of `sweep.plot`, once these are parsed and renamed.
    for name in "x", "color":
        arguments[name] = options.parse_names(arguments[name])
    for name in "xlim", "ylim", "size":
        arguments[name] = options.parse_pair(arguments[name], f"--{name}")
    arguments["labels"] = options.parse_labels(arguments.pop("label"))
    arguments |= _selection(y, arguments.pop("solver"), where, over, by, best)
    del arguments["decimal"], arguments["encoding"]
    for name in "store", "baseline":
        arguments[name] = _read(arguments[name], decimal, encoding)
    if reading := sweep.plot(**arguments).get_label():
        say(reading, sys.stderr)
    say(out)


def report(
    store: Data,
    out: Annotated[Path | None, Option("--out", "-o", help="An HTML file.")] = None,
    x: Annotated[Texts, Option("--x", "-x", help="A table's variables [default: a size].")] = None,
    y: Annotated[Text, Option("--y", "-y", help="A table's output [default: a timing].")] = None,
    over: Over = None,
    by: By = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """Write one self-contained HTML page about a store or a file of runs."""
    x, over, by = map(options.parse_names, (x, over, by))
    say(sweep.report(_read(store, decimal, encoding), out, x=x, y=y, over=over, by=by))
