"""Makes the checks, fits, comparisons, tables and figures that a store's study asks for.

`sweep run` prints this summary after a sweep, and the report shows it. Where the study leaves a
kind out, `_defaults` may choose some. An item that cannot be made is skipped, and
stops no other.
"""

import json
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from sweep._analysis.analyses.check import check
from sweep._analysis.analyses.compare import compare
from sweep._analysis.analyses.fit import fit
from sweep._analysis.analyses.table import table
from sweep._analysis.figures.plot import draw_figure
from sweep._analysis.measurements.roles import MAX_LEVELS
from sweep._analysis.results import unused_name
from sweep._analysis.selection.axes import default_x, size_axes
from sweep._analysis.selection.conditions import RunConditionWarning
from sweep._analysis.selection.select import AbsentValueWarning, parse_arguments, select
from sweep._common.errors import InputError
from sweep._study.modules import built_in
from sweep._study.schema import TABULATED, FitSpec, PlotSpec, Selection

# These limit the defaults, which should be quick to make and to read. A study may ask for more.
_MAX_TABLE_LINES = 100
_MAX_VARIABLES = 3  # in one law

_ANALYSES: dict[str, Callable[..., Any]] = {
    "claims": check,
    "fits": fit,
    "comparisons": compare,
    "tables": table,
}


class AnalysisSummary(NamedTuple):
    """The results and figures of a study, with the runs that they were made from."""

    results: dict[str, list[Any]]  # under the study's keys, such as fits
    figures: dict[str, Figure]
    skipped: list[str]  # what could not be made, and why
    tree: xr.DataTree
    selection: Selection  # the default output, and the axes that are pooled


def summarise_analyses(tree: xr.DataTree) -> AnalysisSummary:
    """Return all that the study of a loaded store asks for, or the defaults."""
    study = json.loads(tree.attrs.get("study", "{}"))
    return _summarise(tree, study, _defaults(tree, study), Selection())


def _summarise(
    tree: xr.DataTree, study: dict[str, Any], defaults: dict[str, Any], selection: Selection
) -> AnalysisSummary:
    """Return the analyses that a study lists, and the defaults for each kind that it leaves out."""
    summary = AnalysisSummary({key: [] for key in _ANALYSES}, {}, [], tree, selection)
    with warnings.catch_warnings():
        # Overrides may have left out values that the figures name, and the tables give warnings.
        warnings.simplefilter("ignore", AbsentValueWarning)
        warnings.simplefilter("ignore", RunConditionWarning)
        for key, analyse in _ANALYSES.items():
            for arguments in study.get(key) or defaults.get(key, ()):
                try:
                    spec = parse_arguments(TABULATED[key], arguments)
                    summary.results[key].append(analyse(tree, **dict(spec)))
                except InputError as error:
                    if study.get(key):  # a default is dropped silently
                        what = f"the {key.removesuffix('s')} of {arguments.get('y', 'seconds')}"
                        summary.skipped.append(f"{what}: {error}")
        figures = dict(study.get("figures") or defaults.get("figures", {}))
        for number, arguments in enumerate(study.get("claims") or (), 1):
            figures[unused_name(f"claim-{number}", figures)] = arguments
        for name, arguments in figures.items():
            try:
                summary.figures[name] = _draw(tree, arguments, summary.results["fits"])
            except InputError as error:
                summary.skipped.append(f"the figure {name}: {error}")
    return summary


def summarise_measurements(tree: xr.DataTree, asked: FitSpec) -> AnalysisSummary:
    """Return the analyses of runs that are in no store. An export may still have its study."""
    if "solvers" in tree.attrs and asked == FitSpec(x=[]):
        return summarise_analyses(tree)
    shared = {"y": tree.attrs.get("y", asked.y), "over": asked.over, "by": asked.by}
    selected = select(tree, Selection(**shared))
    x = asked.x or json.loads(tree.attrs.get("variables", "[]"))
    x = x or size_axes(selected)[:_MAX_VARIABLES] or default_x(selected)
    study: dict[str, Any] = {"fits": [shared | {"x": x}] if x else []}
    study["figures"] = {f"{shared['y']}-{name}": shared | {"x": name} for name in x}
    across = next(iter(x), None)
    columns = (len(runs.levels(across)) for runs in selected if across and across in runs.cube)
    if max(columns, default=0) <= MAX_LEVELS:
        study["tables"] = [shared | {"x": across}]
        study["comparisons"] = study["tables"] if len(selected) > 1 else []
    # The page says once how the table was read, so its results need not.
    described = tree.copy()
    described.attrs = {name: value for name, value in tree.attrs.items() if name != "reading"}
    return _summarise(described, study, {}, Selection(**shared))


def _draw(tree: xr.DataTree, arguments: dict[str, Any], fits: list[xr.DataTree]) -> Figure:
    """Return the figure for the arguments of `plot`, or the installed one that "use" names."""
    if "use" not in arguments:
        return draw_figure(tree, parse_arguments(PlotSpec, arguments), fits)
    # Only installed figures can be named, so a store from elsewhere runs no code of its own.
    entry = built_in("figures").get(arguments["use"])
    if entry is None:
        raise InputError(f"{arguments['use']!r} is not installed")
    try:
        return entry.load()(tree)
    except (KeyError, AttributeError, IndexError, ValueError) as error:
        raise InputError(f"the store lacks the runs that it is made for ({error})") from None


def _defaults(tree: xr.DataTree, study: dict[str, Any]) -> dict[str, Any]:
    """Return the default analyses, under the keys and with the arguments that a study would use.

    They are a comparison and a table of seconds, if these are short; and fits with their figures,
    unless the study has fits or figures of its own.
    """
    try:
        selected = select(tree, Selection())
    except InputError:  # the store has no runs, or every run has failed
        return {}
    x = size_axes(selected)[:_MAX_VARIABLES] or default_x(selected)
    defaults: dict[str, Any] = {}
    shapes = ([runs.cube.sizes[dim] for dim in runs.axes if dim not in x[:1]] for runs in selected)
    if sum(map(math.prod, shapes)) <= _MAX_TABLE_LINES:
        defaults["comparisons"] = defaults["tables"] = [{"y": "seconds"}]
    if x and not study.get("fits") and not study.get("figures"):
        has_iterations = any(runs.is_scalar("iterations") for runs in selected)
        outputs = ["iterations", "seconds"] if has_iterations else ["seconds"]
        defaults["fits"] = [{"y": y, "x": x} for y in outputs]
        defaults["figures"] = {f"{y}-{name}": {"y": y, "x": name} for y in outputs for name in x}
    return defaults
