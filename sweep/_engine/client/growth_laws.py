"""Extrapolates a solver's stored times by their growth laws, for the duration model.

A *growth law* is a formula such as a + b n^3, as `sweep fit` finds it. Its variables are the
*sizes*: the parameters whose values are all positive numbers. Each *setting*, or combination of the
other parameters, has a law of its own. Instances, seeds and input files count as *replicates*:
repeated measurements at the same sizes and setting.

`_fit_laws` is the engine's only use of `sweep._laws`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.columns import REPLICATES
from sweep._common.values import value_text
from sweep._laws.growth import growth
from sweep._laws.sample import Replicates
from sweep._resume.reconcile import Reconciliation
from sweep._study.plan import Solver

Floats = NDArray[np.float64]
Law = Callable[[Floats], Floats]  # from ln(sizes), of shape (runs, sizes), to ln(seconds)

_LEAST_VALUES = 3  # of some size in the store; two points show no more than a power
_MAX_SIZES, _MAX_SETTINGS, _MAX_RUNS = 3, 12, 20_000  # beyond them the search takes too long
# How far in ln(seconds) an alternative law may stray from the best. More widens the range.
_MAX_DEVIATION = 3.0


def extrapolate(
    solver: Solver, state: Reconciliation, cells: NDArray[Any]
) -> tuple[Floats, list[str]] | None:
    """Return ln(seconds) at these cells of a solver's grid, and each setting's law in words.

    The array has the shape (laws, cells). Its first row is by the best laws, and the others by
    alternatives that the timings do not reject. Returns None unless every cell has a law.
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

    predictions, descriptions = [], []
    for title in settings:
        runs = stored[stored_titles == title]
        if runs.empty or not (found := _fit_laws(runs, sizes, replicates, files)):
            return None
        laws, description = found
        timed = runs[np.isfinite(runs["seconds"])]
        seen = np.log(timed[sizes].to_numpy())
        wanted = np.log(planned[sizes][planned_titles == title].to_numpy())
        logs = np.array([_evaluate(law, seen, wanted) for law in laws])
        logs = logs.clip(logs[0] - _MAX_DEVIATION, logs[0] + _MAX_DEVIATION)
        # A law gives the geometric mean over instances, and a total needs the arithmetic one.
        predictions.append(logs + np.log(timed["seconds"].sum() / np.exp(laws[0](seen)).sum()))
        descriptions.append(f"{title}: {description}")

    joined = np.empty((max(map(len, predictions)), len(cells)))
    for title, logs in zip(settings, predictions, strict=True):  # one with fewer laws repeats them
        joined[:, planned_titles == title] = logs[np.arange(len(joined)) % len(logs)]
    return joined, descriptions


def _fit_laws(
    runs: pd.DataFrame, sizes: list[str], replicates: dict[str, int], files: list[str]
) -> tuple[list[Law], str] | None:
    """Return the laws that fit these runs' seconds, best first, and the best one in words.

    `replicates` has the number of values of each such parameter, and `files` names those that are
    input files. Returns None unless the runs determine the growth in every size.
    """
    found = growth(runs, "seconds", sizes, Replicates.of(replicates, files))
    if found.choice is None or len(found.along) < len(sizes):
        return None
    exponents = "; ".join(
        f"{name} {along.leading:z.2f} [{along.leading_low:z.2f}, {along.leading_high:z.2f}]"
        + ("" if along.settled else ", not settled")
        for name, along in found.along.items()
    )
    laws: list[Law] = [law.logs for law in (found.choice.best, *found.choice.rivals)]
    return laws, f"seconds ≈ {found.law} (leading exponents: {exponents})"


def _evaluate(law: Law, seen: Floats, wanted: Floats) -> Floats:
    """Evaluate a law at the `wanted` sizes, capped where they are easier than any `seen`.

    Both arrays hold ln(sizes), with a row for each run and a column for each size.

    A term that fits the start-up cost of the easiest runs can grow without bound as runs get easier
    still. So a run that lies outside a size's timed range, on the side where runs are quick, is
    predicted to take no longer than it would at the slow end of that range. If times rise with n
    and were measured for n from 100 to 1000, then n = 10 gets at most the time of n = 1000.
    """
    wanted = wanted.copy()
    for size, (least, most) in enumerate(zip(seen.min(axis=0), seen.max(axis=0), strict=True)):
        at_least, at_most = wanted.copy(), wanted.copy()
        at_least[:, size], at_most[:, size] = least, most
        rises = law(at_least) < law(at_most)
        is_easier = np.where(rises, wanted[:, size] < least, wanted[:, size] > most)
        slow_end = np.where(rises[:, None], at_most, at_least)
        is_capped = is_easier & (law(wanted) > law(slow_end))
        wanted[is_capped] = slow_end[is_capped]
    return law(wanted)


def _spell(value: Any, is_bool: bool) -> str:
    """Return a stored value as a study file would write it."""
    text = value_text(value)
    return str(text == "1").lower() if is_bool else text or "null"
