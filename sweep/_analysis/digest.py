"""The tables and figures that a store's study asks for, or sensible ones if it asks for none."""

import contextlib
import json
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import xarray as xr
from matplotlib.figure import Figure

from sweep._analysis.cautions import CautionWarning
from sweep._analysis.compare import compare
from sweep._analysis.fit import fit
from sweep._analysis.plot import plot
from sweep._analysis.selection import AbsentValueWarning, checked, default_x, select, sizes
from sweep._analysis.table import table
from sweep._common.errors import InputError
from sweep._study.functions import built_in
from sweep._study.schema import TABULATED, PlotSpec, Selection

_LINES_UNASKED = 100  # a longer table is in the report only if the study asks for it
_MAKERS: dict[str, Callable[..., Any]] = {"fits": fit, "comparisons": compare, "tables": table}


class Digest(NamedTuple):
    results: dict[str, list[Any]]  # under the study's keys: fits, comparisons and tables
    figures: dict[str, Figure]
    skipped: list[str]  # what could not be made, and why


def digest(tree: xr.DataTree) -> Digest:
    with warnings.catch_warnings():
        # Overrides may have left out values that the figures name, and the tables give cautions.
        warnings.simplefilter("ignore", AbsentValueWarning)
        warnings.simplefilter("ignore", CautionWarning)
        return _digest(tree)


def _digest(tree: xr.DataTree) -> Digest:
    study = json.loads(tree.attrs.get("study", "{}"))
    defaults: dict[str, Any] = {}
    with contextlib.suppress(InputError):  # where every run has failed
        defaults = _defaults(tree, laws=not study.get("fits") and not study.get("figures"))
    made = Digest({key: [] for key in _MAKERS}, {}, [])
    for key, make in _MAKERS.items():
        for arguments in study.get(key) or defaults.get(key, ()):
            try:
                made.results[key].append(make(tree, **dict(checked(TABULATED[key], arguments))))
            except InputError as error:
                if study.get(key):
                    what = f"the {key.removesuffix('s')} of {arguments.get('y', 'seconds')}"
                    made.skipped.append(f"{what}: {error}")
    for name, arguments in (study.get("figures") or defaults.get("figures", {})).items():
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


def _defaults(tree: xr.DataTree, *, laws: bool) -> dict[str, Any]:
    selected = select(tree, Selection())
    x = sizes(selected)[:3] or default_x(selected)
    counted = any(runs.is_scalar("iterations") for runs in selected)
    outputs = ["iterations", "seconds"] if counted else ["seconds"]
    lines = sum(math.prod(r.cube.sizes[a] for a in r.axes if a not in x[:1]) for r in selected)
    short = lines <= _LINES_UNASKED
    return {
        "fits": [{"y": y, "x": x} for y in outputs if x and laws],
        "comparisons": [{"y": "seconds"}] * short,
        "tables": [{"y": "seconds"}] * short,
        "figures": {f"{y}-{name}": {"y": y, "x": name} for y in outputs for name in x if laws},
    }
