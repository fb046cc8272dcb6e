"""How long the engine waits for things, and how often it polls them, in seconds.

A shorter wait notices trouble sooner, but more easily takes a slow machine for a broken one. A
shorter polling interval reacts sooner, and costs more CPU time or network traffic.

Read these as `waits.NAME` where they are used, so that a test can replace them. To replace them in
the processes that it starts, a test puts a JSON object in the variable `_PROXSWEEP_WAITS`.
"""

import json
import os

# On the client.
STARTUP_POLL = 0.002  # for the first workers to be ready; every sweep begins with this wait
RESULT_POLL = 0.1  # for a batch to return, before signals are checked again
EXPLORER_POLL = 0.02  # the same while exploring, when workers may be waiting for the next runs
CUT_OFF = 1.5  # for the outcomes that the workers still have when the budget is spent
DISPATCH_POLL = 0.25  # between searches for batches that may never return
WORKER_POLL = 0.5  # between requests for the scheduler's list of workers
CLUSTER_POLL = 1.0  # between reports to the cluster of the work that is left
SILENT_WORKER = 10.0  # before its runs go to others: several heartbeats, on a cluster of any size
SILENT_SCHEDULER = 30.0  # before the sweep stops
INSTALL_GRACE = 3.0  # for a usable worker to turn up, or for a slower one to receive the job
INSTALL_RETRY = 60.0  # before a worker that could not take the job is tried again
LAST_ANSWER = 3.0  # for a silent scheduler once more, in case it was the client that slept
RELEASE = 2.0  # for the workers to remove the job when a sweep ends
CLUSTER_CLOSE, CLIENT_CLOSE = 3.0, 1.0  # for a cluster that we started to close, and our client
COMMIT = 2.0  # between commits to the store; a SIGKILL loses this much
PROGRESS_BAR, PROGRESS_LINE = 0.25, 10.0  # between updates in a terminal, and in a log file
NO_WORKERS = 60.0  # before even a sweep with progress=False says that it has no workers

# Between a sweep and the commands that submit, follow or stop it.
HEARTBEAT = 1.0  # between a sweep's reports to its store; 20 of them may be missed
ACTIVITY_POLL = 0.2  # between readings of that report
CLIENT_SQUEUE_POLL = 15.0  # between calls of squeue, while the client's own job is queued
BACKGROUND_START = 15.0  # for a submitted client to begin connecting, before `submit` returns
HANDOVER = 90.0  # for a new client to be named in the store, which a network disk may show late

# On a worker.
CHILD_POLL = 0.05  # between checks of a run's limits, and of whether its batch is still wanted
MEMORY_POLL = 0.01  # the same, while the peak memory can only be found by sampling
OUTPUT_POLL = 0.005  # between reads of a run's output, unless it prints a great deal
UNFINISHED_LINE = 1.0  # before output that lacks its newline is passed on
CHILD_START, COMPILATION = 600.0, 1800.0  # the time limits of these phases
CHILD_EXIT = 2.0  # for the exit code of a child that has closed its socket
PHASE_REPORT = 0.02  # a repeat of a solver may begin this long after the last report of a phase
EARLY_REPLY = 0.5  # past a batch's deadline, before its finished runs are sent without the rest
IDLE_JOB = 60.0  # before a job that gets no batches is removed

# With a job queue such as Slurm, or with SSH.
JOB_POLL = 0.5  # between reviews of the number of batch jobs
SQUEUE_POLL, SLOWEST_SQUEUE_POLL = 5.0, 60.0  # between calls of squeue, at first and at most
SQUEUE_COMMAND, QUEUE_COMMAND = 5.0, 60.0  # for squeue, and for submitting or cancelling a job
RESUBMIT = 10.0  # after the queue has refused a job
IDLE_BATCH_JOB = 10.0  # before a batch job without tasks may be cancelled
SSH_JOIN = 60.0  # for a worker to reach the scheduler
SSH_START = 90.0  # for a host to start, with imports that are slow from a network disk
SSH_EXIT, SSH_DISCONNECT = 2.5, 0.05  # for a host's program to end, and then its connection
KEEPALIVE = 30.0  # between the messages that show whether an SSH connection is lost
CLOUD_CLOSE, HASTY_CLOUD_CLOSE = 60.0, 5.0  # for a user's cluster class; after a signal or error

globals().update(json.loads(os.environ.get("_PROXSWEEP_WAITS", "{}")))
