"""Measures the memory and CPU time of a process, together with the processes that it has started.

A child process measures itself with `OwnUsage`, and its worker watches it with `ProcessTree`.

"Memory" means resident anonymous and shared pages. On Linux the pages of mapped files are left out,
since the system can drop them at any time. The fields of /proc are described in proc(5).
"""

import ctypes
import gc
import math
import os
import re
import resource
from contextlib import suppress
from pathlib import Path

import psutil

# Garbage is collected before a run only if the process has grown by this much. A lower value gives
# a more exact peak, and more collections.
_GARBAGE_BYTES = 2**20

_MEMORY_FIELDS = b"RssAnon", b"RssShmem"
_RESET_PEAK = b"5"  # written to /proc/self/clear_refs


def _bytes(text: bytes, *fields: bytes) -> int:
    """Return the sum of these fields of a file in /proc, which gives them in kB."""
    return 1024 * sum(map(int, re.findall(rb"\n(?:%s):\s+(\d+)" % b"|".join(fields), text)))


def _read_proc(process: psutil.Process, name: str) -> bytes:
    """Return one of a process's files in /proc, or b"" if it cannot be read."""
    try:
        return Path(f"/proc/{process.pid}/{name}").read_bytes()
    except OSError:
        return b""


class ProcessTree:
    """A root process and its descendants."""

    def __init__(self, pid: int) -> None:
        self._root = psutil.Process(pid)
        self._descendants: list[psutil.Process] = []
        self._searched_at = "", ""  # the system's newest process id, at the last two searches

    def descendants(self) -> list[psutil.Process]:
        """Return the descendants that are running.

        A search reads all of /proc, so it is made only if the system has started some process.
        A process has its id a moment before it is listed, so each change causes two searches.
        Without /proc/loadavg, which gives the newest id, every call searches.
        """
        newest = ""
        with suppress(OSError, IndexError):
            newest = Path("/proc/loadavg").read_text().split()[4]
        if not newest or self._searched_at != (newest, newest):
            self._searched_at = self._searched_at[1], newest
            self._descendants = self._root.children(recursive=True)
        self._descendants = [each for each in self._descendants if each.is_running()]
        return self._descendants

    def memory(self) -> tuple[int, int]:
        """Return the bytes of the root, and the bytes that its descendants add to them.

        A fork shares pages with its parent, so the tree's total is the sum of the proportional set
        sizes (Pss), in which a page that k processes share counts 1/k for each.
        """
        root = self._root
        own = _bytes(_read_proc(root, "status"), *_MEMORY_FIELDS) or root.memory_info().rss
        if not (descendants := self.descendants()):
            return own, 0
        before = _read_proc(root, "smaps_rollup")
        if b"Pss_Anon" not in before:  # not Linux, or an old one
            added = 0
            for process in descendants:
                with suppress(psutil.Error):
                    added += process.memory_full_info().uss
            return own, added
        theirs = [_read_proc(process, "smaps_rollup") for process in descendants]
        # Pages that one side frees meanwhile would count twice, but not in both of two readings.
        readings = before, _read_proc(root, "smaps_rollup") or before
        # Until it calls exec, a new process is the root's twin and reports the same text.
        others = b"".join(text for text in theirs if text not in readings)
        their_share = _bytes(others, b"Pss_Anon", b"Pss_Shmem")
        totals = []
        for text in readings:  # the root counts its anonymous pages in full, and not by its share
            added = _bytes(text, b"Pss_Anon") + their_share - _bytes(text, b"Anonymous")
            totals.append((_bytes(text, b"Anonymous", b"Pss_Shmem"), max(added, 0)))
        return min(totals, key=sum)

    def mapped(self) -> int:
        """Return the bytes of mapped files that are resident in the root."""
        return _bytes(_read_proc(self._root, "status"), b"RssFile")


def _has_children() -> bool:
    """Return whether this process may have children. That is far cheaper than listing them."""
    try:
        if hasattr(os, "waitid"):
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return False
    return True


class OwnUsage:
    """This process's peak memory above a baseline, and the CPU time of its children.

    The peak is the system's high-water mark (VmHWM), which Linux lets a process reset. On other
    systems it is NaN.
    """

    def __init__(self) -> None:
        self._tree = ProcessTree(os.getpid())
        self._malloc_trim = getattr(ctypes.CDLL(None), "malloc_trim", lambda _pad: 0)
        self._status_file: int | None = None
        with suppress(OSError):  # off Linux, `_status_file` stays None
            self._reset_file = os.open("/proc/self/clear_refs", os.O_WRONLY)
            os.write(self._reset_file, _RESET_PEAK)
            self._status_file = os.open("/proc/self/status", os.O_RDONLY)
        self._baseline = self._mapped = 0
        self._without_garbage = 0  # the least memory seen since the last collection
        self._read_size = 4096

    def children_cpu(self) -> float:
        """Return the CPU seconds of the children that have ended, and of those that live on."""
        ended = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = ended.ru_utime + ended.ru_stime
        if _has_children():
            for process in self._tree.descendants():
                with suppress(psutil.Error):
                    seconds += sum(process.cpu_times()[:4])  # its own, and its ended children's
        return seconds

    def _status(self) -> bytes:
        """Read all of /proc/self/status, which lists the user's groups before the memory."""
        if self._status_file is None:
            return b""
        while len(text := os.pread(self._status_file, self._read_size, 0)) == self._read_size:
            self._read_size *= 2
        return text

    def growth(self) -> int:
        """Return the bytes that are in use above the baseline."""
        return _bytes(self._status(), *_MEMORY_FIELDS) - self._baseline

    def reset_peak(self, carried: int = 0) -> float | None:
        """Put the baseline `carried` bytes below the present use, and start a new peak.

        This first gives freed memory back to the system, and may collect garbage, since a run could
        otherwise reuse that memory without raising the peak. Returns the baseline of the whole
        process tree in bytes, or None off Linux.
        """
        if self._status_file is None:
            return None
        self._malloc_trim(0)
        status = self._status()
        if _bytes(status, *_MEMORY_FIELDS) > self._without_garbage + _GARBAGE_BYTES:
            gc.collect()
            self._malloc_trim(0)
            status = self._status()
            self._without_garbage = _bytes(status, *_MEMORY_FIELDS)
        os.write(self._reset_file, _RESET_PEAK)
        in_use, self._mapped = _bytes(status, *_MEMORY_FIELDS), _bytes(status, b"RssFile")
        self._without_garbage = min(self._without_garbage, in_use)
        self._baseline = in_use - carried
        return sum(self._tree.memory()) - carried if _has_children() else self._baseline

    def peak(self) -> tuple[float, int]:
        """Return the most bytes above the baseline, and the bytes of mapped files left out of that.

        The system's peak includes mapped files, so their bytes are subtracted. A file that has been
        mapped and unmapped since the reset is not known here, and wrongly stays in the peak.
        """
        if not (status := self._status()):
            return math.nan, 0
        mapped = max(_bytes(status, b"RssFile"), self._mapped)
        return max(_bytes(status, b"VmHWM") - mapped - self._baseline, 0), mapped
