"""The memory and CPU time of a process together with those that it has started."""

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
        own = self._head.memory_info().rss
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


def _rollup(process: psutil.Process) -> bytes:
    try:
        return Path(f"/proc/{process.pid}/smaps_rollup").read_bytes()
    except OSError:
        return b""


def _with_shares(rollup: bytes, shares: int) -> tuple[int, int]:
    added = _bytes(rollup, b"Pss_Anon") + shares - _bytes(rollup, b"Anonymous")
    return _bytes(rollup, b"Rss"), max(added, 0)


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

    def children_cpu(self) -> float:
        """Of those that have ended, and of those that live on, as a pool's do."""
        ended = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = ended.ru_utime + ended.ru_stime
        for member in self._family.descendants() if _has_children() else ():
            with suppress(psutil.Error):
                seconds += sum(member.cpu_times()[:4])
        return seconds

    def _status(self) -> bytes:
        return os.pread(self._files[1], 4096, 0) if self._files else b""

    def growth(self) -> int:
        """Bytes above the mark, now."""
        return _bytes(self._status(), b"VmRSS") - self._start

    def mark(self, carried: int = 0) -> float:
        """Start a new peak, at `carried` bytes, and return the family's bytes at its zero.

        What earlier work has freed goes back to the system first. Else it would be used again
        without showing.
        """
        if self._files is None:
            return math.nan
        self._trim(0)
        status = self._status()
        if _bytes(status, b"VmRSS") > self._settled + _GARBAGE_BYTES:
            gc.collect()
            self._trim(0)
            status, self._settled = self._status(), sys.maxsize
        os.write(self._files[0], b"5")
        self._start, self._mapped = _bytes(status, b"VmRSS"), _bytes(status, b"RssFile")
        self._settled = min(self._settled, self._start)
        self._start -= carried
        return self._start + (self._family.memory()[1] if _has_children() else 0)

    def peak(self) -> float:
        """Bytes above the mark, less the pages of libraries that were first read since."""
        if not (status := self._status()):
            return math.nan
        loaded = max(_bytes(status, b"RssFile") - self._mapped, 0)
        return max(_bytes(status, b"VmHWM") - self._start - loaded, 0)
