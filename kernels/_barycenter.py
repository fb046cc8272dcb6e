"""Wasserstein barycenters: section 5 of the paper."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kernels._arrays import (
    TOTALS_TOLERANCE,
    Floats,
    Integers,
    check_room,
    common_total,
    measure,
    one_of,
    read_only,
    real_array,
    refuse_sparse,
)
from kernels._certificate import result
from kernels._certificate.primal import Primal
from kernels._certificate.result import Plans
from kernels._certificate.run import Run
from kernels._certificate.settings import DEFAULT_RTOL, Progress, Schedule, Settings, Stop
from kernels._costs.dense import DenseCost
from kernels._costs.geometry import Grid, PointCloud, flattened
from kernels._labels import check_labels, labels_of
from kernels._methods import automatic, multiscale, proximal, quickest, regularised
from kernels._on_points import OnPoints, matrix_for
from kernels._problem import Places, Problem, support
from kernels._transport import solve_transport

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Arrays = ArrayLike | Sequence[ArrayLike]
_SMALL_MATRIX = 128**2  # up to which a linear program can finish what the iteration began


@dataclass(frozen=True, eq=False)
class BarycenterResult(result.Certified):
    """A barycenter, feasible plans to it, and potentials (f, g) that prove `lower_bound`.

    `plans` and f have a first axis over the measures, or are tuples if their sizes differ.
    """

    barycenter: Floats = field(repr=False)
    potentials: tuple[Floats | tuple[Floats, ...], Floats] = field(repr=False)
    _plans: Plans = field(repr=False)

    @cached_property
    def plans(self) -> Floats | tuple[Floats, ...]:
        """The dense plans, each shaped like its cost. They are built on first use, if they fit."""
        f, g = self.potentials
        shape = sum(map(len, f)), g.shape[1]
        check_room("the stack of dense plans", shape, copies=2, advice="; use sparse_plans")
        return stacked([self._plans.dense(index) for index in range(len(g))])

    @cached_property
    def sparse_plans(self) -> tuple["csr_array", ...]:
        """The same plans, as SciPy arrays."""
        return tuple(map(self._plans.sparse, range(len(self.potentials[1]))))


def ibp(
    P: Arrays,
    C: Arrays | PointCloud,
    *,
    eps: float | None = None,
    rtol: float | None = None,
    weights: ArrayLike | None = None,
    gamma: float | None = None,
    stop: Stop = "gap",
    max_iter: int | None = None,
    timeout: float | None = None,
    truncate: bool = True,
    trace_barycenter: bool = False,
) -> BarycenterResult:
    """Minimise sum_l w_l <C_l, plan_l> by Iterative Bregman Projections.

    Plan l has row sums P[l]. All plans have the same column sums: the barycenter, shape (k,).

    Args:
        P: The measures, shape (m, n), or m vectors of any sizes n_l; all of one total.
        C: One cost of shape (n, k) for all, or m costs of shapes (n_l, k). Or a `Grid`, on
            which the measures may have its shape, or a `PointCloud`.
        weights: Shape (m,), non-negative, with total 1; equal by default.
        trace_barycenter: Whether the trace keeps the barycenter at each entry.

    The other arguments are those of `sinkhorn`.
    """
    settings = Settings(
        eps, rtol, stop, max_iter, timeout, truncate, gamma=gamma, trace_barycenter=trace_barycenter
    )
    return solve(P, C, weights, settings, regularised.solve)


def prox_ibp(
    P: Arrays,
    C: Arrays | PointCloud,
    *,
    eps: float | None = None,
    rtol: float | None = None,
    weights: ArrayLike | None = None,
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
    trace_barycenter: bool = False,
) -> BarycenterResult:
    """Solve the problem of `ibp` by proximal steps, with the options of `prox_sinkhorn`."""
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
        trace_barycenter=trace_barycenter,
    )
    if settings.schedule != "auto":
        return solve(P, C, weights, settings, proximal.solve)
    return solve(P, C, weights, settings, automatic.solve, multiscale.solve if truncate else None)


def solve_barycenter(
    P: Arrays,
    C: Arrays | PointCloud,
    *,
    weights: ArrayLike | None = None,
    eps: float | None = None,
    rtol: float | None = None,
    timeout: float | None = None,
    progress: Progress | None = None,
) -> BarycenterResult:
    """Solve the problem of `ibp` by the quickest means, with the options of `solve_transport`."""
    rtol = DEFAULT_RTOL if eps is None and rtol is None else rtol
    settings = Settings(eps, rtol, timeout=timeout, progress=progress)
    is_large = isinstance(C, PointCloud) and math.prod(C.shape) > _SMALL_MATRIX
    return solve(
        P, C, weights, settings, quickest.barycenter, multiscale.solve if is_large else None
    )


class BarycenterArrays(NamedTuple):
    """A checked problem. Measure l uses the rows of `C` from `offsets[l]` on."""

    measures: list[Floats]
    C: Floats
    offsets: list[int]
    weights: Floats
    mass: float

    def cost(self, index: int) -> Floats:
        return self.C[self.offsets[index] :][: len(self.measures[index])]


def _depth(value: Any) -> int:
    """The number of dimensions, of ragged lists too."""
    if isinstance(value, list | tuple) and value:
        return 1 + _depth(value[0])
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1 and value.size:
        return 1 + _depth(value[0])
    return int(np.ndim(value))


def _check_labels(P: Any, C: Any, weights: Any) -> None:
    listed, shared = isinstance(P, list | tuple), _depth(C) != 3
    check_labels("weights", labels_of(weights, 0), "P's rows", labels_of(P, 0))
    bins = [labels_of(row, 0) for row in P] if listed else [labels_of(P, 1)] * len(P)
    costs = [C] * len(P) if shared else list(C)
    for index, (own, cost) in enumerate(zip(bins, costs, strict=False)):
        check_labels(f"P[{index}]", own, "C's rows", labels_of(cost, 0))
        check_labels(f"C[{index}]'s columns", labels_of(cost, 1), "C[0]'s", labels_of(costs[0], 1))
        if shared:
            check_labels(f"P[{index}]", own, "P[0]", bins[0])


def checked_measures(P: Any, C: Any, weights: ArrayLike | None) -> tuple[list[Floats], Floats]:
    """Checked, with their weights."""
    for name, value in ("P", P), ("C", C):
        for part in (value, *(value if isinstance(value, list | tuple) else ())):
            refuse_sparse(name, part)
            if part is not value and isinstance(part, PointCloud):
                raise ValueError("C must be one Grid or PointCloud for all measures, or matrices")
    if isinstance(C, Grid) and _depth(P) > 2:
        P = [flattened(f"P[{index}]", image, C) for index, image in enumerate(P)]
    if _depth(P) != 2 or len(P) == 0:
        raise ValueError(f"P must be 2-D, one measure in each row, but is {_depth(P)}-D or empty")
    _check_labels(P, None if isinstance(C, PointCloud) else C, weights)
    P = P if isinstance(P, list | tuple) else np.asanyarray(P)
    named = {f"P[{index}]": measure(f"P[{index}]", row) for index, row in enumerate(P)}
    common_total(named, P)
    m = len(named)
    weights = np.full(m, 1 / m) if weights is None else measure("weights", weights)
    if len(weights) != m:
        raise ValueError(f"weights has {len(weights)} entries, but P holds {m} measures")
    if abs(weights.sum() - 1) > TOTALS_TOLERANCE:
        raise ValueError(f"weights must sum to 1, not {weights.sum():.10g}")
    return list(named.values()), weights / weights.sum()


def _check_shapes(measures: list[Floats], shapes: Sequence[tuple[int, ...]]) -> None:
    for index, shape in enumerate(shapes):
        if shape != (needed := (len(measures[index]), shapes[0][1])):
            raise ValueError(f"C has shape {shape} for P[{index}], which needs {needed}")


def with_matrix(measures: list[Floats], C: Any, weights: Floats) -> BarycenterArrays:
    m = len(measures)
    if _depth(C) == 3 and len(C) != m:
        raise ValueError(f"C holds {len(C)} costs, but P holds {m} measures")
    if _depth(C) == 3 and all(cost is C[0] for cost in C):
        C = C[0]
    if isinstance(C, np.ndarray) and C.ndim == 3 and C.strides[0] == 0:
        C = C[0]
    if _depth(C) != 3:
        C = real_array("C", C, 2, 3, costs=True)
        shapes, offsets = [C.shape] * m, [0] * m
    else:
        costs = [real_array(f"C[{index}]", cost, 2, costs=True) for index, cost in enumerate(C)]
        shapes = [cost.shape for cost in costs]
        offsets = np.cumsum([0] + [shape[0] for shape in shapes[:-1]]).tolist()
    _check_shapes(measures, shapes)
    if _depth(C) == 3:
        whole = isinstance(C, np.ndarray) and C.ndim == 3
        C = (
            real_array("C", C, 3, costs=True).reshape(-1, shapes[0][1])
            if whole
            else np.vstack(costs)
        )
    return BarycenterArrays(measures, C, offsets, weights, float(measures[0].sum()))


def stacked(arrays: list[Floats]) -> Floats | tuple[Floats, ...]:
    return np.array(arrays) if len({array.shape for array in arrays}) == 1 else tuple(arrays)


def on_matrix(arrays: BarycenterArrays) -> Problem:
    active = support(arrays.weights)
    supports = {int(index): support(arrays.measures[index]) for index in active}
    return Problem(
        DenseCost(arrays.C, [arrays.offsets[index] + rows for index, rows in supports.items()]),
        [arrays.measures[index][rows] for index, rows in supports.items()],
        arrays.weights[active],
        None,
        Places(active, np.concatenate(list(supports.values())), np.arange(arrays.C.shape[1])),
    )


def solve(
    P: Arrays,
    C: Arrays | PointCloud,
    weights: ArrayLike | None,
    settings: Settings,
    method: result.Method,
    on_points: result.Method | None = None,
) -> BarycenterResult:
    """A method with no counterpart `on_points` is given their matrix."""
    one_of("stop", settings.stop, ("gap", "theory"))
    measures, weights = checked_measures(P, C, weights)
    if isinstance(C, PointCloud):
        _check_shapes(measures, [C.shape] * len(measures))
        if on_points:
            return _on_points(measures, C, weights, settings, on_points)
        C = matrix_for(C, len(measures), "solve_barycenter")
    arrays = with_matrix(measures, C, weights)
    problem = on_matrix(arrays)
    active, rows, _ = problem.places
    supports = {index: rows[problem.block(at)] for at, index in enumerate(active.tolist())}
    run = Run(problem, settings, arrays.mass)
    fields = result.solve(run, method)
    g = np.zeros((len(arrays.measures), problem.n))
    g[active] = run.dual.g
    known = {index: run.dual.f[problem.block(block)] for block, index in enumerate(supports)}
    nothing = np.empty(0, np.int64)
    f = [
        result.extend_potential(
            known.get(index, np.empty(0)), supports.get(index, nothing), arrays.cost(index), g_l
        )
        for index, g_l in enumerate(g)
    ]
    idle = {
        index: _any_plan(arrays, index, run.primal.q)
        for index in range(len(g))
        if index not in supports and np.isinf(arrays.cost(index)).any()
    }
    return BarycenterResult(
        **fields,
        barycenter=read_only(arrays.mass * run.primal.q),
        potentials=(stacked(f), read_only(g)),
        _plans=_MatrixPlans(run.primal, arrays.measures, arrays.mass, supports, idle),
    )


def _on_points(
    measures: list[Floats],
    C: PointCloud,
    weights: Floats,
    settings: Settings,
    method: result.Method,
) -> BarycenterResult:
    posed = OnPoints(C, measures, weights, None)
    run = Run(posed.problem, settings, float(measures[0].sum()))
    fields = result.solve(run, method)
    if (iterates := fields["trace"].barycenter) is not None:
        iterates = read_only(np.array([posed.columns.shared(q) for q in iterates]))
        fields["trace"] = replace(fields["trace"], barycenter=iterates)
    f, g = posed.potentials(run.dual)
    return BarycenterResult(
        **fields,
        barycenter=read_only(run.mass * posed.columns.shared(run.primal.q)),
        potentials=(np.array(f), read_only(np.array(g))),
        _plans=posed.plans(run),
    )


def _any_plan(arrays: BarycenterArrays, index: int, q: Floats) -> Floats:
    """A measure of weight zero has no say, but its plan must keep off forbidden pairs too."""
    masses = arrays.measures[index]
    masses = masses * (arrays.mass / masses.sum())
    try:
        return solve_transport(masses, arrays.mass * q, arrays.cost(index), rtol=1).plan
    except ValueError:
        raise ValueError(
            f"P[{index}] has weight 0, and C keeps it from the others' barycenter; leave it out"
        ) from None


class _MatrixPlans(NamedTuple):
    primal: Primal
    measures: list[Floats]
    mass: float
    supports: dict[int, Integers]
    idle: dict[int, Floats]

    def dense(self, index: int) -> Floats:
        masses = self.measures[index]
        if index in self.supports:
            plan = self.mass * self.primal.plan(list(self.supports).index(index))
            return result.spread_rows(plan, self.supports[index], len(masses))
        return self.idle.get(index, np.outer(masses, self.primal.q) * (self.mass / masses.sum()))

    def sparse(self, index: int) -> "csr_array":
        from scipy.sparse import csr_array

        return csr_array(self.dense(index))
