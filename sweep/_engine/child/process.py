"""The process that makes the runs. A worker can kill it, and lose one run and nothing else.

It sends tuples: ("phase", name, seconds used, bytes at its start), ("outcome", pickled Outcome,
bytes of mapped files taken off its peak), ("done",) at the end of a batch, and at first
("ready", library versions) or ("broken", why).
"""

import ctypes
import faulthandler
import gc
import os
import pickle
import signal
import sys
import threading
import time
import warnings
from contextlib import suppress
from importlib import metadata
from multiprocessing.connection import Connection
from pathlib import Path

import numba

from sweep._common.scratch import scratch_space
from sweep._engine.child.runner import Runner
from sweep._engine.child.stopwatch import Stopwatch
from sweep._engine.messages import END_OF_RUN, Batch, Job

_PR_SET_PDEATHSIG = 1


def _versions() -> dict[str, str]:
    found = {"python": sys.version.split()[0], "proxsweep": metadata.version("proxsweep")}
    for name, module in list(sys.modules.items()):
        if "." not in name and name not in sys.stdlib_module_names:
            version = getattr(module, "__dict__", {}).get("__version__")
            found |= {name: version} if isinstance(version, str) else {}
    return dict(sorted(found.items()))


def _end_with_worker(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os.killpg(0, signal.SIGKILL)

    if sys.platform == "linux":  # this also ends a loop that never lets go of the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with suppress(OSError):  # short of memory, the system should pick us and not the worker
            Path("/proc/self/oom_score_adj").write_text("1000")
    threading.Thread(target=watch, daemon=True).start()


def serve(descriptor: int, parent: int) -> None:
    _end_with_worker(parent)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # a local worker has it blocked
    connection = Connection(descriptor)
    os.set_inheritable(descriptor, False)
    output = os.dup(1)  # a run may redirect its own
    faulthandler.enable(output)
    with suppress(EOFError, ConnectionError):
        pickled, folder, moved, scratch = connection.recv()
        # Numba's cache misses an edit to a callee in another file, so it must not outlive the job.
        vars(numba.config)["CACHE_DIR"] = str(scratch / "numba")
        scratch_space.parent = scratch / str(os.getpid())
        sys.path.insert(0, folder)
        os.chdir(folder)
        try:
            job: Job = pickle.loads(pickled)
            watch = Stopwatch(lambda *now: connection.send(("phase", *now)))
            runner = Runner(job, moved, watch)
        except BaseException as error:
            connection.send(("broken", f"{type(error).__name__}: {error}"))
            return
        gc.freeze()  # so that looking for a run's garbage does not walk through every module
        scratch_space.folder = None  # what an import has put there stays
        os.write(output, END_OF_RUN)
        connection.send(("ready", _versions()))
        while True:
            batch: Batch = connection.recv()
            deadline = time.monotonic() + batch.seconds
            for run in batch.runs:
                os.chdir(folder)  # the run before may have left it
                outcome = runner.run(run, batch.optima.get(run))
                scratch_space.clear()
                with warnings.catch_warnings():  # so the next run shows the same ones again
                    os.write(output, END_OF_RUN)
                connection.send(("outcome", pickle.dumps(outcome), watch.mapped))
                if time.monotonic() > deadline or (job.prunes and outcome.has_reached_limit):
                    break
            connection.send(("done",))
