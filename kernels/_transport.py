"""Optimal transport: section 4 of the paper."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kernels._arrays import Floats, Integers, common_total, measure, real_array
from kernels._certificate import result
from kernels._certificate.primal import Primal
from kernels._certificate.result import Plans
from kernels._certificate.run import Run
from kernels._certificate.settings import (
    DEFAULT_RTOL,
    Progress,
    Schedule,
    Settings,
    Start,
    TransportStop,
)
from kernels._costs.dense import DenseCost
from kernels._costs.geometry import PointCloud, flattened
from kernels._entries import Entries
from kernels._labels import check_labels, labels_of
from kernels._methods import automatic, coarse_to_fine, multiscale, proximal, quickest, regularised
from kernels._on_points import OnPoints, matrix_for
from kernels._problem import Places, Problem, support
from kernels._sums import total

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Costs = ArrayLike | PointCloud
_MATRIX_ENTRIES = 25_000_000  # the most that are built unasked


@dataclass(frozen=True, eq=False)
class TransportResult(result.Certified):
    """A feasible plan of cost `cost`, and potentials (f, g) that prove `lower_bound`."""

    potentials: tuple[Floats, Floats] = field(repr=False)
    _plans: Plans = field(repr=False)

    @cached_property
    def plan(self) -> Floats:
        """The dense plan, shaped like C. It is built on first use, if it can fit."""
        return self._plans.dense(0)

    @cached_property
    def sparse_plan(self) -> "csr_array":
        """The same plan, as a SciPy array."""
        return self._plans.sparse(0)


def sinkhorn(
    p: ArrayLike,
    q: ArrayLike,
    C: Costs,
    *,
    eps: float | None = None,
    rtol: float | None = None,
    gamma: float | None = None,
    stop: TransportStop = "gap",
    max_iter: int | None = None,
    timeout: float | None = None,
    truncate: bool = True,
) -> TransportResult:
    """Minimise <C, plan> over plans with row sums p and column sums q, by Sinkhorn's algorithm.

    Args:
        p: Row masses, shape (n,).
        q: Column masses, shape (k,), with the same total.
        C: Costs, shape (n, k), of any sign; inf forbids a pair. Or a `Grid` or a `PointCloud`.
        eps: Absolute accuracy of the unregularised cost; 0.01 unless rtol is given.
        rtol: Accuracy relative to the optimum. Of the two, either suffices.
        gamma: Entropic regularisation; by default the theory's eps / (4 ln n).
        stop: "gap" ends once the accuracy is certified; "theory" follows the paper's rule, and
            "authors" that of the notebook which it links to.
        max_iter: Limit on iterations; by default a million.
        timeout: Limit on seconds.
        truncate: Whether negligible entries may be dropped, to make the matrix sparse.
    """
    settings = Settings(eps, rtol, stop, max_iter, timeout, truncate, gamma=gamma)
    return solve(p, q, C, settings, regularised.solve)


def prox_sinkhorn(
    p: ArrayLike,
    q: ArrayLike,
    C: Costs,
    *,
    eps: float | None = None,
    rtol: float | None = None,
    L: float | None = None,
    schedule: Schedule | None = None,
    stop: TransportStop = "gap",
    warm_start: bool | None = None,
    inner_start: Start | None = None,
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
        inner_start: Says the same, as "warm" or "unit"; or "marginals", for the scalings p and q
            with which the paper's Algorithm 3 starts. With `warm_start` it is the first step's.
        inner_iterations: Make exactly this many iterations in each step.
        inner_tol: Solve each step to this l1 marginal error.
        max_outer: Limit on proximal steps.

    The other arguments are those of `sinkhorn`.
    """
    settings = Settings(
        eps,
        rtol,
        stop,
        max_iter,
        timeout,
        truncate,
        L=L,
        schedule=schedule,
        warm_start=warm_start,
        max_outer=max_outer,
        inner_iterations=inner_iterations,
        inner_tol=inner_tol,
        inner_start=inner_start,
    )
    if settings.schedule != "auto":
        return solve(p, q, C, settings, proximal.solve)
    return solve(p, q, C, settings, automatic.solve, multiscale.solve if truncate else None)


def solve_transport(
    p: ArrayLike,
    q: ArrayLike,
    C: Costs,
    *,
    eps: float | None = None,
    rtol: float | None = None,
    timeout: float | None = None,
    progress: Progress | None = None,
) -> TransportResult:
    """Solve the problem of `sinkhorn` by the quickest means; the result's `method` says which.

    Args:
        rtol: 0.001 unless eps is given.
        progress: Called now and then with the lower bound and the cost so far.

    The other arguments are those of `sinkhorn`.
    """
    rtol = DEFAULT_RTOL if eps is None and rtol is None else rtol
    settings = Settings(eps, rtol, timeout=timeout, progress=progress)
    found = solve(p, q, C, settings, quickest.transport, coarse_to_fine.transport)
    if found.status != "unconverged" or not isinstance(C, PointCloud):
        return found
    # A few very far points can drown the others in rounding error. On a matrix they are tamed.
    left = timeout and timeout - found.trace.seconds[-1]
    if C.shape[0] * C.shape[1] > _MATRIX_ENTRIES or (left is not None and left <= 0):
        return found
    dense = solve(p, q, C, Settings(eps, rtol, timeout=left), quickest.transport)
    if dense.status != "ok":
        return found
    return replace(dense, work=found.work + dense.work)


def checked(p: ArrayLike, q: ArrayLike, C: Costs) -> tuple[Floats, Floats, Floats | PointCloud]:
    p, q = flattened("p", p, C), flattened("q", q, C)
    given, sides = (p, q), (labels_of(p, 0), labels_of(q, 0))
    check_labels("p", sides[0], "C's rows", labels_of(C, 0))
    check_labels("q", sides[1], "C's columns", labels_of(C, 1))
    if labels_of(C, 0) is None:
        check_labels("p", sides[0], "q", sides[1], one_set=False)
    p, q = measure("p", p), measure("q", q)
    C = C if isinstance(C, PointCloud) else real_array("C", C, 2, costs=True)
    if C.shape != (len(p), len(q)):
        raise ValueError(f"C has shape {C.shape}, but p and q need {(len(p), len(q))}")
    common_total({"p": p, "q": q}, given)
    return p, q, C


def on_matrix(p: Floats, q: Floats, C: Floats) -> Problem:
    rows, columns = support(p), support(q)
    used, used_rows = C, rows
    if len(columns) < len(q):
        used, used_rows = C[np.ix_(rows, columns)], np.arange(len(rows))
    places = Places(np.zeros(1, np.int64), rows, columns)
    cost = DenseCost(np.ascontiguousarray(used), [used_rows])
    return Problem(cost, [p[rows]], np.ones(1), q[columns], places)


def solve(
    p: ArrayLike,
    q: ArrayLike,
    C: Costs,
    settings: Settings,
    method: result.Method,
    on_points: result.Method | None = None,
) -> TransportResult:
    """A method with no counterpart `on_points` is given their matrix."""
    p, q, C = checked(p, q, C)
    if isinstance(C, PointCloud) and on_points:
        posed = OnPoints(C, [p], np.ones(1), q)
        run = Run(posed.problem, settings, total(p))
        fields = result.solve(run, on_points)
        (f,), (g,) = posed.potentials(run.dual)
        return TransportResult(**fields, potentials=(f, g), _plans=posed.plans(run))
    if isinstance(C, PointCloud):
        C = matrix_for(C, 1, "solve_transport")
    run = Run(on_matrix(p, q, C), settings, total(p))
    _, rows, columns = run.problem.places
    fields = result.solve(run, method)
    g = np.full(len(q), -np.inf)
    g[columns] = run.dual.g[0]
    f = result.extend_potential(run.dual.f, rows, C, g)
    return TransportResult(
        **fields,
        potentials=(f, result.extend_potential(g[columns], columns, C.T, f)),
        _plans=_MatrixPlan(run.primal, run.mass, rows, columns, (len(p), len(q))),
    )


class _MatrixPlan(NamedTuple):
    primal: Primal
    mass: float
    rows: Integers
    columns: Integers
    shape: tuple[int, int]

    def dense(self, _index: int) -> Floats:
        plan = self.primal.plan(0)
        plan *= self.mass
        return result.spread_plan(plan, self.rows, self.columns, self.shape)

    def sparse(self, _index: int) -> "csr_array":
        rows, columns, masses = self.primal.entries(0)
        return Entries(self.rows[rows], self.columns[columns], self.mass * masses).sparse(
            self.shape
        )
