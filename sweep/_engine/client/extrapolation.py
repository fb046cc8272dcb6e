"""Predicts the runs that are left from the law that a solver's stored times follow."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.columns import REPLICATES
from sweep._common.values import value_text
from sweep._laws.growth import Growth, growth
from sweep._laws.sample import Floats, Replicates
from sweep._resume.reconcile import Reconciliation
from sweep._study.plan import Solver

_LEAST_VALUES, _MOST_SIZES, _MOST_LAWS, _MOST_RUNS = 3, 3, 12, 20_000
_FARTHEST = 3.0  # in ln(seconds), for a law that is merely not rejected


class Extrapolation(NamedTuple):
    seconds: Floats  # (laws, cells): by the chosen law, and then by those not rejected
    lines: list[str]


def extrapolate(solver: Solver, state: Reconciliation, cells: NDArray[Any]) -> Extrapolation | None:
    """One law for each value of the axes that are no sizes; None unless each cell has one."""
    if any(axis.members for axis in solver.axes):  # its members' effects cannot be told apart
        return None
    rows = np.random.default_rng(0).permutation(state.rows_of(solver.label))[:_MOST_RUNS]
    names = [axis.name for axis in solver.axes]
    past = pd.DataFrame({name: state.column(name)[rows] for name in (*names, "seconds", "status")})
    places = np.unravel_index(cells, solver.shape) if solver.shape else ()
    left = pd.DataFrame(
        {axis.name: state.stored(axis)[at] for axis, at in zip(solver.axes, places, strict=True)}
    )
    files = [axis.name for axis in solver.axes if axis.files]
    over = {name: past[name].nunique() for name in names if name in (*REPLICATES, *files)}
    both = pd.concat([past[names], left])
    varied = [name for name in names if name not in over and both[name].nunique(dropna=False) > 1]
    sizes = [
        name for name in varied if both[name].dtype.kind == "f" and bool((both[name] > 0).all())
    ]
    others = [name for name in varied if name not in sizes]
    if len(sizes) > _MOST_SIZES or not any(past[name].nunique() >= _LEAST_VALUES for name in sizes):
        return None
    keys = (
        both[others].map(value_text).agg(tuple, axis=1).to_numpy() if others else [()] * len(both)
    )
    kinds, labels = pd.factorize(pd.Series(list(keys)), sort=True)
    if len(wanted := np.unique(kinds[len(past) :])) > _MOST_LAWS:
        return None
    parts, lines, flags = [], [], [axis.name for axis in solver.axes if axis.kind == "bool"]
    for kind in wanted:
        own = kinds[: len(past)] == kind
        found = (
            growth(past[own], "seconds", sizes, Replicates.of(over, files)) if own.any() else None
        )
        if found is None or found.choice is None or len(found.along) < len(sizes):
            return None
        chosen, laws = kinds[len(past) :] == kind, [found.choice.best, *found.choice.rivals]
        timed = past[own & np.isfinite(past["seconds"])]
        seen, ahead = np.log(timed[sizes].to_numpy()), np.log(left[sizes][chosen].to_numpy())
        logs = np.array([_predicted(law.logs, seen, ahead) for law in laws])
        logs = np.clip(logs, logs[0] - _FARTHEST, logs[0] + _FARTHEST)
        # A law gives the geometric mean over instances, and a total needs the arithmetic one.
        level = timed["seconds"].sum() / np.exp(laws[0].logs(seen)).sum()
        parts.append((chosen, level * np.exp(np.minimum(logs, 25))))
        setting = "".join(
            f", {k}={_written(v, k in flags)}" for k, v in zip(others, labels[kind], strict=True)
        )
        lines.append(f"{solver.label}{setting}: {_sentence(found)}")
    seconds = np.empty((max(len(part) for _, part in parts), len(cells)))
    for chosen, part in parts:
        seconds[:, chosen] = part[np.arange(len(seconds)) % len(part)]
    return Extrapolation(seconds, lines)


def _predicted(law: Callable[[Floats], Floats], seen: Floats, ahead: Floats) -> Floats:
    """Beyond a size's quick end, no more than at its slow end. All are logarithms.

    A term that fits the start-up costs of the easiest runs would grow without bound there.
    """
    ahead = ahead.copy()
    for axis, ends in enumerate(zip(seen.min(axis=0), seen.max(axis=0), strict=True)):
        low, high = (np.where(np.arange(seen.shape[1]) == axis, end, ahead) for end in ends)
        rises = law(low) < law(high)
        is_beyond = np.where(rises, ahead[:, axis] < ends[0], ahead[:, axis] > ends[1])
        slowest = np.where(rises[:, None], high, low)
        is_capped = is_beyond & (law(ahead) > law(slowest))
        ahead[is_capped] = slowest[is_capped]
    return law(ahead)


def _written(value: str, is_flag: bool) -> str:
    return str(value == "1").lower() if is_flag else value or "null"


def _sentence(found: Growth) -> str:
    exponents = (
        f"{name} {along.leading:z.2f} [{along.leading_low:z.2f}, {along.leading_high:z.2f}]"
        + ("" if along.settled else ", not settled")
        for name, along in found.along.items()
    )
    return f"seconds ≈ {found.law} (leading exponents: {'; '.join(exponents)})"
