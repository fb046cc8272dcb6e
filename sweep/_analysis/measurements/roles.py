"""Decides which columns of a table are variables, tell series apart, are pooled, or are outputs.

What the user names, and what the format declares, comes first. Any other column is judged within
*cells*, which are the groups of rows that agree in the solver and in all parameters found so far.
A parameter is *crossed* with the others: each of its values occurs in each cell, equally often. An
output is not. A column that is in between gets a warning, whichever way it is read.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from sweep._analysis.measurements import headings
from sweep._analysis.measurements.table import Measurements, Question
from sweep._common.columns import REPLICATES
from sweep._laws.sample import numbered

# A column is nearly crossed if it fills this share of its combinations with the cells, and if this
# share of the cells have its values equally often. Lower shares would recognise the parameters of
# grids with more gaps, but split series by more outputs that are small counts.
_FILLED, _BALANCED = 0.6, 0.7
# A column with more values than this is no axis of a grid: as a variable, it gives the sizes of
# separate instances. More would keep long grids whole, but make wide tables and sparse cubes.
MAX_LEVELS = 24


@dataclass
class Roles:
    """The columns of a table by their roles, apart from `solver` and `status`.

    Attributes:
        x: The variables.
        apart: The other parameters that are not pooled, including those that never vary.
        pooled: The parameters that list instances or repetitions.
        files: Those among them that name instances, as input files do.
        outputs: The other columns of numbers.
    """

    y: str
    x: list[str]
    apart: list[str] = field(default_factory=list)
    pooled: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)

    @property
    def parameters(self) -> list[str]:
        """All the columns that are no outputs, with the pooled ones last."""
        return [*self.x, *self.apart, *self.pooled]

    @property
    def keys(self) -> list[str]:
        """The columns that make up the cells."""
        return ["solver", *self.x, *self.apart]


def determines(frame: pd.DataFrame, sources: list[str], name: str) -> bool:
    """Return whether rows that agree in some columns always agree in another."""
    return bool(numbered(frame, [*sources, name]).max() == numbered(frame, sources).max())


def has_values(column: pd.Series) -> pd.Series:
    """Return which cells of a cleaned column are not missing."""
    return column != "" if column.dtype == object else column.notna()


def assign_roles(table: Measurements, question: Question, y: str) -> Roles:
    """Return the roles of a cleaned table's columns, and add any warnings to the table."""
    frame = table.frame
    free = [name for name in frame if name not in ("solver", "status", y)]
    for name in question.by:
        if name in (y, "status", *question.over):
            raise table.error(f"by names {name!r}, which is y, the status, or pooled by over")
    roles = Roles(y, _variables(table, question, free), outputs=[y])
    undecided = []
    for name in (name for name in free if name not in roles.x):
        column = frame[name]
        is_parameter = name in table.parameters or not table.is_declared
        if name in question.by and is_parameter:
            roles.apart.append(name)
        elif is_parameter and (name in question.over or _is_pooled(table, name)):
            roles.pooled.append(name)
            if column.dtype == object and name != "seed" and not headings.is_counter(name):
                roles.files.append(name)
                if not (table.is_export or name in question.over or headings.names_instances(name)):
                    table.warnings.append(
                        f"{name} is taken for input files, which are pooled; if it is a setting, "
                        "name it in by (--by), and otherwise in over (--over)"
                    )
        elif name in table.parameters or (
            is_parameter and name in question.chosen and not _is_scattered(column)
        ):
            roles.apart.append(name)
        elif is_parameter and has_values(column).any() and not headings.is_free_text(name):
            undecided.append(name)
        elif column.dtype != object or table.is_export:
            roles.outputs.append(name)
    # Parameters are sought first, so that the rest is judged within the cells that they all make.
    for name in sorted(undecided, key=lambda name: frame[name].dtype == float):
        if _is_parameter(table, roles, name):
            roles.apart.append(name)
    for name in (name for name in undecided if name not in roles.apart):
        _warn_if_parameter(table, roles, name)
        if frame[name].dtype == float:
            roles.outputs.append(name)
    return roles


def _variables(table: Measurements, question: Question, free: list[str]) -> list[str]:
    """Return the variables that were named, or those of a formula, or else the likeliest size."""
    frame = table.frame
    if table.is_declared:
        named = question.x or question.used
        return [name for name in dict.fromkeys(named) if name in table.parameters]
    if question.x:
        return [name for name in dict.fromkeys(question.x) if name in free]

    def is_planned(name: str) -> bool:
        """Return whether values recur or are in order, as those of a noisy output are not."""
        steps = frame.groupby("solver")[name].diff().dropna()
        return recurs(frame[name]) or (steps >= 0).all() or (steps <= 0).all()

    numeric = [
        name
        for name in free
        if frame[name].dtype == float and name not in (*question.by, *question.over)
        if frame[name].nunique() > 1 and not _is_pooled(table, name)
    ]
    if used := [name for name in numeric if name in question.used and is_planned(name)]:
        return used[:1]
    sizes = [name for name in numeric if not headings.is_timing(name) and frame[name].min() > 0]
    likely = [name for name in sizes if headings.is_size(name) or is_planned(name)]
    return sorted(likely, key=lambda name: (name != "n", not headings.is_size(name)))[:1]


def _is_pooled(table: Measurements, name: str) -> bool:
    """Return whether a column lists instances or repetitions, by its heading or as files."""
    column = table.frame[name]
    if name in REPLICATES:
        return True
    if column.dtype == object:
        values = column[has_values(column)].unique()
        are_files = len(values) > 0 and all(map(headings.is_data_file, values))
        return are_files or (headings.names_instances(name) and not table.is_export)
    return not table.is_declared and (headings.is_counter(name) or headings.names_instances(name))


def recurs(column: pd.Series) -> bool:
    """Return whether a column's values occur twice or more, on average."""
    return bool(2 * column.nunique() <= column.count())


def _is_scattered(column: pd.Series) -> bool:
    """Return whether a column has many numbers that hardly recur, as a noisy output does."""
    return column.dtype == float and column.nunique() > MAX_LEVELS and not recurs(column)


def _is_round(column: pd.Series) -> bool:
    """Return whether all numbers are as a person chooses them: short, or powers of two."""
    values = column.dropna().unique()
    return all(float(f"{v:.3g}") == float(f"{v:.12g}") or math.frexp(v)[0] == 0.5 for v in values)


def _spans_sizes(rows: pd.DataFrame, roles: Roles, name: str) -> bool:
    """Return whether a typical value of a column occurs at several values of the variables."""
    sizes = pd.Series(numbered(rows, roles.x))
    if sizes.nunique() < 2:
        return True
    return bool(sizes.groupby(numbered(rows, [name])).nunique().median() > 1)


def _crossing(rows: pd.DataFrame, roles: Roles, name: str) -> Literal["full", "near", "no"]:
    """Return how well a column is crossed with the cells."""
    cells, values = numbered(rows, roles.keys), numbered(rows, ["solver", name])
    coded = pd.DataFrame({"solver": numbered(rows, ["solver"]), "cell": cells, "value": values})
    counts = coded.groupby(["cell", "value"]).size()
    combinations = coded.groupby("solver").nunique().prod(axis=1).sum()
    filled, balanced = len(counts) / combinations, (counts.groupby("cell").nunique() == 1).mean()
    if not recurs(pd.Series(values)) or filled < _FILLED or balanced < _BALANCED:
        return "no"
    return "full" if filled == balanced == 1 else "near"


def _rows_with(table: Measurements, name: str) -> pd.DataFrame:
    """Return the rows that speak for a column. A run that did not finish may lack an output."""
    frame = table.frame
    return frame[has_values(frame[name]) | (frame["status"] == "ok")]


def _is_parameter(table: Measurements, roles: Roles, name: str) -> bool:
    """Return whether a column tells series apart, with a warning if that is in doubt."""
    rows = _rows_with(table, name)
    if determines(rows, ["solver"], name):
        return bool(determines(table.frame, ["solver"], name)) and not headings.is_timing(name)
    if rows[name].dtype != float:
        return _spans_sizes(rows, roles, name)
    if determines(rows, roles.keys, name) or _describes_instances(rows, roles, name):
        return False
    crossing = _crossing(rows, roles, name)
    if crossing == "no" or (crossing == "near" and headings.is_timing(name)):
        return False
    levels = np.unique(rows[name].dropna())
    is_counting = levels[0] in (0, 1) and (np.diff(levels) == 1).all()
    if is_counting or crossing == "near":
        other = "counts repetitions" if is_counting else "is an output"
        table.warnings.append(
            f"{name} is taken for a parameter, and tells series apart; if it {other}, pool it with "
            "over (--over), and otherwise name it in by (--by)"
        )
    return True


def _describes_instances(rows: pd.DataFrame, roles: Roles, name: str) -> bool:
    """Return whether each of some named instances has its own value of a column."""
    return any(
        determines(rows, [each], name) and determines(rows, [name], each)
        for each in roles.pooled
        if not headings.is_counter(each)
    )


def _warn_if_parameter(table: Measurements, roles: Roles, name: str) -> None:
    """Warn of a column that does not tell series apart, although it may be a parameter."""
    rows = _rows_with(table, name)
    if headings.is_timing(name) or determines(rows, ["solver", *roles.apart], name):
        return
    if determines(rows, roles.keys, name):
        if not roles.x or not _spans_sizes(rows, roles, name):
            return
        reason = f"changes along {' and '.join(roles.x)}"
    elif (
        rows[name].dtype != float
        or recurs(rows[name])
        or (_is_round(rows[name]) and not determines(rows, roles.keys + roles.pooled, name))
    ):
        reason = "differs among runs that are pooled"
    else:
        return
    kind = "is taken for an output" if rows[name].dtype == float else "is not used"
    table.warnings.append(
        f"{name} {kind}, and {reason}; if it is a parameter, name it in by (--by)"
    )
