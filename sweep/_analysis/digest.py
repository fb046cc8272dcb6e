"""The fits and figures that a store's study asks for, or sensible ones if it asks for none."""

import contextlib
import json
import warnings
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from sweep._analysis.figures.canvas import shared_axes
from sweep._analysis.fit import fit
from sweep._analysis.plot import plot
from sweep._analysis.selection import AbsentValueWarning, checked, select
from sweep._analysis.tables import FitTable, as_table
from sweep._errors import InputError
from sweep._study.functions import built_in
from sweep._study.schema import FitSpec, PlotSpec, Selection


class Digest(NamedTuple):
    tables: list[FitTable]
    figures: dict[str, Figure]
    skipped: list[str]  # what could not be made, and why


def digest(tree: xr.DataTree) -> Digest:
    # Overrides may have left out values that the study's figures name.
    with warnings.catch_warnings(action="ignore", category=AbsentValueWarning):
        return _digest(tree)


def _digest(tree: xr.DataTree) -> Digest:
    study = json.loads(tree.attrs.get("study", "{}"))
    fits, figures = study.get("fits", []), study.get("figures", {})
    if not fits and not figures and tree.children:
        with contextlib.suppress(InputError):  # where every run has failed
            fits, figures = _defaults(tree)
    made = Digest([], {}, [])
    for arguments in fits:
        try:
            made.tables.append(as_table(fit(tree, **dict(checked(FitSpec, arguments)))))
        except InputError as error:
            made.skipped.append(f"the fit of {arguments.get('y', 'seconds')}: {error}")
    for name, arguments in figures.items():
        try:
            made.figures[name] = _figure(tree, arguments)
        except InputError as error:
            made.skipped.append(f"the figure {name}: {error}")
    return made


def _figure(tree: xr.DataTree, arguments: dict[str, Any]) -> Figure:
    if "use" not in arguments:
        return plot(tree, **dict(checked(PlotSpec, arguments)))
    # Only installed figures can be named, so a store from elsewhere runs no code of its own.
    if (entry := built_in("figures").get(arguments["use"])) is None:
        raise InputError(f"{arguments['use']!r} is not installed")
    try:
        figure: Figure = entry.load()(tree)
    except (KeyError, AttributeError, IndexError, ValueError) as error:
        raise InputError(f"the store lacks the runs that it is made for ({error})") from None
    return figure


def _defaults(tree: xr.DataTree) -> tuple[list[dict[str, Any]], dict[str, dict[str, Any]]]:
    selected = select(tree, Selection())

    def is_size(name: str) -> bool:
        axes = [runs.cube[name].values for runs in selected if name in runs.axes]
        return all(axis.dtype.kind in "if" and (axis > 0).all() for axis in axes)

    x = [name for name in shared_axes(selected) if is_size(name)][:3]
    counted = any(runs.is_scalar("iterations") for runs in selected)
    outputs = ["iterations", "seconds"] if counted else ["seconds"]
    fits = [{"y": y, "x": x} for y in outputs if x]
    return fits, {f"{y}-{name}": {"y": y, "x": name} for y in outputs for name in x}
