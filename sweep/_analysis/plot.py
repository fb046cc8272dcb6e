"""Figures from a store."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from sweep._analysis.figures.best import best as best_map
from sweep._analysis.figures.canvas import save, solver_colours
from sweep._analysis.figures.profile import profile
from sweep._analysis.figures.scaling import scaling
from sweep._analysis.figures.trace import trace
from sweep._analysis.selection import Results, as_tree, checked, select
from sweep._study.schema import PlotKind, PlotSpec

Names = str | Sequence[str] | None
_KINDS = {"scaling": scaling, "trace": trace, "best": best_map, "profile": profile}


def plot(
    store: Results,
    *,
    x: Names = None,
    y: str = "seconds",
    kind: PlotKind = "scaling",
    color: Names = None,
    col: str | None = None,
    row: str | None = None,
    solvers: Names = None,
    where: Mapping[str, Any] | None = None,
    over: Names = None,
    best: str = "L",
    theory: float | Sequence[float] | None = None,
    reciprocal: bool = False,
    logx: bool | None = None,
    logy: bool | None = None,
    title: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw a figure, without pyplot. `store`, `solvers`, `where` and `over` are as in `fit`.

    Args:
        kind: "scaling": the median of y over instances against x, with its 10% to 90% band.
            "trace": the array y against the array x, or its steps.
            "best": a map over two axes x of the value of `best` with the least y.
            "profile": a performance profile of y over the tasks that the axes x make up.
        color: Axes to colour by, in place of the solver.
        col: The axis that makes columns of panels; by default one that the solvers share.
        row: The same for rows.
        theory: Exponents in x, as `fit` gives them, to draw as guides.
        reciprocal: Draw against 1 / x.
        logx: Whether that axis is logarithmic; by default it is where all values are positive.
        out: A .png, .pdf or .svg file to save it to.
    """
    spec = checked(PlotSpec, {k: v for k, v in locals().items() if k in PlotSpec.model_fields})
    tree = as_tree(store)
    selected = select(tree, spec, *spec.named)
    labels = [*json.loads(tree.attrs.get("solvers", "{}")), *tree.children]
    colours = solver_colours(list(dict.fromkeys(labels)))
    figure = _KINDS[spec.kind](selected, spec, colours)
    if out is not None:
        save(figure, out)
    return figure
