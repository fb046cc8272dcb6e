"""Ctrl-C, SIGTERM and SIGHUP during a sweep."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Self

from sweep._common.errors import InputError, SweepError


class Interruption:
    """The first signal asks the sweep to save and stop. A second one does not wait.

    Leaving the context after a signal raises KeyboardInterrupt.
    """

    def __init__(self) -> None:
        self._received, self._is_deferred = False, True

    def __call__(self) -> bool:
        return self._received

    def __enter__(self) -> Self:
        main = threading.current_thread() is threading.main_thread()
        numbers = [signal.SIGINT, signal.SIGTERM] if main else []
        if main and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup keeps its meaning
            numbers.append(signal.SIGHUP)
        self._previous = {number: signal.signal(number, self._note) for number in numbers}
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        # The signal may have ended the cluster too, and so have caused the error.
        if self._received and (error is None or isinstance(error, InputError | SweepError)):
            raise KeyboardInterrupt from None

    @contextlib.contextmanager
    def at_once(self) -> Iterator[None]:
        """For a wait in which there is nothing to save."""
        self._is_deferred = False
        try:
            if self._received:
                raise KeyboardInterrupt
            yield
        finally:
            self._is_deferred = True

    def _note(self, _number: int, _frame: object) -> None:
        again, self._received = self._received, True
        if again or not self._is_deferred:
            raise KeyboardInterrupt
