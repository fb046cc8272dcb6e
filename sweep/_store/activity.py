"""The files in which a store's latest sweep says what it is doing, and whether it is still alive.

The sweep replaces its `Activity` at every heartbeat, and appends its output to a log. Others ask it
to stop through a further file. So all of this works from any machine that sees the folder, even if
file locks do not reach it. The files are no part of a commit. They lie in the folder of the array
`status`, where zarr does not look, and `merge` and `export` do not copy them.
"""

import contextlib
import functools
import json
import os
import socket
import time
import uuid
from pathlib import Path
from typing import Literal, NamedTuple

import psutil

from sweep._common import slurm
from sweep._common.errors import InputError

# A sweep on another machine is suspect once its last heartbeat seems this many periods old, and
# dead if none comes in so many more. Higher values outlast longer stalls, and show a death later.
_SILENT_PERIODS, _WATCHED_PERIODS = 15, 5
_START_TOLERANCE = 2.0  # seconds by which the system may revise a process's time of creation
_TAIL_BYTES = 2**20  # of the log that are read; more would show more of a very long output


class Activity(NamedTuple):
    """What a sweep has last said of itself.

    Attributes:
        id: Tells the sweep from others. It stays when the client's batch job is renewed.
        store: The store's real path, by which a copy of the store can be recognised.
        period: The seconds between heartbeats.
        stage: "queued" while a batch job has yet to start, and "starting" until there is a cluster.
        process_space: Tells apart the machines and containers that number their own processes.
        created: When the process was created, by its machine's clock, as is `written`.
        job: The id of the Slurm job in which the client runs, if it does.
        spent: The seconds for which its clients have run, all together.
        planned: The number of runs that the study had when it was submitted.
        progress: The counts of its runs and the time left, in words.
        running: The name and the seconds so far of the runs in flight, from the longest down.
        more_running: The number of those that are not listed.
        closing: The offset in the log of the closing output, once that has begun.
        error: The message of the error that has ended it, if any.
    """

    id: str
    store: str
    period: float
    stage: Literal["queued", "starting", "running", "ended"] = "starting"
    host: str = ""
    process_space: str = ""
    pid: int = 0
    created: float = 0.0
    job: str = ""
    written: float = 0.0
    spent: float = 0.0
    planned: int = 0
    progress: str = ""
    running: list[tuple[str, float]] = []
    more_running: int = 0
    closing: int | None = None
    exit_code: int = 0
    error: str = ""

    @property
    def place(self) -> str:
        """Where the sweep is, in words."""
        if self.stage == "queued":
            return f"Slurm job {self.job}, in the queue"
        process = f"process {self.pid} on {self.host}"
        return f"Slurm job {self.job}, {process}" if self.job else process

    def in_process(self, pid: int) -> "Activity":
        """Return the same activity, as that of a process on this machine."""
        return self._replace(
            host=socket.gethostname(),
            process_space=_process_space(),
            pid=pid,
            created=_creation_time(pid) or 0.0,
        )


class Sighting(NamedTuple):
    """A sweep's activity, and whether it is alive. `remark` is what else has been found out."""

    activity: Activity
    is_alive: bool
    remark: str = ""

    @property
    def is_dead(self) -> bool:
        """Whether the sweep has gone without saying that it has ended."""
        return not self.is_alive and self.activity.stage != "ended"


class SweepFiles:
    """The paths of these files in one store, and the ways to read and write them."""

    def __init__(self, store: Path) -> None:
        self.store = store.resolve()
        self.activity, self.log, self.stop_request, self.submission = (
            self.store / "status" / f"sweep.{kind}" for kind in ("json", "log", "stop", "pickle")
        )

    def new_activity(self, period: float) -> Activity:
        """Clear away an earlier sweep's files, and return the activity of a new one, unwritten."""
        for path in self.log, self.stop_request, self.submission:
            path.unlink(missing_ok=True)
        return Activity(uuid.uuid4().hex, str(self.store), period)

    def read(self) -> Activity | None:
        """Return the activity, unless there is none, or it was copied from another store."""
        try:
            fields = json.loads(self.activity.read_bytes())
            found = Activity(**{k: v for k, v in fields.items() if k in Activity._fields})
        except (OSError, ValueError, TypeError, AttributeError):
            return None
        is_copy = os.path.exists(found.store) and not self.store.samefile(found.store)
        return None if is_copy else found

    def write(self, activity: Activity) -> None:
        """Replace the activity by one rename."""
        # `Writer.repair` would delete a draft whose name ends in .partial.
        draft = self.activity.with_suffix(f".{os.getpid()}.draft")
        draft.write_text(json.dumps(activity._replace(written=time.time())._asdict()))
        draft.replace(self.activity)

    def append_output(self, text: str) -> None:
        """Add to the log. A full disk is left for the next commit to report."""
        with contextlib.suppress(OSError), self.log.open("ab") as log:
            log.write(text.encode(errors="backslashreplace"))

    def output(self, start: int = 0) -> list[str]:
        """Return the lines of the log from an offset on."""
        try:
            with self.log.open("rb") as log:
                log.seek(max(start, log.seek(0, os.SEEK_END) - _TAIL_BYTES))
                return log.read().decode(errors="replace").splitlines()
        except OSError:
            return []

    def is_asked_to_stop(self, sweep_id: str) -> bool:
        """Return whether there is a request for this sweep to stop."""
        try:
            return self.stop_request.read_text() == sweep_id
        except OSError:
            return False

    def observe(self) -> Sighting | None:
        """Return the state of the latest sweep, if any. It takes some seconds for a silent one."""
        while activity := self.read():
            sighting = self._judge(activity)
            if not sighting.is_dead or self.read() == activity:  # it may have just ended or moved
                return sighting
        return None

    def refuse_if_held(self, name: object, own_id: str = "") -> None:
        """Raise InputError if a sweep other than this one is alive. `name` is the store's."""
        sighting = self.observe()
        if sighting and sighting.is_alive and sighting.activity.id != own_id:
            raise InputError(
                f"another sweep is writing to {name}: {sighting.activity.place}. Use "
                f"`sweep wait {name}` or `sweep stop {name}` first"
            )

    def _judge(self, activity: Activity) -> Sighting:
        """Ask Slurm about a queued sweep and the system about a local one, or else time it."""
        if activity.stage == "ended":
            return Sighting(activity, False)
        if activity.stage == "queued":
            if (state := slurm.job_state(activity.job)) is None:
                return Sighting(activity, True, "Slurm cannot be asked from here")
            has_ended = state in (*slurm.FINAL_STATES, slurm.FORGOTTEN)
            return Sighting(activity, not has_ended, state)
        age = (time.time() - activity.written) / activity.period
        is_recent = -1 < age < _SILENT_PERIODS
        if activity.process_space == _process_space():
            if (created := _creation_time(activity.pid)) is None:
                return Sighting(activity, False)
            if abs(created - activity.created) < _START_TOLERANCE:
                return Sighting(activity, True, "" if is_recent else "silent, or suspended")
        # The clocks may differ, so an age proves no death. Only a lack of further heartbeats does.
        if not is_recent:
            deadline = time.monotonic() + _WATCHED_PERIODS * activity.period
            while (latest := self.read()) == activity and time.monotonic() < deadline:
                time.sleep(activity.period / 4)
            if latest is None or latest == activity:
                return Sighting(activity, False)
            activity = latest
        return Sighting(activity, activity.stage != "ended")


def _creation_time(pid: int) -> float | None:
    """Return when a process was created, or None if it has ended, or 0 if we may not know."""
    try:
        process = psutil.Process(pid)
        return None if process.status() == psutil.STATUS_ZOMBIE else float(process.create_time())
    except psutil.NoSuchProcess:
        return None
    except psutil.AccessDenied:
        return 0.0


@functools.cache
def _process_space() -> str:
    """Return a name that two processes share only if each can look the other up by its pid."""
    parts = [socket.gethostname()]
    with contextlib.suppress(OSError, AttributeError):  # these are Linux's
        parts.append(str(os.getuid()))  # /proc may hide the processes of other users
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(os.readlink("/proc/self/ns/pid"))
    return " ".join(parts)
