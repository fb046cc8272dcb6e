"""The memory and CPU time of a process together with those that it has started.

On Linux, the pages of mapped files are left out, since the system can drop them at any time.
"""

import ctypes
import gc
import math
import os
import re
import resource
import sys
from contextlib import suppress
from pathlib import Path

import psutil

_LINUX = sys.platform == "linux"
_HELD = b"RssAnon", b"RssShmem"
_GARBAGE_BYTES = 2**20  # a process that has kept more than this may be holding garbage


def _bytes(text: bytes, *fields: bytes) -> int:
    """The sum of these fields of a file in /proc."""
    return 1024 * sum(map(int, re.findall(rb"\n(?:%s):\s+(\d+)" % b"|".join(fields), text)))


class Family:
    """A process and its descendants."""

    def __init__(self, pid: int) -> None:
        self._head = psutil.Process(pid)
        self._members: list[psutil.Process] = []
        self._newest = self._confirmed = ""

    def descendants(self) -> list[psutil.Process]:
        """Finding them reads all of /proc, so it is done only once some process has begun."""
        newest = ""
        with suppress(OSError, IndexError):
            newest = Path("/proc/loadavg").read_text().split()[4]
        # A process has its number a moment before it is listed, so each change gets two looks.
        if not newest or not newest == self._newest == self._confirmed:
            self._confirmed, self._newest = self._newest, newest
            self._members = self._head.children(recursive=True)
        self._members = [member for member in self._members if member.is_running()]
        return self._members

    def memory(self) -> tuple[int, int]:
        """The bytes of the first process, and those that its descendants add to them."""
        status = _proc_file(self._head, "status")
        own = _bytes(status, *_HELD) or self._head.memory_info().rss
        if not (members := self.descendants()):
            return own, 0
        if _LINUX and b"Pss_Anon" in (ours := _rollup(self._head)):
            # A fork shares pages, so shares are summed. Until its exec, a child is our twin.
            # Pages that one side frees meanwhile would count twice, but not in both of two looks.
            theirs, looks = list(map(_rollup, members)), (ours, _rollup(self._head) or ours)
            others = b"".join(text for text in theirs if text not in looks)
            shares = _bytes(others, b"Pss_Anon", b"Pss_Shmem")
            return min((_with_shares(look, shares) for look in looks), key=sum)
        added = 0
        for member in members:
            with suppress(psutil.Error):
                added += member.memory_full_info().uss
        return own, added

    def mapped(self) -> int:
        """Return the bytes of mapped files that are resident in the first process."""
        return _bytes(_proc_file(self._head, "status"), b"RssFile")


def _proc_file(process: psutil.Process, name: str) -> bytes:
    try:
        return Path(f"/proc/{process.pid}/{name}").read_bytes()
    except OSError:
        return b""


def _rollup(process: psutil.Process) -> bytes:
    return _proc_file(process, "smaps_rollup")


def _with_shares(rollup: bytes, shares: int) -> tuple[int, int]:
    added = _bytes(rollup, b"Pss_Anon") + shares - _bytes(rollup, b"Anonymous")
    return _bytes(rollup, b"Anonymous", b"Pss_Shmem"), max(added, 0)


def _has_children() -> bool:
    try:
        if hasattr(os, "waitid"):
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return False
    return True


class OwnUsage:
    """What this process uses. Without Linux's /proc, the peak is NaN."""

    def __init__(self) -> None:
        self._family = Family(os.getpid())
        self._trim = getattr(ctypes.CDLL(None), "malloc_trim", lambda _pad: 0)
        self._files: tuple[int, int] | None = None
        with suppress(OSError):
            reset = os.open("/proc/self/clear_refs", os.O_WRONLY)
            os.write(reset, b"5")
            self._files = reset, os.open("/proc/self/status", os.O_RDONLY)
        self._start = self._mapped = self._settled = 0
        self._status_bytes = 4096

    def children_cpu(self) -> float:
        """Of those that have ended, and of those that live on, as a pool's do."""
        ended = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = ended.ru_utime + ended.ru_stime
        for member in self._family.descendants() if _has_children() else ():
            with suppress(psutil.Error):
                seconds += sum(member.cpu_times()[:4])
        return seconds

    def _status(self) -> bytes:
        """Read /proc/self/status, which lists all the user's groups before the memory."""
        if self._files is None:
            return b""
        while len(text := os.pread(self._files[1], self._status_bytes, 0)) == self._status_bytes:
            self._status_bytes *= 2
        return text

    def growth(self) -> int:
        """Bytes above the mark, now."""
        return _bytes(self._status(), *_HELD) - self._start

    def mark(self, carried: int = 0) -> float:
        """Start a new peak, at `carried` bytes, and return the family's bytes at its zero.

        What earlier work has freed goes back to the system first. Else it would be used again
        without showing.
        """
        if self._files is None:
            return math.nan
        self._trim(0)
        status = self._status()
        if _bytes(status, *_HELD) > self._settled + _GARBAGE_BYTES:
            gc.collect()
            self._trim(0)
            status, self._settled = self._status(), sys.maxsize
        os.write(self._files[0], b"5")
        self._start, self._mapped = _bytes(status, *_HELD), _bytes(status, b"RssFile")
        self._settled = min(self._settled, self._start)
        self._start -= carried
        return sum(self._family.memory()) - carried if _has_children() else self._start

    def peak(self) -> tuple[float, int]:
        """Return the most bytes above the mark, and the bytes of mapped files taken off for that.

        The system's peak includes mapped files. Those that have been unmapped since stay in it.
        """
        if not (status := self._status()):
            return math.nan, 0
        mapped = max(_bytes(status, b"RssFile"), self._mapped)
        return max(_bytes(status, b"VmHWM") - mapped - self._start, 0), mapped
