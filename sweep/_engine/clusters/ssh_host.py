"""Runs on an SSH host, which gets this file as text and so needs only Dask.

It starts a scheduler or workers, and ends with its standard input: when the client closes the
connection, or dies.
"""

import asyncio
import os
import signal
import sys
import threading
import traceback
from typing import Any

_CLOSING_SECONDS = 2.0


async def _serve(order: dict[str, Any]) -> None:
    import distributed

    options, scheduler = order["options"], order["scheduler"]
    if scheduler is None:
        servers: list[Any] = [distributed.Scheduler(**options)]
    else:
        count = options.pop("n_workers")
        servers = [distributed.Nanny(scheduler, **options) for _ in range(count)]
    await asyncio.gather(*servers)
    print(f"\n{order['marker']}{servers[0].address}", flush=True)
    loop = asyncio.get_running_loop()

    def close_at_end_of_input() -> None:
        while os.read(0, 4096):
            pass
        for server in servers:
            asyncio.run_coroutine_threadsafe(server.close(), loop)
        threading.Timer(_CLOSING_SECONDS, _end).start()

    threading.Thread(target=close_at_end_of_input, daemon=True).start()
    await asyncio.gather(*(server.finished() for server in servers))


def _end() -> None:
    """Frozen workers too."""
    import psutil

    for child in psutil.Process().children(recursive=True):
        child.send_signal(signal.SIGKILL)
    os._exit(0)


def main(order: dict[str, Any]) -> None:
    os.environ["DASK_INTERNAL_INHERIT_CONFIG"] = order["config"]
    try:
        asyncio.run(_serve(order))
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
        os._exit(1)
    os._exit(0)
