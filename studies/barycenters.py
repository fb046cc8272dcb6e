"""Barycenter problems, their scorer, and the solvers that a study can name."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

import kernels
import sweep
from studies import _adapters as adapters
from studies import _scoring as scoring
from studies._files.contents import Reading
from studies._files.hooks import reading_hooks
from studies._files.matching import common_support, described, matched
from studies._files.measures import Measure, read_measures
from studies._geometry import Costs, between, costs, mnist, on_grid, resized
from studies._parameters import (
    ColumnKey,
    ColumnKeys,
    Count,
    Decimal,
    Floats,
    Index,
    Layout,
    Metric,
    Positive,
    Schedule,
    Share,
    Square,
    Stop,
    Weights,
    seeded,
)

__all__ = [
    "Barycenter",
    "euclidean_mean",
    "exact_barycenter",
    "file_measures",
    "gaussians",
    "ibp",
    "mnist_digits",
    "mnist_square",
    "prox_ibp",
    "solve_barycenter",
]

_EXACT_UP_TO = 101
_BEST_PLAN_RTOL = 1e-6


@dataclass(frozen=True, eq=False)
class Barycenter:
    """Measures P, shape (m, n), with one cost C, shape (n, k); `shape` is that of the answer."""

    P: Floats
    C: Costs
    weights: Floats | Sequence[float] | None = None
    _: KW_ONLY
    shape: tuple[int, ...] = (-1,)
    exact_up_to: int = _EXACT_UP_TO
    keep_plan: bool = False

    def __post_init__(self) -> None:
        scoring.flatten_on_grid(self, "P", 1)
        scoring.set_arrays(self, P=2, C=2)

    def reference(self) -> float | None:
        if max(self.C.shape) > self.exact_up_to:
            return None
        try:
            return kernels.exact_barycenter(self.P, self.C, weights=self.weights).cost
        except RuntimeError:  # a run's own certificate stands without it
            return None

    def score(
        self,
        answer: Any,
        optimum: float,
        eps: float | None = None,
        rtol: sweep.OnRequest[float | None] = None,
    ) -> dict[str, Any]:
        """Work out `cost` from a solver's `barycenter`, and `lower_bound` from its `potentials`.

        The cost is that of its `plans` or, without them, of exact transport to the barycenter.
        """
        outputs = adapters.answer_of(answer, partial(_outputs, self))
        proved: dict[str, float] = {}
        weights = np.ones(len(self.P)) if self.weights is None else np.asarray(self.weights)
        weights = weights / weights.sum()
        P = self.P * (self.P[0].sum() / self.P.sum(axis=1, keepdims=True))
        plans = scoring.evaluated(outputs.pop("plans", None))
        if "barycenter" in outputs:
            q = np.ravel(outputs["barycenter"])
            q = q * (self.P[0].sum() / q.sum())
            if plans is None:
                plans = [_best_plan(p, q, self.C) for p in P]
            pairs = zip(plans, P, strict=True)
            scores = [scoring.feasible_cost(plan, p, q, self.C) for plan, p in pairs]
            proved["cost"], proved["infeasibility"] = (
                weights[weights > 0] @ np.array(scores)[weights > 0]
            )
            outputs["barycenter"] = q.reshape(self.shape)
            if self.keep_plan and isinstance(self.C, kernels.PointCloud):
                outputs["plan_entries"] = scoring.kept(plans)
            else:
                outputs["plans"] = (
                    np.array(list(map(scoring.dense, plans))) if self.keep_plan else None
                )
        if (potentials := outputs.pop("potentials", None)) is not None:
            g = scoring.checked_potentials(np.asarray(potentials[1], np.float64), True)
            if isinstance(self.C, kernels.PointCloud):
                leeway = scoring.leeway(proved.get("cost", 0), eps, rtol) / P[0].sum()
                sides = zip(P, potentials[0], g, strict=True)
                f = [scoring.on_points(self.C, *each, leeway) for each in sides]
            else:
                f = [scoring.transformed(self.C, g_l) for g_l in g]
            columns = (weights @ g - len(g) * 2.0**-53 * (weights @ np.abs(g))).min()
            masses = np.r_[(weights[:, None] * P).ravel(), P[0].sum()]
            proved["lower_bound"] = scoring.sum_from_below(
                masses, np.r_[np.ravel(f), columns], self.C
            )
        return scoring.judged(outputs, proved, optimum, eps, rtol, "barycenter")


def _best_plan(p: Floats, q: Floats, C: Costs) -> Any:
    if isinstance(C, kernels.PointCloud):
        return kernels.solve_transport(p, q, C, rtol=_BEST_PLAN_RTOL).sparse_plan
    try:
        return kernels.exact_transport(p, q, C).plan
    except ValueError:
        if not (np.isinf(C).any() and (q >= 0).all()):
            raise
        return np.outer(p, q) / p.sum()  # q is out of reach, and any plan to it costs inf


def _dense_bytes(n: int, m: int) -> float:
    """The cost and its copy; for each measure a matrix, and the plan that is scored, twice."""
    return 8 * n**2 * (2 + 3 * m)


def _bytes(n: int, m: int, matrix: bool) -> float:
    return _dense_bytes(n, m) if matrix else adapters.bytes_on_points(2 * m * n)


def _check_weights(m: int, weights: list[float] | None) -> None:
    if weights is not None and len(weights) != m:
        raise ValueError(f"there are {len(weights)} weights for {m} measures")


@sweep.hooks(check=_check_weights, memory=_dense_bytes)
def gaussians(
    n: Annotated[int, Field(gt=1)] = 101,
    m: Count = 10,
    instance: Index = 0,
    *,
    weights: Weights | None = None,
    exact_up_to: Index = _EXACT_UP_TO,
    keep_plan: bool = False,
) -> Barycenter:
    """m Gaussians on n points of [-5, 5], as in the paper, with squared distance as the cost."""
    x = np.linspace(-5, 5, n)[:, None]
    means, widths = seeded(instance).uniform([-5, 0.25], [5, 1.25], (m, 2)).T
    P = np.exp(-(((x - means) / widths) ** 2) / 2).T
    P /= P.sum(axis=1, keepdims=True)
    return Barycenter(
        P, costs(x, x, "squared"), weights, shape=(n,), exact_up_to=exact_up_to, keep_plan=keep_plan
    )


def _of_images(
    images: Sequence[Floats], n: int, weights: Any, matrix: bool, **options: Any
) -> Barycenter:
    P, shape = np.array([resized(image, n).ravel() for image in images]), (math.isqrt(n),) * 2
    C = on_grid(shape, "squared", matrix)
    return Barycenter(P / P.sum(axis=1, keepdims=True), C, weights, shape=shape, **options)


def _digits(digit: int, m: int, instance: int) -> Floats:
    images, labels = mnist()
    return np.asarray(
        images[seeded(instance, digit).permutation(np.flatnonzero(labels == digit))[:m]]
    )


@sweep.hooks(check=_check_weights, memory=_bytes)
def mnist_digits(
    digit: Annotated[int, Field(ge=0, le=9)] = 7,
    m: Annotated[int, Field(gt=0, le=100)] = 20,
    n: Square = 784,
    instance: Index = 0,
    *,
    weights: Weights | None = None,
    matrix: bool = True,
    exact_up_to: Index = _EXACT_UP_TO,
    keep_plan: bool = False,
) -> Barycenter:
    """m MNIST images of one digit, with squared distance in pixels as the cost."""
    return _of_images(
        list(_digits(digit, m, instance)),
        n,
        weights,
        matrix,
        exact_up_to=exact_up_to,
        keep_plan=keep_plan,
    )


@sweep.hooks(memory=lambda n, matrix: _bytes(n, 4, matrix))
def mnist_square(
    right: Share,
    down: Share,
    n: Square = 784,
    instance: Index = 0,
    *,
    matrix: bool = True,
    exact_up_to: Index = _EXACT_UP_TO,
    keep_plan: bool = False,
) -> Barycenter:
    """A 0, 1, 2 and 3 at the corners of a square, weighted by a position within it."""
    weights = np.outer([1 - down, down], [1 - right, right]).ravel()
    images = [_digits(digit, 1, instance)[0] for digit in range(4)]
    return _of_images(images, n, weights, matrix, exact_up_to=exact_up_to, keep_plan=keep_plan)


def _from_files(reading: Reading, files: list[Path], m: int | None, instance: int) -> list[Measure]:
    chosen = slice(None) if m is None else slice(instance * m, (instance + 1) * m)
    return matched(read_measures(files, chosen, reading))


def _check_files(
    reading: Reading, files: list[Path], m: int | None, instance: int, weights: list[float] | None
) -> str:
    measures = _from_files(reading, files, m, instance)
    _check_weights(len(common_support(measures)[0]), weights)
    return described((each.account, each) for each in measures)


def _file_bytes(reading: Reading, files: list[Path], m: int | None, matrix: bool) -> float:
    m, n = common_support(_from_files(reading, files, m, 0))[0].shape
    return _bytes(n, m, matrix)


@reading_hooks(_check_files, _file_bytes)
def file_measures(
    files: list[Path],
    n: Square | None = None,
    m: Count | None = None,
    instance: Index = 0,
    *,
    weights: Weights | None = None,
    metric: Metric = "squared",
    matrix: bool = True,
    invert: bool = False,
    layout: Layout = "auto",
    decimal: Decimal = "auto",
    has_header: bool | None = None,
    has_index: bool | None = None,
    coordinate_columns: ColumnKeys | None = None,
    weight_column: ColumnKey | None = None,
    label_column: ColumnKey | None = None,
    exact_up_to: Index = _EXACT_UP_TO,
    keep_plan: bool = False,
) -> Barycenter:
    """All the measures in some files or, given m, the instance's own run of m of them."""
    P, support = common_support(_from_files(Reading.of(locals()), files, m, instance))
    _check_weights(len(P), weights)
    if support.shape:
        C = on_grid(support.shape, metric, matrix)
    else:
        C = between(support.points, support.points, metric, matrix)
    return Barycenter(
        P, C, weights, shape=support.shape or (-1,), exact_up_to=exact_up_to, keep_plan=keep_plan
    )


def _outputs(problem: Any, result: Any) -> dict[str, Any]:
    outputs = adapters.outputs_of(result)
    outputs["barycenter"] = result.barycenter
    if isinstance(problem, Barycenter):
        is_sparse = isinstance(problem.C, kernels.PointCloud) and hasattr(
            type(result), "sparse_plans"
        )
        plans = partial(getattr, result, "sparse_plans" if is_sparse else "plans")
        outputs |= {"plans": plans, "potentials": result.potentials}
    return outputs


@sweep.hooks(warm_up=adapters.warm_up_scaling)
def ibp(
    problem: Barycenter | Any,
    *,
    eps: Positive | None = None,
    rtol: Positive | None = None,
    gamma: Positive | None = None,
    stop: Stop = "gap",
    max_iter: Count | None = None,
    truncate: bool = True,
    keep_iterates: bool = False,
    timeout: float | None = None,
) -> dict[str, Any]:
    """Iterative Bregman Projections."""
    P, C, weights = adapters.arrays_of(problem, "P", "C", "weights")
    result = kernels.ibp(
        P,
        C,
        weights=weights,
        eps=eps,
        rtol=rtol,
        gamma=gamma,
        stop=stop,
        max_iter=max_iter,
        truncate=truncate,
        trace_barycenter=keep_iterates,
        timeout=timeout,
    )
    return _outputs(problem, result)


@sweep.hooks(check=adapters.check_options, warm_up=adapters.warm_up_proximal)
def prox_ibp(
    problem: Barycenter | Any,
    *,
    eps: Positive | None = None,
    rtol: Positive | None = None,
    L: Positive | None = None,
    schedule: Schedule | None = None,
    stop: Stop = "gap",
    warm_start: bool | None = None,
    inner_iterations: Count | None = None,
    inner_tol: Positive | None = None,
    max_outer: Count | None = None,
    max_iter: Count | None = None,
    truncate: bool = True,
    keep_iterates: bool = False,
    timeout: float | None = None,
) -> dict[str, Any]:
    """Proximal IBP."""
    P, C, weights = adapters.arrays_of(problem, "P", "C", "weights")
    result = kernels.prox_ibp(
        P,
        C,
        weights=weights,
        eps=eps,
        rtol=rtol,
        L=L,
        schedule=schedule,
        stop=stop,
        warm_start=warm_start,
        inner_iterations=inner_iterations,
        inner_tol=inner_tol,
        max_outer=max_outer,
        max_iter=max_iter,
        truncate=truncate,
        trace_barycenter=keep_iterates,
        timeout=timeout,
    )
    return _outputs(problem, result)


@sweep.hooks(warm_up=adapters.warm_up_quickest)
def solve_barycenter(
    problem: Barycenter | Any,
    *,
    eps: Positive | None = None,
    rtol: Positive | None = None,
    timeout: float | None = None,
) -> dict[str, Any]:
    """The quickest certified answer, by any method."""
    P, C, weights = adapters.arrays_of(problem, "P", "C", "weights")
    result = kernels.solve_barycenter(P, C, weights=weights, eps=eps, rtol=rtol, timeout=timeout)
    return _outputs(problem, result) | {"method_used": result.method}


@sweep.hooks(warm_up=adapters.warm_up_simplex)
def exact_barycenter(problem: Barycenter | Any) -> dict[str, Any]:
    """The linear program, by HiGHS, verified."""
    P, C, weights = adapters.arrays_of(problem, "P", "C", "weights")
    return _outputs(problem, kernels.exact_barycenter(P, C, weights=weights))


def euclidean_mean(problem: Barycenter | Any) -> dict[str, Any]:
    """The weighted mean of the measures: a baseline that ignores the cost."""
    P, _, weights = adapters.arrays_of(problem, "P", "C", "weights")
    return {"barycenter": np.average(P, axis=0, weights=weights)}
