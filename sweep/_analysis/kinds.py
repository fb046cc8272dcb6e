"""The four kinds of figure."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from sweep._analysis.canvas import Canvas, Series, legend_below, literal, shared_axes, symbol
from sweep._analysis.regression import power_law
from sweep._analysis.selection import Runs, groups, shown
from sweep._errors import InputError
from sweep._store.columns import FAILED
from sweep._study.schema import PlotSpec

Colours = dict[str, str]
_BAND = [0.1, 0.9]
_TRACES_SHOWN = 10


def _variables(spec: PlotSpec, *counts: int) -> list[str]:
    if len(x := spec.x or []) not in counts:
        raise InputError(f"a {spec.kind} figure needs {counts[-1]} name(s) in x, not {x}")
    return x


def _require_scalars(selected: list[Runs], *names: str) -> None:
    for name in names:
        if not any(name in runs.cube for runs in selected):
            raise InputError(f"none of the selected runs has {name!r}")
        if any(name in runs.cube and not runs.is_scalar(name) for runs in selected):
            raise InputError(f'{name!r} is an array; draw it with kind="trace"')


def _suits_log(selected: list[Runs], name: str, wanted: bool | None) -> bool:
    columns = [runs.cube[name].values.ravel() for runs in selected if name in runs.cube]
    if any(column.dtype.kind not in "if" for column in columns):
        return False
    values = np.concatenate(columns)
    return bool((values > 0).any() and (not (values <= 0).any() if wanted is None else wanted))


def _median(rows: pd.DataFrame, y: str) -> float:
    """Unfinished runs rank last, so this is infinite unless most runs finished."""
    rows = rows[~rows["status"].isin(FAILED)]
    values = rows[y].where(rows["status"] == "ok", np.inf).dropna()
    return float(np.median(values)) if len(values) else np.nan


def scaling(selected: list[Runs], spec: PlotSpec, colours: Colours) -> Figure:
    (x,) = _variables(spec, 1)
    _require_scalars(selected, x, spec.y)
    logx, logy = _suits_log(selected, x, spec.logx), _suits_log(selected, spec.y, spec.logy)
    if spec.reciprocal and not _suits_log(selected, x, None):
        raise InputError(f"reciprocal needs positive values of {x!r}")
    canvas = Canvas(selected, spec, colours, [x])
    lines = sum(
        np.prod([r.cube.sizes[a] for a in r.axes if a != x and a not in shared_axes(selected)])
        for r in selected
    )
    for axes, all_series in canvas.panels(3.3 + 0.17 * min(lines, 20), sharey=True):
        axes.set(xscale="log" if logx else "linear", yscale="log" if logy else "linear")
        entries: dict[str, Any] = {}
        marks: dict[str, Any] = {}
        for series in all_series:
            label, handle = _draw_scaling(axes, series, spec, x, logx and logy, marks)
            entries[label] = handle
        for exponent in np.atleast_1d(spec.theory) if spec.theory is not None else ():
            slope = -exponent if spec.reciprocal else exponent
            entries |= _guide(axes, slope) if logx and logy else {}
        axes.set_xlabel(("1/" if spec.reciprocal else "") + symbol(x))
        axes.set_ylabel(symbol(spec.y) if axes.get_subplotspec().is_first_col() else "")  # type: ignore[union-attr]
        axes.grid(alpha=0.25, linewidth=0.5)
        ticks = np.unique(
            [v for s in all_series if x in s.rows and logx for v in _across(s.rows, x, spec)]
        )
        if 0 < len(ticks) <= 6 and ticks[-1] < 50 * ticks[0]:  # too narrow for powers of ten
            axes.set_xticks(ticks, [f"{tick:.4g}" for tick in ticks])
            axes.xaxis.set_minor_formatter(NullFormatter())
        legend_below(axes, entries | marks)
    return canvas.figure


def _across(rows: pd.DataFrame, x: str, spec: PlotSpec) -> Any:
    if rows[x].dtype.kind not in "if":
        return np.array([literal(shown(value)) for value in rows[x]])
    return 1 / rows[x].to_numpy() if spec.reciprocal else rows[x].to_numpy()


def _draw_scaling(
    axes: Axes, series: Series, spec: PlotSpec, x: str, fitted: bool, marks: dict[str, Any]
) -> tuple[str, Any]:
    rows, y, colour = series.rows, spec.y, series.style["color"]
    if x not in rows:  # the solver has no such parameter
        level = _median(rows, y)
        line = axes.axhline(
            level if np.isfinite(level) else np.nan, **series.style | {"marker": ""}
        )
        return series.label, line
    cells = [cell for _, cell in groups(rows, [x])]
    at = [_across(cell.head(1), x, spec)[0] for cell in cells]
    medians = np.array([_median(cell, y) for cell in cells])
    band = np.array([cell[y][cell["status"] == "ok"].quantile(_BAND) for cell in cells])
    band[~np.isfinite(medians)] = medians[~np.isfinite(medians)] = np.nan
    (line,) = axes.plot(at, medians, markersize=4, linewidth=1.4, **series.style)
    axes.fill_between(at, band[:, 0], band[:, 1], color=colour, alpha=0.15, linewidth=0)

    failed, unfinished = rows["status"].isin(FAILED), rows["status"] != "ok"
    bounded = unfinished & ~failed & np.isfinite(rows[y])
    kinds = {
        "unfinished: a lower bound": (bounded, "^"),
        "unfinished, with no value": (unfinished & ~failed & ~bounded, "2"),
        "error or lost": (failed, "x"),
    }
    for name, (which, marker) in kinds.items():
        if which.any():
            style: dict[str, Any] = {"marker": marker, "linestyle": "", "fillstyle": "none"}
            marks[name] = mpl.lines.Line2D([], [], color="0.3", **style)
            heights = rows[y][which] if marker == "^" else np.full(which.sum(), 0.98)
            style["transform"] = axes.transData if marker == "^" else axes.get_xaxis_transform()
            axes.plot(_across(rows[which], x, spec), heights, color=colour, **style)
    law = power_law(rows, y, [x], series.runs.over) if fitted else None
    if law is None or np.isnan(law.exponent[0]):
        return series.label, line
    slope, margin = law.exponent[0] * (-1 if spec.reciprocal else 1), (law.high - law.exponent)[0]
    if law.warning:
        marks["* the fit has a warning; see sweep fit"] = mpl.lines.Line2D([], [], linestyle="")
    interval = f" ± {margin:.2f}" if np.isfinite(margin) else ""
    return f"{series.label}: slope {slope:z.2f}{interval}{'*' * bool(law.warning)}", line


def _guide(axes: Axes, slope: float) -> dict[str, Any]:
    """A line of the theory's slope, which starts above the highest of the leftmost points."""
    data = [
        np.asarray(line.get_xydata())
        for line in axes.lines
        if line.get_transform() is axes.transData
    ]
    points = np.concatenate([np.empty((0, 2)), *data])
    if not len(points := points[(points > 0).all(axis=1)]):
        return {}
    left, top = points[:, 0].min(), points[:, 1].max()
    start = 1.6 * points[points[:, 0] == left, 1].max()
    x = np.geomspace(left, points[:, 0].max(), 50)
    y = start * (x / left) ** slope
    seen = (points[:, 1].min() / 3 <= y) & (y <= 3 * top)
    (line,) = axes.plot(x[seen], y[seen], color="0.55", linewidth=0.9, linestyle=(0, (6, 3)))
    return {f"theory: slope {slope:g}": line}


def trace(selected: list[Runs], spec: PlotSpec, colours: Colours) -> Figure:
    x = _variables(spec, 0, 1)
    for runs in selected:
        for name in (spec.y, *x):
            if name not in runs.cube or runs.cube[name].ndim != len(runs.dims) + 1:
                raise InputError(f"{name!r} is not a one-dimensional array in {runs.label!r}")
    canvas = Canvas(selected, spec, colours, [])
    for axes, all_series in canvas.panels(4.0, sharey=True):
        entries: dict[str, Any] = {}
        positive = False
        for series in all_series:
            cube, shape = series.runs.cube, series.runs.cube.status.shape
            for count, cell in enumerate(series.rows.index[:_TRACES_SHOWN]):
                run = cube.isel(
                    dict(zip(series.runs.dims, np.unravel_index(cell, shape), strict=True))
                )
                y = run[spec.y].values
                at = run[x[0]].values if x else np.arange(1, len(y) + 1)
                size, positive = min(len(at), len(y)), positive or bool((y > 0).any())
                style = series.style | {"marker": "", "alpha": 0.25 if count else 1}
                (line,) = axes.plot(at[:size], y[:size], linewidth=0.7 if count else 1.4, **style)
                entries.setdefault(series.label, line)
                drawn = np.flatnonzero(np.isfinite(at[:size] + y[:size]))
                if run.status != "ok" and len(drawn):
                    end = at[drawn[-1]], y[drawn[-1]]
                    axes.plot(*end, "^", color=style["color"], fillstyle="none")
                    entries["unfinished"] = mpl.lines.Line2D(
                        [], [], color="0.3", marker="^", fillstyle="none", linestyle=""
                    )
        axes.set_xscale("log" if spec.logx else "linear")
        if positive and spec.logy is not False:
            axes.set_yscale("log", nonpositive="mask")
        axes.set_xlabel(symbol(x[0].removeprefix("trace_")) if x else "step")
        axes.set_ylabel(symbol(spec.y.removeprefix("trace_")))
        axes.grid(alpha=0.25, linewidth=0.5)
        legend_below(axes, entries)
    return canvas.figure


def best(selected: list[Runs], spec: PlotSpec, colours: Colours) -> Figure:
    x, up = _variables(spec, 2)
    selected = [runs for runs in selected if {x, up, spec.best} <= set(runs.dims)]
    if not selected:
        raise InputError(f"no solver has the axes {x}, {up} and {spec.best}")
    _require_scalars(selected, spec.y)
    spec = spec.model_copy(update={"col": spec.col or "solver"})
    canvas = Canvas(selected, spec, colours, [x, up, spec.best])
    choices = pd.unique(np.concatenate([runs.cube[spec.best].values for runs in selected]))
    palette = mpl.colormaps["viridis"].resampled(max(len(choices), 2))
    for axes, all_series in canvas.panels():
        if len(all_series) > 1:
            raise InputError("each panel needs one map; fix the other axes with where, row or col")
        for series in all_series:
            levels = [pd.Index(series.runs.cube[name].values) for name in (up, x)]
            winners = np.full([len(level) for level in levels], np.nan)
            for key, rows in groups(series.rows, [up, x]):
                i, j = (level.get_loc(v) for level, v in zip(levels, key.values(), strict=True))
                medians = [
                    (_median(cell, spec.y), k[spec.best]) for k, cell in groups(rows, [spec.best])
                ]
                text, dark = "none\nfinished", False
                if finite := [pair for pair in medians if np.isfinite(pair[0])]:
                    winners[i, j] = pd.Index(choices).get_loc(winner := min(finite)[1])
                    text, dark = literal(shown(winner)), winners[i, j] < palette.N / 2
                axes.text(j, i, text, ha="center", va="center", color="w" if dark else "k", size=9)
            axes.imshow(
                winners, palette, vmin=-0.5, vmax=palette.N - 0.5, aspect="auto", origin="lower"
            )
            for level, set_ticks in zip(levels, (axes.set_yticks, axes.set_xticks), strict=True):
                set_ticks(range(len(level)), [_tick(value) for value in level])
            axes.set(xlabel=symbol(x), ylabel=symbol(up))
        what = f"{symbol(spec.best)} with the least {symbol(spec.y)}"
        axes.set_title(f"{axes.get_title()}\n{what}", fontsize=10)
    return canvas.figure


def _tick(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else literal(shown(value))


def profile(selected: list[Runs], spec: PlotSpec, colours: Colours) -> Figure:
    """Dolan and Moré's: the share of tasks that a solver does within a factor of the best."""
    _require_scalars(selected, spec.y)
    own_axes = [set(runs.dims) for runs in selected]
    tasks = spec.x or [name for name in selected[0].dims if all(name in a for a in own_axes)]
    tasks = list(dict.fromkeys([*tasks, *selected[0].over]))
    tasks = [name for name in tasks if name not in (spec.color or ())]
    if not tasks or not all(set(tasks) <= axes for axes in own_axes):
        raise InputError("a profile needs axes that all its solvers share; choose solvers or x")
    used = [*tasks, *shared_axes(selected)] if spec.x is None and not spec.color else tasks
    canvas = Canvas(selected, spec, colours, [name for name in used if name in tasks])
    for axes, all_series in canvas.panels(4.4, sharey=True):
        efforts = [
            series.rows.assign(
                effort=series.rows[spec.y].where(series.rows["status"] == "ok", np.inf)
            )
            .groupby(tasks, dropna=False)["effort"]
            .median()
            for series in all_series
        ]
        table = pd.concat(efforts, axis=1, join="inner").to_numpy()  # tasks that all have tried
        least = table.min(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            ratios = np.where(
                np.isfinite(table), np.where(table == least, 1, table / least), np.inf
            )
        right, entries = 1.5 * ratios[np.isfinite(ratios)].max(initial=2), {}
        for series, column in zip(all_series, ratios.T, strict=True):
            at = np.concatenate([[1], np.sort(column[np.isfinite(column)]), [right]])
            shares = np.searchsorted(np.sort(column), at, side="right") / max(len(column), 1)
            style = series.style | {"marker": ""}
            (entries[series.label],) = axes.step(at, shares, where="post", **style)
        axes.set(
            xscale="log", xlim=(1, right), ylim=(0, 1.02), ylabel=f"share of {len(table)} tasks"
        )
        axes.set_xlabel(f"{symbol(spec.y)}, as a multiple of the best")
        legend_below(axes, entries)
    return canvas.figure
