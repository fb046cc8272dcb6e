"""What the solver adapters and the scorers share."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

import kernels
from studies._parameters import Floats

_TRACE_ENTRIES = 2000


def outputs_of(result: Any) -> dict[str, Any]:
    """A kernel's scalars and its trace, which is thinned if it is long."""
    fields = vars(result).items()
    outputs: dict[str, Any] = {k: v for k, v in fields if isinstance(v, int | float | str)}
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


def arrays_of(problem: Any, *names: str) -> list[Any]:
    """A user's problem may be a tuple, a mapping or an object. Trailing names are optional."""
    if isinstance(problem, Mapping):
        return [problem.get(name) for name in names]
    if isinstance(problem, tuple | list) and not hasattr(problem, names[0]):
        return [*problem, *[None] * len(names)][: len(names)]
    if not hasattr(problem, names[0]):
        raise TypeError(f"this solver needs {', '.join(names)}, not a {type(problem).__name__}")
    return [getattr(problem, name, None) for name in names]


def evaluated(value: Any) -> Any:
    """A solver may hand over a function, so that a large array is built outside its time."""
    return value() if callable(value) else value


def feasible_cost(plan: Any, p: Floats, q: Floats, C: Floats) -> tuple[float, float]:
    """The cost of a plan once it is rounded onto U(p, q), and its l1 marginal error before."""
    plan = np.asarray(plan, dtype=np.float64)
    if plan.shape != C.shape or not (plan >= 0).all() or not np.isfinite(plan.sum()):
        raise ValueError(f"a plan must be finite, non-negative and of shape {C.shape}")
    rows = plan.sum(axis=1)
    error = np.abs(rows - p).sum() + np.abs(plan.sum(axis=0) - q).sum()
    u = np.divide(p, rows, out=np.ones_like(p), where=rows > p)
    columns = u @ plan
    v = np.divide(q, columns, out=np.ones_like(q), where=columns > q)
    cost = u @ np.einsum("ij,ij,j->i", plan, C, v)
    short_rows, short_columns = np.maximum(p - u * (plan @ v), 0), np.maximum(q - v * columns, 0)
    if short_rows.any():
        cost += short_rows @ C @ short_columns / short_rows.sum()
    return float(cost), float(error)


def transformed(C: Floats, g: Any) -> Floats:
    """The largest f with f + g <= C."""
    blocks = np.array_split(C, max(C.size // 2**20, 1))
    return np.concatenate([(block - g).min(axis=1) for block in blocks])


def with_gaps(outputs: dict[str, Any], optimum: float) -> dict[str, Any]:
    if "cost" in outputs:
        outputs["suboptimality"] = outputs["cost"] - optimum
        if "lower_bound" in outputs:
            outputs["gap"] = max(outputs["cost"] - outputs["lower_bound"], 0.0)
    return outputs


def check_options(
    schedule: Any, stop: Any, inner_iterations: int | None, inner_tol: float | None
) -> None:
    """The rules are the kernel's, which looks at its options before its arrays."""
    try:
        kernels.prox_sinkhorn(
            [], [], [], schedule=schedule, stop=stop, inner_iterations=inner_iterations,
            inner_tol=inner_tol,
        )  # fmt: skip
    except ValueError as error:
        if not str(error).startswith("p "):
            raise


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
            solve(*measures, C, eps=eps, max_iter=200)
