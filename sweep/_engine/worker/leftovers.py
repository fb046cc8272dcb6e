"""Kills every process that a child has started, however it has tried to get away.

A process can leave its group, its session and its parent, and drop its environment. It keeps its
resource limits, though, and Linux has one that has done nothing since 2.4.25: RLIMIT_LOCKS. So a
child gets a random number as that limit, its *mark*, and all its descendants inherit it.

A worker that is killed can kill nothing. So each child has a *watcher*: a shell that reads from a
pipe of the worker's, and runs this file as a script if that pipe ends. The script therefore
imports only the standard library. Other systems have no marks, and the child's group is killed.
"""

import os
import resource
import secrets
import signal
import subprocess
import sys
from contextlib import suppress

_RLIMIT_LOCKS = 10
# The paths are in its environment, so that `pkill -f python` spares the watcher.
_WATCHER = 'read _line; exec "$PYTHON" -IS "$SCRIPT" "$@"'


class Leftovers:
    """Marks a child that has started nothing yet, and starts its watcher."""

    def __init__(self, pid: int) -> None:
        self._pid, self._mark = pid, 2**61 + secrets.randbits(61)
        with suppress(AttributeError, OSError, ValueError):
            resource.prlimit(pid, _RLIMIT_LOCKS, (self._mark, resource.RLIM_INFINITY))
        self._watcher = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHER, "sh", str(pid), str(self._mark)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHON": sys.executable, "SCRIPT": __file__},
            start_new_session=True,
        )

    def kill(self) -> None:
        """Kill the child and all its descendants, and then the watcher."""
        _kill(self._pid, self._mark)
        with self._watcher:
            self._watcher.kill()


def _kill(group: int, mark: int) -> None:
    """Kill a process group, and then marked processes until a search finds no new one."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)
    killed: set[int] = set()
    while sys.platform == "linux" and (found := _marked(mark) - killed):
        killed |= found
        for pid in found:
            with suppress(ProcessLookupError, PermissionError):
                os.kill(pid, signal.SIGKILL)


def _marked(mark: int) -> set[int]:
    """Return the ids of the processes that have this mark."""
    found = set()
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with suppress(OSError):  # it has ended, or is another user's
            if resource.prlimit(pid, _RLIMIT_LOCKS)[0] == mark:
                found.add(pid)
    return found


if __name__ == "__main__":
    _kill(*map(int, sys.argv[1:]))
