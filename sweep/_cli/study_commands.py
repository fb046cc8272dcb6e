"""The commands that take or make a study: `run`, `replay`, `list` and `new`."""

import atexit
import os
import re
import sys
import threading
import time
import traceback
from enum import StrEnum
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import sweep
from sweep._cli.console import say
from sweep._cli.options import Text, Texts, parse_assignments
from sweep._common.errors import InputError
from sweep._common.paths import expanded

_TEMPLATE = Path(__file__).with_name("template")  # the files that `new` copies
_INTERRUPTED = 130  # the shell's exit code for Ctrl-C
# After Ctrl-C, Dask has this long to shut down. More would be tidier, but keep the user waiting.
_SHUTDOWN_SECONDS = 2


class OnChange(StrEnum):
    """What `run` may do with stored runs whose code or input has changed."""

    refuse = "refuse"
    keep = "keep"
    recompute = "recompute"


Study = Annotated[str, Argument(help="A study file, or a name from `sweep list`.")]
Overrides = Annotated[
    Texts,
    Option("--set", metavar="NAME=VALUES", help="Replace an axis: eps=0.1,0.01 or LABEL.L=1."),
]


def run(
    study: Study,
    out: Annotated[Text, Option("--out", "-o", help="The store [default: NAME.zarr].")] = None,
    cluster: Annotated[Text, Option(help="A profile, or a scheduler's address.")] = None,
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
    budget: Annotated[
        Text, Option(metavar="TIME", help="Stop after this long, such as 5min.")
    ] = None,
    explore: Annotated[
        Texts, Option(metavar="NAME=LIMIT", help="How far an axis may be explored.")
    ] = None,
    ask: Annotated[
        Texts,
        Option(metavar="YAML", help="Explore for this fit or claim: '{y: iterations, x: n}'."),
    ] = None,
) -> None:
    """Compute the runs that a study's store lacks."""
    started = time.monotonic()
    from sweep._study.planner import make_plan
    from sweep._study.reader import parse_value

    values = parse_assignments(overrides, "--set")
    limits: Any = {"budget": budget, "explore": parse_assignments(explore, "--explore")}
    if dry_run:
        resources: Any = {"cluster": cluster, "cluster_file": cluster_file, "workers": workers}
        print(
            sweep.dry_run(
                study, out, overrides=values, on_change=on_change.value, **resources, **limits
            )
        )
        return
    # The plan comes before the slow imports, so that a mistake in it is reported at once.
    plan = make_plan(
        study, values, questions=[parse_value(each, "--ask") for each in ask or ()], **limits
    )

    from sweep._cli import views
    from sweep._common.columns import FAILED
    from sweep._engine.client.run import choose_cluster, run_plan, store_path
    from sweep._study.schema import TABULATED

    store, chosen = store_path(plan, out), choose_cluster(plan, cluster, cluster_file, workers)
    try:
        counts = run_plan(plan, store, chosen, on_change.value, fail_fast, True, started)
    except KeyboardInterrupt:
        print("interrupted: the results so far are stored; run it again to go on", file=sys.stderr)
        atexit.register(_exit_promptly)
        raise typer.Exit(_INTERRUPTED) from None
    views.status(store, after_sweep=True)
    if any(getattr(plan.study, key) for key in (*TABULATED, "figures")):
        views.save_and_print_analyses(store, plan.study)
    raise typer.Exit(1 if any(counts[status] for status in FAILED) else 0)


def _exit_promptly() -> None:
    """Run the other exit hooks under a time limit, and end the process.

    Dask would otherwise wait for a frozen peer, both in its exit hooks and in `__del__`.
    """
    sys.stdout.flush()
    timer = threading.Timer(_SHUTDOWN_SECONDS, os._exit, [_INTERRUPTED])
    timer.daemon = True
    timer.start()
    atexit.unregister(_exit_promptly)
    atexit._run_exitfuncs()
    os._exit(_INTERRUPTED)


def replay(
    study: Study,
    where: Annotated[
        Texts, Option(metavar="NAME=VALUE", help="The run's solver, and each of its parameters.")
    ] = None,
    overrides: Overrides = None,
    pdb: Annotated[bool, Option("--pdb", help="Debug it where it raises, or at Ctrl-C.")] = False,
    profile: Annotated[bool, Option("--profile", help="Show where its time goes.")] = False,
) -> None:
    """Make one run in the foreground, with no cluster and no store."""
    from sweep._cli import views
    from sweep._engine.client.replay import is_run_error

    cell, values = parse_assignments(where, "--where"), parse_assignments(overrides, "--set")
    try:
        outputs = sweep.replay(study, cell, overrides=values, pdb=pdb, profile=profile)
    except (Exception, SystemExit) as error:
        if not is_run_error(error):
            raise
        say("".join(traceback.format_exception(error)).removesuffix("\n"), sys.stderr)
        raise typer.Exit(1) from None
    views.run_outputs(outputs)
    raise typer.Exit(int(outputs["status"] == "error"))


def list_built_ins() -> None:
    """List the built-in studies, problems and solvers."""
    from sweep._cli import views

    views.built_ins()


def new(
    name: Annotated[Path, Argument(help="The study's name or path.")] = Path("my-study"),
) -> None:
    """Write a working study, with its own problem and solver."""
    name = expanded(name)
    if name.is_dir():
        name /= "my-study"
    study = name if name.suffix in (".yaml", ".yml") else name.with_name(f"{name.name}.yaml")
    # The module is named after the study, with a prefix if that name could not be imported or
    # would shadow an installed module.
    module = re.sub(r"\W", "_", study.stem, flags=re.ASCII)
    shadows = find_spec(module) and not PathFinder.find_spec(module, [str(study.parent)])
    if shadows or not module.isidentifier():
        module = f"study_{module}"
    functions = study.with_name(f"{module}.py")
    for path in study, functions:
        if path.exists():
            raise InputError(f"{path} exists already; choose another name")
    study.parent.mkdir(parents=True, exist_ok=True)
    study.write_text((_TEMPLATE / "study.yaml").read_text().replace("MODULE", module))
    functions.write_text((_TEMPLATE / "functions.py").read_text())
    say(f"wrote {study} and {functions}\nrun it with: sweep run {study}")
