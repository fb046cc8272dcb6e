"""Calls to the scheduler, made on the client's own loop so that no frozen peer blocks a sweep."""

import asyncio
import concurrent.futures
import contextlib
from collections.abc import Awaitable, Callable
from typing import Any

from distributed import Client

from sweep._common.errors import SweepError

Pending = concurrent.futures.Future[Any]


def soon(client: Client, call: Callable[..., Awaitable[Any]], *arguments: Any) -> Pending:
    async def made() -> Any:
        return await call(*arguments)

    loop: Any = client.loop
    if client.status != "running" or loop is None:
        raise vanished()
    return asyncio.run_coroutine_threadsafe(made(), loop.asyncio_loop)


def has_ended(pending: Pending, patience: float) -> bool:
    with contextlib.suppress(TimeoutError, concurrent.futures.CancelledError):
        pending.exception(patience)
    return pending.done()


def vanished() -> SweepError:
    return SweepError(
        "the scheduler has stopped answering. The results so far are in the store, and the same "
        "command carries on from them."
    )
