"""How the client calls the scheduler and the workers without ever blocking on one of them.

Dask's blocking calls would hang a sweep on one frozen machine. So each call is started on the event
loop of the Dask `Client`, and its result is looked at later.

The functions that are sent are closures, which are pickled by value and import proxsweep only when
they run. So the scheduler, which unpickles tasks, needs only Dask.
"""

import asyncio
import concurrent.futures
import contextlib
from collections.abc import Callable
from importlib import import_module
from typing import Any

from distributed import Client

from sweep._common.errors import SweepError

PendingCall = concurrent.futures.Future[Any]


def start_call(client: Client, call: Callable[..., Any], *arguments: Any) -> PendingCall:
    """Start a coroutine function on the client's event loop, and return at once."""
    loop: Any = client.loop
    if client.status != "running" or loop is None:
        raise scheduler_lost()
    return asyncio.run_coroutine_threadsafe(call(*arguments), loop.asyncio_loop)


def wait_for_call(call: PendingCall, seconds: float) -> None:
    """Wait at most so long for a call to end, in whatever way."""
    with contextlib.suppress(TimeoutError, concurrent.futures.CancelledError):
        call.exception(seconds)


def has_succeeded(call: PendingCall) -> bool:
    """Return whether a call, which must have ended, gave a result and not an error."""
    return not call.cancelled() and call.exception() is None


def scheduler_lost() -> SweepError:
    """Return the error for a scheduler that has gone or is frozen."""
    return SweepError(
        "the scheduler has stopped answering. The results so far are in the store, and the same "
        "command carries on from them."
    )


def on_worker(function: str) -> Callable[..., Any]:
    """Wrap a function of `worker.jobs` for `Client.run`, in a thread so that heartbeats go on."""

    async def call(*arguments: Any, dask_worker: Any) -> Any:
        jobs = await asyncio.to_thread(import_module, "sweep._engine.worker.jobs")
        return await asyncio.to_thread(getattr(jobs, function), dask_worker, *arguments)

    return call


def batch_task() -> Callable[..., Any]:
    """Wrap `worker.tasks.run_batch` for `Client.submit`."""

    def run_batch(*arguments: Any) -> Any:
        return import_module("sweep._engine.worker.tasks").run_batch(*arguments)

    return run_batch
