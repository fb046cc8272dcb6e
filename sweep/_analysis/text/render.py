"""`sweep.render`: prints the result of `fit`, `compare` or `table` in any format.

The modules `fits`, `comparisons` and `medians` lay out the three results. Each has two functions:
`records`, for JSON and CSV, and `tables`, for the formats that people read.
"""

import json
from types import ModuleType
from typing import Literal, get_args

import pandas as pd
import xarray as xr

from sweep._analysis.text import comparisons, fits, markup, medians
from sweep._analysis.text.records import jsonable, records_to_csv
from sweep._common.errors import InputError, suggestion

Format = Literal["text", "markdown", "csv", "json", "latex", "html"]


class ResultTree(xr.DataTree):
    """What `fit` and `compare` return: a node for each solver, shown as tables in a notebook."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        return render(self, "html") if _layout_module(self) else str(super()._repr_html_())


def render(result: xr.DataTree | pd.DataFrame, format: Format = "text") -> str:
    """Return the result of `fit`, `compare` or `table` as the command of that name prints it.

    CSV and JSON hold every number in full. The other formats are tables for people.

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
    module = _layout_module(result)
    if module is None:
        raise InputError("give the whole result of sweep.fit, sweep.compare or sweep.table")
    if format in markup.WRITERS:
        return "\n\n".join(map(markup.WRITERS[format], module.tables(result)))
    records = module.records(result)
    if format == "json":
        return json.dumps(jsonable(records), indent=2, allow_nan=False)
    return records_to_csv(fits.split_by_variable(records) if module is fits else records)


def _layout_module(result: object) -> ModuleType | None:
    """Return the module that lays out a result, or None if this is not a whole result.

    A tree that xarray derives from a result may keep the `attrs` and yet lack what the tables need:
    `.sum()` drops text fields such as `bound`, and `.sel(x="n")` drops the dimension `x`.
    """
    if isinstance(result, pd.DataFrame) and "varied" in result.attrs:
        return medians
    if not isinstance(result, xr.DataTree):
        return None
    module = {"fit": fits, "compare": comparisons}.get(result.attrs.get("kind", ""))
    nodes = result.children.values()
    if module is None or (module is fits and any("x" not in node.dims for node in nodes)):
        return None
    return module if all(name in node for node in nodes for name in module.FIELDS) else None
