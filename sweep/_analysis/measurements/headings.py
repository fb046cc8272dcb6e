"""What a column's heading suggests: a timing and its unit, a size, a counter, or free text."""

import re

SECONDS_PER_UNIT = {
    **dict.fromkeys(["ns", "nanos", "nanoseconds"], 1e-9),
    **dict.fromkeys(["us", "μs", "micros", "microseconds"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millis", "milliseconds"], 1e-3),
    **dict.fromkeys(["s", "sec", "secs", "seconds"], 1.0),
    "minutes": 60.0,
    "hours": 3600.0,
}
_TIMINGS = {"time", "times", "timing", "runtime", "walltime", "cputime", "wallclock", "wall"}
_TIMINGS |= {"duration", "elapsed", "latency", *SECONDS_PER_UNIT.keys() - {"s"}}
_NOT_TIMINGS = {"limit", "timeout", "budget", "step", "steps", "stamp", "start", "end", "date"}
_COUNTER = re.compile(
    r"((rep|repeat|repetition|replicate|replication|run|trial|attempt)( (id|index|no|number))?"
    r"|id|index|row|unnamed|)"
)
_FREE_TEXT = {"message", "traceback", "log", "note", "notes", "comment", "comments", "remarks"}
_FREE_TEXT |= {"date", "timestamp", "datetime"}
# Only known suffixes count, since np.sort is no file, and two programs are two series.
_DATA_FILE = re.compile(
    r".+\.(csv|tsv|txt|dat|data|bin|in|json|xml|np[yz]|mat|h5|hdf5|nc|parquet|png|jpe?g|tiff?|bmp"
    r"|gif|webp|w?cnf|smt2|mps|lp|mtx|gr|graph|edges|tsp|vrp|fasta|gz|xz|bz2|zst|zip)",
    re.I,
)


def _words(heading: str) -> list[str]:
    """Return the words of a heading in lower case: "wallTime (ms)" has wall, time and ms."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).casefold())


def is_timing(heading: str) -> bool:
    """Return whether a heading names a time that was measured. A rate or a limit is none."""
    words = _words(re.split(r"(?i)[ _]per[ _]", heading)[0])
    has_unit = bool(re.search(r"[(\[]s[)\]]", heading))
    return (has_unit or not _TIMINGS.isdisjoint(words)) and _NOT_TIMINGS.isdisjoint(words)


def seconds_per_unit(heading: str) -> float | None:
    """Return the length of the unit in a timing's heading, or None if it names none."""
    return next((SECONDS_PER_UNIT[w] for w in _words(heading)[::-1] if w in SECONDS_PER_UNIT), None)


def is_size(heading: str) -> bool:
    """Return whether a heading names the size of a problem."""
    return heading.casefold() == "n" or "size" in _words(heading)


def is_counter(heading: str) -> bool:
    """Return whether a heading names a column that only numbers repetitions or rows."""
    return bool(_COUNTER.fullmatch(" ".join(_words(heading))))


def is_free_text(heading: str) -> bool:
    """Return whether a heading names remarks or dates, which are no parameters."""
    return not _FREE_TEXT.isdisjoint(_words(heading)[-1:])


def names_instances(heading: str) -> bool:
    """Return whether a heading is like "instance name" or "file"."""
    words = [word for word in _words(heading) if word not in ("name", "id", "path", "input")]
    return words in (["instance"], ["file"], ["filename"])


def is_data_file(value: object) -> bool:
    """Return whether a value looks like the name of an input file."""
    return isinstance(value, str) and bool(_DATA_FILE.fullmatch(value))
