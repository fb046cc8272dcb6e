"""The commands that look after a store, and into its runs."""

import sys
import traceback
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from sweep._cli.options import Overrides, Store, Study, Where, parse_assignments, parse_conditions
from sweep._common.errors import InputError
from sweep._common.paths import expanded
from sweep._common.text import plural, printable


class Duplicates(StrEnum):
    best = "best"
    refuse = "refuse"


class OtherCode(StrEnum):
    refuse = "refuse"
    keep = "keep"


def status(
    store: Store,
    tracebacks: Annotated[bool, Option("--tracebacks", help="Show those of failures.")] = False,
    logs: Annotated[bool, Option("--logs", help="Show what the runs printed instead.")] = False,
    where: Where = None,
) -> None:
    """Show counts, failures, output and time spent, also during a sweep."""
    from sweep._cli import views

    if logs:
        return views.logs(store, parse_conditions(where))
    if where:
        raise InputError("--where picks the runs for --logs")
    return views.status(store, tracebacks=tracebacks)


def replay(
    study: Study,
    where: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="The run's solver, and each of its parameters."),
    ] = None,
    overrides: Overrides = None,
    pdb: Annotated[bool, Option("--pdb", help="Debug it where it raises, or at Ctrl-C.")] = False,
    profile: Annotated[bool, Option("--profile", help="Show where its time goes.")] = False,
) -> None:
    """Make one run in the foreground, with no cluster and no store."""
    import sweep
    from sweep._cli import views

    cell, values = parse_assignments(where, "--where"), parse_assignments(overrides, "--set")
    try:
        outputs = sweep.replay(study, cell, overrides=values, pdb=pdb, profile=profile)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        if not any(frame.name == "attempt" for frame in frames):  # not the run's own
            raise
        print(printable("".join(traceback.format_exception(error))), end="", file=sys.stderr)
        raise typer.Exit(1) from None
    views.replayed(outputs)
    raise typer.Exit(int(outputs["status"] == "error"))


def merge(
    stores: Annotated[list[str], Argument(help="Stores or their URLs. They are only read.")],
    out: Annotated[str, Option("--out", "-o", help="The new store.")],
    duplicates: Annotated[
        Duplicates, Option(help="best: of a run in several stores, the one that got furthest.")
    ] = Duplicates.best,
    on_change: Annotated[
        OtherCode, Option(help="What to do if their code or input files differ.")
    ] = OtherCode.refuse,
) -> None:
    """Join stores into a new one."""
    from sweep._store.merge import merge_into

    print(printable("\n".join(merge_into(stores, out, duplicates.value, on_change.value))))


def drop(
    store: Annotated[str, Argument(help="A store on this machine.")],
    where: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUES", help="Of any column: solver=exact, machine=a or 'n>=100'."),
    ] = None,
    damaged: Annotated[
        bool, Option("--damaged", help="Those that have lost values, as in an incomplete copy.")
    ] = False,
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """Remove runs, so that the next sweep makes them again."""
    from sweep._cli import views
    from sweep._store.drop import drop_if

    def agrees(preview: Any) -> bool:
        views.drop_preview(preview)
        try:
            if yes or input("Drop them? [y/N] ").strip().lower() in ("y", "yes"):
                return True
        except (EOFError, OSError):
            print("\nnobody answered; --yes drops them without asking")
        print("nothing was dropped")
        raise typer.Exit(1)

    count = drop_if(store, parse_conditions(where), agrees, damaged=damaged)
    if damaged:
        print(f"the store is whole; dropped {plural(count, 'run')}")
    else:
        print(f"dropped {plural(count, 'run')}" if count else "no run matches")


def export(
    store: Store,
    file: Annotated[
        str | None, Argument(help="A path or URL in .csv, .nc or .zarr [default: NAME.csv].")
    ] = None,
    out: Annotated[str | None, Option("--out", "-o", help="The same, as an option.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a store there.")] = False,
) -> None:
    """Write a store as CSV or netCDF, or copy it."""
    import sweep
    from sweep._analysis.export import is_export
    from sweep._store.remote import local_name

    target: str | Path | None = out or file
    if target is None:
        target = expanded(local_name(store)).absolute().with_suffix(".csv")
        if target.exists() and not is_export(target):
            raise InputError(f"{target} exists, and is no earlier export; name the file to write")
    print(printable(sweep.export(store, target, overwrite=overwrite)))
