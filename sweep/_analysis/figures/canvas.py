"""Lays out a figure as a grid of panels, and divides the runs of each panel into series.

Each axis of the study has one role in a figure. The kind of figure *uses* some, such as x. The axes
of replication, such as `instance`, are pooled. Up to two axes are *facets*, whose values make the
rows and columns of panels. Each combination of values of the rest is a *series*, so no other axis
is ever pooled. A variable called `axes` is one panel, as in matplotlib.
"""

import io
import itertools
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._analysis.figures.legend import Legend
from sweep._analysis.figures.request import Request
from sweep._analysis.figures.scales import check_limits, simplify_log_ticks
from sweep._analysis.figures.series import Series
from sweep._analysis.figures.style import escape
from sweep._analysis.selection.axes import shared_axes
from sweep._analysis.selection.runs import Key, Runs, groups
from sweep._common.errors import InputError

# A figure with more than these is slow to draw and impossible to read, and so is refused.
_MAX_PANELS, _MAX_SERIES = 48, 60
_MAX_COLUMNS = 4  # a single row of more panels is wrapped, to fit a page
# Widths and heights in inches: of a lone panel, of one among several, and of the room for labels.
_LONE_PANEL, _PANEL, _LABEL_ROOM = (5.6, 3.7), (3.0, 3.0), (0.7, 0.2)
_VIRIDIS_END = 0.85  # the yellow beyond this is too faint on white


class NotebookFigure(Figure):
    """A figure that a notebook shows without pyplot or a magic command."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


class _Panel(Axes):
    """A panel whose legend is the figure's, unless it has been given one of its own."""

    def get_legend(self) -> Any:
        return super().get_legend() or next(iter(self.figure.legends), None)


class Canvas:
    """A figure in the making. Draw the series of each of its `panels`, and then call `finish`.

    Args:
        used: The axes that the kind of figure uses itself.
        extra: Variables to put in each series' rows, besides y and those that the user names.
    """

    def __init__(self, request: Request, used: Sequence[str], extra: Sequence[str] = ()) -> None:
        selected, spec = request.selected, request.spec
        self._spec, self._style, self._used = spec, request.style, used
        self._frames = {runs: runs.frame(spec.y, *spec.named, *extra) for runs in selected}
        self._colour_by = spec.color or ["solver"]
        # By default the facets are the solver, unless colours show it, and then the shared axes.
        candidates = [name for name in shared_axes(selected) if name not in used]
        if len(selected) > 1:
            candidates.insert(0, "solver")
        facets = (name for name in candidates if name not in (*self._colour_by, spec.col, spec.row))
        col, row = spec.col or next(facets, None), spec.row or next(facets, None)
        col_keys, row_keys = self._levels(col), self._levels(row)
        explored = json.loads(request.tree.attrs.get("study", "{}")).get("explore") or {}
        if col in explored and col not in (spec.col, *(spec.where or ())):
            col_keys = self._fullest(col_keys)
        if row in explored and row not in (spec.row, *(spec.where or ())):
            row_keys = self._fullest(row_keys)
        self._keys = [row_key | col_key for row_key in row_keys for col_key in col_keys]
        count = len(self._keys)
        if count > _MAX_PANELS:
            raise InputError(f"the figure would have {count} panels; narrow it with where or over")
        self._across = len(col_keys)
        if not row and count > _MAX_COLUMNS:
            self._across = min(_MAX_COLUMNS, math.ceil(count / 2))
        self._line_styles: dict[str, dict[str, Any]] = {}  # by label, for all panels alike
        self.legend = Legend()
        self.has_one_panel = count == 1

    def panels(
        self, *, sharey: bool = True, margin: float = 0.0, grid: bool = True
    ) -> Iterator[tuple[Axes, list[Series]]]:
        """Create `self.figure`, and yield each of its panels with the series that belong in it.

        Args:
            margin: Further inches beside each of several panels, for text.
        """
        across, down = self._across, math.ceil(len(self._keys) / self._across)
        width, height = _LONE_PANEL if self.has_one_panel else (_PANEL[0] + margin, _PANEL[1])
        size = self._spec.size or (_LABEL_ROOM[0] + width * across, _LABEL_ROOM[1] + height * down)
        self.figure = NotebookFigure(size, layout="constrained")
        all_axes = self.figure.subplots(
            down, across, squeeze=False, sharey=sharey, subplot_kw={"axes_class": _Panel}
        )
        for axes, key in itertools.zip_longest(all_axes.flat, self._keys):
            if key is None:
                axes.remove()
                continue
            axes.set_title(self._style.caption(key), fontsize=10)
            axes.spines[["top", "right"]].set_visible(False)
            axes.tick_params(which="both", labelsize=9)
            if grid:
                axes.grid(alpha=0.25, linewidth=0.5)
            series = [each for runs in self._frames for each in self._series(runs, key, axes)]
            if len(series) > _MAX_SERIES:
                raise InputError(
                    f"a panel would have {len(series)} lines; narrow it with where or over"
                )
            yield axes, series

    def finish(self, xlabel: str, ylabel: str) -> Figure:
        """Add the labels, limits and legend, and return the figure. The user's labels win."""
        spec = self._spec
        for axes in self.figure.axes:
            axes.set_xlabel(xlabel if spec.xlabel is None else escape(spec.xlabel))
            if axes.get_subplotspec().is_first_col():  # type: ignore[union-attr]
                axes.set_ylabel(ylabel if spec.ylabel is None else escape(spec.ylabel))
            if spec.xlim:
                axes.set_xlim(check_limits("xlim", spec.xlim, axes.get_xscale()))
            if spec.ylim:
                axes.set_ylim(check_limits("ylim", spec.ylim, axes.get_yscale()))
            simplify_log_ticks(axes.xaxis)
            simplify_log_ticks(axes.yaxis)
        if spec.title:
            self.figure.suptitle(escape(spec.title), fontsize=11, wrap=True)
        self.legend.attach(self.figure, may_grow=not spec.size)
        return self.figure

    def _levels(self, name: str | None) -> list[Key]:
        """Return {name: value} for each value of a parameter, with numbers in ascending order.

        For None, which stands for no facet, return one empty key.
        """
        if name is None:
            return [{}]
        columns = [frame[name] for frame in self._frames.values() if name in frame]
        if not columns:
            raise InputError(f"{name!r} is not a parameter of the selected runs")
        levels = pd.concat(columns).drop_duplicates().tolist()
        if not any(isinstance(level, str) for level in levels):
            levels.sort()
        return [{name: level} for level in levels]

    def _fullest(self, keys: list[Key]) -> list[Key]:
        """Return a few values of an explored axis, spread over those that have the most runs.

        Exploring leaves most values with too few runs to make a line.
        """
        frames = [
            frame for frame in self._frames.values() if all(name in frame for name in keys[0])
        ]
        cells = pd.concat(
            [f.drop_duplicates([*keys[0], *filter(f.__contains__, self._used)]) for f in frames]
        )
        counts = [int((cells[name] == value).sum()) for key in keys for name, value in key.items()]
        full = [key for key, count in zip(keys, counts, strict=True) if 2 * count >= max(counts)]
        return [
            full[at]
            for at in np.unique(np.linspace(0, len(full) - 1, _MAX_COLUMNS).round().astype(int))
        ]

    def _series(self, runs: Runs, panel: Key, axes: Axes) -> Iterator[Series]:
        """Yield a solver's series in one panel. If it lacks a facet, it appears in each panel."""
        frame = self._frames[runs]
        names = [name for name in runs.axes if name not in (*self._used, *panel)]
        caption, by_solver = self._style.caption, self._colour_by == ["solver"]
        in_all_panels = [caption(key) for key, _ in groups(frame, names)]
        for name, level in panel.items():
            if name in frame:
                frame = frame[frame[name].isna() if pd.isna(level) else frame[name] == level]
        if frame.empty:
            return
        for key, rows in groups(frame, names):
            index = in_all_panels.index(caption(key))
            style = self._style.line(runs.label, index, len(in_all_panels), by_solver=by_solver)
            label = caption({"solver": runs.label} | key)
            if not by_solver and all(name in rows for name in self._colour_by):
                style["color"] = self._colour_of_values(rows)
                if "solver" in panel and key:  # the panels can then share their legend entries
                    label = caption(key)
            style = self._line_styles.setdefault(label, style)
            yield Series(runs, rows, label, style, axes, self.legend)

    def _colour_of_values(self, rows: pd.DataFrame) -> Any:
        """Return the colour for the values that these rows have on the axes in `color`."""
        caption = self._style.caption
        levels = itertools.product(*(map(caption, self._levels(name)) for name in self._colour_by))
        captions = list(map(", ".join, levels))
        index = captions.index(caption({name: rows[name].tolist()[0] for name in self._colour_by}))
        return mpl.colormaps["viridis"](_VIRIDIS_END * index / max(len(captions) - 1, 1))
