"""A scheduler and workers on hosts that are reached by SSH.

Dask's SSHCluster stops reading a host's output once it has started, knows that it has only from
its log, and puts the whole configuration on the command line.
"""

import asyncio
import contextlib
import inspect
import json
import os
import shlex
import sys
import threading
from collections import deque
from collections.abc import Iterator
from typing import Any

import dask
from distributed import Security

from sweep._common.errors import InputError, SweepError
from sweep._engine.clusters import ssh_host
from sweep._engine.clusters.cluster import (
    CLOSING_SECONDS,
    LOOPBACK,
    Started,
    Work,
    client_security,
    extra,
)
from sweep._engine.clusters.profiles import Ssh

_BOOT = "import json,sys; o=json.loads(sys.stdin.readline()); exec(o.pop('source')); main(o)"
_MARKER = "proxsweep has started "
_JOINING_SECONDS = 60  # for a worker to reach the scheduler
_STARTING_SECONDS = 90  # that, and the imports, which are slow from a network disk
_LINES_KEPT, _LINE_LENGTH = 6, 500


class _Host:
    """One command on one host."""

    def __init__(self, name: str, profile: Ssh) -> None:
        self.name, self._profile = name, profile
        self._connection: Any = None
        self._lines: deque[str] = deque(maxlen=_LINES_KEPT)
        self.has_ended = False

    @property
    def last_words(self) -> str:
        return "".join(f"\n  {line}" for line in list(self._lines)) or " it printed nothing"

    async def start(self, options: dict[str, Any], scheduler: str | None) -> str:
        """The address of what it has started."""
        profile, what = self._profile, "workers" if scheduler else "the scheduler"
        asyncssh = extra("asyncssh", "ssh")
        order = {
            "source": inspect.getsource(ssh_host),
            "config": dask.config.serialize(dask.config.global_config),
            "marker": _MARKER,
            "options": options,
            "scheduler": scheduler,
        }
        patience = {"connect_timeout": profile.connect_timeout, "keepalive_interval": 30}
        try:
            self._connection = await asyncssh.connect(
                self.name, **patience | profile.connect_options
            )
            self._process = await self._connection.create_process(
                f"{profile.python or shlex.quote(sys.executable)} -c {shlex.quote(_BOOT)}",
                stderr=asyncssh.STDOUT,
                errors="replace",
            )
        except (OSError, asyncssh.Error) as error:
            why = str(error) or f"no answer within {profile.connect_timeout:g} s"
            raise InputError(f"cannot connect to {self.name} by SSH: {why}") from None
        with contextlib.suppress(OSError):  # its output will say why it has ended
            self._process.stdin.write(json.dumps(order) + "\n")
        address: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        self._draining = asyncio.create_task(self._drain(address))
        limit = profile.connect_timeout + _STARTING_SECONDS
        await asyncio.wait([address], timeout=limit)
        if address.done() and (found := address.result()):
            return found
        how = "did not start" if address.done() else f"did not start within {limit:g} s"
        raise InputError(f"{what} on {self.name} {how}:{self.last_words}")

    async def _drain(self, address: "asyncio.Future[str | None]") -> None:
        rest = ""
        with contextlib.suppress(Exception):  # the connection was lost
            while text := await self._process.stdout.read(2**16):
                *lines, rest = (rest[-_LINE_LENGTH:] + text).split("\n")
                for line in () if address.done() else lines:
                    if line.startswith(_MARKER):
                        address.set_result(line.removeprefix(_MARKER).strip())
                self._lines.extend(line[:_LINE_LENGTH] for line in lines if line.strip())
        self._lines.extend(filter(None, [rest[:_LINE_LENGTH]]))
        self.has_ended = True
        if not address.done():
            address.set_result(None)

    async def close(self) -> None:
        if hasattr(self, "_draining"):
            with contextlib.suppress(OSError):
                self._process.stdin.write_eof()
            await asyncio.wait([self._draining], timeout=CLOSING_SECONDS - 0.5)
            with contextlib.suppress(OSError):
                self._process.kill()
        if self._connection:
            self._connection.close()


@contextlib.contextmanager
def started(profile: Ssh) -> Iterator[Started]:
    extra("asyncssh", "ssh")
    security = _security(profile)
    head, hosts = _Host(profile.scheduler, profile), [_Host(h, profile) for h in profile.hosts]
    scheduler = {"host": profile.scheduler, "port": 0, "dashboard_address": LOOPBACK}
    worker = {"n_workers": profile.workers, "nthreads": 1, "dashboard_address": LOOPBACK}
    worker["death_timeout"] = _JOINING_SECONDS
    if "security" in profile.scheduler_options:
        worker["security"] = profile.scheduler_options["security"]

    async def start() -> str:
        address = await head.start(scheduler | profile.scheduler_options, None)
        await asyncio.gather(*(h.start(worker | profile.worker_options, address) for h in hosts))
        return address

    async def stop() -> None:
        for task in asyncio.all_tasks():
            if task.get_coro().__name__ == "start":  # type: ignore[union-attr]
                task.cancel()
        await asyncio.gather(*(host.close() for host in (*hosts, head)))
        await asyncio.sleep(0.05)  # for the goodbyes to be sent
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()

    def tend(_work: Work) -> str:
        if len(ended := [host for host in hosts if host.has_ended]) == len(hosts):
            raise SweepError(
                "the workers on every host have ended, or their connections have. The results so "
                f"far are in the store. The last from {ended[0].name}:{ended[0].last_words}"
            )
        return f"lost: {', '.join(host.name for host in ended)}" if ended else ""

    loop = asyncio.new_event_loop()
    (thread := threading.Thread(target=loop.run_forever, daemon=True)).start()
    try:
        yield Started(asyncio.run_coroutine_threadsafe(start(), loop).result(), security, tend)
    finally:
        with contextlib.suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(stop(), loop).result(CLOSING_SECONDS)
        loop.call_soon_threadsafe(loop.stop)
        thread.join(1)
        if not thread.is_alive():
            loop.close()


def _security(profile: Ssh) -> Security | None:
    """The client's. It shows the scheduler's or a worker's certificate if it has none."""
    if profile.tls:
        return client_security(profile.tls)
    given = profile.worker_options.get("security", {}) | profile.scheduler_options.get(
        "security", {}
    )
    if not given:
        return None
    role = next((r for r in ("client", "scheduler", "worker") if f"tls_{r}_cert" in given), None)
    own = {f"tls_client_{part}": given.get(f"tls_{role}_{part}") for part in ("cert", "key")}
    security: Any = Security(**given | (own if role else {}))
    for path in security.tls_ca_file, security.tls_client_cert, security.tls_client_key:
        if path and "\n" not in path and not os.path.isfile(path):
            raise InputError(
                f"the profile's TLS file {path} is not on this machine; name the client's own "
                "files under `tls`"
            )
    return security
