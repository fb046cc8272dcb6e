"""What the commands print."""

import inspect
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep._common.columns import FAILED
from sweep._common.files import unique_name
from sweep._common.text import align_columns, format_duration, plural, printable
from sweep._common.values import value_text
from sweep._study import reader
from sweep._study.functions import built_in, built_in_studies
from sweep._study.schema import Study

if TYPE_CHECKING:
    from sweep._store.drop import DropPreview

_FAILURES_SHOWN, _LINES_SHOWN = 20, 5


def _say(text: object = "") -> None:
    print(printable(text))


def _table(rows: Sequence[Sequence[object]]) -> None:
    _say("\n".join(align_columns(rows)))


def built_ins() -> None:
    _say("Studies")
    for name, path in built_in_studies().items():
        _say(f"  {name:<22}{reader.read(path).data.get('description', '')}")
    for group in "problems", "solvers":
        _say(f"\n{group.capitalize()}")
        for name, entry in built_in(group).items():
            function = entry.load()
            names = [
                p.name if p.default is p.empty else f"{p.name}={_as_written(p.default)}"
                for p in inspect.signature(function).parameters.values()
                if p.name != "timeout"
            ]
            _say(f"  {name}({', '.join(names[group == 'solvers' :])})")
            _say(f"      {(inspect.getdoc(function) or ' ').splitlines()[0]}")


def _as_written(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, default=str)


def status(store: Path | str, *, tracebacks: bool, logs: bool = True) -> None:
    """Without `logs` it shows those of failures only, as after a sweep that has shown them all."""
    from sweep._store.summary import summarise

    summary = summarise(store)
    done = sum(totals.counts.total() for totals in summary.solvers.values())
    state = "a sweep is running" if summary.running else "stopped early"
    if done >= summary.metadata.planned and not summary.running:
        state = "complete" if done else "empty"
    if failed := sum(each.counts[kind] for each in summary.solvers.values() for kind in FAILED):
        state += f"; {failed:,} failed (`sweep run` retries failures)"
    _say(f"\n{store}: {done:,} of {plural(max(summary.metadata.planned, done), 'run')}, {state}")
    rows: list[list[object]] = [["solver", *summary.statuses, "median run", "time spent"]]
    for label, (counts, seconds, median) in summary.solvers.items():
        times = format_duration(median) if median >= 0 else "-", format_duration(seconds)
        rows.append([label, *(f"{counts[status]:,}" for status in summary.statuses), *times])
    _table(rows)
    shown = summary.failures if tracebacks else summary.failures[:_FAILURES_SHOWN]
    for failure in shown:
        _say(f"{failure.runs:,} {failure.status}, such as {failure.example}: {failure.message}")
        _log(failure.log, None if tracebacks else _LINES_SHOWN)
        if tracebacks and failure.traceback:
            _say(failure.traceback)
        if failure.replay:
            _say(f"  {failure.replay}")
    if more := len(summary.failures) - len(shown):
        _say(f"and {plural(more, 'more kind')}; `sweep status --tracebacks` gives all")
    if not tracebacks and any(failure.traceback for failure in summary.failures):
        _say(f"for tracebacks: sweep status {store} --tracebacks")
    for name, log in summary.logs if logs else ():
        _say(f"{name} printed:")
        _log(log, _LINES_SHOWN)
    if summary.printing:
        _say(f"for what {plural(summary.printing, 'run')} printed: sweep status {store} --logs")
    for revision, runs in summary.revisions.most_common(_FAILURES_SHOWN) if logs else ():
        _say(f"{plural(runs, 'run')} at git commit {revision}")


def _log(text: str, last: int | None) -> None:
    lines = text.splitlines()
    for line in lines if last is None or len(lines) <= last else ["...", *lines[-last:]]:
        _say(f"  | {line}")


def logs(store: str, where: dict[str, Any]) -> None:
    from sweep._store.summary import logs_where

    name = ""
    for name, log in logs_where(store, where):
        _say(name)
        _log(log, None)
    if not name:
        _say("no such run printed anything")


def drop_preview(runs: "DropPreview") -> None:
    for line in runs.damage:
        _say(line)
    total = runs.counts.total()
    spent = format_duration(runs.seconds)
    _say(f"{total:,} of {plural(runs.stored, 'run')} match, which took {spent}:")
    counts = ([label or "?", status or "?", f"{n:,}"] for (label, status), n in runs.counts.items())
    _table([["solver", "status", "runs"], *counts])
    for example in runs.examples:
        _say(example)
    if 0 < len(runs.examples) < total:
        _say("...")


def replayed(outputs: dict[str, Any]) -> None:
    import numpy as np

    for name, value in outputs.items():
        if isinstance(value, np.ndarray):
            value = f"{np.array2string(value, threshold=8, precision=6)}, of shape {value.shape}"
        if value != "":
            _say(f"{name}: {value_text(value) or 'nan'}")


def analysis(store: Path, study: Study) -> None:
    from sweep._analysis.digest import digest
    from sweep._analysis.figures.canvas import save
    from sweep._analysis.report import figures_folder, write_report
    from sweep._analysis.text.render import render
    from sweep._store.cubes import load

    made = digest(load(store))
    _say()
    folder = figures_folder(store)
    for name, figure in made.figures.items():
        name = unique_name(folder, name, ".png")
        for suffix in "pdf", "png":
            save(figure, path := folder / f"{name}.{suffix}")
        _say(f"figure: {path}")
    for reason in made.skipped:
        _say(f"left out: {reason}")
    for key, results in made.results.items():
        for result in results if getattr(study, key) else ():  # the others are for the report
            _say(f"\n{render(result)}")
    _say(f"\nreport: {write_report(store, made, None)}")
