"""The commands that take or make a study: `run`, `submit`, `replay`, `list` and `new`."""

import atexit
import functools
import inspect
import re
import sys
import time
import traceback
from collections.abc import Callable
from enum import StrEnum
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import sweep
from sweep._cli.console import say
from sweep._cli.options import Details, Text, Texts, parse_assignments
from sweep._common.errors import INTERRUPTED, InputError
from sweep._common.paths import expanded
from sweep._engine.client.request import Request

_TEMPLATE = Path(__file__).with_name("template")  # the files that `new` copies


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


def _request(
    study: Study,
    out: Annotated[Text, Option("--out", "-o", help="The store [default: NAME.zarr].")] = None,
    cluster: Annotated[Text, Option(help="A profile, or a scheduler's address.")] = None,
    cluster_file: Annotated[Path | None, Option(help="Profiles [default: cluster.yaml].")] = None,
    workers: Annotated[
        int | None, Option("--workers", "-j", help="How many, instead of the profile's number.")
    ] = None,
    overrides: Overrides = None,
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
) -> Request:
    """Return the request that the options of `run` and `submit` stand for."""
    from sweep._study.reader import parse_value

    return Request(
        study,
        out,
        cluster,
        cluster_file,
        workers,
        parse_assignments(overrides, "--set"),
        on_change.value,
        fail_fast,
        budget,
        parse_assignments(explore, "--explore"),
        [parse_value(each, "--ask") for each in ask or ()],
    )


def _takes_request(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `_request` in place of its first parameter."""
    shared = inspect.signature(_request).parameters
    _, *own = inspect.signature(command).parameters.values()

    @functools.wraps(command)
    def with_options(**options: Any) -> None:
        command(_request(**{name: options.pop(name) for name in shared}), **options)

    vars(with_options)["__signature__"] = inspect.Signature([*shared.values(), *own])
    with_options.__annotations__ = {each.name: each.annotation for each in (*shared.values(), *own)}
    return with_options


@_takes_request
def run(
    request: Request,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what is left to do.")] = False,
    details: Details = False,
) -> None:
    """Compute the runs that a study's store lacks."""
    started = time.monotonic()
    if dry_run:
        arguments = request._asdict()
        del arguments["fail_fast"], arguments["questions"]
        print(sweep.dry_run(**arguments))
        return
    plan = request.plan()  # before the slow imports, so that a mistake is reported at once

    from sweep._cli.sweeping import exit_promptly, sweep_and_report
    from sweep._engine.client.heartbeat import INTERRUPTION_NOTE, Heartbeat
    from sweep._engine.client.run import choose_cluster, store_path

    store = store_path(plan, request.out)
    profile = choose_cluster(plan, request.cluster, request.cluster_file, request.workers)
    try:
        with Heartbeat(store) as heartbeat:
            code = sweep_and_report(request, plan, profile, heartbeat, started, details=details)
    except KeyboardInterrupt:
        print(INTERRUPTION_NOTE, file=sys.stderr)
        atexit.register(exit_promptly)
        raise typer.Exit(INTERRUPTED) from None
    raise typer.Exit(code)


@_takes_request
def submit(request: Request) -> None:
    """Check a study, and run it in the background."""
    from sweep._study.planner import open_study

    document = open_study(request.study)
    plan = request.plan(document)  # before the slow imports, as in `run`

    from sweep._engine.background.submit import submit_plan

    say("\n".join(submit_plan(request, document, plan)[1]))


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
    from sweep._programs.build import BuildError
    from sweep._programs.command import CommandError

    cell, values = parse_assignments(where, "--where"), parse_assignments(overrides, "--set")
    try:
        outputs = sweep.replay(study, cell, overrides=values, pdb=pdb, profile=profile)
    except (Exception, SystemExit) as error:
        if not is_run_error(error):
            raise
        if isinstance(error, CommandError | BuildError):  # our own frames would tell nothing
            say(f"error: {error}", sys.stderr)
        else:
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
