"""Bounds from a solver's plans and potentials. They share no code with the kernels they judge."""

import math
from typing import Any

import numpy as np

from studies._parameters import Floats

_CLAIMS = ("cost", "lower_bound", "gap", "suboptimality")
_ROUNDING = 2.0**-46  # of a mass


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
    rows, q = plan.sum(axis=1), q * (p.sum() / q.sum())
    error = np.abs(rows - p).sum() + np.abs(plan.sum(axis=0) - q).sum()
    if forbids := C.max() == np.inf:
        plan, C, allowed = np.where(np.inf > C, plan, 0), np.where(np.inf > C, C, 0), np.inf > C
        rows = plan.sum(axis=1)
    u = np.divide(p, rows, out=np.ones_like(p), where=rows > p * (1 + _ROUNDING))
    columns = u @ plan
    v = np.divide(q, columns, out=np.ones_like(q), where=columns > q * (1 + _ROUNDING))
    cost = u @ np.einsum("ij,ij,j->i", plan, C, v)
    short_rows, short_columns = _short(p, u * (plan @ v)), _short(q, v * columns)
    excess = short_rows.sum() - short_columns.sum()
    short_rows += max(-excess, 0) * p / p.sum()
    short_columns += max(excess, 0) * q / q.sum()
    if short_rows.any():
        cost += short_rows @ C @ short_columns / short_rows.sum()
        if forbids and not allowed[np.ix_(short_rows > 0, short_columns > 0)].all():
            cost = math.inf
    return float(cost), float(error)


def _short(wanted: Floats, sums: Floats) -> Floats:
    """Rounding error is no shortfall: a crumb of it on a huge cost would outweigh the plan."""
    return np.where(sums < wanted * (1 - _ROUNDING), wanted - sums, 0.0)


def checked_potentials(g: Floats, used: Any) -> Floats:
    """A little lower, since a huge one that was rounded up would pull every f down."""
    if not np.isfinite(g, where=used, out=np.ones(g.shape, bool)).all():
        raise ValueError("the potentials must be finite wherever there is mass")
    return g - 2.0**-51 * np.abs(g)


def sum_from_below(masses: Floats, potentials: Floats) -> float:
    """Less what rounding may have added to it, and to the potentials."""
    terms = masses[masses > 0] * potentials[masses > 0]
    return math.fsum(terms) - 2.0**-51 * float(np.abs(terms).sum())


def transformed(C: Floats, g: Any) -> Floats:
    """The largest f with f + g <= C."""
    blocks = np.array_split(C, max(C.size // 2**20, 1))
    return np.concatenate([(block - g).min(axis=1) for block in blocks])


def judged(
    outputs: dict[str, Any],
    proved: dict[str, float],
    optimum: float,
    eps: object,
    rtol: object,
    answer: str,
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
    # The least size that the optimum can have.
    size = np.nanmax([abs(optimum), proved.get("lower_bound", 0), -proved["cost"], 0])
    limits = {"eps": eps}
    if isinstance(rtol, int | float):
        limits[f"rtol × {size:.3g}"] = rtol * float(size)
    return held_to(limits, outputs, "suboptimality", "gap")


def held_to(limits: dict[str, Any], outputs: dict[str, Any], *errors: str) -> dict[str, Any]:
    """A run stays `ok` only if the least of these errors, where any is known, meets a limit."""
    known = {name: outputs[name] for name in errors if not math.isnan(outputs.get(name, math.nan))}
    claims_ok = outputs.get("status", "ok") == "ok"
    limits = {name: limit for name, limit in limits.items() if isinstance(limit, int | float)}
    if claims_ok and known and limits:
        name, limit = min(known, key=known.__getitem__), max(limits, key=limits.__getitem__)
        if known[name] > limits[limit] * (1 + 1e-6):
            found = f"the scorer finds a {name} of {known[name]:.3g}"
            message = f"{found}, above {limit} = {limits[limit]:g}"
            return outputs | {"status": "unconverged", "message": message}
    return outputs


def unscored(outputs: dict[str, Any], missing: str) -> dict[str, Any]:
    message = outputs.get("message") or f"not scored: it returned no {missing!r}"
    return outputs | {"message": message}
