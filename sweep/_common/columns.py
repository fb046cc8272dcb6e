"""The columns that the engine fills for every run, and the rules for naming any other."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

STATUSES = ("ok", "unconverged", "timeout", "diverged", "error", "lost", "pruned")
FAILED = ("error", "lost")  # the statuses of runs that the next sweep makes again
REPLICATES = ("instance", "seed")  # the parameters whose values are repeats, and not sizes
ACCURACIES = ("eps", "epsilon", "tol", "tolerance", "rtol", "atol", "accuracy")  # hard when small

# Store format 1 has these arrays from the start, so no parameter or output may take their names.
TEXT = ("solver", "status", "message", "traceback", "machine", "array_index")
NUMBERS = ("seconds", "cpu_seconds", "time_limit", "provenance")
HEAP = "array_values"
BUILT_IN = frozenset({"run", HEAP, *TEXT, *NUMBERS})


class RunMetrics(NamedTuple):
    """What the engine records about the solver's call in one run.

    This is the one definition of those columns. A field that is added here, as a float or as
    text, is stored, loaded, merged and exported.
    """

    seconds: float = math.nan
    cpu_seconds: float = math.nan
    peak_memory: float = math.nan
    repeats: float = math.nan
    seconds_spread: float = math.nan
    started: float = math.nan
    log: str = ""

    @property
    def spent(self) -> float:
        """The seconds of all the timed calls together."""
        return self.seconds * self.repeats


# The other metrics give way to a user's parameter or output of their name, and then end in "_".
METRICS = tuple(name for name in RunMetrics._fields if name not in BUILT_IN)


def metric_arrays(runs: Sequence[RunMetrics]) -> dict[str, NDArray[Any]]:
    """Return a column for each field of `RunMetrics`, with a value for each run."""
    fields = zip(RunMetrics._field_defaults.items(), zip(*runs, strict=True), strict=True)
    return {
        name: np.array(values, object if isinstance(default, str) else np.float64)
        for (name, default), values in fields
    }


def name_error(name: object, *, is_label: bool = False) -> str | None:
    """Return why this cannot name a zarr array, a tree's node or a file, or None if it can.

    A solver's label names no file, so it may hold the backslashes of a formula.
    """
    if not isinstance(name, str) or not name.strip():
        return "must be text, and not empty"
    if "/" in name or not name.isprintable():
        return "must have no slash and no control character"
    if "\\" in name and not is_label:
        return "must have no backslash"
    if name.startswith((".", "__")) or name == "zarr.json" or len(name.encode()) > 200:
        return "must not start with . or __, be zarr.json, or exceed 200 bytes"
    return None
