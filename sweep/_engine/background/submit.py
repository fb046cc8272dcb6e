"""Checks a sweep as `run` does, and then hands it to a client in the background."""

import contextlib
import os
import shlex
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distributed import Client

from sweep._common.errors import InputError, SweepError
from sweep._common.text import printable
from sweep._engine import waits
from sweep._engine.background import launch
from sweep._engine.background.submission import Submission, save
from sweep._engine.client.recorder import reporting_write_errors
from sweep._engine.client.request import Request
from sweep._engine.client.run import choose_cluster, describe_work, store_path
from sweep._engine.client.snapshot import take_snapshot
from sweep._engine.clusters.profiles import Jobqueue, Local
from sweep._programs.command import Command
from sweep._resume.reconcile import OnChange, Reconciliation, check_on_change
from sweep._store.activity import SweepFiles
from sweep._store.table import StorePathLike
from sweep._store.writer import Writer
from sweep._study.document import Document
from sweep._study.plan import Plan
from sweep._study.planner import StudyLike, open_study


def submit(
    study: StudyLike,
    out: StorePathLike | None = None,
    *,
    cluster: str | None = None,
    cluster_file: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    on_change: OnChange = "refuse",
    fail_fast: bool = False,
    progress: bool = True,
    budget: float | str | None = None,
    explore: Mapping[str, float] | None = None,
) -> Path:
    r"""Check a study, start its sweep in the background, and return the path of its store.

    The arguments are those of `run`. The sweep outlives this process, and later edits to the study
    or its code do not reach it. So it takes no Client, and each function must be named, as in
    "module:function". It also saves the study's figures and report, as the command does.

    >>> import pathlib, sweep
    >>> _ = pathlib.Path("squares.py").write_text("def solve(n):\n    return {'y': n * n}")
    >>> study = {"grid": {"n": [1, 2, 3]}, "solvers": {"square": "squares:solve"}}
    >>> store = sweep.submit(study, "squares.zarr", workers=1, progress=False)
    >>> sweep.wait(store)
    0
    >>> sweep.load(store)["square"].y.values
    array([1., 4., 9.])
    """
    request = Request(
        study, out, cluster, cluster_file, workers, overrides, on_change, fail_fast, budget, explore
    )
    document = open_study(study)
    store, lines = submit_plan(request, document, request.plan(document))
    if progress:
        print(printable("\n".join(lines)), file=sys.stderr)
    return store


def submit_plan(request: Request, document: Document, plan: Plan) -> tuple[Path, list[str]]:
    """Do the work of `submit`. Return the store, and the lines that say what to do next."""
    check_on_change(request.on_change)
    unnamed = (each for each in plan.walks if not each.reference)
    if objects := [each.name for each in unnamed if not isinstance(each.call, Command)]:
        raise InputError(
            f"a submitted sweep outlives this process, so it cannot take the function {objects[0]} "
            'from it. Put it in a module and name it as "module:function", or use sweep.run.'
        )
    profile = choose_cluster(plan, request.cluster, request.cluster_file, request.workers)
    if isinstance(profile, Client):
        raise InputError(
            "a submitted sweep outlives this process, so it cannot use its Client. Give a profile, "
            f"or the scheduler's address: cluster={profile.scheduler.address!r}"
        )
    if isinstance(profile, Jobqueue) and profile.client:
        launch.check_workers(profile)
    store = store_path(plan, request.out)
    request, snapshot = request._replace(out=store, cluster=None), take_snapshot(plan)
    with contextlib.closing(Writer(store)) as writer, reporting_write_errors(writer):
        state, files = Reconciliation(plan, writer, request.on_change), SweepFiles(store)
        pickled = Submission(request, document, snapshot, profile, sys.path, len(writer)).pickled()
        activity = files.new_activity(waits.HEARTBEAT)._replace(
            planned=int(state.plan.wanted.sum())
        )
        save(pickled, files.submission)
        try:
            if launch.client_job(profile):
                job = launch.start_job(files, activity.id, profile)
                activity = activity._replace(stage="queued", job=job)
            else:
                activity = activity.in_process(launch.start_process(files, activity.id))
            files.write(activity)
        except BaseException:
            files.submission.unlink()
            raise
    if not isinstance(profile, Local) and not activity.job:
        _await_cluster(files, profile.connect_timeout + waits.BACKGROUND_START)
    name = shlex.quote(str(store))
    return store, [
        *(f"{change}: {request.on_change}" for change in state.changes),
        *plan.notes,
        *state.notes,
        describe_work(state, store),
        f"submitted: {activity.place}",
        f"  to follow it:    sweep status {name} --watch",
        f"  to wait for it:  sweep wait {name}",
        f"  to stop it:      sweep stop {name}",
    ]


def _await_cluster(files: SweepFiles, seconds: float) -> None:
    """Wait at most so long for the client to reach its cluster, and raise its error if it fails."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and (sighting := files.observe()):
        activity = sighting.activity
        if sighting.is_dead:
            raise SweepError("\n".join(["the sweep has died as it started:", *files.output()]))
        if activity.error:
            raise (InputError if activity.exit_code == 2 else SweepError)(activity.error)
        if activity.stage != "starting":
            return
        time.sleep(waits.ACTIVITY_POLL)
