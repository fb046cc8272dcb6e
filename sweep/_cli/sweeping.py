"""What the command does in a sweep's client, in the foreground and in the background alike."""

import atexit
import contextlib
import io
import os
import sys
import threading
from typing import TYPE_CHECKING, TextIO

from sweep._common.errors import INTERRUPTED
from sweep._engine.client.heartbeat import Heartbeat
from sweep._engine.client.request import Request

if TYPE_CHECKING:
    from distributed import Client

    from sweep._engine.client.snapshot import Snapshot
    from sweep._engine.clusters.profiles import Profile
    from sweep._study.plan import Plan

# After Ctrl-C, Dask has this long to shut down. More would be tidier, but keep the user waiting.
_SHUTDOWN_SECONDS = 2


def sweep_and_report(
    request: Request,
    plan: "Plan",
    cluster: "Profile | Client",
    heartbeat: Heartbeat,
    started: float,
    snapshot: "Snapshot | None" = None,
    *,
    details: bool = False,
) -> int:
    """Make the runs, print the store's status and the study's analyses, and return an exit code."""
    from sweep._cli import views
    from sweep._engine.client.run import exit_code, run_plan, store_path

    store, policy = store_path(plan, request.out), request.on_change
    counts = run_plan(
        plan, store, cluster, policy, request.fail_fast, True, started, heartbeat, snapshot
    )
    heartbeat.update(stage="running", exit_code=exit_code(counts))  # it may have needed no cluster
    with contextlib.redirect_stdout(_Copied(sys.stdout, heartbeat)):
        views.conclusion(store, details=details)
    return exit_code(counts)


class _Copied(io.TextIOBase):
    """A stream that passes text on, and has it copied to the sweep's log."""

    def __init__(self, stream: TextIO, heartbeat: Heartbeat) -> None:
        self._stream, self._heartbeat = stream, heartbeat

    def write(self, text: str) -> int:
        self._heartbeat.copy_output(text)
        return self._stream.write(text)


def exit_promptly(code: int = INTERRUPTED) -> None:
    """Run the other exit hooks under a time limit, and end the process.

    Dask would otherwise wait for a frozen peer, both in its exit hooks and in `__del__`.
    """
    sys.stdout.flush()
    timer = threading.Timer(_SHUTDOWN_SECONDS, os._exit, [code])
    timer.daemon = True
    timer.start()
    atexit.unregister(exit_promptly)
    atexit._run_exitfuncs()
    os._exit(code)
