"""The columns that every store has, and the names that others may take."""

STATUSES = ("ok", "unconverged", "timeout", "error", "lost", "pruned")
FAILED = ("error", "lost")
TEXT = ("solver", "status", "message", "traceback", "machine", "array_index")
NUMBERS = ("seconds", "cpu_seconds", "time_limit", "provenance")
# Ordinary columns that the engine fills. A user's name wins, and ours then ends in "_".
MEASURES = ("peak_memory", "repeats", "seconds_spread", "started", "log")
REPLICATES = ("instance", "seed")  # parameters whose values are repeats, not sizes
HEAP = "array_values"
BUILT_IN = frozenset({"run", HEAP, *TEXT, *NUMBERS})


def name_fault(name: object, *, is_label: bool = False) -> str | None:
    """Why this cannot name a zarr array, a tree's node or a file, if it cannot.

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
