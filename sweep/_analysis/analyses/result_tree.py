"""The type that `fit` and `compare` return. It exists so that a notebook can show their tables."""

import xarray as xr

from sweep._analysis.text.render import render


class ResultTree(xr.DataTree):
    """A DataTree with a node for each solver, whose HTML form is that of `sweep.render`."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        try:
            return render(self, "html")
        except (KeyError, ValueError):  # this is a part of a result, or was computed from one
            return str(super()._repr_html_())
