"""A sweep from start to end."""

import contextlib
import os
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from distributed import Client

from sweep._common.errors import InputError, SweepError
from sweep._common.text import plural
from sweep._engine.client.agenda import Agenda
from sweep._engine.client.books import Books
from sweep._engine.client.crew import Crew
from sweep._engine.client.dispatch import Dispatcher
from sweep._engine.client.progress import Progress
from sweep._engine.client.recorder import Recorder
from sweep._engine.client.shipment import Shipment
from sweep._engine.client.signals import Interruption
from sweep._engine.clusters import profiles
from sweep._engine.clusters.connect import connected, described
from sweep._engine.clusters.local import local_memory
from sweep._resume.pruning import Pruned
from sweep._resume.reconcile import OnChange, Reconciliation, check_on_change
from sweep._resume.revision import revision
from sweep._store.cubes import load
from sweep._store.table import StorePathLike, local_path
from sweep._store.writer import Writer
from sweep._study.plan import Plan
from sweep._study.planner import StudyLike, make_plan


def run(
    study: StudyLike,
    out: StorePathLike | None = None,
    *,
    cluster: str | Client | None = None,
    cluster_file: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    on_change: OnChange = "refuse",
    fail_fast: bool = False,
    progress: bool = True,
) -> xr.DataTree:
    """Compute the runs of a study that a store lacks, and return `load` of that store.

    Args:
        study: A study file, the name of a built-in study, a dict or a `Study`.
        out: The store; by default NAME.zarr in the current folder.
        cluster: A profile of cluster.yaml, a scheduler's address, or a Client, which stays open.
        cluster_file: The file of profiles, if it is not a cluster.yaml in a usual place.
        workers: Replaces the profile's number of workers.
        overrides: Values that replace the study's, such as {"eps": [0.1], "mine.step": 1}.
        on_change: What to do with stored runs whose code or input files have changed since:
            "refuse" to go on, "keep" them, or "recompute" them.
        fail_fast: Raise `SweepError` at the first run that ends in `error` or `lost`.
        progress: Whether to report on stderr.
    """
    plan = make_plan(study, overrides)
    store = store_path(plan, out)
    chosen = choose_cluster(plan, cluster, cluster_file, workers)
    carry_out(plan, store, chosen, on_change, fail_fast, progress)
    return load(store)


def store_path(plan: Plan, out: StorePathLike | None) -> Path:
    return local_path(out if out is not None else f"{plan.name}.zarr")


def choose_cluster(
    plan: Plan,
    cluster: str | Client | None,
    file: str | os.PathLike[str] | None,
    workers: int | None,
) -> profiles.Profile | Client:
    if isinstance(cluster, Client):
        if workers is not None:
            profiles.with_workers(cluster, workers)
        if cluster.status != "running":
            raise InputError(f"the Client is {cluster.status}")
        return cluster
    cluster = getattr(cluster, "scheduler_address", cluster)
    if not isinstance(cluster, str | None):
        raise InputError(f"cluster is a profile's name, an address or a Client, not {cluster!r}")
    profile = profiles.choose(cluster, file, plan.folder)
    if workers is not None:
        profile = profiles.with_workers(profile, workers)
    if isinstance(profile, profiles.Local):
        plan.too_large(local_memory(profile))
    return profile


def carry_out(
    plan: Plan,
    store: Path,
    cluster: profiles.Profile | Client,
    on_change: OnChange,
    fail_fast: bool,
    show_progress: bool,
) -> Counter[str]:
    """Returns how the runs that it computed ended. Ctrl-C and SIGTERM raise KeyboardInterrupt."""
    check_on_change(on_change)
    with contextlib.ExitStack() as stack:
        writer = stack.enter_context(contextlib.closing(Writer(store)))
        state = Reconciliation(plan, writer, on_change)
        left, total = int(state.open.sum()), int(state.plan.wanted.sum())
        progress = stack.enter_context(Progress(state.plan, left, quiet=not show_progress))
        for change in state.changes:
            progress.say(f"{change}: {on_change}")
        for remark in (*plan.remarks, *state.remarks):
            progress.say(remark)
        if state.undertimed and on_change != "recompute":
            progress.say(
                f"{plural(state.undertimed, 'stored run')} had fewer timings than `repeats` asks "
                "for; --on-change recompute times them again"
            )
        progress.say(
            f"{plan.name}: {plural(total, 'run')}, {total - left:,} done, "
            f"{left:,} to do; store {store}"
        )
        if not left:
            _apply(state, writer)
            return progress.counts
        agenda, shipment = Agenda(state), Shipment(state.plan)
        own_files = [
            *shipment.sources,
            *filter(os.path.isfile, [os.path.abspath(os.path.expanduser(plan.source or ""))]),
        ]
        git = revision(plan.folder, own_files)

        def open_books(pruned: list[Pruned]) -> Books:
            _apply(state, writer)  # only now do runs that are to be repeated leave the store
            books = Books(agenda, Recorder(writer, state, git), progress, state.pruning)
            books.prune(pruned)
            return books

        if sum(len(runs) for runs, _ in state.pruned) == left:
            open_books(state.pruned).recorder.flush()
            return progress.counts
        interruption = stack.enter_context(Interruption())

        @contextlib.contextmanager
        def waiting() -> Iterator[None]:
            with interruption.at_once(), progress.waiting("the cluster to start"):
                yield

        joined = stack.enter_context(connected(cluster, waiting))
        progress.say(f"cluster: {described(cluster, joined.client)}")
        crew = Crew(joined.client, shipment, progress.say)
        stack.callback(crew.release)
        while not crew.has_assembled:
            if interruption():
                raise KeyboardInterrupt
            time.sleep(0.002)
            crew.update()
            progress.show(agenda, 0)
        books = open_books([*state.pruned, *plan.too_large(shipment.memory or float("inf"))])
        Dispatcher(joined, crew, shipment.name, books).run(interruption, fail_fast=fail_fast)
        if interruption():
            raise KeyboardInterrupt  # so that the cluster is closed in haste
        return progress.counts


def _apply(state: Reconciliation, writer: Writer) -> None:
    try:
        state.apply(writer)
    except OSError as error:
        raise SweepError(f"cannot write to {writer.path}: {error.strerror or error}") from None
