"""A series, which is the runs behind one line of one panel, and the ways to draw it.

The kinds of figure draw through these methods, so that lines, bands and marks look alike in each.
A method that takes a `meaning` adds that text to the legend, and `line` and `level` add the label.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sweep._analysis.figures.legend import Legend
from sweep._analysis.selection.runs import Runs

# The quantiles between which the spread over instances is shaded. Wider ones would show more of
# the tails, but follow single outliers.
SPREAD = [0.1, 0.9]
_TOP = 0.98  # the height, as a share of the panel, of the marks for runs that have no value


class Series(NamedTuple):
    """The `rows` of one solver's `runs` that make a line. `style` has matplotlib's properties."""

    runs: Runs
    rows: pd.DataFrame
    label: str
    style: dict[str, Any]
    axes: Axes
    legend: Legend

    def line(self, x: Any, y: Any, **changes: Any) -> None:
        """Draw the series as a line through these points."""
        (self.legend.series[self.label],) = self.axes.plot(x, y, **self.style | changes)

    def level(self, y: float, **changes: Any) -> None:
        """Draw the series as a horizontal line, because it does not depend on x."""
        style: dict[str, Any] = self.style | {"marker": "", "linewidth": None} | changes
        self.legend.series[self.label] = self.axes.axhline(y, **style)

    def dotted(self, x: Any, y: Any, is_bound: Any) -> None:
        """Join the points that are only bounds to their neighbours, with a dotted line."""
        near_bound = np.convolve(is_bound, [1, 1, 1])[1:-1] > 0
        y = np.where(near_bound, y, np.nan)
        self.axes.plot(x, y, ":", color=self.style["color"], linewidth=self.style["linewidth"])

    def band(self, x: Any, low: Any, high: Any, meaning: str = "", alpha: float = 0.15) -> None:
        """Shade the area between two curves."""
        self.axes.fill_between(x, low, high, color=self.style["color"], alpha=alpha, linewidth=0)
        if meaning:
            self.legend.explain(meaning, linestyle="-", linewidth=7, alpha=0.2)

    def mark(
        self, x: Any, y: Any, marker: str, meaning: str, fillstyle: str = "none", **more: Any
    ) -> None:
        """Put a marker on each of these points, if there are any."""
        if np.size(x):
            style: dict[str, Any] = {"marker": marker, "fillstyle": fillstyle}
            self.axes.plot(x, y, linestyle="", color=self.style["color"], **style, **more)
            self.legend.explain(meaning, **style)

    def mark_top(self, x: Any, marker: str, meaning: str) -> None:
        """Put markers at the top of the panel, for runs that have no height."""
        edge = self.axes.get_xaxis_transform()
        self.mark(x, np.full(len(x), _TOP), marker, meaning, transform=edge, clip_on=False)

    def trim_pruned(self, x: str) -> "Series":
        """Return the series with only the nearest of the values of x where all runs were pruned.

        A *pruned* run was skipped because an easier one did not finish. Further such values would
        take up room and say nothing more.
        """
        if x not in self.rows or self.rows[x].dtype.kind not in "if":
            return self
        values = self.rows[x]
        tried = values[self.rows["status"] != "pruned"]
        keep = values.isin(tried)
        if len(tried) and not keep.all():
            pruned = values[~keep]
            keep |= values == pruned.iloc[(pruned - tried.median()).abs().argmin()]
        return self._replace(rows=self.rows[keep])
