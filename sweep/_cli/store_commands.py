"""The commands on a store or its sweep: `status`, `wait`, `stop`, `merge`, `drop` and `export`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import sweep
from sweep._cli.console import say
from sweep._cli.options import Details, Store, Text, Texts, Where, parse_conditions
from sweep._common.errors import InputError
from sweep._common.paths import expanded
from sweep._common.text import plural

LocalStore = Annotated[str, Argument(help="A store in a folder that this machine sees.")]


class Duplicates(StrEnum):
    """What `merge` may do with a run that is in several stores."""

    best = "best"
    refuse = "refuse"


class OnChange(StrEnum):
    """What `merge` may do with stores whose code or input differs."""

    refuse = "refuse"
    keep = "keep"


def status(
    store: Store,
    tracebacks: Annotated[bool, Option("--tracebacks", help="Show those of failures.")] = False,
    logs: Annotated[bool, Option("--logs", help="Show what the runs printed instead.")] = False,
    where: Where = None,
    watch: Annotated[bool, Option("--watch", help="First follow the sweep to its end.")] = False,
) -> None:
    """Show counts, failures, output and time spent, and what a sweep is doing."""
    from sweep._cli import activity_views, views
    from sweep._engine.background.control import sweep_files

    conditions = parse_conditions(where)
    if where and not logs:
        raise InputError("--where picks the runs for --logs")
    if watch:
        activity_views.watch(sweep_files(store))
    if logs:
        views.logs(store, conditions)
    else:
        views.status(store, tracebacks=tracebacks)


def wait(store: LocalStore, details: Details = False) -> None:
    """Wait for a store's sweep to end, and exit as `run` would have."""
    from sweep._cli import activity_views, views
    from sweep._engine.background.control import sweep_files

    code, files = sweep.wait(store), sweep_files(store)
    activity = files.read()
    if details and code in (0, 1) and not (activity and activity.error):
        views.conclusion(expanded(store), details=True)
    else:  # the log also tells of a sweep that was interrupted or could not run
        activity_views.closing_output(files)
    raise typer.Exit(code)


def stop(store: LocalStore) -> None:
    """Have a store's sweep store its results and end."""
    from sweep._cli import activity_views
    from sweep._engine.background.control import sweep_files

    if sweep.stop(store):
        activity_views.closing_output(sweep_files(store))
    else:
        say("no sweep is running")


def merge(
    stores: Annotated[list[str], Argument(help="Stores or their URLs. They are only read.")],
    out: Annotated[str, Option("--out", "-o", help="The new store.")],
    duplicates: Annotated[
        Duplicates, Option(help="best: of a run in several stores, the one that got furthest.")
    ] = Duplicates.best,
    on_change: Annotated[
        OnChange, Option(help="What to do if their code or input files differ.")
    ] = OnChange.refuse,
) -> None:
    """Join stores into a new one."""
    from sweep._store.merge import merge_into

    say("\n".join(merge_into(stores, out, duplicates.value, on_change.value)))


def drop(
    store: LocalStore,
    where: Annotated[
        Texts,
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

    def confirm(preview: Any) -> bool:
        """Show what would be dropped, and end the command unless the user agrees."""
        views.drop_preview(preview)
        try:
            if yes or input("Drop them? [y/N] ").strip().lower() in ("y", "yes"):
                return True
        except (EOFError, OSError):
            print("\nnobody answered; --yes drops them without asking")
        print("nothing was dropped")
        raise typer.Exit(1)

    count = drop_if(store, parse_conditions(where), confirm, damaged=damaged)
    if damaged:
        print(f"the store is whole; dropped {plural(count, 'run')}")
    else:
        print(f"dropped {plural(count, 'run')}" if count else "no run matches")


def export(
    store: Store,
    file: Annotated[
        Text, Argument(help="A path or URL in .csv, .nc or .zarr [default: NAME.csv].")
    ] = None,
    out: Annotated[Text, Option("--out", "-o", help="The same, as an option.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace a store there.")] = False,
) -> None:
    """Write a store as CSV or netCDF, or copy it."""
    from sweep._analysis.export import is_export
    from sweep._store.remote import local_name

    target: Path | Text = out or file
    if target is None:
        target = expanded(local_name(store)).absolute().with_suffix(".csv")
        if target.exists() and not is_export(target):
            raise InputError(f"{target} exists, and is no earlier export; name the file to write")
    say(sweep.export(store, target, overwrite=overwrite))
