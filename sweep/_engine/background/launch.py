"""Starts the client of a submitted sweep, as a detached process or as a Slurm job.

Whoever starts a client then writes its pid or its job's id into the sweep's `Activity`. The client
waits for that before it does anything, so the activity never has two writers.
"""

import math
import os
import shlex
import socket
import subprocess
import sys

import dask
from distributed.utils import get_ip_interface

from sweep._common import slurm
from sweep._common.errors import InputError, SweepError
from sweep._engine import waits
from sweep._engine.background import submission as submissions
from sweep._engine.clusters import jobqueue
from sweep._engine.clusters.profiles import ClientJob, Jobqueue, Profile
from sweep._store.activity import SweepFiles
from sweep._store.table import Table

# A client job winds up this share of its walltime early, but at most these seconds. More would
# leave more time for a slow disk or queue, and use less of each job.
_MARGIN_SHARE, _MARGIN_SECONDS = 0.25, 120.0
# So many client jobs in a row may store no run. More would outlast a longer wait for workers, and
# waste more on a run that is longer than the client's walltime.
_IDLE_JOBS = 3


def client_job(profile: Profile) -> ClientJob | None:
    """Return the batch job in which the profile has the client run, if it has one."""
    return profile.client if isinstance(profile, Jobqueue) else None


def start_process(files: SweepFiles, sweep_id: str) -> int:
    """Start the client in a session of its own, as no child of ours, and return its pid."""
    script = f"{_command(files, sweep_id)} >>{shlex.quote(str(files.log))} 2>&1 & echo $!"
    started = subprocess.check_output(
        ["/bin/sh", "-c", script], stdin=subprocess.DEVNULL, start_new_session=True
    )
    return int(started)


def check_workers(profile: Jobqueue) -> None:
    """Raise InputError if Slurm would refuse the workers' jobs, which are submitted much later."""
    try:
        script = jobqueue.job_script(profile)
        slurm.call("sbatch", "--test-only", script=script, seconds=waits.QUEUE_COMMAND)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"slurm would take no job; check the profile's options. {error}") from None


def start_job(files: SweepFiles, sweep_id: str, profile: Profile) -> str:
    """Submit the client's job, to the workers' partition and account, and return its id."""
    assert isinstance(profile, Jobqueue) and profile.client
    client, own = profile.client, profile.options
    shared = dask.config.get(f"jobqueue.{own.get('config_name') or profile.type}", {}) | own
    inherited = {
        "partition": shared.get("queue"),
        "account": shared.get("account") or shared.get("project"),
    }
    options = [
        "--job-name=proxsweep-client",
        "--ntasks=1",
        f"--mem={math.ceil(client.memory / 2**20)}M",
        *(f"--{name}={value}" for name, value in inherited.items() if value),
        *(word for directive in client.directives for word in shlex.split(directive)),
        # The sweep depends on the rest, and of two options the later one counts.
        *("--parsable", "--no-requeue", f"--time={math.ceil(client.walltime / 60)}"),
        *("--open-mode=append", f"--output={str(files.log).replace('%', '%%')}"),
    ]
    script = f"#!/bin/sh\ncd {shlex.quote(os.getcwd())} && exec {_command(files, sweep_id)}\n"
    try:
        answer = slurm.call("sbatch", *options, script=script, seconds=waits.QUEUE_COMMAND)
    except OSError as error:
        raise InputError(f"slurm took no job for the client; check the profile. {error}") from None
    return answer.rpartition("\n")[2].partition(";")[0]


def renew_job(files: SweepFiles, sweep_id: str) -> str:
    """Submit the client's next job, and return its id. Raise SweepError if they achieve nothing."""
    last, stored = submissions.load(files.submission), len(Table(files.store))
    idle_jobs = 0 if stored > last.stored else last.idle_jobs + 1
    if idle_jobs >= _IDLE_JOBS:
        raise SweepError(
            f"{idle_jobs} jobs of the client in a row have stored no further run. Its walltime "
            "must cover the workers' wait in the queue and the longest run. The results so far are "
            "in the store."
        )
    following = last._replace(stored=max(stored, last.stored), idle_jobs=idle_jobs)
    submissions.save(following.pickled(), files.submission)
    return start_job(files, sweep_id, last.profile)


def working_seconds(client: ClientJob) -> float:
    """Return how long a client job may work before it has to renew itself."""
    return client.walltime - min(_MARGIN_SHARE * client.walltime, _MARGIN_SECONDS)


def on_this_node(profile: Profile, client: ClientJob) -> Profile:
    """Return the profile with the address at which the workers can reach this client job."""
    try:
        address = get_ip_interface(client.interface) if client.interface else socket.gethostname()
    except ValueError as error:
        raise InputError(f"the client's interface: {error}") from None
    return profile.model_copy(update={"listen": address})


def _command(files: SweepFiles, sweep_id: str) -> str:
    """Return the client's command line. With -P, no file of the user's can hide a library."""
    module = "sweep._cli.background"
    return shlex.join([sys.executable, "-uPm", module, str(files.store), sweep_id])
