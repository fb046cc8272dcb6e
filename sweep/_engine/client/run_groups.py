"""Groups the runs of a plan, so that the run queue can keep related ones together.

An *instance* is a combination of the parameters that the problem function takes. Its runs share the
problem, and that problem's reference value, the *optimum*.

A *point* is a combination of the axes that all solvers sweep. Solvers are compared point by point,
so they take turns within each, and a machine whose speed drifts favours none of them.

Groups are numbered from 0, in arrays with an entry for each run.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.columns import ACCURACIES, REPLICATES
from sweep._common.values import to_column
from sweep._resume.lookup import codes_of
from sweep._resume.reconcile import Reconciliation
from sweep._study.plan import Plan
from sweep._study.values import Axis

_ABSENT, _OFF_GRID = 0, 1  # the codes of a parameter that a solver lacks, and of any other value


def _value_codes(axis: Axis, codes: dict[str, int]) -> NDArray[np.int32]:
    """Return a code for each value of an axis, and then `_OFF_GRID`. New values enter `codes`."""
    found = [codes.setdefault(repr(value), len(codes) + 2) for value in axis.values]
    return np.array([*found, _OFF_GRID], np.int32)


def _refine(groups: NDArray[Any], codes: list[NDArray[Any]]) -> NDArray[Any]:
    """Split the groups by one more parameter. Its `codes`, concatenated, align with `groups`."""
    joined = np.concatenate(codes)
    return pd.factorize(groups * (int(joined.max()) + 1) + joined)[0]


def number_points(plan: Plan) -> NDArray[np.int32]:
    """Return the point of each run."""
    points = np.zeros(plan.starts[-1], np.int64)
    for name in plan.study.grid:
        axes = [axis for solver in plan.solvers for axis in solver.axes if axis.name == name]
        if len(axes) == len(plan.solvers) and all(len(axis.values) > 1 for axis in axes):
            codes: dict[str, int] = {}
            parts = [
                _value_codes(axis, codes)[solver.lookups[name](np.arange(solver.size))]
                for solver, axis in zip(plan.solvers, axes, strict=True)
            ]
            points = _refine(points, parts)
    return points.astype(np.int32)


def number_instances(state: Reconciliation) -> tuple[NDArray[Any], dict[int, float]]:
    """Return the instance of each run, and by instance each finite optimum that the store has.

    Without a problem function, all runs have the instance 0.
    """
    plan, solvers = state.plan, state.plan.solvers
    if plan.problem is None:
        return np.zeros(plan.starts[-1], np.int8), {}
    optima = state.column("optimum")
    is_known = np.isfinite(optima) if optima.dtype != object else np.zeros(len(optima), bool)
    rows = [state.rows_of(solver.label) for solver in solvers]
    rows = [own[is_known[own]] for own in rows]
    # The planned runs and then those stored rows are numbered together.
    groups = np.zeros(plan.starts[-1] + sum(map(len, rows)), np.int64)
    names = dict.fromkeys(name for solver in solvers for name in solver.parameters)
    for name in filter(plan.problem.takes, names):
        codes: dict[str, int] = {}
        planned, stored = [], []
        for solver, own in zip(solvers, rows, strict=True):
            if (axis := solver.parameters.get(name)) is None:
                planned.append(np.full(solver.size, _ABSENT, np.int32))
                stored.append(np.full(len(own), _ABSENT, np.int32))
            else:
                by_value = _value_codes(axis, codes)
                planned.append(by_value[solver.lookups[name](np.arange(solver.size))])
                stored.append(by_value[codes_of(axis, own, state.column)])  # -1 is _OFF_GRID
        groups = _refine(groups, planned + stored)
    of_runs, of_rows = np.split(groups, [plan.starts[-1]])
    known = zip(of_rows.tolist(), optima[np.concatenate(rows)].tolist(), strict=True)
    return of_runs.astype(np.int32), dict(known)


def size_ranks(plan: Plan) -> NDArray[np.int32]:
    """Return a guess at how hard each run is, for use before any is timed.

    It is the sum of the ranks of the run's numeric parameters, from the end that is usually easy.
    """
    parts = []
    for solver in plan.solvers:
        ranks, cells = np.zeros(solver.size, np.int32), np.arange(solver.size)
        for axis in solver.axes:
            for name, member in (axis.members or {axis.name: axis}).items():
                if member.kind == "number" and len(member.values) > 1 and name not in REPLICATES:
                    values = to_column(member.values, text=False)
                    is_down = plan.study.harder.get(name, name.lower() in ACCURACIES) in (
                        "down",
                        True,
                    )
                    order = np.argsort(-values if is_down else values).argsort().astype(np.int32)
                    ranks += order[solver.lookups[name](cells)]
        parts.append(ranks)
    return np.concatenate(parts)


def interleave(points: NDArray[Any], solvers: NDArray[Any], seconds: NDArray[Any]) -> NDArray[Any]:
    """Return a key in [0, 1) for each run, in whose order the solvers of a point take turns.

    If a solver has m runs at a point, the k-th longest gets (k + u) / m. The offset u is drawn from
    [0, 1) for each solver and point, so that no solver always goes first.
    """
    order = np.lexsort([-seconds, solvers, points])
    is_first = np.diff(points[order], prepend=-1) | np.diff(solvers[order], prepend=-1)
    firsts = np.flatnonzero(is_first)
    counts = np.diff(firsts, append=len(order))
    ranks = np.arange(len(order)) - firsts.repeat(counts)
    offsets = np.random.default_rng(0).random(len(firsts))
    keys = np.empty(len(order), np.float32)
    keys[order] = (ranks + offsets.repeat(counts)) / counts.repeat(counts)
    return keys
