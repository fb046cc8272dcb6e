"""Each solver against a baseline: by what factor, and from which size on."""

import json
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep._analysis.cautions import cautions, is_time, machines, origins_of
from sweep._analysis.findings import Cube, Findings, cells
from sweep._analysis.pairs import Pairs, paired
from sweep._analysis.ratios import Crossover, Ratio, crossover, mean_ratio
from sweep._analysis.selection import (
    Results,
    Runs,
    as_tree,
    checked,
    default_x,
    describe,
    groups,
    require_numbers,
    require_parameters,
    select,
)
from sweep._common.errors import InputError, suggestion
from sweep._common.paths import is_url
from sweep._common.text import plural
from sweep._laws.sample import numbered
from sweep._laws.steps import is_hard_when_large
from sweep._store.metadata import Origin, same_code
from sweep._study.samples import members
from sweep._study.schema import CompareSpec

OVERALL = ("geometric_mean", "mean_low", "mean_high", "mean_bound", "total_pairs")
_APART_SECONDS = 600


class _Side(NamedTuple):
    runs: Runs
    origins: list[Origin]


def compare(
    store: Results,
    *,
    y: str = "seconds",
    baseline: Results | None = None,
    x: str | None = None,
    solvers: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    over: str | Sequence[str] | None = None,
) -> xr.DataTree:
    """Each solver's y over the baseline's, paired by instance. Other arguments are as in `fit`.

    Args:
        baseline: A solver's label; by default the first. Or other results, such as the store from
            before an edit: each solver then meets its namesake, or all meet the one cube given.
        x: The parameter along which to look for a crossover; by default n, or another size.

    Returns:
        A node for each solver. Over its axes: `ratio`, a geometric mean over instances, with the
        95% interval `low` to `high`; `bound`, which is "at least", "at most" or "unknown" where
        runs did not finish; `pairs`; and the pairs `omitted`. Over its axes but x: `crossover`,
        `crossover_low`, `crossover_high` and a `verdict` in words. Over the axes that only one
        side has: `geometric_mean`, `mean_low`, `mean_high`, `mean_bound` and `total_pairs`;
        `unfinished`, the runs that only the baseline finished; `from_zero`, those in which only
        its y is 0; and `warning`.
    """
    spec = checked(CompareSpec, {k: v for k, v in locals().items() if k != "store"})
    return compared(as_tree(store), spec)


def compared(tree: xr.DataTree, spec: CompareSpec) -> xr.DataTree:
    if spec.x in (spec.y, "solver"):
        raise InputError(f"x must name a parameter other than y, not {spec.x!r}")
    named = [spec.x] if spec.x else []
    selected = select(tree, spec, *named)
    require_parameters(selected, *named)
    name, other, bases = _baselines(tree, selected, spec)
    require_numbers([*selected, *bases.values()], spec.y, *named)
    x = next(iter(named or default_x(selected)), None)
    grid = json.loads(tree.attrs.get("study", "{}")).get("grid")
    grid = grid and [name for key in grid for name in (key, *members(key))]

    def is_task(parameter: str) -> bool:
        return other is not tree or grid is None or parameter in (x, *grid)

    nodes, origins = {}, (origins_of(tree), origins_of(other))
    for runs in (runs for runs in selected if runs.label in bases):
        both = (each.against(*filter(None, [x])) for each in (runs, bases[runs.label]))
        sides = list(map(_Side, both, origins))
        if (
            node := _node(sides[0], sides[1], spec.y, x, is_task, interleaved=other is tree)
        ) is not None:
            nodes[runs.label] = xr.DataTree(node)
    if not nodes:
        raise InputError(f"no run shares its parameters and instance with one of {name}")
    unpaired = [r.label for r in selected if r.label not in nodes and r.label != name]
    if other is not tree and spec.solvers is None and "solver" not in (spec.where or {}):
        unpaired += [base.label for base in bases.values() if base.label not in tree.children]
    attrs: dict[str, Any] = {"kind": "compare", "y": spec.y, "x": x or "", "baseline": name}
    stored = sum(int((cube["status"] != "").sum()) for cube in tree.children.values())
    attrs["missing"] = max(int(tree.attrs.get("planned", 0)) - stored, 0)
    return Findings(xr.Dataset(attrs=attrs | {"unpaired": json.dumps(unpaired)}), nodes)


def _baselines(
    tree: xr.DataTree, selected: list[Runs], spec: CompareSpec
) -> tuple[str, xr.DataTree, dict[str, Runs]]:
    """The baseline's name, its tree, and its runs for each label."""
    given = selected[0].label if spec.baseline is None else spec.baseline
    named = [spec.x] if spec.x else []
    if isinstance(given, str) and given in tree.children:
        if not (labels := [runs.label for runs in selected if runs.label != given]):
            raise InputError(
                f"there is no solver but {given!r}; give another store as the baseline"
            )
        where = {k: v for k, v in (spec.where or {}).items() if k != "solver"}
        both = select(tree, spec.model_copy(update={"solvers": None, "where": where}), *named)
        if not (found := [runs for runs in both if runs.label == given]):
            raise InputError(f"the baseline {given!r} has no run with {spec.y!r} that is selected")
        return given, tree, dict.fromkeys(labels, found[0])
    if (
        isinstance(given, str)
        and not is_url(given)
        and not os.path.exists(os.path.expanduser(given))
    ):
        raise InputError(f"no solver or store {given!r}{suggestion(given, tree.children)}")
    other = as_tree(given).copy()
    known = {name for cube in other.children.values() for name in cube.coords}
    where = {k: v for k, v in (spec.where or {}).items() if k in known}
    bases = select(other, spec.model_copy(update={"solvers": None, "where": where}), *named)
    if isinstance(given, xr.Dataset | xr.DataTree) and "status" in given.data_vars:
        return "the baseline", other, dict.fromkeys((runs.label for runs in selected), bases[0])
    name = "the baseline" if isinstance(given, xr.DataTree) else os.fspath(given)
    if not {base.label for base in bases} & {runs.label for runs in selected}:
        raise InputError(f"no selected solver is in {name}, which has {', '.join(other.children)}")
    return name, other, {base.label: base for base in bases}


def _node(
    ours: _Side,
    theirs: _Side,
    y: str,
    x: str | None,
    is_task: Callable[[str], bool],
    *,
    interleaved: bool,
) -> xr.Dataset | None:
    pairs = paired(ours.runs, theirs.runs, y, is_task)
    if not len(pairs.keys):
        return None
    axes, values = list(pairs.keys), pairs.values
    cube = Cube({name: pd.factorize(pairs.keys[name].to_numpy(), True, False)[1] for name in axes})
    cube.declare(Ratio()._asdict() | {"omitted": 0})
    rest, own = ([name for name in names if name != x] for names in (axes, pairs.own))
    cube.declare(Crossover()._asdict(), axes=rest)
    blanks = dict(zip(OVERALL, Ratio(), strict=True)) | {
        "unfinished": 0,
        "from_zero": 0,
        "warning": "",
    }
    cube.declare(blanks, axes=own)
    words = ("faster", "slower") if is_time(y) else ("less", "more")
    for key, line in groups(pairs.keys, rest):
        found = {}
        for place, rows in groups(line, [name for name in axes if name == x]):
            ratio = mean_ratio(values.loc[rows.index], np.zeros(len(rows), np.intp))
            cube.put(key | place, ratio._asdict() | {"omitted": len(rows) - ratio.pairs})
            if ratio.pairs and place and place[str(x)] > 0:
                found[place[str(x)]] = ratio
        if found:
            levels = np.array(list(found), np.float64)
            levels = levels if is_hard_when_large(str(x), levels, 0) else levels[::-1]
            cube.put(key, crossover(str(x), levels, [found[v] for v in levels], words)._asdict())
    for key, rows in groups(pairs.keys, own):
        overall = mean_ratio(values.loc[rows.index], numbered(rows, axes))
        notes = _notes(pairs, rows.index, ours, theirs, y, interleaved)
        cube.put(key, dict(zip(OVERALL, overall, strict=True)))
        cube.put(key, dict(values.loc[rows.index, ["unfinished", "from_zero"]].sum()))
        cube.put(key, {"warning": "; ".join(dict.fromkeys(notes))})
    return cube.dataset()


def _notes(
    pairs: Pairs, index: pd.Index, ours: _Side, theirs: _Side, y: str, interleaved: bool
) -> Iterator[str]:
    values, rows = pairs.values.loc[index], (pairs.ours.iloc[index], pairs.theirs.iloc[index])
    known = values["log"].notna()
    if count := int((known & (values["may_be_more"] | values["may_be_less"])).sum()):
        yield f"in {plural(count, 'pair')} one run did not finish, so the ratio is a bound"
    if count := int((stopped := ~known & values["unfinished"]).sum()):
        yield f"only the baseline finished in {plural(count, 'pair')} left out, which flatters"
    if not interleaved and pairs.unmatched:
        yield f"{plural(pairs.unmatched, 'run')} of the baseline had no partner"
    if count := int((~known & ~stopped).sum()):
        yield (
            f"{plural(count, 'pair')} left out, which may bias the ratio: neither run finished, "
            f"or one has no positive {y}"
        )
    if values["instance"].nunique() < 2:
        yield "with one instance there is no interval"
    yield from pairs.notes
    problems, windows = [], []
    for side, own in zip((ours, theirs), rows, strict=True):
        yield from cautions(side.runs, own, y, side.origins)
        if side.origins and "provenance" in own:
            problems.append(side.origins[int(own["provenance"].iloc[0])].problem)
        if started := side.runs.measure("started"):
            windows.append((own[started].min(), own[started].max()))
    if len(problems) == 2 and not same_code(*problems):
        yield "the problem's code differs between the two sides"
    if is_time(y) and machines(rows[0]) != machines(rows[1]):
        yield "the two sides were timed on different machines"
    elif is_time(y) and interleaved and len(windows) == 2:
        (first, last), (other_first, other_last) = windows
        if max(first - other_last, other_first - last) > _APART_SECONDS:
            yield "the two sides were timed in different sweeps, and the machine may have drifted"


def breaches(found: xr.DataTree, limit: float) -> Iterator[str]:
    """Why a comparison fails a check that no ratio is above `limit`."""
    if missing := found.attrs["missing"]:
        yield f"the sweep is incomplete: it lacks {plural(missing, 'run')}"
    for label in json.loads(found.attrs["unpaired"]):
        yield f"{label}: it has no runs to compare"
    for label, node in found.children.items():
        names = ["geometric_mean", "unfinished", "from_zero"]
        for key, cell in cells(node.to_dataset(), names):
            name = describe({"solver": label} | key)
            if cell["geometric_mean"] > limit:
                yield f"{name}: the geometric mean is {cell['geometric_mean']:.3g}"
            if cell["unfinished"]:
                yield f"{name}: only the baseline finished {plural(cell['unfinished'], 'run')}"
            if cell["from_zero"]:
                yield f"{name}: it has risen from 0 in {plural(cell['from_zero'], 'run')}"
        if not any(cell["pairs"] for _, cell in cells(node.to_dataset(), ["pairs"])):
            yield f"{label}: no pair gives a ratio"
        for key, cell in cells(node.to_dataset(), ["ratio", "low"]):
            if np.fmin(cell["low"], cell["ratio"]) > limit:  # one instance gives no `low`
                yield f"{describe({'solver': label} | key)}: the ratio is {cell['ratio']:.3g}"
