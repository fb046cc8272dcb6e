"""The program that starts a Dask scheduler, or workers, on a host that is reached by SSH.

The host gets this file as text, and so needs only Dask. The program ends with its standard input:
when the client closes the connection, or dies.

Its `settings` are Dask's serialised `config`, the `options` for each server, the address of the
`scheduler` (None to start one), and a `marker` to print before the address once it has started.
"""

import asyncio
import contextlib
import os
import sys
import threading
import traceback
from typing import Any

_CLOSING_SECONDS = 2.0  # for the servers to close in good order, before they are killed


async def _serve(settings: dict[str, Any]) -> None:
    """Start the servers, and return when they have closed."""
    import distributed  # only once its configuration is in the environment

    options, scheduler = settings["options"], settings["scheduler"]
    if scheduler is None:
        servers: list[Any] = [distributed.Scheduler(**options)]
    else:
        count = options.pop("n_workers")
        servers = [distributed.Nanny(scheduler, **options) for _ in range(count)]
    await asyncio.gather(*servers)
    print(f"\n{settings['marker']}{servers[0].address}", flush=True)
    loop = asyncio.get_running_loop()

    def close_at_end_of_input() -> None:
        while os.read(0, 4096):
            pass
        for server in servers:
            asyncio.run_coroutine_threadsafe(server.close(), loop)
        threading.Timer(_CLOSING_SECONDS, _kill_all).start()

    threading.Thread(target=close_at_end_of_input, daemon=True).start()
    await asyncio.gather(*(server.finished() for server in servers))


def _kill_all() -> None:
    """End this process and all that it has started, even workers that are frozen."""
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):  # it has ended since it was listed
            child.kill()
    os._exit(0)


def main(settings: dict[str, Any]) -> None:
    """Serve, and exit without waiting for any thread that Dask has left."""
    os.environ["DASK_INTERNAL_INHERIT_CONFIG"] = settings["config"]
    try:
        asyncio.run(_serve(settings))
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
        os._exit(1)
    os._exit(0)
