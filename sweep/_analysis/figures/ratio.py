"""Each solver's ratio to a baseline, against a parameter."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._analysis.compare import compared
from sweep._analysis.figures.canvas import Canvas, Series, variables
from sweep._analysis.figures.looks import Looks
from sweep._analysis.figures.scales import Across, mark_top
from sweep._analysis.findings import free
from sweep._analysis.ratios import AT_LEAST, AT_MOST, UNKNOWN
from sweep._analysis.selection import Runs
from sweep._common.errors import InputError
from sweep._study.schema import CompareSpec, PlotSpec

_BOUNDS = {
    AT_LEAST: ("^", "at least: the solver did not finish"),
    AT_MOST: ("v", "at most: the baseline did not finish"),
    UNKNOWN: ("x", "unknown: neither side always finished"),
}
_NO_RATIO = "no ratio: runs left no value, or neither side finished"
_RATIO, _LOW, _HIGH = "/ratio", "/low", "/high"  # no parameter can have these names


def ratio(tree: xr.DataTree, selected: list[Runs], spec: PlotSpec, looks: Looks) -> Figure:
    chosen = {name: getattr(spec, name) for name in CompareSpec.model_fields}
    chosen["x"] = next(iter(variables(spec, 0, 1)), None)
    found = compared(tree, CompareSpec(**chosen))
    x = found.attrs["x"]
    ratios = [_as_runs(label, node.to_dataset()) for label, node in found.children.items()]
    if not any(x in runs.dims for runs in ratios):
        raise InputError("a ratio figure needs an axis in x")
    across = Across.of(selected, x, spec)
    canvas = Canvas(ratios, spec, looks, [x], columns=[_RATIO, _LOW, _HIGH])
    for axes, all_series in canvas.panels():
        across.arrange(axes, [series.rows[x] for series in all_series if x in series.rows])
        axes.set_yscale("linear" if spec.logy is False else "log")
        for series in all_series:
            _draw(canvas, axes, series, across)
        axes.axhline(1, color="0.3", linewidth=0.8)
    baseline = looks.caption({"solver": found.attrs["baseline"]})
    return canvas.finish(across.label(canvas), f"{looks.name(spec.y)}, relative to {baseline}")


def _as_runs(label: str, node: xr.Dataset) -> Runs:
    """A cube with a cell for each ratio. Its status says what kind of bound that is."""
    own = {
        name: node[free(name, node.dims)] for name in ("ratio", "low", "high", "bound", "omitted")
    }
    status = own["bound"].where(own["bound"] != "", "ok").where(own["ratio"].notnull(), "")
    status = status.where((status != "") | (own["omitted"] == 0), _NO_RATIO)
    numbers = {_RATIO: own["ratio"], _LOW: own["low"], _HIGH: own["high"]}
    return Runs(label, xr.Dataset(numbers | {"status": status}), [])


def _draw(canvas: Canvas, axes: Axes, series: Series, across: Across) -> None:
    rows, colour = series.rows, series.style["color"]
    if across.name not in rows:
        canvas.lines[series.label] = axes.axhline(rows[_RATIO].iloc[0], **series.styled(marker=""))
        return
    at, exact = across.places(rows[across.name]), (rows["status"] == "ok").to_numpy()
    (canvas.lines[series.label],) = axes.plot(
        at, rows[_RATIO].where(exact), markersize=4, linewidth=1.4, **series.style
    )
    if canvas.spec.band is not False and rows[_LOW][exact].notna().any():
        edges = rows[_LOW].where(exact), rows[_HIGH].where(exact)
        axes.fill_between(at, *edges, color=colour, alpha=0.15, linewidth=0)
        canvas.sign("95% interval", linestyle="-", linewidth=7, alpha=0.2)
    if not exact.all():
        joined = np.convolve(~exact, [1, 1, 1])[1:-1] > 0
        axes.plot(at, rows[_RATIO].where(joined), ":", color=colour, linewidth=1.4)
    mark_top(canvas, axes, at[rows["status"] == _NO_RATIO], _NO_RATIO, "2", colour)
    for bound, (marker, meaning) in _BOUNDS.items():
        if (which := (rows["status"] == bound).to_numpy()).any():
            axes.plot(at[which], rows[_RATIO][which], marker, color=colour, fillstyle="none")
            canvas.sign(meaning, marker=marker, fillstyle="none")
