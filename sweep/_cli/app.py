"""The commands and their options. Each imports what it needs, so that --help is quick."""

import atexit
import io
import os
import sys
import threading
import warnings
from importlib.metadata import entry_points, version
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from sweep._cli import care
from sweep._cli.options import (
    Baseline,
    Form,
    Format,
    Limits,
    OnChange,
    Over,
    Overrides,
    Size,
    Solvers,
    Store,
    Study,
    Where,
    Y,
    parse_assignments,
    parse_conditions,
    parse_labels,
    parse_names,
    parse_pair,
)
from sweep._common.errors import InputError, SweepError
from sweep._common.files import unique_name
from sweep._common.text import printable

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"proxsweep {version('proxsweep')}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Measure how solvers scale: run a study on Dask, then fit and plot its results."""


def _show(result: Any, form: Format) -> None:
    import sweep

    print(sweep.render(result, "text" if form == Format.table else form.value))  # type: ignore[arg-type]


def _selection(y: str, solver: Solvers, where: Where, over: Over) -> dict[str, Any]:
    return {
        "y": y,
        "solvers": parse_names(solver),
        "where": parse_conditions(where),
        "over": parse_names(over),
    }


@app.command()
def run(
    study: Study,
    out: Annotated[
        str | None, Option("--out", "-o", help="The store [default: NAME.zarr].")
    ] = None,
    cluster: Annotated[str | None, Option(help="A profile, or a scheduler's address.")] = None,
    cluster_file: Annotated[Path | None, Option(help="Profiles [default: cluster.yaml].")] = None,
    workers: Annotated[
        int | None, Option("--workers", "-j", help="How many, instead of the profile's number.")
    ] = None,
    overrides: Overrides = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what is left to do.")] = False,
    on_change: Annotated[
        OnChange, Option(help="What to do with stored runs whose code or input has changed.")
    ] = OnChange.refuse,
    fail_fast: Annotated[bool, Option("--fail-fast", help="Stop at the first failure.")] = False,
) -> None:
    """Compute the runs that a study's store lacks."""
    import sweep
    from sweep._study.planner import make_plan

    values = parse_assignments(overrides, "--set")
    if dry_run:
        where: dict[str, Any] = {
            "cluster": cluster,
            "cluster_file": cluster_file,
            "workers": workers,
        }
        return print(
            sweep.dry_run(study, out, overrides=values, on_change=on_change.value, **where)
        )
    plan = make_plan(study, values)

    from sweep._cli import views
    from sweep._common.columns import FAILED
    from sweep._engine.client.run import carry_out, choose_cluster, store_path

    store, chosen = store_path(plan, out), choose_cluster(plan, cluster, cluster_file, workers)
    try:
        counts = carry_out(plan, store, chosen, on_change.value, fail_fast, show_progress=True)
    except KeyboardInterrupt:
        print("interrupted: the results so far are stored; run it again to go on", file=sys.stderr)
        atexit.register(_leave_soon, 130)
        raise typer.Exit(130) from None
    views.status(store, tracebacks=False, logs=False)
    if plan.study.fits or plan.study.comparisons or plan.study.tables or plan.study.figures:
        views.analysis(store, plan.study)
    raise typer.Exit(1 if any(counts[status] for status in FAILED) else 0)


@app.command(name="list")
def list_built_ins() -> None:
    """List the built-in studies, problems and solvers."""
    from sweep._cli import views

    views.built_ins()


@app.command()
def new(
    name: Annotated[Path, Argument(help="The study's name or path.")] = Path("my-study"),
) -> None:
    """Write a working study, with its own problem and solver."""
    from sweep._cli.scaffold import write_study

    study, module = write_study(name)
    print(printable(f"wrote {study} and {module}\nrun it with: sweep run {study}"))


@app.command()
def fit(
    store: Store,
    x: Annotated[list[str], Option("--x", "-x", help="Parameters, such as n,eps.")],
    y: Y = "seconds",
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    form: Form = Format.table,
) -> None:
    """Find the laws by which y grows, and their exponents with 95% intervals."""
    import sweep

    _show(sweep.fit(store, x=parse_names(x) or [], **_selection(y, solver, where, over)), form)


@app.command()
def compare(
    store: Store,
    after: Annotated[
        str | None, Argument(help="A later store, whose solvers meet those of the first.")
    ] = None,
    baseline: Baseline = None,
    x: Size = None,
    y: Y = "seconds",
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    form: Form = Format.table,
    fail_above: Annotated[
        float | None, Option(metavar="RATIO", help="Exit with 1 if a ratio is above this.")
    ] = None,
) -> None:
    """Say by what factor solvers differ from a baseline, and from which size on."""
    import sweep
    from sweep._analysis.compare import breaches

    if after and baseline:
        raise InputError("of two stores the first is the baseline, so leave out --baseline")
    if fail_above is not None and not 0 < fail_above < float("inf"):
        raise InputError(f"--fail-above takes a positive ratio, such as 1.2, not {fail_above}")
    selection = _selection(y, solver, where, over)
    found = sweep.compare(after or store, baseline=store if after else baseline, x=x, **selection)
    _show(found, form)
    if fail_above and (reasons := list(breaches(found, fail_above))):
        lines = [f"failed: not within a ratio of {fail_above:g}", *reasons]
        print(printable("\n  ".join(lines)), file=sys.stderr)
        raise typer.Exit(1)


@app.command()
def table(
    store: Store,
    x: Size = None,
    y: Y = "seconds",
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    form: Form = Format.table,
) -> None:
    """Print medians and quartiles, by solver and size."""
    import sweep

    _show(sweep.table(store, x=x, **_selection(y, solver, where, over)), form)


@app.command()
def plot(
    store: Store,
    x: Annotated[list[str] | None, Option("--x", "-x", help="The horizontal axis.")] = None,
    y: Y = "seconds",
    kind: Annotated[
        str, Option(help="scaling, slopes, ratio, work-precision, trace, best or profile.")
    ] = "scaling",
    color: Annotated[list[str] | None, Option(help="Axes to colour by.")] = None,
    col: Annotated[str | None, Option(help="The axis for columns of panels.")] = None,
    row: Annotated[str | None, Option(help="The axis for rows of panels.")] = None,
    solver: Solvers = None,
    where: Where = None,
    over: Over = None,
    best: Annotated[str, Option(help="The axis that --kind best chooses from.")] = "L",
    theory: Annotated[list[float] | None, Option(help="An exponent to draw as a guide.")] = None,
    reciprocal: Annotated[bool, Option("--reciprocal", help="Draw against 1/x.")] = False,
    logx: Annotated[bool | None, Option("--logx/--no-logx")] = None,
    logy: Annotated[bool | None, Option("--logy/--no-logy")] = None,
    title: str | None = None,
    baseline: Baseline = None,
    along: Annotated[str | None, Option(help="The axis of a work-precision curve.")] = None,
    band: Annotated[bool | None, Option("--band/--no-band", help="Shade the spread.")] = None,
    slopes: Annotated[bool, Option("--slopes/--no-slopes", help="Print the exponents.")] = True,
    xlabel: str | None = None,
    ylabel: str | None = None,
    label: Annotated[
        list[str] | None, Option(metavar="NAME=TEXT", help="What to call a solver or a variable.")
    ] = None,
    xlim: Limits = None,
    ylim: Limits = None,
    size: Annotated[str | None, Option(metavar="WIDTH,HEIGHT", help="In inches.")] = None,
    out: Annotated[Path | None, Option("--out", "-o", help="A .png, .pdf or .svg file.")] = None,
) -> None:
    """Draw a figure."""
    import sweep
    from sweep._analysis.report import figures_folder

    if out is None:
        folder, name = figures_folder(store), "-".join([kind, y, *(parse_names(x) or ())])
        out = folder / f"{unique_name(folder, name, '.png')}.png"
    sweep.plot(
        store,
        x=parse_names(x),
        kind=kind,  # type: ignore[arg-type]
        color=parse_names(color),
        col=col,
        row=row,
        best=best,
        theory=theory,
        reciprocal=reciprocal,
        logx=logx,
        logy=logy,
        title=title,
        out=out,
        baseline=baseline,
        along=along,
        band=band,
        slopes=slopes,
        xlabel=xlabel,
        ylabel=ylabel,
        labels=parse_labels(label),
        xlim=parse_pair(xlim, "--xlim"),
        ylim=parse_pair(ylim, "--ylim"),
        size=parse_pair(size, "--size"),
        **_selection(y, solver, where, over),
    )
    print(printable(out))


@app.command()
def report(
    store: Store, out: Annotated[Path | None, Option("--out", "-o", help="An HTML file.")] = None
) -> None:
    """Write one self-contained HTML page about a store."""
    import sweep

    print(printable(sweep.report(store, out)))


for command in care.status, care.replay, care.merge, care.drop, care.export:
    app.command()(command)


def _leave_soon(code: int) -> None:
    """Dask's tidying up would wait for a frozen peer: in its exit hooks, and in `__del__`."""
    sys.stdout.flush()
    timer = threading.Timer(2, os._exit, [code])
    timer.daemon = True
    timer.start()
    atexit.unregister(_leave_soon)
    atexit._run_exitfuncs()
    os._exit(code)


def _show_warning(message: Warning | str, *_where: Any, **_more: Any) -> None:
    print(printable(f"warning: {message}"), file=sys.stderr)


def main() -> None:
    for entry in entry_points(group="proxsweep.commands"):
        app.command(name=entry.name)(entry.load())
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app()
    except (InputError, SweepError, OSError) as error:
        if isinstance(error, OSError) and error.filename:
            error = InputError(f"{os.fsdecode(error.filename)}: {error.strerror}")
        print(printable(f"error: {error}"), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
