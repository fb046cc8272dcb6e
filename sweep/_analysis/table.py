"""Medians by solver and size."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sweep._analysis.cautions import cautions, origins_of
from sweep._analysis.findings import free
from sweep._analysis.medians import quantile
from sweep._analysis.selection import (
    Results,
    as_tree,
    checked,
    default_x,
    groups,
    require_numbers,
    require_parameters,
    select,
)
from sweep._common.errors import InputError
from sweep._study.schema import TableSpec


def table(
    store: Results,
    *,
    y: str = "seconds",
    x: str | None = None,
    solvers: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    over: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """The median of y over instances. The other arguments are those of `fit`.

    Args:
        x: The parameter that `render` lays across the page; by default n, or another size.

    Returns:
        A row for each solver and value of its axes, with `median`, `lower_quartile`,
        `upper_quartile`, `runs` and `finished`. Where `at_least` is true, unfinished runs make the
        median a lower bound. A quartile that they leave unknown is NaN.
    """
    spec = checked(TableSpec, {"x": x, "y": y, "solvers": solvers, "where": where, "over": over})
    if spec.x in (spec.y, "solver"):
        raise InputError(f"x must name a parameter other than y, not {spec.x!r}")
    tree, named = as_tree(store), [spec.x] if spec.x else []
    selected, origins = select(tree, spec, *named), origins_of(tree)
    require_parameters(selected, *named)
    require_numbers(selected, spec.y)
    across = named or default_x(selected)
    selected = [runs.against(*across) for runs in selected]
    others = dict.fromkeys(name for runs in selected for name in runs.axes if name not in across)
    axes, records, notes = [*others, *across], [], {}
    for runs in selected:
        own = [name for name in axes if name in runs.cube.coords]
        frame = runs.frame(spec.y, *own)
        notes[runs.label] = list(cautions(runs, frame, spec.y, origins))
        for key, rows in groups(frame, own):
            low, middle, high = (quantile(rows, spec.y, share) for share in (0.25, 0.5, 0.75))
            found = {
                "median": middle.value,
                "lower_quartile": float("nan") if low.is_bound else low.value,
                "upper_quartile": float("nan") if high.is_bound else high.value,
                "at_least": middle.is_bound,
                "runs": len(rows),
                "finished": int((rows["status"] == "ok").sum()),
            }
            records.append({"solver": runs.label} | key | {free(k, axes): found[k] for k in found})
    result = pd.DataFrame(records, columns=["solver", *axes, *(free(k, axes) for k in found)])
    result.attrs = {"y": spec.y, "x": next(iter(across), None), "axes": axes, "notes": notes}
    result.attrs["varied"] = {runs.label: runs.axes for runs in selected}
    return result
