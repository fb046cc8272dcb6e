"""Works out which runs the argument `baseline` of `compare` stands for.

- The label of a solver in the same store. Every other solver is compared with that solver.
- Another store or tree. Each solver is compared with the solver of the same label there.
- One solver's dataset (a *cube*), which has the variable `status`. All are compared with it.
"""

import os
from typing import Any, NamedTuple

import xarray as xr

from sweep._analysis.selection.runs import Runs
from sweep._analysis.selection.select import as_tree, select
from sweep._common.errors import InputError, suggestion
from sweep._common.paths import expanded, is_url
from sweep._study.schema import CompareSpec


class Baseline(NamedTuple):
    """The baseline of a comparison. `runs` has, by a solver's label, the runs to divide by."""

    name: str
    runs: dict[str, Runs]
    same_store: bool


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
                f"there is no solver but {given!r}; give another store as the baseline"
            )
        found = select_all_solvers(tree)
        if given not in found:
            raise InputError(f"the baseline {given!r} has no run with {spec.y!r} that is selected")
        return Baseline(given, dict.fromkeys(others, found[given]), same_store=True)
    if isinstance(given, str) and not is_url(given) and not os.path.exists(expanded(given)):
        raise InputError(f"no solver or store {given!r}{suggestion(given, tree.children)}")
    other = as_tree(given)
    found = select_all_solvers(other)
    in_memory = isinstance(given, xr.Dataset | xr.DataTree)
    name = "the baseline" if in_memory else os.fspath(given)
    if in_memory and "status" in given.data_vars:
        (only,) = found.values()
        found = dict.fromkeys(labels, only)
    if not found.keys() & labels:
        raise InputError(f"no selected solver is in {name}, which has {', '.join(other.children)}")
    return Baseline(name, found, same_store=False)
