"""Assembles the `sweep` command, and turns errors and warnings into messages and exit codes.

Other packages add commands through the entry points `proxsweep.commands`.
"""

import io
import sys
import warnings
from functools import cache
from importlib.metadata import entry_points
from typing import Annotated

import typer

import sweep
from sweep._cli.analysis_commands import check, compare, fit, plot, predict, report, table
from sweep._cli.console import say, show_warning
from sweep._cli.store_commands import drop, export, merge, status, stop, wait
from sweep._cli.study_commands import list_built_ins, new, replay, run, submit
from sweep._common.errors import describe_error

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
# The help lists the commands in this order.
app.command()(run)
app.command()(submit)
app.command("list")(list_built_ins)
for command in (
    *(new, fit, check, predict, compare, table, plot, report),
    *(status, wait, stop, replay, merge, drop, export),
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    """Print the version and end the command, if --version was given."""
    if asked:
        print(f"proxsweep {sweep.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Measure how solvers scale: run a study on Dask, then fit and plot its results."""


@cache
def _add_plug_in_commands() -> None:
    """Add the commands of other packages. The cache keeps a second call from adding them again."""
    for entry in entry_points(group="proxsweep.commands"):
        app.command(name=entry.name)(entry.load())


def main() -> None:
    """Run the command. It exits with 2 if the input was wrong, and with 1 on another failure."""
    _add_plug_in_commands()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            app()
    except Exception as error:
        if (described := describe_error(error)) is None:
            raise
        say(f"error: {described[0]}", sys.stderr)
        sys.exit(described[1])
