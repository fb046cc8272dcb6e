"""The output of the commands: installed studies, a store's status and logs, and a study's results.

These functions only print, except for `save_and_print_analyses`, which also writes files. A run's
*log* is what the run printed. This module loads NumPy and pydantic, so the commands import it only
when they run. Each function imports the slower parts that it alone needs.
"""

import inspect
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import sweep
from sweep._cli.console import say
from sweep._common.columns import FAILED
from sweep._common.files import unique_name
from sweep._common.paths import expanded, is_url
from sweep._common.text import align_columns, format_duration, plural
from sweep._common.values import value_text
from sweep._study import reader
from sweep._study.modules import built_in, built_in_studies
from sweep._study.schema import Study

if TYPE_CHECKING:
    from sweep._store.drop import DropPreview

# These keep a status to about one screen. --tracebacks and --logs show all failures and lines.
_ITEMS_SHOWN = 20  # groups of failures, or git commits
_LINES_SHOWN = 5  # from the end of a run's log


def _print_table(rows: Sequence[Sequence[object]]) -> None:
    say("\n".join(align_columns(rows)))


def built_ins() -> None:
    """Print the installed studies, and the signature and summary of each problem and solver."""
    say("Studies")
    for name, path in built_in_studies().items():
        say(f"  {name:<22}{reader.read(path).data.get('description', '')}")
    for group in "problems", "solvers":
        say(f"\n{group.capitalize()}")
        for name, entry in built_in(group).items():
            function = entry.load()
            names = [
                p.name if p.default is p.empty else f"{p.name}={_as_written(p.default)}"
                for p in inspect.signature(function).parameters.values()
                if p.name != "timeout"  # the sweep supplies it, from the study's time limit
            ]
            if group == "solvers":
                names = names[1:]  # the first is the problem
            say(f"  {name}({', '.join(names)})")
            say(f"      {(inspect.getdoc(function) or ' ').splitlines()[0]}")


def _as_written(value: object) -> str:
    """Return a default value as a study file would spell it."""
    return value if isinstance(value, str) else json.dumps(value, default=str)


def status(store: Path | str, *, tracebacks: bool = False, after_sweep: bool = False) -> None:
    """Print each solver's counts and times, the failures, a few runs' logs, and the git commits.

    Runs of one solver that failed alike form a group, which is printed once, with an example.

    Args:
        tracebacks: Show every group, with the example's whole log and its traceback.
        after_sweep: Leave out the sweep itself, the git commits, and the logs that it has shown.
    """
    from sweep._cli.activity_views import describe
    from sweep._store.activity import SweepFiles
    from sweep._store.summary import summarise

    files = None if after_sweep or is_url(store) else SweepFiles(expanded(store))
    sighting = files.observe() if files else None
    summary = summarise(store)
    done = sum(totals.counts.total() for totals in summary.solvers.values())
    planned = max(summary.metadata.planned, done)
    is_running = summary.running or bool(sighting and sighting.is_alive)
    if sighting and sighting.activity.stage in ("queued", "starting"):  # the store may not know yet
        planned = max(planned, sighting.activity.planned)
    state = "a sweep is running" if is_running else "stopped early"
    if done >= planned and not is_running:
        state = "complete" if done else "empty"
    if failed := sum(each.counts[name] for each in summary.solvers.values() for name in FAILED):
        state += f"; {failed:,} failed (`sweep run` retries failures)"
    say(f"\n{store}: {done:,} of {plural(planned, 'run')}, {state}")
    for line in describe(files, sighting) if files and sighting else ():
        say(line)
    if not after_sweep and not is_running:  # the sweep has just said it
        for line in summary.metadata.ending:
            say(line)
    rows: list[list[object]] = [["solver", *summary.statuses, "median run", "time spent"]]
    for label, totals in summary.solvers.items():
        counts = (f"{totals.counts[status]:,}" for status in summary.statuses)
        median = totals.median_seconds  # NaN if no run has a time
        typical = "-" if math.isnan(median) else format_duration(median)
        rows.append([label, *counts, typical, format_duration(totals.seconds)])
    if summary.solvers:
        _print_table(rows)
    shown = summary.failures if tracebacks else summary.failures[:_ITEMS_SHOWN]
    for failure in shown:
        say(f"{failure.runs:,} {failure.status}, such as {failure.example}: {failure.message}")
        _print_log(failure.log, None if tracebacks else _LINES_SHOWN)
        if tracebacks and failure.traceback:
            say(failure.traceback)
        if failure.replay:
            say(f"  {failure.replay}")
    if more := len(summary.failures) - len(shown):
        say(f"and {plural(more, 'more kind')}; `sweep status --tracebacks` gives all")
    if not tracebacks and any(failure.traceback for failure in summary.failures):
        say(f"for tracebacks: sweep status {store} --tracebacks")
    if not after_sweep:
        for name, log in summary.logs:
            say(f"{name} printed:")
            _print_log(log, _LINES_SHOWN)
    if summary.printing:
        say(f"for what {plural(summary.printing, 'run')} printed: sweep status {store} --logs")
    if not after_sweep:
        for revision, runs in summary.revisions.most_common(_ITEMS_SHOWN):
            say(f"{plural(runs, 'run')} at git commit {revision}")
        if (more := len(summary.revisions) - _ITEMS_SHOWN) > 0:
            say(f"and {plural(more, 'more commit')}")


def _print_log(text: str, last: int | None = None) -> None:
    """Print what a run printed: all of it, or only this many lines from its end."""
    lines = text.splitlines()
    if last and len(lines) > last:
        lines[:-last] = ["..."]
    for line in lines:
        say(f"  | {line}")


def logs(store: str, where: dict[str, Any]) -> None:
    """Print the whole log of each run that matches."""
    from sweep._store.summary import logs_where

    name = None  # it stays so if no run matches
    for name, log in logs_where(store, where):
        say(name)
        _print_log(log)
    if not name:
        say("no such run printed anything")


def drop_preview(runs: "DropPreview") -> None:
    """Print which runs `sweep drop` would remove, and the time that they took."""
    for line in runs.damage:
        say(line)
    total = runs.counts.total()
    spent = format_duration(runs.seconds)
    say(f"{total:,} of {plural(runs.stored, 'run')} match, which took {spent}:")
    counts = ([label or "?", status or "?", f"{n:,}"] for (label, status), n in runs.counts.items())
    _print_table([["solver", "status", "runs"], *counts])
    for example in runs.examples:
        say(example)
    if 0 < len(runs.examples) < total:
        say("...")


def run_outputs(outputs: dict[str, Any]) -> None:
    """Print the outputs of a replayed run, except empty text, with long arrays shortened."""
    for name, value in outputs.items():
        if isinstance(value, np.ndarray):
            value = f"{np.array2string(value, threshold=8, precision=6)}, of shape {value.shape}"
        if value != "":
            say(f"{name}: {value_text(value) or 'nan'}")  # `value_text` gives "" for NaN


def save_and_print_analyses(store: Path, study: Study) -> None:
    """Save the study's figures and its report, and print the tables that it asks for."""
    from sweep._analysis.figures.plot import save
    from sweep._analysis.report.page import figures_folder, write_report
    from sweep._analysis.report.summary import summarise_analyses

    summary, folder = summarise_analyses(sweep.load(store)), figures_folder(store)
    say()
    for name, figure in summary.figures.items():
        stem = folder / unique_name(folder, name, ".png")
        save(figure, f"{stem}.pdf")
        save(figure, f"{stem}.png")
        say(f"figure: {stem}.png")
    for reason in summary.skipped:
        say(f"left out: {reason}")
    for key, results in summary.results.items():
        # If the study lists no fits, say, the summary has default ones. Only the report shows them.
        if getattr(study, key):
            for result in results:
                say(f"\n{sweep.render(result)}")
    say(f"\nreport: {write_report(store, summary)}")
