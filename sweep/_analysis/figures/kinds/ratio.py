"""The figure "ratio": each solver's y over the baseline's against x, as `compare` gives it.

A canvas lays out runs, so each cell of the comparison is presented to it as one run. The status of
such a run is "ok" for an exact ratio, `Ratio.bound` for a bound, or `_NO_RATIO`.
"""

import xarray as xr
from matplotlib.figure import Figure

from sweep._analysis.analyses.compare import compare
from sweep._analysis.figures.canvas import Canvas
from sweep._analysis.figures.request import Request
from sweep._analysis.figures.scales import XAxis
from sweep._analysis.figures.series import Series
from sweep._analysis.results import read_field
from sweep._analysis.selection.runs import Runs
from sweep._analysis.statistics.ratios import AT_LEAST, AT_MOST, UNKNOWN
from sweep._common.errors import InputError
from sweep._study.schema import CompareSpec

_BOUND_MARKS = {
    AT_LEAST: ("^", "at least: the solver did not finish"),
    AT_MOST: ("v", "at most: the baseline did not finish"),
    UNKNOWN: ("x", "unknown: neither side always finished"),
}
_NO_RATIO = "no ratio"
_VARIABLES = "/ratio", "/low", "/high"  # the slash keeps them apart from any parameter


def draw(request: Request) -> Figure:
    """Draw the ratios with their 95% intervals, and a line at 1."""
    spec, style = request.spec, request.style
    arguments = {name: getattr(spec, name) for name in CompareSpec.model_fields}
    arguments["x"] = next(iter(request.x_names(0, 1)), None)
    comparison = compare(request.tree, **arguments)
    x = comparison.attrs["x"]
    ratios = [_as_runs(label, node) for label, node in comparison.children.items()]
    if not any(x in runs.dims for runs in ratios):
        raise InputError("a ratio figure needs an axis in x")
    x_axis = XAxis(request, x)
    canvas = Canvas(request._replace(selected=ratios), [x], _VARIABLES)
    for axes, all_series in canvas.panels():
        x_axis.set_up(axes, all_series)
        axes.set_yscale("linear" if spec.logy is False else "log")
        for series in all_series:
            _draw_series(series, x_axis, with_band=spec.band is not False)
        axes.axhline(1, color="0.3", linewidth=0.8)
    baseline = style.caption({"solver": comparison.attrs["baseline"]})
    figure = canvas.finish(x_axis.label, f"{style.name(spec.y)}, relative to {baseline}")
    figure.set_label(comparison.attrs.get("reading", ""))
    return figure


def _as_runs(label: str, node: xr.DataTree) -> Runs:
    """Return a run for each cell of a solver's comparison that has any pair."""
    variables = {name: read_field(node, name.removeprefix("/")) for name in _VARIABLES}
    bound = read_field(node, "bound")
    without_ratio = xr.where(read_field(node, "omitted") > 0, _NO_RATIO, "")
    status = bound.where(bound != "", "ok").where(variables["/ratio"].notnull(), without_ratio)
    return Runs(label, xr.Dataset(variables | {"status": status}))


def _draw_series(series: Series, x_axis: XAxis, *, with_band: bool) -> None:
    """Draw exact ratios as a line, and bounds as marks that a dotted line joins to it."""
    ratio, low, high = (series.rows[name] for name in _VARIABLES)
    if x_axis.name not in series.rows:
        series.level(ratio.iloc[0])
        return
    x, status = x_axis.positions(series.rows[x_axis.name]), series.rows["status"]
    exact = status == "ok"
    series.line(x, ratio.where(exact))
    if with_band and low[exact].notna().any():
        series.band(x, low.where(exact), high.where(exact), "95% interval")
    if not exact.all():
        series.dotted(x, ratio, ~exact)
    meaning = "no ratio: runs left no value, or neither side finished"
    series.mark_top(x[status == _NO_RATIO], "2", meaning)
    for bound, (marker, meaning) in _BOUND_MARKS.items():
        series.mark(x[status == bound], ratio[status == bound], marker, meaning)
