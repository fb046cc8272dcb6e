"""The scales, ticks and limits of a panel's axes, and the guide lines that show a theory."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from sweep._analysis.figures.request import Request
from sweep._analysis.figures.series import Series
from sweep._analysis.figures.style import escape
from sweep._common.errors import InputError
from sweep._common.where import display_text

# A parameter's own values are the ticks if they are this few, and span less than this factor,
# which is too narrow for powers of ten. Labels that lie closer than this share of the axis overlap.
_MAX_TICKS, _MAX_TICK_SPAN, _MIN_TICK_GAP = 7, 80, 1 / 9
# A logarithmic axis that spans fewer decades than these gets ticks at 1, 2 and 5, or even ones.
_FEW_DECADES, _PART_OF_A_DECADE = 2, 0.8
_GUIDE_DASHES = (6, 3), (1, 1.5), (6, 2, 1, 2), (12, 3), (3, 5)


class XAxis:
    """The horizontal axis of a figure against a parameter x, or against 1 / x."""

    def __init__(self, request: Request, name: str) -> None:
        self.name, self._spec = name, request.spec
        self.is_log = request.use_log(name, request.spec.logx)
        self.label = request.style.name(name)
        if request.spec.reciprocal:
            if not request.use_log(name, None):
                raise InputError(f"reciprocal needs positive values of {name!r}")
            self.label = f"1/{self.label}"

    def positions(self, values: Any) -> Any:
        """Return where values of x are drawn. Values that are not numbers become categories."""
        values = np.asarray(values)
        if values.dtype.kind not in "if":
            return np.array([escape(display_text(value)) for value in values])
        return 1 / values if self._spec.reciprocal else values

    def slope(self, exponent: Any) -> Any:
        """Return the slope that a power of x has on logarithmic axes."""
        return -exponent if self._spec.reciprocal else exponent

    def guides(self) -> Iterator[tuple[str, float, dict[str, Any]]]:
        """Yield the legend's text, the slope and the line style for each exponent in `theory`."""
        exponents: Any = [] if self._spec.theory is None else np.atleast_1d(self._spec.theory)
        for slope, dashes in zip(map(self.slope, exponents), itertools.cycle(_GUIDE_DASHES)):
            style = {"color": "0.45", "linewidth": 1.0, "linestyle": (0, dashes)}
            yield f"theory: slope {slope:zg}", slope, style

    def set_up(self, axes: Axes, all_series: list[Series]) -> None:
        """Give a panel its horizontal scale, and ticks that suit these series."""
        if not self.is_log:
            return
        axes.set_xscale("log")
        values = (series.rows.get(self.name, []) for series in all_series)
        ticks = np.unique(self.positions(np.concatenate([[], *values])))
        ticks = ticks[ticks > 0]
        if 0 < len(ticks) <= _MAX_TICKS and ticks[-1] < _MAX_TICK_SPAN * ticks[0]:
            if (np.diff(np.log(ticks)) <= _MIN_TICK_GAP * np.log(ticks[-1] / ticks[0])).any():
                ticks = ticks[[0, len(ticks) // 2, -1]]
            axes.set_xticks(ticks, [f"{tick:.4g}" for tick in ticks])
            axes.xaxis.set_minor_formatter(NullFormatter())


def simplify_log_ticks(axis: Axis) -> None:
    """Label a narrow logarithmic axis with plain numbers.

    Matplotlib's own labels, such as 3×10¹, would overlap there, or there would be only one.
    """
    if not isinstance(axis.get_major_locator(), LogLocator):
        return
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < _FEW_DECADES:
        locator = LogLocator(subs=(1, 2, 5)) if decades > _PART_OF_A_DECADE else MaxNLocator(4)
        axis.set_major_locator(locator)
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())


def check_limits(name: str, limits: tuple[Any, Any], scale: str) -> tuple[Any, Any]:
    """Return the user's limits for an axis, or raise InputError if its scale cannot have them."""
    if scale == "log" and any(limit is not None and limit <= 0 for limit in limits):
        raise InputError(f"{name} must be positive on a logarithmic axis, not {limits}")
    if limits[0] is not None and limits[0] == limits[1]:
        raise InputError(f"{name} needs two different numbers, not {limits}")
    return limits
