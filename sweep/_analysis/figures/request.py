"""What `plot` hands to a kind of figure, with the questions that most kinds ask about it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep._analysis.figures.style import Style
from sweep._analysis.selection.runs import Runs
from sweep._common.errors import InputError
from sweep._common.text import plural
from sweep._study.schema import PlotSpec

# A value has diverged if it is this many times the next smaller one. Values above _LARGE are
# likely to be counts, which may lie further apart than errors do. Smaller gaps would keep more
# axes readable, but hide real values.
_GAP, _LARGE_GAP, _LARGE = 1e10, 1e25, 1e3
_ALWAYS_DIVERGED = 1e100  # a magnitude that has diverged even without a gap


class Request(NamedTuple):
    """The loaded store, each solver's selected runs, the arguments of `plot`, and the style.

    `fits` has the results of `fit` that are shown beside the figure, as in a report.
    """

    tree: xr.DataTree
    selected: list[Runs]
    spec: PlotSpec
    style: Style
    fits: Sequence[xr.DataTree] = ()

    def x_names(self, *counts: int) -> list[str]:
        """Return the names in x, or raise InputError unless their number is one of `counts`."""
        x = self.spec.x or []
        if len(x) not in counts:
            needed = plural(counts[-1], "name")
            raise InputError(f"a {self.spec.kind} figure needs {needed} in x, not {x}")
        return x

    def having(self, name: str) -> "Request":
        """Return the request with only those solvers that have this variable."""
        return self._replace(selected=[runs for runs in self.selected if name in runs.cube])

    def require_scalars(self, *names: str) -> None:
        """Raise InputError if no solver has one of these variables, or if it is an array."""
        for name in names:
            owners = self.having(name).selected
            if not owners:
                raise InputError(f"none of the selected runs has {name!r}")
            if not all(runs.is_scalar(name) for runs in owners):
                raise InputError(f'{name!r} is an array; draw it with kind="trace"')

    def _arrays(self, name: str) -> list[np.ndarray]:
        """Return a flat array of a variable's values for each solver that has the variable."""
        return [runs.cube[name].values.ravel() for runs in self.having(name).selected]

    def divergence_threshold(self, name: str) -> float:
        """Return the magnitude from which a value of this variable counts as diverged.

        It is the first value above a wide gap in the sorted magnitudes. Those below 1 count as 1,
        since an error that falls to rounding level leaves a gap too.
        """
        sizes = np.abs(np.concatenate(self._arrays(name)).astype(np.float64))
        sizes = np.unique(np.maximum(sizes[(sizes > 0) & (sizes < _ALWAYS_DIVERGED)], 1))
        gaps = np.where(sizes[:-1] < _LARGE, _GAP, _LARGE_GAP)
        return float(sizes[1:][sizes[1:] > gaps * sizes[:-1]].min(initial=_ALWAYS_DIVERGED))

    def ordinary_values(self, name: str) -> np.ndarray:
        """Return all values of a numeric variable that are neither NaN nor diverged."""
        values = np.concatenate(self._arrays(name))
        return values[np.abs(values) < self.divergence_threshold(name)]

    def use_log(self, name: str, wanted: bool | None) -> bool:
        """Return whether a variable gets a logarithmic axis.

        A variable that is not numeric never does. Otherwise, with `wanted` None all its values must
        be positive, with True one positive value is enough, and with False the axis is linear.
        """
        if any(array.dtype.kind not in "if" for array in self._arrays(name)):
            return False
        positive = self.ordinary_values(name) > 0
        return bool(positive.any() and (positive.all() if wanted is None else wanted))
