"""Works out which runs the argument `baseline` of `compare` stands for.

- The label of a solver in the same store. Every other solver is compared with that solver.
- A setting, such as "opt=O0". Each solver's other values of opt are compared with that one.
- Another store, tree or table. Each solver is compared with the solver of the same label there.
- One solver's dataset (a *cube*), or a table that names no solver. All are compared with it.
"""

import os
from typing import Any, NamedTuple

import xarray as xr

from sweep._analysis.selection.inputs import as_tree, is_cube, location_of
from sweep._analysis.selection.runs import Runs
from sweep._analysis.selection.select import select
from sweep._analysis.selection.settings import parse_setting, runs_at, setting_text
from sweep._common.errors import InputError, suggestion
from sweep._common.paths import expanded, is_url
from sweep._common.where import display_text
from sweep._study.schema import CompareSpec


class Baseline(NamedTuple):
    """The baseline of a comparison. `runs` has, by a solver's label, the runs to divide by.

    `tree` is where they come from, and `setting` has the values that chose them, if any did.
    """

    name: str
    runs: dict[str, Runs]
    same_store: bool
    tree: xr.DataTree
    setting: dict[str, Any] = {}


def find_baseline(tree: xr.DataTree, selected: list[Runs], spec: CompareSpec) -> Baseline:
    """Return the baseline for the selected solvers: by default the first of them."""
    labels = [runs.label for runs in selected]
    given: Any = labels[0] if spec.baseline is None else spec.baseline

    def select_all_solvers(source: xr.DataTree) -> dict[str, Runs]:
        """Return each solver's runs by label. Conditions on absent parameters are ignored."""
        known = {name for cube in source.children.values() for name in cube.coords}
        where = {name: wanted for name, wanted in (spec.where or {}).items() if name in known}
        best = spec.best if spec.best in known else None
        widened = spec.model_copy(update={"solvers": None, "where": where, "best": best})
        return {runs.label: runs for runs in select(source, widened, spec.x)}

    if isinstance(given, str) and given in tree.children:
        others = [label for label in labels if label != given]
        if not others:
            raise InputError(
                f"there is no solver but {given!r}; give another store as the baseline, or a "
                "parameter's value, as in opt=O0"
            )
        found = select_all_solvers(tree)
        if given not in found:
            raise InputError(f"the baseline {given!r} has no run with {spec.y!r} that is selected")
        return Baseline(given, dict.fromkeys(others, found[given]), same_store=True, tree=tree)
    is_path = isinstance(given, str) and (is_url(given) or os.path.exists(expanded(given)))
    if not is_path and (setting := parse_setting(given)):
        return _baseline_at(tree, setting, labels, spec)
    if isinstance(given, str) and not is_path:
        raise InputError(f"no solver or store {given!r}{suggestion(given, tree.children)}")
    other = as_tree(given, spec.model_copy(update={"baseline": None}))
    found = select_all_solvers(other)
    name = location_of(given) or "the baseline"
    is_unlabelled = "reading" in other.attrs and list(other.children) == ["runs"]
    if is_unlabelled or (isinstance(given, xr.Dataset | xr.DataTree) and is_cube(given)):
        (only,) = found.values()
        found = dict.fromkeys(labels, only)
    if not found.keys() & labels:
        raise InputError(f"no selected solver is in {name}, which has {', '.join(other.children)}")
    return Baseline(name, found, same_store=False, tree=other)


def _baseline_at(
    tree: xr.DataTree, setting: dict[str, Any], labels: list[str], spec: CompareSpec
) -> Baseline:
    """Return each solver's own runs at a setting, even if `where` keeps only other values."""
    cubes = [tree.children[label].to_dataset() for label in labels]
    known = [str(name) for cube in cubes for name in cube.coords]
    for name in setting:
        if name not in known:
            raise InputError(f"baseline: no parameter {name!r}{suggestion(name, known)}")
        if name == spec.best:
            raise InputError(f"best chooses {name}, so it cannot set the baseline too")
    where = {name: wanted for name, wanted in (spec.where or {}).items() if name not in setting}
    widened = select(tree, spec.model_copy(update={"solvers": labels, "where": where}), spec.x)
    found = {runs.label: own for runs in widened if (own := runs_at(runs, setting))}
    if not found:
        levels = []
        for name in setting:
            values = (v for cube in cubes if name in cube.coords for v in cube[name].values.flat)
            levels.append(f"{name} has {', '.join(dict.fromkeys(map(display_text, values)))}")
        raise InputError(f"baseline: no run has {setting_text(setting)}; {'; '.join(levels)}")
    return Baseline(setting_text(setting), found, same_store=True, tree=tree, setting=setting)
