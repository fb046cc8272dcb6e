"""`sweep.render`: prints the result of an analysis in any format.

Each kind of result has a module that lays it out, with two functions: `records`, for JSON and CSV,
and `tables`, for the formats that people read.
"""

import json
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Literal, get_args

import pandas as pd
import xarray as xr

from sweep._analysis.results import read_field
from sweep._analysis.text import checks, comparisons, fits, markup, medians, predictions
from sweep._analysis.text.formulas import replace_words
from sweep._analysis.text.records import jsonable, records_to_csv, split_by_variable
from sweep._analysis.text.tables import TextTable
from sweep._common.errors import InputError, suggestion

_MODULES = {"fit": fits, "check": checks, "predict": predictions, "compare": comparisons}
Format = Literal["text", "markdown", "csv", "json", "latex", "html"]


class ResultTree(xr.DataTree):
    """What most analyses return: a node for each solver, shown as tables in a notebook."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        return render(self, "html") if _layout_module(self) else str(super()._repr_html_())


def render(
    result: xr.DataTree | pd.DataFrame | list[xr.DataTree],
    format: Format = "text",
    *,
    labels: Mapping[str, str] | None = None,
    columns: str | Sequence[str] | None = None,
) -> str:
    """Return a result of `fit`, `check`, `predict`, `compare` or `table` as it is printed.

    CSV and JSON hold every number in full. The other formats are tables for people. LaTeX needs no
    package, and fits a page of the class `article`.

    Args:
        result: One result, or a list of results of one kind.
        labels: What those tables call solvers, variables and columns. Any text may hold a formula
            between `$`.
        columns: The headings of the columns to keep beside the first. A table that has none of them
            is left out.

    Example:
        >>> import sweep
        >>> study = {"grid": {"n": [2, 4]}, "solvers": {"mine": lambda n: {"steps": n**2}}}
        >>> tree = sweep.run(study, "steps.zarr", progress=False)
        >>> print(sweep.render(sweep.table(tree, y="steps")))
        Median steps over instances, with the quartiles
        solver  n=2  n=4
        mine      4   16
    """
    if format not in get_args(Format):
        raise InputError(f"no format {format!r}{suggestion(format, get_args(Format))}")
    results = result if isinstance(result, list) else [result]
    module, *others = {_layout_module(each) for each in results} or [None]
    if module is None or others:
        raise InputError("give the whole result of sweep.fit, check, predict, compare or table")
    if format in markup.WRITERS:
        tables = [table for each in results for table in module.tables(each)]
        _check_labels(tables, labels or {})
        if columns is not None:
            tables = _with_columns(tables, [columns] if isinstance(columns, str) else columns)
        readings = dict.fromkeys(each.attrs.get("reading") for each in results)
        tables[-1].reading = "\n".join(filter(None, readings))
        if labels:
            for table in tables:
                _relabel(table, labels, in_formulas=format != "latex")
        return "\n\n".join(map(markup.WRITERS[format], tables))
    if labels or columns is not None:
        raise InputError(f"labels and columns are for tables that people read, not for {format}")
    records = [record for each in results for record in module.records(each)]
    if format == "json":
        return json.dumps(jsonable(records), indent=2, allow_nan=False)
    return records_to_csv(split_by_variable(records))


def _with_columns(tables: list[TextTable], headings: Sequence[str]) -> list[TextTable]:
    """Return the tables that have any of these columns, with those alone."""
    known = [heading for table in tables for heading in table.header]
    for heading in headings:
        if heading not in (*known, "notes", "not excluded"):  # those two are dropped when empty
            raise InputError(f"no column {heading!r}{suggestion(heading, known)}")
    for table in tables:
        table.choose_columns(headings)
    return [table for table in tables if len(table.header) > 1] or tables[:1]


def _check_labels(tables: list[TextTable], labels: Mapping[str, str]) -> None:
    """Raise InputError for a label whose name occurs nowhere that labels apply."""
    texts = [text for t in tables for text in (t.title, *t.header, *(row[0] for row in t.rows))]
    texts += [name for table in tables for name in table.variables]
    for name in labels:
        if all(replace_words(text, {name: ""}) == text for text in texts) and name not in texts:
            names = [row[0].split(",")[0] for table in tables for row in table.rows]
            names += [name for table in tables for name in (*table.variables, *table.header)]
            raise InputError(
                f"labels: no solver, variable or column {name!r}{suggestion(name, names)}"
            )


def _relabel(table: TextTable, labels: Mapping[str, str], *, in_formulas: bool) -> None:
    """Put the labels in a table's title, headings and names. Its sentences stay as they are.

    LaTeX sets the labels in formulas itself, as it turns them into TeX.
    """
    table.title = replace_words(table.title, labels)
    table.header = [replace_words(heading, labels) for heading in table.header]
    table.labels = labels
    for row in table.rows:
        for at, kind in enumerate(table.column_types):
            is_name = kind == "t" and (at == 0 or row[at] in table.variables)
            if is_name or (kind in "fg" and in_formulas):
                row[at] = replace_words(row[at], labels)


def _layout_module(result: object) -> ModuleType | None:
    """Return the module that lays out a result, or None if this is not a whole result.

    A tree that xarray derives from a result may keep the `attrs` and yet lack what the tables need:
    `.sum()` drops text fields such as `bound`, and `.sel(x="n")` drops the dimension `x`.
    """
    if isinstance(result, pd.DataFrame) and "varied" in result.attrs:
        return medians
    if not isinstance(result, xr.DataTree):
        return None
    module, nodes = _MODULES.get(result.attrs.get("kind", "")), result.children.values()
    if module is None or not all(name in node for node in nodes for name in module.FIELDS):
        return None
    if module in (fits, checks):  # they need the dimension of the variables
        whole, along = "warning", "easy_end"
        if any(read_field(n, along).ndim <= read_field(n, whole).ndim for n in nodes):
            return None
    return module
