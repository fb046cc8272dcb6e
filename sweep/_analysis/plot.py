"""Figures from a store."""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from sweep._analysis.cautions import CautionWarning, cautions, origins_of
from sweep._analysis.figures.best import best as best_map
from sweep._analysis.figures.canvas import save
from sweep._analysis.figures.looks import Looks
from sweep._analysis.figures.precision import work_precision
from sweep._analysis.figures.profile import profile
from sweep._analysis.figures.ratio import ratio
from sweep._analysis.figures.scaling import scaling
from sweep._analysis.figures.slopes import local_slopes
from sweep._analysis.figures.trace import trace
from sweep._analysis.selection import Results, as_tree, checked, select
from sweep._common.errors import InputError, suggestion
from sweep._study.schema import PlotKind, PlotSpec

Names = str | Sequence[str] | None
Limits = Sequence[float | None] | None
_KINDS = {
    "scaling": scaling,
    "slopes": local_slopes,
    "work-precision": work_precision,
    "trace": trace,
    "best": best_map,
    "profile": profile,
}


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
    baseline: Results | None = None,
    along: str | None = None,
    band: bool | None = None,
    slopes: bool = True,
    xlabel: str | None = None,
    ylabel: str | None = None,
    labels: Mapping[str, str] | None = None,
    xlim: Limits = None,
    ylim: Limits = None,
    size: Sequence[float] | None = None,
    out: str | os.PathLike[str] | None = None,
) -> Figure:
    """Draw a figure, without pyplot. `store`, `solvers`, `where` and `over` are as in `fit`.

    Args:
        kind: "scaling": the median of y over instances against x, with its 10% to 90% band.
            "slopes": the slopes measured between neighbouring values of x.
            "ratio": y over that of `baseline`, as `compare` gives it.
            "work-precision": y against the output x. "scaling" becomes this for such an x.
            "trace": the array y against the array x, or its steps.
            "best": a map over two axes x of the value of `best` with the least y.
            "profile": a performance profile of y over the tasks that the axes x make up.
        color: Axes to colour by, in place of the solver.
        col: The axis that makes columns of panels; by default one that the solvers share.
        row: The same for rows.
        theory: Exponents in x, as `fit` gives them, to draw as guides.
        reciprocal: Draw against 1 / x.
        logx: Whether that axis is logarithmic; by default it is where all values are positive.
        along: The parameter that runs along a work-precision curve; by default the accuracy.
        band: Whether to shade the spread. Traces are by default drawn one by one, up to ten.
        slopes: Whether to print the laws and their leading exponents.
        labels: What to call solvers and variables. Any text may hold a formula between `$`.
        xlim: The axis's ends, either of which may be None.
        size: Width and height, in inches.
        out: A .png, .pdf or .svg file to save it to.
    """
    spec = checked(PlotSpec, {k: v for k, v in locals().items() if k in PlotSpec.model_fields})
    tree = as_tree(store)
    selected = select(tree, spec, *spec.named)
    solver_labels = list(
        dict.fromkeys([*json.loads(tree.attrs.get("solvers", "{}")), *tree.children])
    )
    known = [*solver_labels, *(name for cube in tree.children.values() for name in cube.variables)]
    for name in spec.labels or ():
        if name not in known:
            raise InputError(f"labels: no solver or variable {name!r}{suggestion(name, known)}")
    looks = Looks(solver_labels, spec.labels or {})
    is_output = any(name in runs.cube.data_vars for runs in selected for name in spec.x or ())
    if spec.kind == "ratio":
        figure = ratio(tree, selected, spec, looks)
    else:
        draw = work_precision if spec.kind == "scaling" and is_output else _KINDS[spec.kind]
        figure = draw(selected, spec, looks)
    origins = origins_of(tree)
    for runs in selected:
        for caution in cautions(runs, runs.frame(), spec.y, origins):
            warnings.warn(f"{runs.label}: {caution}", CautionWarning, stacklevel=2)
    if out is not None:
        save(figure, out)
    return figure
