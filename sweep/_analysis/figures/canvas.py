"""What all figures share: panels, series and one legend."""

import io
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from sweep._analysis.figures.looks import LINES, MARKERS, Looks, literal, shade
from sweep._analysis.selection import Runs, groups, shared_axes
from sweep._common.errors import InputError
from sweep._common.paths import output_file
from sweep._common.text import plural
from sweep._study.schema import PlotSpec

_FORMATS = ("png", "pdf", "svg")
_MAX_PANELS, _MAX_SERIES = 48, 60
_PANEL_HEIGHT, _LEGEND_LINE, _LEGEND_LETTER = 3.0, 0.21, 0.063  # inches


class Picture(Figure):
    """A figure that a notebook shows without pyplot or a magic command."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=110)
        return image.getvalue()


class _Panel(Axes):
    def get_legend(self) -> Any:
        """Each panel's legend is the figure's, unless it has been given one of its own."""
        return super().get_legend() or next(iter(self.figure.legends), None)


class Series(NamedTuple):
    runs: Runs
    rows: pd.DataFrame
    label: str
    style: dict[str, Any]

    def styled(self, **changes: Any) -> dict[str, Any]:
        return self.style | changes


class Canvas:
    """An axis that is not used, faceted or replicated over tells series apart: none is pooled."""

    def __init__(
        self,
        selected: list[Runs],
        spec: PlotSpec,
        looks: Looks,
        used: Sequence[str],
        columns: Sequence[str] = (),
    ) -> None:
        self.selected, self.spec, self.looks, self._used = selected, spec, looks, used
        self._frames = {runs: runs.frame(spec.y, *spec.named, *columns) for runs in selected}
        self._by = spec.color or ["solver"]
        free = [name for name in shared_axes(selected) if name not in (*used, *self._by)]
        free = ["solver"] * ("solver" not in self._by and len(selected) > 1) + free
        free = [name for name in free if name not in (spec.col, spec.row)]
        self._col = spec.col or (free.pop(0) if free else None)
        self._row = spec.row or (free.pop(0) if free else None)
        self._columns, self._rows = self._levels(self._col), self._levels(self._row)
        if (count := len(self._columns) * len(self._rows)) > _MAX_PANELS:
            raise InputError(f"the figure would have {count} panels; narrow it with where or over")
        self._styles: dict[str, dict[str, Any]] = {}
        self.lines: dict[str, Any] = {}  # the legend's entries, and after them
        self.signs: dict[str, Any] = {}  # those that explain marks
        self.is_single = count == 1

    def _levels(self, name: str | None) -> list[dict[str, Any]]:
        if name is None:
            return [{}]
        found = [frame[name].drop_duplicates() for frame in self._frames.values() if name in frame]
        if not found:
            raise InputError(f"{name!r} is not a parameter of the selected runs")
        levels = pd.concat(found).drop_duplicates().tolist()
        numeric = not any(isinstance(level, str) for level in levels)
        return [{name: level} for level in (sorted(levels) if numeric else levels)]

    def panels(
        self, *, sharey: bool = True, margin: float = 0.0
    ) -> Iterator[tuple[Axes, list[Series]]]:
        """Makes `figure`. A solver without a facet's parameter appears in each of its panels.

        Each panel gets `margin` inches more, for text at its side.
        """
        keys = [row | column for row in self._rows for column in self._columns]
        across = len(self._columns) if self._row or len(keys) <= 4 else min(4, -(-len(keys) // 2))
        down = -(-len(keys) // across)
        contents = [[s for runs in self.selected for s in self._series(runs, key)] for key in keys]
        size = (5.6, 3.7) if self.is_single else (3 + margin, _PANEL_HEIGHT)
        self.figure = Picture((0.7 + size[0] * across, 0.2 + size[1] * down), layout="constrained")
        grid = self.figure.subplots(
            down, across, squeeze=False, sharey=sharey, subplot_kw={"axes_class": _Panel}
        )
        for axes, key, series in itertools.zip_longest(grid.flat, keys, contents):
            if key is None:
                axes.remove()
                continue
            axes.set_title(self.looks.caption(key), fontsize=10)
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(which="both", labelsize=9)
            if len(series) > _MAX_SERIES:
                raise InputError(
                    f"a panel would have {len(series)} lines; narrow it with where or over"
                )
            yield axes, series

    def sign(self, meaning: str, **style: Any) -> None:
        style = {"color": "0.3", "linestyle": "", **style}
        self.signs[meaning] = Line2D([], [], **style)

    def finish(self, xlabel: str, ylabel: str) -> Figure:
        """Add the labels, the limits and the legend, with the user's in place of ours."""
        spec, figure = self.spec, self.figure
        for axes in figure.axes:
            axes.set_xlabel(xlabel if spec.xlabel is None else literal(spec.xlabel))
            if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                axes.set_ylabel(ylabel if spec.ylabel is None else literal(spec.ylabel))
            if spec.xlim:
                axes.set_xlim(_checked("xlim", spec.xlim, axes.get_xscale()))
            if spec.ylim:
                axes.set_ylim(_checked("ylim", spec.ylim, axes.get_yscale()))
            _plain_ticks(axes.xaxis)
            _plain_ticks(axes.yaxis)
        if spec.title:
            figure.suptitle(literal(spec.title), fontsize=11, wrap=True)
        width, height = spec.size or figure.get_size_inches()
        if entries := self.lines | self.signs:
            needed = 0.7 + _LEGEND_LETTER * max(map(_letters, entries))
            width = width if spec.size else max(width, min(needed + 0.2, 12))
            rows = -(-len(entries) // max(int(width / needed), 1))
            height += 0 if spec.size else _LEGEND_LINE * rows
            figure.legend(
                list(entries.values()),
                list(entries),
                loc="outside lower center",
                ncols=-(-len(entries) // rows),
                frameon=False,
                fontsize=8,
                handlelength=3,
            )
        figure.set_size_inches(width, height)
        return figure

    def _series(self, runs: Runs, panel: dict[str, Any]) -> Iterator[Series]:
        frame = self._frames[runs]
        for name, level in panel.items():
            if name in frame:
                frame = frame[frame[name].isna() if level != level else frame[name] == level]
        names = [name for name in runs.axes if name not in (*self._used, *panel)]
        caption = self.looks.caption
        everywhere = [caption(key) for key, _ in groups(self._frames[runs], names)]
        for key, rows in groups(frame, names) if len(frame) else ():
            place, by_solver = everywhere.index(caption(key)), self._by == ["solver"]
            colour = shade(self.looks.colour(runs.label), place, len(everywhere))
            own = None if by_solver else self._colour_by_value(rows)
            style = {
                "color": own or colour,
                "marker": self.looks.marker(runs.label)
                if by_solver
                else MARKERS[place % len(MARKERS)],
                "linestyle": LINES[place % len(LINES)],
            }
            label = caption(
                key if "solver" in panel and key and own else {"solver": runs.label} | key
            )
            yield Series(runs, rows, label, self._styles.setdefault(label, style))

    def _colour_by_value(self, rows: pd.DataFrame) -> Any:
        if any(name not in rows for name in self._by):
            return None
        caption = self.looks.caption
        levels = itertools.product(*(map(caption, self._levels(name)) for name in self._by))
        keys = list(map(", ".join, levels))
        own = caption({name: rows[name].tolist()[0] for name in self._by})
        return mpl.colormaps["viridis"](0.85 * keys.index(own) / max(len(keys) - 1, 1))


def _plain_ticks(axis: Axis) -> None:
    """Over a narrow logarithmic range, labels like 3×10¹ would overlap, or there would be one."""
    if not isinstance(axis.get_major_locator(), LogLocator):
        return
    if (decades := np.ptp(np.log10(axis.get_view_interval()))) < 2:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if decades > 0.8 else MaxNLocator(4))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def _letters(label: str) -> int:
    """About as many as it is wide, once its formulas are set."""
    return len(re.sub(r"\\mathrm|[${}^_]|\\[,;]", "", re.sub(r"\\(?!mathrm)[a-z]+", "x", label)))


def _checked(name: str, limits: tuple[Any, Any], scale: str) -> tuple[Any, Any]:
    if scale == "log" and any(limit is not None and limit <= 0 for limit in limits):
        raise InputError(f"{name} must be positive on a logarithmic axis, not {limits}")
    if limits[0] is not None and limits[0] == limits[1]:
        raise InputError(f"{name} needs two different numbers, not {limits}")
    return limits


def save(figure: Figure, target: Any, kind: str | None = None) -> None:
    if kind is None:
        if (kind := Path(target).suffix[1:].lower()) not in _FORMATS:
            raise InputError(f"{target} must end in .png, .pdf or .svg")
        target = output_file(target)
    with mpl.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        figure.savefig(target, format=kind, dpi=150)


def variables(spec: PlotSpec, *counts: int) -> list[str]:
    if len(x := spec.x or []) not in counts:
        raise InputError(f"a {spec.kind} figure needs {plural(counts[-1], 'name')} in x, not {x}")
    return x


def require_scalars(selected: list[Runs], *names: str) -> None:
    for name in names:
        if not any(name in runs.cube for runs in selected):
            raise InputError(f"none of the selected runs has {name!r}")
        if any(name in runs.cube and not runs.is_scalar(name) for runs in selected):
            raise InputError(f'{name!r} is an array; draw it with kind="trace"')
