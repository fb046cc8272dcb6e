"""The interface between a sweep and every kind of cluster, and the helpers that those share.

Each kind has a context manager `start(profile)`, which yields an `Endpoint` and stops the cluster
on exit. `connect` turns that into a `Cluster`, by attaching a Dask client.
"""

import contextlib
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from distributed import Client, Security

from sweep._common.errors import InputError

LOOPBACK = "127.0.0.1:0"  # any free port; Dask's dashboards would otherwise listen to everyone


class Workload(NamedTuple):
    """How far a sweep has come."""

    seconds: float | None  # predicted for all the runs that are left together; None if unknown
    batches: int  # that are left
    completed: int  # the runs so far that were not lost


# A sweep calls this every second. It may resize the cluster. It returns a note for the progress
# line, or raises SweepError if the cluster cannot go on.
Monitor = Callable[[Workload], str]


class Endpoint(NamedTuple):
    """A cluster that has been started, and how to connect to it."""

    target: Any  # a Dask cluster object, or a scheduler's address
    security: Security | None = None
    monitor: Monitor = lambda _work: ""


class Cluster(NamedTuple):
    """A cluster that a sweep is connected to."""

    client: Client
    may_adapt: bool  # Dask may be sizing it by the tasks that wait
    monitor: Monitor = lambda _work: ""


def close_quietly(resource: Any, seconds: float) -> None:
    """Close a Dask client or cluster, ignoring errors, since it may be gone already."""
    with contextlib.suppress(Exception):
        resource.close(timeout=seconds)


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or raise InputError with the extra that provides it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        message = f"this profile needs {module}: install proxsweep's extra [{extra}]"
        raise InputError(message) from None
