"""The solvers' warm-up hooks, which keep Numba's compilation out of a run's time and trace.

Numba compiles a function, or loads it from its cache, on the first call. So each hook solves tiny
problems, whose numbers are chosen only to reach the compiled paths of its solver. The engine calls
a hook that has no parameters once in each process, and a hook that takes the problem for each run.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

import kernels


def _line_problem(n: int, decay: float) -> tuple[Any, Any, Any]:
    """Return two measures on n points of [0, 1] that decay from opposite ends, and their costs."""
    x = np.linspace(0, 1, n)
    p = np.exp(-decay * x)
    return p, p[::-1], np.abs(x[:, None] - x)


@cache
def scaling() -> None:
    """Warm up Sinkhorn's iteration on a dense or truncated matrix, and beside forbidden pairs."""
    p, q, C = _line_problem(40, decay=9)
    for eps in 1.0, 1e-4:
        for costs in C, np.where(C < 0.9, C, np.inf):
            for transport in kernels.sinkhorn, kernels.prox_sinkhorn:
                transport(p, q, costs, eps=eps, max_iter=200)
            for barycenter in kernels.ibp, kernels.prox_ibp:
                barycenter([p, q], costs, eps=eps, max_iter=200)


@cache
def simplex() -> None:
    """Warm up the network simplex, the barycenter's linear program, and Sinkhorn's iteration."""
    scaling()
    p, C = np.array([1.0, 2]), np.array([[1.0, 2], [3, 5]])
    kernels.solve_transport(p, p[::-1], C)
    kernels.solve_barycenter([p, p[::-1]], C)


def exact() -> None:
    """Warm up exact transport, with and without a forbidden pair."""
    for last in 5.0, np.inf:
        kernels.exact_transport([2, 1], [2, 1], np.array([[1, 2], [0, last]]))


def baseline(kernel: Callable[..., Any]) -> Callable[[], None]:
    """Return the hook for one of the baseline solvers of transport."""

    def warm_up() -> None:
        scaling()
        kernel([1, 2], [2, 1], [[0, 1], [1, 0]])

    return warm_up


def proximal(problem: Any) -> None:
    """Warm up a proximal method, and its multiscale form if this problem's costs are on points."""
    scaling()
    costs = problem.get("C") if isinstance(problem, Mapping) else getattr(problem, "C", None)
    parts = problem if isinstance(problem, tuple | list) else [costs]
    if any(isinstance(part, kernels.PointCloud) for part in parts):
        _multiscale()


def prox_sinkhorn(problem: Any) -> None:
    """Warm up Proximal Sinkhorn, which has one more path than Proximal IBP."""
    proximal(problem)
    _one_pass_steps()


def any_method(problem: Any) -> None:
    """Warm up all that `solve_transport` or `solve_barycenter` may choose for this problem."""
    simplex()
    proximal(problem)


@cache
def _one_pass_steps() -> None:
    """Warm up the proximal steps that have a single inner iteration."""
    p, q, C = _line_problem(200, decay=1)
    kernels.prox_sinkhorn(p, q, C, eps=1e-9, L=0.02, inner_iterations=1, max_outer=60)


@cache
def _multiscale() -> None:
    """Warm up the multiscale method, on points of which some coincide and one has no mass."""
    random = np.random.RandomState(0)
    P = random.dirichlet(np.ones(400), 2)
    C = kernels.PointCloud(*random.randint(30, size=(2, 400, 2)))
    P[:, 0] = 0
    P /= P.sum(axis=1, keepdims=True)
    for rtol in 1.0, 1e-3:
        kernels.solve_transport(P[0], P[1], C, rtol=rtol)
    kernels.prox_ibp(P, C, rtol=1.0)
