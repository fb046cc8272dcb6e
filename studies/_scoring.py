"""Bounds from a solver's plans and potentials. They share no code with the kernels they judge."""

import math
from typing import Any

import numpy as np

from studies._parameters import Floats

_CLAIMS = ("cost", "lower_bound", "gap", "suboptimality")


def set_arrays(problem: Any, **dimensions: int) -> None:
    """Turn these fields of a frozen problem into float64 arrays of so many dimensions."""
    for name, count in dimensions.items():
        array = np.asarray(getattr(problem, name), dtype=np.float64)
        if array.ndim != count:
            raise ValueError(f"{name} must be {count}-D, but has shape {array.shape}")
        object.__setattr__(problem, name, array)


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


def judged(
    outputs: dict[str, Any], proved: dict[str, float], optimum: float, eps: object, answer: str
) -> dict[str, Any]:
    """Add the bounds that were proved, and mark any other as the solver's claim.

    `answer` names the output without which no cost is proved.
    """
    if "cost" in proved:
        proved = proved | {"suboptimality": proved["cost"] - optimum}
        if "lower_bound" in proved:
            proved["gap"] = max(proved["cost"] - proved["lower_bound"], 0.0)
    unproved = set(_CLAIMS) - proved.keys()
    outputs = {f"claimed_{k}" if k in unproved else k: v for k, v in outputs.items()} | proved
    if "cost" not in proved:
        return unscored(outputs, answer)
    return held_to(eps, outputs, "suboptimality", "gap")


def held_to(eps: object, outputs: dict[str, Any], *errors: str) -> dict[str, Any]:
    """A run stays `ok` only if the least of these errors, where any is known, is within eps."""
    known = {name: outputs[name] for name in errors if not math.isnan(outputs.get(name, math.nan))}
    claims_ok = outputs.get("status", "ok") == "ok"
    if claims_ok and known and isinstance(eps, int | float):
        name = min(known, key=known.__getitem__)
        if known[name] > eps * (1 + 1e-6):
            message = f"the scorer finds a {name} of {known[name]:.3g}, above eps = {eps:g}"
            return outputs | {"status": "unconverged", "message": message}
    return outputs


def unscored(outputs: dict[str, Any], missing: str) -> dict[str, Any]:
    message = outputs.get("message") or f"not scored: it returned no {missing!r}"
    return outputs | {"message": message}
