"""Lets a sweep store its results before Ctrl-C, SIGTERM or SIGHUP stops it.

The first signal only sets a flag, which the main loop checks between its steps. A second one raises
KeyboardInterrupt at once.
"""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Self

from sweep._common.errors import InputError, SweepError


class Interruption:
    """A context in which those signals are deferred. Leaving it after one raises KeyboardInterrupt.

    Outside the main thread, where Python allows no signal handlers, it does nothing.
    """

    def __init__(self) -> None:
        self.is_received, self._is_deferred = False, True

    def __enter__(self) -> Self:
        numbers = []
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGINT, signal.SIGTERM]
            if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup keeps its meaning
                numbers.append(signal.SIGHUP)
        self._previous = {number: signal.signal(number, self._on_signal) for number in numbers}
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        # The signal may have ended the cluster too, and so have caused the error.
        if error is None or isinstance(error, InputError | SweepError):
            self.raise_if_received()

    def request(self) -> None:
        """Act as if a first signal had come, unless one has. Any thread may call this."""
        if self._is_deferred or not self._previous:
            self.is_received = True
        elif not self.is_received:  # only a real signal ends a blocking call
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    def raise_if_received(self) -> None:
        """Raise KeyboardInterrupt if a signal has come."""
        if self.is_received:
            raise KeyboardInterrupt from None

    @contextlib.contextmanager
    def immediate(self) -> Iterator[None]:
        """Let even the first signal raise at once, during a wait with nothing to save."""
        self._is_deferred = False
        try:
            self.raise_if_received()
            yield
        finally:
            self._is_deferred = True

    def _on_signal(self, _number: int, _frame: object) -> None:
        is_second, self.is_received = self.is_received, True
        if is_second or not self._is_deferred:
            raise KeyboardInterrupt
