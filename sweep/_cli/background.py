"""The program that `submit` starts: the client of one sweep, whose output goes to the store's log.

Its arguments are the store and the sweep's id. It begins its heartbeat before the slow imports.
"""

import os
import signal
import sys
import time
import warnings
from pathlib import Path

import psutil

from sweep._cli.console import say, show_warning
from sweep._cli.sweeping import exit_promptly, sweep_and_report
from sweep._common.errors import INTERRUPTED
from sweep._engine import waits
from sweep._engine.client.heartbeat import Heartbeat
from sweep._store.activity import Activity, SweepFiles


def main(store: Path, sweep_id: str) -> int:
    """Run the sweep that was submitted to a store, and return the exit code."""
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    warnings.showwarning = show_warning
    if (activity := _await_handover(SweepFiles(store), sweep_id)) is None:
        return INTERRUPTED
    try:
        with Heartbeat(store, activity) as heartbeat:
            heartbeat.start()
            return _sweep(heartbeat, activity)
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception:  # the heartbeat has put it in the log
        return 1


def _await_handover(files: SweepFiles, sweep_id: str) -> Activity | None:
    """Return the sweep's activity once it names this client, or None if the sweep is over."""
    deadline = time.monotonic() + waits.HANDOVER
    while time.monotonic() < deadline and files.store.exists():
        if (activity := files.read()) and activity.id == sweep_id:
            if activity.stage == "ended":
                break
            if activity.job in ("", os.environ.get("SLURM_JOB_ID")):
                return activity
        time.sleep(waits.ACTIVITY_POLL)
    return None


def _sweep(heartbeat: Heartbeat, activity: Activity) -> int:
    """Sweep until the end or, in a batch job, until it is time to submit the next one."""
    started = time.monotonic()
    process_age = time.time() - psutil.Process().create_time()
    from sweep._engine.background import launch
    from sweep._engine.background.submission import load

    submission = load(heartbeat.files.submission)
    plan, profile = submission.restore(), submission.profile
    if client := launch.client_job(profile):
        profile = launch.on_this_node(profile, client)
        heartbeat.deadline = started - process_age + launch.working_seconds(client)
        say(f"the client runs as Slurm job {activity.job}")
    try:
        origin = started - activity.spent  # of the budget, which earlier jobs have drawn on
        return sweep_and_report(
            submission.request, plan, profile, heartbeat, origin, submission.snapshot
        )
    except KeyboardInterrupt:
        if time.monotonic() < heartbeat.deadline or heartbeat.is_stopped:
            raise
    job = launch.renew_job(heartbeat.files, activity.id)
    say(f"the walltime is nearly over; Slurm job {job} carries on")
    heartbeat.finish(stage="queued", job=job, progress="", closing=None)
    return 0


if __name__ == "__main__":
    exit_promptly(main(Path(sys.argv[1]), sys.argv[2]))
