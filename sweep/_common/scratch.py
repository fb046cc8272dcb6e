"""The temporary folder in which a run may keep files. It is made on the first request."""

import atexit
import shutil
import tempfile
from pathlib import Path


class _Scratch:
    """This process's scratch folder, which the engine clears after each run.

    Attributes:
        parent: Where folders are made during a sweep; None outside one.
        folder: The current run's folder, if it has asked for one.
        uses: The number of requests. A problem that made one has files that go with its run, so
            the runner does not cache it.
    """

    def __init__(self) -> None:
        self.parent: Path | None = None
        self.folder: Path | None = None
        self.uses = 0

    def get(self) -> Path:
        """Return the folder, and make it if there is none."""
        self.uses += 1
        if self.folder is None:
            if self.parent:
                self.parent.mkdir(parents=True, exist_ok=True)
            self.folder = Path(tempfile.mkdtemp(prefix="run-", dir=self.parent)).absolute()
            if not self.parent:
                atexit.register(shutil.rmtree, self.folder, ignore_errors=True)
        return self.folder

    def clear(self) -> None:
        """Delete the folder, so that the next run starts with an empty one."""
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)
        self.folder = None


scratch_space = _Scratch()


def scratch() -> Path:
    """Return an empty folder on the worker's disk, which the current run has to itself.

    The problem, the solver and the scorer get the same one, and it is deleted when the run ends.
    Outside a sweep it lasts as long as the process.

    >>> import sweep
    >>> _ = (sweep.scratch() / "input.txt").write_text("1 2 3")
    >>> (sweep.scratch() / "input.txt").read_text()
    '1 2 3'
    """
    return scratch_space.get()
