"""Asks Slurm for the states of batch jobs.

dask-jobqueue never learns that a job has ended. Without this, one that fails before its workers
reach the scheduler would count as queued for ever.
"""

import asyncio
import contextlib

from sweep._common.slurm import FINAL_STATES
from sweep._engine import waits


async def job_states(job_ids: list[str]) -> dict[str, str] | None:
    """Return the state of each of these jobs that Slurm still lists, or None if squeue fails."""
    options = "--noheader", "--states=all", "--format=%i %T", f"--jobs={','.join(job_ids)}"
    with contextlib.suppress(OSError, TimeoutError):
        pipe = asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec("squeue", *options, stdout=pipe, stderr=pipe)
        try:
            listing, errors = await asyncio.wait_for(process.communicate(), waits.SQUEUE_COMMAND)
        finally:
            if process.returncode is None:
                process.kill()
        # squeue also fails for a job that it has forgotten, and only its text tells that apart.
        if not process.returncode or b"Invalid job id" in errors:
            return parse_states(listing.decode())
    return None


def parse_states(listing: str) -> dict[str, str]:
    """Return each job's state from squeue's lines, such as "123 RUNNING".

    A job array has a line for each task, as in "123_4 FAILED". It has ended once all of them have.
    """
    states: dict[str, str] = {}
    for line in listing.splitlines():
        task, _, state = line.partition(" ")
        job = task.partition("_")[0]
        if job not in states or states[job] in FINAL_STATES:
            states[job] = state
    return states
