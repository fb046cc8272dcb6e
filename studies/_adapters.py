"""What the solver adapters share."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

import kernels

_TRACE_ENTRIES = 2000
_BYTES_PER_POINT = 1200


def outputs_of(result: Any) -> dict[str, Any]:
    """A kernel's scalars and any trace, which is thinned if it is long."""
    fields = vars(result).items()
    outputs: dict[str, Any] = {k: v for k, v in fields if isinstance(v, int | float | str)}
    outputs.pop("method", None)  # a common name for a parameter
    if hasattr(result, "trace"):
        columns = {k: v for k, v in vars(result.trace).items() if v is not None}
        steps = np.arange(1, len(columns["gap"]) + 1)
        if len(steps) > _TRACE_ENTRIES:
            later = np.geomspace(_TRACE_ENTRIES // 2, len(steps), _TRACE_ENTRIES // 2).round()
            steps = np.union1d(steps[: _TRACE_ENTRIES // 2], later.astype(int))
        outputs["trace"] = {"index": steps} | {k: v[steps - 1] for k, v in columns.items()}
    if outputs.get("outer_iterations"):
        outputs["mean_inner_iterations"] = result.iterations / result.outer_iterations
    return outputs


def answer_of(returned: Any, convert: Callable[[Any], dict[str, Any]]) -> dict[str, Any]:
    """What a solver returned to a scorer: its own dict, or a kernel's result to convert."""
    if isinstance(returned, Mapping):
        return dict(returned)
    if type(returned).__module__.startswith("kernels."):
        return convert(returned)
    if hasattr(returned, "_asdict"):
        return dict(returned._asdict())
    if dataclasses.is_dataclass(returned):
        names = (field.name for field in dataclasses.fields(returned))
        return {name: getattr(returned, name) for name in names if not name.startswith("_")}
    raise TypeError(f"a solver returns a dict of outputs, not a {type(returned).__name__}")


def arrays_of(problem: Any, *names: str) -> list[Any]:
    """A user's problem may be a tuple, a mapping or an object. Trailing names are optional."""
    if isinstance(problem, Mapping):
        return [problem.get(name) for name in names]
    if isinstance(problem, tuple | list) and not hasattr(problem, names[0]):
        return [*problem, *[None] * len(names)][: len(names)]
    if not hasattr(problem, names[0]):
        raise TypeError(f"this solver needs {', '.join(names)}, not a {type(problem).__name__}")
    return [getattr(problem, name, None) for name in names]


def check_options(
    schedule: Any, stop: Any, inner_iterations: int | None, inner_tol: float | None
) -> None:
    """The rules are the kernel's, so it is asked, on a problem of one point."""
    if schedule or inner_iterations or inner_tol:
        kernels.prox_sinkhorn(
            [1],
            [1],
            [[0]],
            schedule=schedule,
            stop=stop,
            inner_iterations=inner_iterations,
            inner_tol=inner_tol,
        )


def check_transport_options(
    schedule: Any,
    stop: Any,
    inner_iterations: int | None,
    inner_tol: float | None,
    warm_start: bool | None,
    inner_start: Any,
) -> None:
    check_options(schedule, stop, inner_iterations, inner_tol)
    if inner_start:
        starts = {"warm_start": warm_start, "inner_start": inner_start}
        kernels.prox_sinkhorn([1], [1], [[0]], schedule=schedule, **starts)


@cache
def warm_up_scaling() -> None:
    """Compile or load every path, so that a kernel's own clock and trace never see it."""
    x = np.linspace(0, 1, 40)
    p, C = np.exp(-9 * x), np.abs(x[:, None] - x)
    solvers: list[tuple[Callable[..., Any], Any]] = [
        (kernels.sinkhorn, (p, p[::-1])),
        (kernels.prox_sinkhorn, (p, p[::-1])),
        (kernels.ibp, ([p, p[::-1]],)),
        (kernels.prox_ibp, ([p, p[::-1]],)),
    ]
    for solve, measures in solvers:
        for eps in 1.0, 1e-4:
            for costs in C, np.where(C < 0.9, C, np.inf):
                solve(*measures, costs, eps=eps, max_iter=200)


@cache
def _warm_up_products() -> None:
    x = np.linspace(0, 1, 200)
    p, C = np.exp(-x), np.abs(x[:, None] - x)
    kernels.prox_sinkhorn(p, p[::-1], C, eps=1e-9, L=0.02, inner_iterations=1, max_outer=60)


@cache
def warm_up_simplex() -> None:
    warm_up_scaling()
    p, C = np.array([1.0, 2]), np.array([[1.0, 2], [3, 5]])
    kernels.solve_transport(p, p[::-1], C)
    kernels.solve_barycenter([p, p[::-1]], C)


@cache
def _warm_up_points() -> None:
    random = np.random.RandomState(0)
    P, C = (
        random.dirichlet(np.ones(400), 2),
        kernels.PointCloud(*random.randint(30, size=(2, 400, 2))),
    )
    P[:, 0] = 0
    P /= P.sum(axis=1, keepdims=True)
    for rtol in 1.0, 1e-3:
        kernels.solve_transport(P[0], P[1], C, rtol=rtol)
    kernels.prox_ibp(P, C, rtol=1.0)


def _is_on_points(problem: Any) -> bool:
    named = problem.get("C") if isinstance(problem, Mapping) else getattr(problem, "C", None)
    parts = problem if isinstance(problem, tuple | list) else [named]
    return any(isinstance(part, kernels.PointCloud) for part in parts)


def warm_up_proximal(problem: Any) -> None:
    warm_up_scaling()
    if _is_on_points(problem):
        _warm_up_points()


def warm_up_prox_sinkhorn(problem: Any) -> None:
    warm_up_proximal(problem)
    _warm_up_products()


def warm_up_quickest(problem: Any) -> None:
    warm_up_simplex()
    warm_up_proximal(problem)


def bytes_on_points(points: int, dimension: int = 2) -> float:
    """A run that must go down to the points themselves, its sparse plan, and the scorer."""
    return points * (_BYTES_PER_POINT + 100 * dimension)


def warm_up_exact() -> None:
    for last in 5.0, np.inf:
        kernels.exact_transport([2, 1], [2, 1], np.array([[1, 2], [0, last]]))
