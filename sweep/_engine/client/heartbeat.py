"""Keeps a running sweep's `Activity` up to date in its store, and takes requests to stop."""

import contextlib
import math
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

from sweep._common.errors import INTERRUPTED, describe_error
from sweep._engine import waits
from sweep._store.activity import Activity, SweepFiles

INTERRUPTION_NOTE = "interrupted: the results so far are stored; run it again to go on"


class Heartbeat:
    """A context in which a thread writes the activity, from `start` on. Leaving it ends the sweep.

    Args:
        submitted: The activity that was handed to this process, if it runs in the background. Its
            output then goes to the log by itself.

    Attributes:
        interrupt: Makes the sweep store its results and raise KeyboardInterrupt, once it can.
        deadline: The moment of `time.monotonic` at which the sweep is interrupted unasked.
    """

    def __init__(self, store: Path, submitted: Activity | None = None) -> None:
        self.files, self._activity = SweepFiles(store), submitted
        self._is_submitted = submitted is not None
        self._origin = time.monotonic() - (submitted.spent if submitted else 0)
        self.interrupt: Callable[[], None] | None = None
        self.deadline = math.inf
        self._changes: dict[str, Any] = {}
        self._is_over = threading.Event()
        self._thread = threading.Thread(target=self._beat, name="proxsweep-heartbeat", daemon=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if not self._thread.is_alive():
            return
        if isinstance(error, KeyboardInterrupt):
            self._log(f"{INTERRUPTION_NOTE}\n")
            self.update(exit_code=INTERRUPTED)
        elif error:
            message, code = describe_error(error) or ("".join(traceback.format_exception(error)), 1)
            self._log(f"error: {message.rstrip()}\n")
            self.update(exit_code=code, error=message)
        self.finish(stage="ended")

    @property
    def id(self) -> str:
        """The sweep's id, or "" if it has none yet."""
        return self._activity.id if self._activity else ""

    @property
    def is_stopped(self) -> bool:
        """Whether the sweep has been asked to stop, or has lost its store."""
        is_lost = self._is_replaced() or not os.path.exists(self.files.store)
        return is_lost or self.files.is_asked_to_stop(self.id)

    def start(self) -> None:
        """Begin to write the activity, unless that has begun. A new sweep must hold the lock."""
        if not self._thread.is_alive():
            activity = self._activity or self.files.new_activity(waits.HEARTBEAT)
            self._activity = activity.in_process(os.getpid())._replace(stage="starting")
            self._write()
            self._thread.start()

    def update(self, **fields: Any) -> None:
        """Set fields of the activity, for the next heartbeat."""
        self._changes = self._changes | fields  # a new dict, since the thread may be reading it

    def copy_output(self, text: str) -> None:
        """Put what the sweep has printed into its log, unless it is there already."""
        if not self._is_submitted:
            self._log(text)

    def begin_closing_output(self) -> None:
        """Note that the runs are over, and that `sweep wait` is to show the output from here on."""
        with contextlib.suppress(OSError):
            self.update(closing=self.files.log.stat().st_size)
        self.update(running=[], more_running=0, progress="finishing")

    def finish(self, **fields: Any) -> None:
        """Write the activity for the last time, with these fields."""
        self._is_over.set()
        self._thread.join()
        if self._is_replaced():
            return
        self.update(**fields)
        with contextlib.suppress(OSError):
            if self._is_submitted:
                sys.stdout.flush()
            if fields["stage"] == "ended":
                self.files.submission.unlink(missing_ok=True)
        try:
            self._write()
        except OSError:  # the last one would hold the store for as long as this process lives
            with contextlib.suppress(OSError):
                self.files.activity.unlink()

    def _is_replaced(self) -> bool:
        """Return whether another sweep has taken this one for dead, and has begun."""
        latest = self.files.read()
        return latest is not None and latest.id != self.id

    def _log(self, text: str) -> None:
        if not self._is_replaced():
            self.files.append_output(text)

    def _write(self) -> None:
        assert self._activity
        spent = time.monotonic() - self._origin
        self.files.write(self._activity._replace(**self._changes, spent=spent))

    def _beat(self) -> None:
        while not self._is_over.wait(waits.HEARTBEAT):
            if self.interrupt and (self.is_stopped or time.monotonic() > self.deadline):
                self.interrupt()
            with contextlib.suppress(OSError):  # the next commit reports a full disk
                if not self._is_replaced():
                    self._write()
