"""What every scaling method reports, and the front door that produces it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kernels._arrays import Floats, Integers, read_only
from kernels._budget import Ending, Status
from kernels._scaling import automatic, proximal, regularised, shortcuts
from kernels._scaling.run import Run


@dataclass(frozen=True, eq=False)
class ScalingTrace:
    """One entry for each proximal step or, in Sinkhorn and IBP, each check of the gap."""

    iterations: Integers  # so far
    inner_iterations: Integers  # since the entry before
    seconds: Floats
    cost: Floats
    lower_bound: Floats
    gap: Floats
    marginal_error: Floats  # l1, before rounding, at unit mass
    gamma: Floats  # the regularisation that the steps so far add up to
    L: Floats  # NaN where there is no proximal step
    barycenter: Floats | None  # (entries, n), on request


@dataclass(frozen=True, eq=False)
class Certified:
    """The optimum lies between `lower_bound` and `cost`, however the run ended."""

    status: Status
    message: str
    cost: float
    lower_bound: float
    gap: float
    iterations: int
    outer_iterations: int
    work: int
    tolerance_floored: bool  # an inner tolerance was too small for float64, and was raised
    trace: ScalingTrace = field(repr=False)


def solve(run: Run, *, proximal_steps: bool) -> dict[str, Any]:
    """Carry out a run; return the fields of `Certified`, at the caller's mass."""
    if shortcuts.solve(run):
        ending = Ending("ok")
    elif not proximal_steps:
        ending = regularised.solve(run)
    elif run.settings.schedule == "auto":
        ending = automatic.solve(run)
    else:
        ending = proximal.solve(run)
    mass = run.mass
    message = ending.message
    if message and run.settings.eps < (finest := mass * run.problem.resolution):
        message = f"float64 cannot certify an eps below {finest:.1e} for this cost"
    if message:
        message += f"; the gap is {mass * run.gap:.3g}"
    iterations, seconds, cost, bound, error, gamma, L = np.array(run.trace).T
    iterations, cost, bound = iterations.astype(np.int64), mass * cost, mass * bound
    inner = np.diff(iterations, prepend=0)
    columns = iterations, inner, seconds, cost, bound, cost - bound, error, gamma, L
    barycenters = read_only(mass * np.array(run.barycenters)) if run.barycenters else None
    return {
        "status": ending.status,
        "message": message,
        "cost": mass * run.primal.cost,
        "lower_bound": mass * run.dual.bound,
        "gap": mass * run.gap,
        "iterations": run.budget.iterations,
        "outer_iterations": run.outer_iterations,
        "work": run.iterate.work,
        "tolerance_floored": run.floored,
        "trace": ScalingTrace(*map(read_only, columns), barycenters),  # type: ignore[call-arg,arg-type]
    }


def spread_rows(block: Floats, rows: Integers, size: int) -> Floats:
    """Put the empty rows back into a plan."""
    if len(rows) == size:
        return block
    plan = np.zeros((size, block.shape[1]))
    plan[rows] = block
    return plan


def extend_potential(known: Floats, rows: Integers, C: Floats, other: Floats) -> Floats:
    """Give the empty rows the largest potential that is feasible against `other`."""
    potential = np.full(len(C), np.nan)
    potential[rows] = known
    for row in np.flatnonzero(np.isnan(potential)):
        potential[row] = (C[row] - other).min()
    return read_only(potential)
