"""Brings a table into the form of a store's rows.

Afterwards each column holds floats, booleans or text, and a missing value is NaN or "". The
columns `solver` and `status` are there, the statuses are ours, and y is a column of numbers.
"""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from sweep._analysis.measurements import headings
from sweep._analysis.measurements.table import Measurements, Question
from sweep._analysis.results import unused_name
from sweep._common.columns import STATUSES
from sweep._common.errors import InputError, suggestion
from sweep._common.text import listed, plural
from sweep._common.values import value_text
from sweep._tables.text.numbers import is_missing

_OWN_NAMES = "solver", "instance", "seed", "status", "seconds"  # matched whatever their case
# Other programs' words for our statuses, without blanks and punctuation.
_SYNONYMS = {
    "ok": "success successful succeeded solved optimal converged done finished complete completed "
    "pass passed sat unsat satisfiable unsatisfiable true",
    "timeout": "timedout timelimit tle to",
    "unconverged": "notconverged maxiter maxiters maxiterations iterationlimit",
    "error": "fail failed failure crash crashed killed aborted oom memout outofmemory false",
}
_STATUSES = {word: status for status, words in _SYNONYMS.items() for word in words.split()}
_STATUSES |= {status: status for status in STATUSES}


def status_of(word: str) -> str | None:
    """Return our status for a word such as "Time limit", or None if it is unknown."""
    return _STATUSES.get(re.sub(r"[\W_]", "", word).casefold())


def is_absent(cell: str) -> bool:
    """Return whether text among numbers stands for a missing one."""
    return is_missing(cell) or cell.casefold() in ("nan", "-", "—")


def clean(table: Measurements, question: Question) -> str:
    """Clean a table in place, and return the name of y."""
    if table.frame.empty:
        raise table.error("it has no rows")
    _rename_columns(table, question)
    _stack_repetitions(table, question.y)
    table.frame = pd.DataFrame({name: typed(table.frame[name], name) for name in table.frame})
    y = _find_y(table, question.y)
    for name in (*question.x, *question.by, *question.over):
        if name not in table.frame and name != "solver":
            raise table.error(f"it has no column {name!r}{suggestion(name, table.frame)}")
    for name in (y, *question.x, *question.used):
        if name in table.flaws:
            raise InputError(table.flaws[name])
    _label_solvers(table)
    _translate_statuses(table)
    _read_values(table, y)
    return y


def typed(column: pd.Series, name: str = "") -> pd.Series:
    """Return a column as floats or booleans if all its values are such, and else as text."""
    if column.dtype.kind == "m":
        return column.dt.total_seconds()
    if column.dtype == np.float32:  # its shortest spelling is what the user meant
        return column.astype(str).astype(float)
    if column.dtype.kind in "iuf" and name != "solver":
        return pd.Series(column.to_numpy(float, na_value=np.nan), column.index)
    values = column.astype(object)
    codes, levels = pd.factorize(values.where(values.notna(), "").map(_as_text))
    texts = np.array(levels, object)
    if name != "solver":
        if {text.casefold() for text in texts} <= {"true", "false"}:
            return pd.Series(np.array([t.casefold() == "true" for t in texts])[codes], column.index)
        numbers = np.array(list(map(_as_number, texts)))
        if all(map(is_absent, texts[np.isnan(numbers)])) and "none" not in texts:
            return pd.Series(numbers[codes], column.index)
    return pd.Series(texts[codes], column.index, dtype=object)


def _as_text(value: object) -> str:
    """Return a cell as text, in which a number keeps every digit."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()


def _as_number(text: str) -> float:
    """Return the number that a text spells, or NaN. Python alone would take 1_2 for 12."""
    try:
        return np.nan if "_" in text else float(text)
    except ValueError:
        return np.nan


def _rename_columns(table: Measurements, question: Question) -> None:
    """Spell our own names in lower case, and take out slashes, which a tree cannot hold."""
    asked = {question.y, *question.x, *question.used, *question.by, *question.over}
    asked.update(question.chosen)
    free = [] if table.is_export else [name for name in _OWN_NAMES if name not in table.frame]
    new: dict[str, str] = {}
    for name in table.frame:
        if "/" in name:
            new[name] = unused_name(name.replace("/", "_"), [*table.frame, *new.values()])
        elif name.lower() in free and name not in asked:
            new[name] = name.lower()
            free.remove(name.lower())
    table.frame = table.frame.rename(columns=new)
    table.parameters = [new.get(name, name) for name in table.parameters]
    table.flaws = {new.get(name, name): flaw for name, flaw in table.flaws.items()}


def _stack_repetitions(table: Measurements, y: str | None) -> None:
    """Give a row to each of several columns such as "time 1" and "time 2", if y is their stem."""
    numbered = defaultdict(list)
    for name in table.frame:
        if match := re.fullmatch(r"(.*?[^\W\d_])[ _#]*\d+", name):
            numbered[match[1]].append(name)
    for stem, names in numbered.items():
        is_wanted = stem == y or (y is None and headings.is_timing(stem))
        if is_wanted and len(names) > 1 and stem not in table.frame:
            others = [name for name in table.frame if name not in names]
            table.frame = table.frame.melt(others, names, "/column", stem).drop(columns="/column")
            if flaw := next(filter(None, map(table.flaws.get, names)), None):
                table.flaws[stem] = flaw
            table.notes.append(f"{names[0]} to {names[-1]} are repetitions of {stem}")
            return


def _find_y(table: Measurements, y: str | None) -> str:
    """Return the name of y. The only timing gives `seconds`, if its heading has a unit."""
    frame = table.frame
    timings = [name for name in frame if headings.is_timing(name)]
    if y in (None, "seconds") and "seconds" not in frame and len(timings) == 1:
        (name,) = timings
        if unit := headings.seconds_per_unit(name):
            if name in table.flaws:
                raise InputError(table.flaws[name])
            numbers = pd.to_numeric(frame[name], errors="coerce")
            frame["seconds"] = frame.pop(name).astype(object).mask(numbers.notna(), numbers * unit)
            frame["seconds"] = typed(frame["seconds"])
            table.notes.append(f"seconds are from {name}")
    if y is None:
        numeric = [name for name in frame if frame[name].dtype == float]
        y = "seconds" if "seconds" in frame else next(iter([*timings, *numeric[::-1]]), "seconds")
    if y not in frame:
        raise table.error(f"it has no column {y!r} to take for y{suggestion(y, frame)}")
    return y


def _label_solvers(table: Measurements) -> None:
    """Give each row a label that can name a node of a tree."""
    frame = table.frame
    given = frame["solver"] if "solver" in frame else pd.Series("runs", frame.index, dtype=object)
    if count := (given == "").sum():
        raise table.error(
            f"solver is empty in {plural(count, 'row')}; name it in every row of runs"
        )
    labels: dict[str, str] = {}
    for text in (texts := given.unique().tolist()):
        label = re.sub(r"(?<!\S)\./", "", text).replace("/", "_")
        label = f"{label}_" if label in (".", "..") else label
        labels[text] = text if label == text else unused_name(label, [*texts, *labels.values()])
    frame["solver"] = given.map(labels).astype(object)


def _translate_statuses(table: Measurements) -> None:
    """Replace the words for statuses by ours. A run without one has finished."""
    frame = table.frame
    given = frame["status"] if "status" in frame else pd.Series("", frame.index, dtype=object)
    words = given.map(value_text if given.dtype == float else str)
    found = {word: status_of(word or "ok") for word in words.unique()}
    if found.keys() == {"0"}:  # beside other codes, 0 may as well mean failure
        found["0"] = "ok"
    if unknown := [repr(word) for word, status in found.items() if status is None]:
        raise table.error(
            f"it is not known what the status {listed(unknown[:5])} means; write ok, timeout, "
            "unconverged, diverged or error, or rename the column"
        )
    if foreign := [f"{word} is {ours}" for word, ours in found.items() if word not in ("", ours)]:
        table.notes.append(f"the status {listed(foreign)}")
    frame["status"] = words.map(found).astype(object)


def _read_values(table: Measurements, y: str) -> None:
    """Make y a column of numbers. A word such as "timeout", or an infinity, becomes a status."""
    frame = table.frame
    if frame[y].dtype == object:
        numbers = frame[y].map(_as_number).astype(float)
        words = frame[y][numbers.isna() & ~frame[y].map(is_absent).astype(bool)]
        statuses = words.map(status_of)
        if len(unknown := words[statuses.isna() | (statuses == "ok")]):
            raise table.error(f"{y} is {unknown.iloc[0]!r:.40} in a row, and y must be a number")
        frame.loc[words.index, "status"], frame[y] = statuses, numbers
    frame[y] = frame[y].astype(float)
    if table.is_export:
        return
    is_ok, is_timing = frame["status"] == "ok", headings.is_timing(y)
    if is_timing and (count := (frame[y] < 0).sum()):
        table.warnings.append(f"{y} is negative in {plural(count, 'row')}, and counts as missing")
        frame[y] = frame[y].mask(frame[y] < 0)
    if count := (is_ok & frame[y].isna()).sum():
        table.notes.append(f"{y} is missing in {plural(count, 'run')}")
    if count := (is_ok & np.isinf(frame[y])).sum():
        status = "timeout" if is_timing else "diverged"
        frame.loc[is_ok & np.isinf(frame[y]), "status"] = status
        table.notes.append(f"{y} is infinite in {plural(count, 'run')}, whose status is {status}")
    frame[y] = frame[y].mask(np.isinf(frame[y]))
    is_open = (frame["status"] == "timeout") & frame[y].isna()
    if is_timing and is_open.any():
        longest = frame[y].where(frame["status"] == "ok").groupby(frame["solver"]).transform("max")
        frame[y] = frame[y].mask(is_open, longest)
        table.notes.append("a time-out without a time took at least as long as the longest run")
