"""Reads the JSON of hyperfine, Google Benchmark and pytest-benchmark, with a row for each run."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sweep._analysis.measurements.headings import SECONDS_PER_UNIT
from sweep._analysis.measurements.table import Measurements
from sweep._analysis.results import unused_name
from sweep._common.errors import InputError
from sweep._common.files import decode_file
from sweep._common.text import listed, plural

_MAX_BYTES = 2**30
# The parts of a Google Benchmark's name that say how it was timed, and not what was.
_TIMING_PART = re.compile(r"(repeats|iterations|min_time|min_warmup_time):.*|\w+_time")
# The numbers in one of its rows that are no counters of the user's.
_BOOKKEEPING = re.compile(r"\w+_index|repetitions|threads|iterations|(real|cpu)_time")


class _Run(NamedTuple):
    """One timing. Its `seconds` are NaN if it failed."""

    solver: str
    parameters: dict[str, Any]
    seconds: float
    outputs: dict[str, float] = {}


def read_json(path: Path) -> Measurements:
    """Return the runs in a file that one of the three tools wrote."""
    try:
        document = json.loads(decode_file(path, _MAX_BYTES)[0])
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None
    keys = document.keys() if isinstance(document, dict) else set()
    if "results" in keys:
        tool, read = "hyperfine", _hyperfine
    elif "benchmarks" in keys and "context" in keys:
        tool, read = "Google Benchmark", _google_benchmark
    elif "benchmarks" in keys:
        tool, read = "pytest-benchmark", _pytest_benchmark
    else:
        raise InputError(
            f"{path} is not the JSON of hyperfine, Google Benchmark or pytest-benchmark; save it "
            "as CSV, with a row for each run"
        )
    table = Measurements(str(path), pd.DataFrame(), is_declared=True, notes=[f"{tool}'s JSON"])
    try:
        runs = read(document, table)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise table.error(f"it is not as {tool} writes it: {reason}") from None
    if not runs:
        raise table.error("; ".join(["it holds no runs", *table.warnings]))
    outputs = pd.DataFrame(
        {"solver": run.solver, "status": "error" if math.isnan(run.seconds) else "ok"}
        | {"seconds": run.seconds, **run.outputs}
        for run in runs
    )
    parameters = pd.DataFrame([run.parameters for run in runs], dtype=object)
    parameters = parameters.rename(columns=lambda name: unused_name(name, outputs))
    table.frame, table.parameters = outputs.join(parameters), list(parameters)
    return table


def _hyperfine(document: Any, table: Measurements) -> list[_Run]:
    """Return a run for each time. The solver is the command, with its parameters in braces."""
    results = [each | {"parameters": each.get("parameters") or {}} for each in document["results"]]
    runs = []
    for result, solver in zip(results, _templates(results), strict=True):
        codes = result.get("exit_codes") or [0] * len(result["times"])
        for seconds, code in zip(result["times"], codes, strict=True):
            is_ok = str(code) == "0"
            runs.append(_Run(solver, result["parameters"], float(seconds) if is_ok else math.nan))
    return runs


def _templates(results: list[Any]) -> list[str]:
    """Return each command as it was before its parameters were filled in, which is not recorded.

    "run -j 1 1" with n = 1 may have been "run -j {n} {n}" or "run -j 1 {n}". So each command
    suggests templates, and then takes the one that gives the most commands.
    """

    def suggested(result: Any) -> Iterable[str]:
        names = {str(value): name for name, value in result["parameters"].items() if value != ""}
        values = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
        for pattern in rf"(?<!\w)(?:{values})(?!\w)", rf"(?<!\d)(?:{values})(?!\d)", values:
            yield re.sub(pattern, lambda match: f"{{{names[match[0]]}}}", result["command"])
        yield result["command"]

    def gives(template: str, result: Any) -> bool:
        for name, value in result["parameters"].items():
            template = template.replace(f"{{{name}}}", str(value))
        return bool(template == result["command"])

    templates = dict.fromkeys(each for result in results for each in suggested(result))
    fitting = [[each for each in templates if gives(each, result)] for result in results]
    counts = Counter(each for own in fitting for each in own)
    return [max(own, key=counts.__getitem__) for own in fitting]


def _google_benchmark(document: Any, table: Measurements) -> list[_Run]:
    """Return a run for each repetition. Its time is the mean over the iterations of its loop."""
    runs, timed, summarised = [], set(), set()
    for row in document["benchmarks"]:
        solver, parameters = _parse_name(row.get("run_name") or row["name"])
        if row.get("run_type") == "aggregate":
            summarised.add(solver)
        elif row.get("error_occurred"):
            runs.append(_Run(solver, parameters, math.nan))
        elif not row.get("skipped"):
            unit = SECONDS_PER_UNIT[row["time_unit"]]
            numbers = {k: v for k, v in row.items() if type(v) in (int, float)}
            outputs = {k: v for k, v in numbers.items() if not _BOOKKEEPING.fullmatch(k)}
            outputs["cpu_seconds"] = unit * row["cpu_time"]
            runs.append(_Run(solver, parameters, unit * row["real_time"], outputs))
            timed.add(solver)
    if lacking := sorted(summarised - timed):
        table.warnings.append(
            f"it has only aggregates of {listed(lacking)}, which are no runs; run it without "
            "--benchmark_report_aggregates_only"
        )
    return runs


def _parse_name(name: str) -> tuple[str, dict[str, str]]:
    """Split a name such as "sort/8/2/threads:4". Unnamed arguments are called n, n2 and so on."""
    first, *parts = name.split("/")
    words, unnamed, named = [first], [], {}
    for part in parts:
        if _TIMING_PART.fullmatch(part):
            continue
        if not (match := re.fullmatch(r"(?:(.+):)?(-?\d+)", part)):
            words.append(part)
        elif match[1]:
            named[match[1]] = match[2]
        else:
            unnamed.append(match[2])
    names = (unused_name(f"n{i + 1}" if i else "n", named) for i in range(len(unnamed)))
    return "/".join(words), dict(zip(names, unnamed, strict=True)) | named


def _pytest_benchmark(document: Any, table: Measurements) -> list[_Run]:
    """Return a run for each round, or one for the median where the rounds were not saved."""
    entries = document["benchmarks"]
    tests = [(each["name"].split("[")[0], each["fullname"].split("[")[0]) for each in entries]
    namesakes = Counter(name for name, _ in set(tests))
    runs = []
    for entry, (name, full_name) in zip(entries, tests, strict=True):
        parameters = {k: _parameter(v) for k, v in (entry.get("params") or {}).items()}
        solver = name if namesakes[name] == 1 else full_name
        times = entry["stats"].get("data") or [entry["stats"]["median"]]
        runs += [_Run(solver, parameters, float(seconds)) for seconds in times]
    if count := sum(not entry["stats"].get("data") for entry in entries):
        table.notes.append(f"the median stands for the unsaved rounds of {plural(count, 'test')}")
    return runs


def _parameter(value: Any) -> Any:
    """Return a test's parameter as a number or as text, without the address of an object."""
    if isinstance(value, list | dict):
        value = json.dumps(value)
    if not isinstance(value, str):
        return value
    return re.sub(r"UNSERIALIZABLE\[<(?:function )?(.*?) at 0x\w+>\]", r"\1", value)
