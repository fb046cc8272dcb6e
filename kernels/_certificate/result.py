"""What every transport and barycenter solver reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from kernels._arrays import Floats, Integers, read_only
from kernels._budget import Ending, Status
from kernels._certificate import shortcuts
from kernels._certificate.run import Run

if TYPE_CHECKING:
    from scipy.sparse import csr_array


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
    method: str = field(kw_only=True, default="")  # those that ran, joined by " + "

    @property
    def relative_gap(self) -> float:
        """The gap over the least size that the optimum can have."""
        size = max(self.lower_bound, -self.cost)
        return self.gap / size if size > 0 else (np.inf if self.gap else 0.0)


class Plans(Protocol):
    """Builds each measure's plan on request, at the caller's mass and in the caller's order."""

    def dense(self, index: int, /) -> Floats: ...

    def sparse(self, index: int, /) -> "csr_array": ...


Method = Callable[[Run], Ending]


def solve(run: Run, method: Method) -> dict[str, Any]:
    """Carry out a run; return the fields of `Certified`, at the caller's mass."""
    if not shortcuts.solve(run) or (run.settings.insist and not run.certified):
        ending = method(run)
    else:
        ending = Ending("ok") if run.certified else run.too_fine(run.gap)
    if ending.status != "ok":
        run.take_best()
        ending = Ending("ok") if run.certified and run.settings.stop == "gap" else ending
    run.keep_plans()
    mass, message = run.mass, ending.message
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
        "lower_bound": mass * run.bound,
        "gap": mass * run.gap,
        "iterations": run.budget.iterations,
        "outer_iterations": run.outer_iterations,
        "work": run.work,
        "method": " + ".join(dict.fromkeys(run.methods)),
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


def spread_plan(block: Floats, rows: Integers, columns: Integers, shape: tuple[int, int]) -> Floats:
    """The same for rows and columns."""
    wide = spread_rows(block.T, columns, shape[1]).T
    return np.ascontiguousarray(spread_rows(wide, rows, shape[0]))


def extend_potential(known: Floats, rows: Integers, C: Floats, other: Floats) -> Floats:
    """Give the empty rows the largest potential that is feasible against `other`."""
    potential = np.full(len(C), np.nan)
    potential[rows] = known
    for row in np.flatnonzero(np.isnan(potential)):
        potential[row] = (C[row] - other).min()
    potential[np.isinf(potential)] = 0.0  # any value will do where all pairs are forbidden
    return read_only(potential)
