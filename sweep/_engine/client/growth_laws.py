"""Extrapolates a solver's stored times for the duration model, by the posterior of `sweep predict`.

The variables are the *sizes*: the parameters whose values are all positive numbers. Each *setting*,
or combination of the other parameters, has a law of its own. Instances, seeds and input files count
as *replicates*: repeated measurements at the same sizes and setting.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.columns import REPLICATES
from sweep._common.values import value_text
from sweep._laws.growth import Growth, find_growth, prior_for
from sweep._laws.sample import Floats, Replicates
from sweep._resume.reconcile import Reconciliation
from sweep._study.plan import Solver

_LEAST_VALUES = 3  # of some size in the store; two points show no more than a power
_MAX_SIZES, _MAX_SETTINGS, _MAX_RUNS = 3, 12, 20_000  # beyond them the fits take too long


def extrapolate(
    solver: Solver,
    state: Reconciliation,
    cells: NDArray[Any],
    draws: int,
    random: np.random.Generator,
) -> tuple[Floats, list[str]] | None:
    """Return draws of ln(seconds) at these cells of a solver's grid, and the laws in words.

    The array has the shape (draws, cells). Returns None unless every cell has a law.
    """
    if any(axis.members for axis in solver.axes):  # linked parameters' effects cannot be told apart
        return None
    axes = {axis.name: axis for axis in solver.axes}
    rows = np.random.default_rng(0).permutation(state.rows_of(solver.label))[:_MAX_RUNS]
    stored = pd.DataFrame({k: state.column(k)[rows] for k in (*axes, "seconds", "status")})
    planned = pd.DataFrame({k: state.as_stored(axes[k])[solver.lookups[k](cells)] for k in axes})
    both = pd.concat([stored[list(axes)], planned])

    files = [name for name in axes if axes[name].files]
    replicates = {name: stored[name].nunique() for name in axes if name in (*REPLICATES, *files)}
    varied = [k for k in axes if k not in replicates and both[k].nunique(dropna=False) > 1]
    sizes = [name for name in varied if both[name].dtype.kind == "f" and (both[name] > 0).all()]
    if len(sizes) > _MAX_SIZES or all(stored[name].nunique() < _LEAST_VALUES for name in sizes):
        return None

    titles = np.full(len(both), solver.label, object)  # of each run's setting: "mine, step=fixed"
    for name in varied:
        if name not in sizes:
            titles += [f", {name}={_spell(v, axes[name].kind == 'bool')}" for v in both[name]]
    stored_titles, planned_titles = np.split(titles, [len(stored)])
    if len(settings := np.unique(planned_titles)) > _MAX_SETTINGS:
        return None

    logs, descriptions = np.empty((draws, len(cells))), []
    pooled, prior = Replicates.of(replicates, files), prior_for(is_time=True)
    for title in settings:
        runs, is_planned = stored[stored_titles == title], planned_titles == title
        found = find_growth(runs, "seconds", sizes, pooled, prior) if len(runs) else None
        if found is None or found.model is None or len(found.along) < len(sizes):
            return None
        points, place = np.unique(planned[sizes][is_planned], axis=0, return_inverse=True)
        drawn = found.model.draw(np.log(points), draws, random)[:, place.ravel()]
        # A law gives the geometric mean over instances, and a total needs the arithmetic one.
        timed = runs[runs["seconds"] > 0]
        typical = np.log(timed["seconds"]).groupby([timed[k] for k in sizes]).transform("mean")
        logs[:, is_planned] = drawn + np.log(timed["seconds"].sum() / np.exp(typical).sum())
        descriptions.append(f"{title}: {_describe(found)}")
    return logs, descriptions


def _describe(found: Growth) -> str:
    """Return a law of seconds in words."""
    unsettled = [name for name, along in found.along.items() if not along.settled]
    doubt = f", not settled in {' and '.join(unsettled)}" if unsettled else ""
    return f"seconds ≈ {found.law} (growth: {found.name}{doubt})"


def _spell(value: Any, is_bool: bool) -> str:
    """Return a stored value as a study file would write it."""
    text = value_text(value)
    return str(text == "1").lower() if is_bool else text or "null"
