"""Starts a scheduler and workers on hosts that are reached by SSH.

Each host runs the program `ssh_host`, which it gets on its standard input, and which ends when that
is closed. The connections live on an event loop in a thread of their own.

Dask's SSHCluster is not used, because it stops reading a host's output once the host has started,
learns of that start only from its log, and puts the whole configuration on the command line.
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
from sweep._engine import waits
from sweep._engine.clusters import ssh_host
from sweep._engine.clusters.cluster import LOOPBACK, Endpoint, Workload, import_extra
from sweep._engine.clusters.profiles import Ssh

_LINES_KEPT, _LINE_LENGTH = 6, 500  # of a host's last output, to be quoted in an error

_BOOTSTRAP = "import json,sys; o=json.loads(sys.stdin.readline()); exec(o.pop('source')); main(o)"
_MARKER = "proxsweep has started "  # a host prints this before the address of what it has started


class _Host:
    """The program `ssh_host` on one host, and the connection to it."""

    def __init__(self, name: str, profile: Ssh) -> None:
        self.name, self._profile = name, profile
        self._connection: Any = None
        self._reading: asyncio.Task[None] | None = None
        self._lines: deque[str] = deque(maxlen=_LINES_KEPT)
        self.has_ended = False

    @property
    def last_output(self) -> str:
        """The last lines that the host has printed, as the end of a message."""
        return "".join(f"\n  {line}" for line in list(self._lines)) or " it printed nothing"

    async def start(self, options: dict[str, Any], scheduler: str | None) -> str:
        """Start workers for the `scheduler` at this address, or a scheduler if that is None.

        Returns the address of the new scheduler, or of the first worker's nanny.
        """
        profile, what = self._profile, "workers" if scheduler else "the scheduler"
        asyncssh = import_extra("asyncssh", "ssh")
        settings = {
            "source": inspect.getsource(ssh_host),
            "config": dask.config.serialize(dask.config.global_config),
            "marker": _MARKER,
            "options": options,
            "scheduler": scheduler,
        }
        limits = {"connect_timeout": profile.connect_timeout, "keepalive_interval": waits.KEEPALIVE}
        try:
            self._connection = await asyncssh.connect(self.name, **limits | profile.connect_options)
            self._process = await self._connection.create_process(
                f"{profile.python or shlex.quote(sys.executable)} -c {shlex.quote(_BOOTSTRAP)}",
                stderr=asyncssh.STDOUT,
                errors="replace",
            )
        except (OSError, asyncssh.Error) as error:
            why = str(error) or f"no answer within {profile.connect_timeout:g} s"
            raise InputError(f"cannot connect to {self.name} by SSH: {why}") from None
        with contextlib.suppress(OSError):  # its output will say why it has ended
            self._process.stdin.write(json.dumps(settings) + "\n")
        address: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        self._reading = asyncio.create_task(self._read_output(address))
        limit = profile.connect_timeout + waits.SSH_START
        await asyncio.wait([address], timeout=limit)
        if address.done() and (found := address.result()):
            return found
        how = "did not start" if address.done() else f"did not start within {limit:g} s"
        raise InputError(f"{what} on {self.name} {how}:{self.last_output}")

    async def _read_output(self, address: "asyncio.Future[str | None]") -> None:
        """Keep the program's last lines. Set `address` to what it announces, or None at its end."""
        rest = ""
        with contextlib.suppress(Exception):  # the connection was lost
            while text := await self._process.stdout.read(2**16):
                *lines, rest = (rest[-_LINE_LENGTH:] + text).split("\n")
                for line in lines:
                    if line.startswith(_MARKER) and not address.done():
                        address.set_result(line.removeprefix(_MARKER).strip())
                self._lines.extend(line[:_LINE_LENGTH] for line in lines if line.strip())
        self._lines.extend(filter(None, [rest[:_LINE_LENGTH]]))
        self.has_ended = True
        if not address.done():
            address.set_result(None)

    async def close(self) -> None:
        """Close the program's input, which ends it, and kill it if that takes too long."""
        if self._reading:
            with contextlib.suppress(OSError):
                self._process.stdin.write_eof()
            await asyncio.wait([self._reading], timeout=waits.SSH_EXIT)
            with contextlib.suppress(OSError):
                self._process.kill()
        if self._connection:
            self._connection.close()


@contextlib.contextmanager
def start(profile: Ssh) -> Iterator[Endpoint]:
    """Start the scheduler and then all workers, and stop them on exit."""
    security = _security(profile)
    head, hosts = _Host(profile.scheduler, profile), [_Host(h, profile) for h in profile.hosts]
    scheduler = {"host": profile.scheduler, "port": 0, "dashboard_address": LOOPBACK}
    worker = {"n_workers": profile.workers, "nthreads": 1, "dashboard_address": LOOPBACK}
    worker["death_timeout"] = waits.SSH_JOIN
    if "security" in profile.scheduler_options:
        worker["security"] = profile.scheduler_options["security"]
    starting: list[asyncio.Task[str]] = []

    async def start_all() -> str:
        """Start the scheduler and then the hosts, and return the scheduler's address."""
        starting.append(loop.create_task(head.start(scheduler | profile.scheduler_options, None)))
        address, options = await starting[0], worker | profile.worker_options
        starting.extend(loop.create_task(host.start(options, address)) for host in hosts)
        await asyncio.gather(*starting)
        return address

    async def stop_all() -> None:
        for task in starting:
            task.cancel()
        await asyncio.gather(*(host.close() for host in (*hosts, head)))
        await asyncio.sleep(waits.SSH_DISCONNECT)
        for other in asyncio.all_tasks() - {asyncio.current_task()}:
            other.cancel()

    def monitor(_work: Workload) -> str:
        """Name the hosts that have ended, or raise SweepError if all have."""
        ended = [host for host in hosts if host.has_ended]
        if len(ended) == len(hosts):
            raise SweepError(
                "the workers on every host have ended, or their connections have. The results so "
                f"far are in the store. The last from {ended[0].name}:{ended[0].last_output}"
            )
        return f"lost: {', '.join(host.name for host in ended)}" if ended else ""

    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    try:
        address = asyncio.run_coroutine_threadsafe(start_all(), loop).result()
        yield Endpoint(address, security, monitor)
    finally:
        with contextlib.suppress(TimeoutError):
            asyncio.run_coroutine_threadsafe(stop_all(), loop).result(waits.CLUSTER_CLOSE)
        loop.call_soon_threadsafe(loop.stop)
        thread.join(waits.CLIENT_CLOSE)
        if not thread.is_alive():
            loop.close()


def _security(profile: Ssh) -> Security | None:
    """Return the client's TLS settings: those of `tls`, or else those in the servers' options.

    A client that has no certificate of its own there presents the scheduler's or a worker's.
    """
    if profile.tls:
        return profile.tls.security()
    given = profile.worker_options.get("security", {})
    given = given | profile.scheduler_options.get("security", {})
    if not given:
        return None
    for role in "client", "scheduler", "worker":
        if f"tls_{role}_cert" in given:
            given |= {f"tls_client_{k}": given.get(f"tls_{role}_{k}") for k in ("cert", "key")}
            break
    security: Any = Security(**given)
    for path in security.tls_ca_file, security.tls_client_cert, security.tls_client_key:
        if path and "\n" not in path and not os.path.isfile(path):  # it may be the contents
            raise InputError(
                f"the profile's TLS file {path} is not on this machine; name the client's own "
                "files under `tls`"
            )
    return security
