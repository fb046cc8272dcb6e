"""Axes that suit their values, with guide lines and notes at their side."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from sweep._analysis.figures.canvas import Canvas, Series
from sweep._analysis.figures.looks import literal
from sweep._analysis.selection import Runs
from sweep._common.errors import InputError
from sweep._common.where import display_text
from sweep._study.schema import PlotSpec

_SMALL, _RUNAWAY_GAPS, _RUNAWAY = 1e3, (1e10, 1e25), 1e100
_GUIDES = ((0, (6, 3)), (0, (1, 1.5)), (0, (6, 2, 1, 2)), (0, (12, 3)), (0, (3, 5)))
_TAG_HEIGHT = 0.095  # of a panel


def suits_log(selected: list[Runs], name: str, wanted: bool | None) -> bool:
    columns = [runs.cube[name].values.ravel() for runs in selected if name in runs.cube]
    if any(column.dtype.kind not in "if" for column in columns):
        return False
    values = np.concatenate(columns)
    values = values[np.abs(values) < ceiling(selected, name)]
    return bool((values > 0).any() and (not (values <= 0).any() if wanted is None else wanted))


def ceiling(selected: list[Runs], name: str) -> float:
    """From this size on a value has diverged. Large counts may lie further apart than errors."""
    columns = [runs.cube[name].values for runs in selected if name in runs.cube]
    sizes = np.abs(np.concatenate(columns, axis=None).astype(np.float64))
    sizes = np.unique(np.maximum(sizes[(sizes > 0) & (sizes < _RUNAWAY)], 1))
    gaps = np.where(sizes[:-1] < _SMALL, *_RUNAWAY_GAPS)
    beyond = sizes[1:][sizes[1:] > gaps * sizes[:-1]]
    return float(beyond[0]) if len(beyond) else _RUNAWAY


class Across(NamedTuple):
    """A parameter along the horizontal axis."""

    name: str
    is_log: bool
    reciprocal: bool

    @classmethod
    def of(cls, selected: list[Runs], name: str, spec: PlotSpec) -> "Across":
        if spec.reciprocal and not suits_log(selected, name, None):
            raise InputError(f"reciprocal needs positive values of {name!r}")
        return cls(name, suits_log(selected, name, spec.logx), spec.reciprocal)

    def places(self, values: Any) -> Any:
        if (values := np.asarray(values)).dtype.kind not in "if":
            return np.array([literal(display_text(value)) for value in values])
        return 1 / values if self.reciprocal else values

    def slope(self, exponent: Any) -> Any:
        return -exponent if self.reciprocal else exponent

    def label(self, canvas: Canvas) -> str:
        return "1/" * self.reciprocal + canvas.looks.name(self.name)

    def arrange(self, axes: Axes, values: Sequence[Any]) -> None:
        axes.grid(alpha=0.25, linewidth=0.5)
        if not self.is_log:
            return
        axes.set_xscale("log")
        ticks = np.unique(self.places(np.concatenate([[], *values])))
        ticks = ticks[ticks > 0]
        if 0 < len(ticks) <= 7 and ticks[-1] < 80 * ticks[0]:  # too narrow for powers of ten
            apart = np.diff(np.log(ticks)).min(initial=np.inf) > np.log(ticks[-1] / ticks[0]) / 9
            ticks = ticks if apart else ticks[[0, len(ticks) // 2, -1]]
            axes.set_xticks(ticks, [f"{tick:.4g}" for tick in ticks])
            axes.xaxis.set_minor_formatter(NullFormatter())


def guides(spec: PlotSpec) -> list[tuple[float, dict[str, Any]]]:
    """The theory's exponents, each with a line of its own."""
    exponents = [] if spec.theory is None else np.atleast_1d(spec.theory).tolist()
    return [
        (exponent, {"color": "0.45", "linewidth": 1.0, "linestyle": dashes})
        for exponent, dashes in zip(exponents, itertools.cycle(_GUIDES))
    ]


def up_to_stop(series: Series, x: str) -> Series:
    """Of the values of x at which every run was pruned, only the nearest is worth room."""
    if x not in (rows := series.rows) or rows[x].dtype.kind not in "if":
        return series
    tried = rows[x][rows["status"] != "pruned"]
    beyond = rows[x][~rows[x].isin(tried)].drop_duplicates()
    if not len(beyond):
        return series
    nearest = beyond.iloc[np.argmin(np.abs(beyond - tried.median()))] if len(tried) else None
    return series._replace(rows=rows[rows[x].isin([*tried, nearest])])


def mark_top(canvas: Canvas, axes: Axes, at: Any, meaning: str, marker: str, colour: Any) -> None:
    """For runs that have no height."""
    if len(at):
        style: dict[str, Any] = {"marker": marker, "linestyle": "", "fillstyle": "none"}
        edge = axes.get_xaxis_transform()
        axes.plot(at, np.full(len(at), 0.98), color=colour, transform=edge, clip_on=False, **style)
        canvas.sign(meaning, **style)


class Tag(NamedTuple):
    height: float  # in the data's units
    text: str
    colour: Any


def tag_lines(axes: Axes, tags: list[Tag]) -> None:
    """Write each at the right of the panel, as near its height as the others allow."""
    low, high = np.log(axes.get_ylim())
    tags = sorted(tags, key=lambda tag: math.log(tag.height) / (high - low))
    room = min(_TAG_HEIGHT, 1 / max(len(tags), 1))
    heights = np.clip([(math.log(tag.height) - low) / (high - low) for tag in tags], room / 2, 1)
    offsets = room * np.arange(len(tags))
    heights = np.maximum.accumulate(heights - offsets)
    heights = np.minimum(heights, 1 - room * (len(tags) - 0.5)) + offsets
    for tag, height in zip(tags, heights, strict=True):
        size = 9 * room / _TAG_HEIGHT
        axes.text(
            1.01,
            height,
            tag.text,
            color=tag.colour,
            size=size,
            va="center",
            transform=axes.transAxes,
        )
