"""Optimal transport: section 4 of the paper."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from kernels._arrays import Floats, Integers, common_total, measure, real_array
from kernels._scaling import result
from kernels._scaling.certificate import Primal
from kernels._scaling.problem import Problem, support
from kernels._scaling.run import Run, Schedule, Settings, Stop


@dataclass(frozen=True, eq=False)
class TransportResult(result.Certified):
    """A feasible plan of cost `cost`, and potentials (f, g) that prove `lower_bound`."""

    potentials: tuple[Floats, Floats] = field(repr=False)
    _build_plan: Callable[[], Floats] = field(repr=False)

    @cached_property
    def plan(self) -> Floats:
        """The dense plan, shaped like C. It is built on first use."""
        return self._build_plan()


def sinkhorn(
    p: ArrayLike,
    q: ArrayLike,
    C: ArrayLike,
    *,
    eps: float = 1e-2,
    gamma: float | None = None,
    stop: Stop = "gap",
    max_iter: int | None = None,
    timeout: float | None = None,
    truncate: bool = True,
) -> TransportResult:
    """Minimise <C, plan> over plans with row sums p and column sums q, by Sinkhorn's algorithm.

    Args:
        p: Row masses, shape (n,).
        q: Column masses, shape (k,), with the same total.
        C: Costs, shape (n, k), of any sign.
        eps: Absolute accuracy of the unregularised cost.
        gamma: Entropic regularisation; by default the theory's eps / (4 ln n).
        stop: "gap" ends once eps is certified; "theory" follows the paper's rule.
        max_iter: Limit on iterations; by default a million.
        timeout: Limit on seconds.
        truncate: Whether negligible entries may be dropped, to make the matrix sparse.
    """
    settings = Settings(eps, stop, max_iter, timeout, truncate, gamma=gamma)
    return _solve(p, q, C, settings, proximal_steps=False)


def prox_sinkhorn(
    p: ArrayLike,
    q: ArrayLike,
    C: ArrayLike,
    *,
    eps: float = 1e-2,
    L: float | None = None,
    schedule: Schedule | None = None,
    stop: Stop = "gap",
    warm_start: bool | None = None,
    inner_iterations: int | None = None,
    inner_tol: float | None = None,
    max_outer: int | None = None,
    max_iter: int | None = None,
    timeout: float | None = None,
    truncate: bool = True,
) -> TransportResult:
    """Solve the problem of `sinkhorn` by the steps min <C, plan> + L KL(plan | last plan).

    Args:
        L: The proximal weight, or the first one where the schedule changes it.
        schedule: "fixed" (the default where L is given), "adaptive" (halve L until a step costs
            ten times the first) or "auto" (the default otherwise, and the fastest).
        warm_start: Whether a step starts from the last step's scalings. By default it does, except
            under stop="theory".
        inner_iterations: Make exactly this many iterations in each step.
        inner_tol: Solve each step to this l1 marginal error.
        max_outer: Limit on proximal steps.

    The other arguments are those of `sinkhorn`.
    """
    settings = Settings(
        eps, stop, max_iter, timeout, truncate, L=L, schedule=schedule, warm_start=warm_start,
        max_outer=max_outer, inner_iterations=inner_iterations, inner_tol=inner_tol,
    )  # fmt: skip
    return _solve(p, q, C, settings, proximal_steps=True)


def transport_arrays(p: ArrayLike, q: ArrayLike, C: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Check a transport problem. The q returned has exactly p's total."""
    p, q, C = measure("p", p), measure("q", q), real_array("C", C, 2)
    if C.shape != (len(p), len(q)):
        raise ValueError(f"C has shape {C.shape}, but p and q need {(len(p), len(q))}")
    return p, q * (common_total({"p": p, "q": q}) / q.sum()), C


def _solve(
    p: ArrayLike, q: ArrayLike, C: ArrayLike, settings: Settings, *, proximal_steps: bool
) -> TransportResult:
    p, q, C = transport_arrays(p, q, C)
    rows, columns = support(p), support(q)
    used, used_rows = C, rows
    if len(columns) < len(q):
        used, used_rows = C[np.ix_(rows, columns)], np.arange(len(rows))
    problem = Problem(np.ascontiguousarray(used), [used_rows], [p[rows]], np.ones(1), q[columns])
    run = Run(problem, settings, float(p.sum()))
    fields = result.solve(run, proximal_steps=proximal_steps)
    g = np.full(len(q), -np.inf)
    g[columns] = run.dual.g[0]
    f = result.extend_potential(run.dual.f, rows, C, g)
    return TransportResult(
        **fields,
        potentials=(f, result.extend_potential(g[columns], columns, C.T, f)),
        _build_plan=partial(_dense_plan, run.primal, run.mass, rows, columns, C.shape),
    )


def _dense_plan(
    primal: Primal, mass: float, rows: Integers, columns: Integers, shape: tuple[int, ...]
) -> Floats:
    plan = primal.plan(0)
    plan *= mass
    plan = result.spread_rows(plan.T, columns, shape[1]).T
    return np.ascontiguousarray(result.spread_rows(plan, rows, shape[0]))
