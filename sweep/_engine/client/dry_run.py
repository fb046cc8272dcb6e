"""What a sweep would do, without doing it."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from distributed import Client

from sweep._common.text import align_columns, format_duration, plural, printable
from sweep._engine.client.forecast import forecast
from sweep._engine.client.run import choose_cluster, store_path
from sweep._engine.clusters.local import local_workers
from sweep._engine.clusters.profiles import Custom, Jobqueue, Local, Profile, Ssh
from sweep._resume.reconcile import OnChange, check_on_change
from sweep._store.table import StorePathLike
from sweep._study.planner import StudyLike, make_plan


@dataclass(frozen=True, eq=False, repr=False)
class DryRun:
    """Prints as `sweep run --dry-run` does.

    Attributes:
        done: The study's runs that the store has.
        left: Those that it lacks.
        solvers: By label: `done`, `left`, and the solver's own `seconds` left, or NaN.
        seconds: The time that the sweep should take, as (low, middle, high); None if unknown.
        workers: The number of workers that this assumes.
        changes: What differs from the code and files that made the stored runs.
    """

    done: int
    left: int
    solvers: pd.DataFrame
    seconds: tuple[float, float, float] | None
    workers: int
    changes: list[str]
    _lines: list[str]

    def __repr__(self) -> str:
        return printable("\n".join(self._lines))


def dry_run(
    study: StudyLike,
    out: StorePathLike | None = None,
    *,
    cluster: str | Client | None = None,
    cluster_file: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    on_change: OnChange = "refuse",
) -> DryRun:
    """Check a study, and predict what `run` would do with these arguments. Nothing is started."""
    check_on_change(on_change)
    plan = make_plan(study, overrides)
    count = _workers(choose_cluster(plan, cluster, cluster_file, workers))
    outlook = forecast(plan, store_path(plan, out), on_change)
    lines = [
        f"{c}; counted as {'kept' if on_change == 'keep' else 'left'}" for c in outlook.changes
    ]
    lines[:0] = plan.remarks
    lines += [line for each in outlook.solvers for line in each.laws]
    rows, cells = [], [["solver", "done", "left", "solver time left"]]
    for each in outlook.solvers:
        time = math.nan if each.seconds is None else float(np.median(each.seconds))
        rows.append([each.label, each.done, each.left, time])
        said = format_duration(time) if time >= 0 else f"unknown: {each.why_not}"
        cells.append([each.label, f"{each.done:,}", f"{each.left:,}", said])
    solvers = pd.DataFrame(rows, columns=["solver", "done", "left", "seconds"]).set_index("solver")
    done, left = int(solvers["done"].sum()), int(solvers["left"].sum())
    lines += [*align_columns(cells), f"{plural(done, 'run')} done, {left:,} left"]
    seconds = None if left else (0.0, 0.0, 0.0)
    if left and (elapsed := outlook.elapsed(count)) is not None:
        seconds = tuple(elapsed.tolist())
        low, middle, high = map(format_duration, elapsed)
        spread = f" ({low} to {high})" if low != high else ""
        lines.append(f"predicted on {plural(count, 'worker')}: {middle}{spread}")
        lines += ["that is if no more runs are pruned"] * bool(plan.study.harder)
    return DryRun(done, left, solvers, seconds, count, outlook.changes, lines)


def _workers(cluster: Profile | Client) -> int:
    """As far as can be told without connecting."""
    if isinstance(cluster, Client):
        return max(sum(cluster.nthreads().values()), 1)
    if isinstance(cluster, Local):
        return local_workers(cluster)
    if isinstance(cluster, Ssh):
        return cluster.workers * len(cluster.hosts)
    if isinstance(cluster, Jobqueue):
        cores = int(cluster.options.get("cores") or 1)
        return cluster.job_range(cores)[1] * cores
    return int(np.max(cluster.workers or 1)) if isinstance(cluster, Custom) else 1
