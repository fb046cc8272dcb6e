"""Calls Slurm's commands, for the batch job in which a submitted sweep's client runs."""

import subprocess

FINAL_STATES = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"}
FINAL_STATES |= {"OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}
FORGOTTEN = "no longer listed"  # stands for the state of a job that has ended some time ago

_QUERY_SECONDS = 10  # for squeue. More would suit a busy controller, and hold up `sweep status`.


def call(*command: str, script: str = "", seconds: float) -> str:
    """Return a command's output, or raise OSError with the reason for which it has failed."""
    try:
        ended = subprocess.run(
            command, input=script, capture_output=True, text=True, errors="replace", timeout=seconds
        )
    except subprocess.TimeoutExpired:
        raise OSError(f"{command[0]} has not answered in {seconds:g} s") from None
    except FileNotFoundError:
        raise OSError(f"there is no command {command[0]} on this machine") from None
    if ended.returncode:
        raise OSError(ended.stderr.strip() or f"{command[0]} has exited with {ended.returncode}")
    return ended.stdout.strip()


def job_state(job: str) -> str | None:
    """Return a job's state, such as "PENDING", or `FORGOTTEN`, or None if Slurm cannot be asked."""
    options = "--noheader", "--states=all", "--format=%T", f"--jobs={job}"
    try:
        return call("squeue", *options, seconds=_QUERY_SECONDS) or FORGOTTEN
    except OSError as error:
        return FORGOTTEN if "Invalid job id" in str(error) else None
