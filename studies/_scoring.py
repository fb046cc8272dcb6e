"""Bounds from a solver's plans and potentials. They share no code with the kernels they judge."""

import math
from typing import Any

import numpy as np
from scipy import sparse

import kernels
from studies import _feasibility
from studies._geometry import Costs
from studies._parameters import Floats

_CLAIMS = ("cost", "lower_bound", "gap", "suboptimality")
_TOLERANCE = 1e-6  # of an accuracy
_ROUNDING = 2.0**-46  # of a mass


def set_arrays(problem: Any, **dimensions: int) -> None:
    """Turn these fields of a frozen problem into float64 arrays of so many dimensions."""
    for name, count in dimensions.items():
        if isinstance(getattr(problem, name), kernels.PointCloud):
            continue
        array = np.asarray(getattr(problem, name), dtype=np.float64)
        if array.ndim != count:
            raise ValueError(f"{name} must be {count}-D, but has shape {array.shape}")
        object.__setattr__(problem, name, array)


def flatten_on_grid(problem: Any, name: str, axis: int) -> None:
    """From this axis on, masses may have the shape of the problem's grid."""
    masses = np.asarray(getattr(problem, name), dtype=np.float64)
    if isinstance(problem.C, kernels.Grid) and masses.shape[axis:] == problem.C.sides:
        object.__setattr__(problem, name, masses.reshape(*masses.shape[:axis], -1))


def evaluated(value: Any) -> Any:
    """A solver may hand over a function, so that a large array is built outside its time."""
    return value() if callable(value) else value


def feasible_cost(plan: Any, p: Floats, q: Floats, C: Costs) -> tuple[float, float]:
    """The cost of a plan once it is rounded onto U(p, q), and its l1 marginal error before."""
    if isinstance(C, kernels.PointCloud):
        return _feasible_cost_on_points(plan, p, q, C)
    plan = np.asarray(dense(plan), dtype=np.float64)
    if plan.shape != C.shape or not (plan >= 0).all() or not np.isfinite(plan.sum()):
        raise ValueError(f"a plan must be finite, non-negative and of shape {C.shape}")
    rows, q = plan.sum(axis=1), q * (p.sum() / q.sum())
    error = np.abs(rows - p).sum() + np.abs(plan.sum(axis=0) - q).sum()
    if forbids := C.max() == np.inf:
        plan, C, allowed = np.where(np.inf > C, plan, 0), np.where(np.inf > C, C, 0), np.inf > C
        rows = plan.sum(axis=1)
    u, v, short_rows, short_columns = _rounded(plan, rows, p, q)
    cost = u @ np.einsum("ij,ij,j->i", plan, C, v)
    if short_rows.any():
        cost += short_rows @ C @ short_columns / short_rows.sum()
        if forbids and not allowed[np.ix_(short_rows > 0, short_columns > 0)].all():
            cost = math.inf
    return float(cost), float(error)


def _feasible_cost_on_points(
    plan: Any, p: Floats, q: Floats, C: kernels.PointCloud
) -> tuple[float, float]:
    """What the rounding adds is exact for the squared cost, and bounded for the Euclidean."""
    is_shaped = np.shape(plan) == C.shape
    plan = sparse.csr_array(plan, dtype=np.float64) if is_shaped else None
    if not is_shaped or not (plan.data >= 0).all() or not np.isfinite(plan.sum()):
        raise ValueError(f"a plan must be finite, non-negative and of shape {C.shape}")
    rows, q = plan.sum(axis=1), q * (p.sum() / q.sum())
    error = np.abs(rows - p).sum() + np.abs(plan.sum(axis=0) - q).sum()
    u, v, short_rows, short_columns = _rounded(plan, rows, p, q)
    plan, power = plan.tocoo(), 1 if C.metric == "squared" else 0.5
    squares = sum((x[plan.row] - y[plan.col]) ** 2 for x, y in zip(C.x.T, C.y.T, strict=True))
    cost = (u[plan.row] * plan.data * v[plan.col]) @ squares**power
    if short_rows.any():
        centre = np.average(C.y, 0, short_columns)
        spread = np.average(((C.y - centre) ** 2).sum(axis=1), 0, short_columns)
        cost += short_rows @ (((C.x - centre) ** 2).sum(axis=1) + spread) ** power
    return float(cost), float(error)


def _rounded(
    plan: Any, rows: Floats, p: Floats, q: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The factors that scale rows and columns down, and what they lack then."""
    u = np.divide(p, rows, out=np.ones_like(p), where=rows > p * (1 + _ROUNDING))
    columns = u @ plan
    v = np.divide(q, columns, out=np.ones_like(q), where=columns > q * (1 + _ROUNDING))
    short_rows, short_columns = _short(p, u * (plan @ v)), _short(q, v * columns)
    excess = short_rows.sum() - short_columns.sum()
    short_rows += max(-excess, 0) * p / p.sum()
    short_columns += max(excess, 0) * q / q.sum()
    return u, v, short_rows, short_columns


def dense(plan: Any) -> Any:
    return plan.toarray() if sparse.issparse(plan) else plan


def kept(plans: list[Any]) -> Floats:
    """Sparse plans as one array, with a row for each entry: plan, row, column and mass."""
    entries = map(sparse.coo_array, plans)
    return np.vstack(
        [np.c_[np.full(e.nnz, at), e.row, e.col, e.data] for at, e in enumerate(entries)]
    )


def _short(wanted: Floats, sums: Floats) -> Floats:
    """Rounding error is no shortfall: a crumb of it on a huge cost would outweigh the plan."""
    return np.where(sums < wanted * (1 - _ROUNDING), wanted - sums, 0.0)


def checked_potentials(g: Floats, used: Any) -> Floats:
    """A little lower, since a huge one that was rounded up would pull every f down."""
    if not np.isfinite(g, where=used, out=np.ones(g.shape, bool)).all():
        raise ValueError("the potentials must be finite wherever there is mass")
    return g - 2.0**-51 * np.abs(g)


def sum_from_below(masses: Floats, potentials: Floats, C: Costs) -> float:
    """Less what rounding may have added to it, to the potentials, and to costs between points."""
    roundings = 4 + (C.x.shape[1] + 4 if isinstance(C, kernels.PointCloud) else 0)
    terms = masses[masses > 0] * potentials[masses > 0]
    return math.fsum(terms) - roundings * 2.0**-53 * float(np.abs(terms).sum())


def transformed(C: Floats, g: Any) -> Floats:
    """The largest f with f + g <= C."""
    blocks = np.array_split(C, max(C.size // 2**20, 1))
    return np.concatenate([(block - g).min(axis=1) for block in blocks])


def on_points(C: kernels.PointCloud, p: Floats, f: Any, g: Floats, leeway: float) -> Floats:
    """An f with f + g <= C wherever there is mass, going by the solver's own."""
    f, rows, columns = np.array(f, np.float64).ravel(), p > 0, g > -np.inf
    if (len(f), len(g)) != C.shape or not np.isfinite(f[rows]).all():
        raise ValueError(f"without a matrix, both potentials must be finite, of sizes {C.shape}")
    f[rows] = _feasibility.lowered(C.x[rows], C.y[columns], C.metric, f[rows], g[columns], leeway)
    return f


def leeway(cost: float, eps: object, rtol: object) -> float:
    """What a bound may give up to spare a look at every tie: too little to change a status."""
    limits = [k * v for k, v in ((1, eps), (cost / 2, rtol)) if isinstance(v, int | float)]
    return _TOLERANCE / 2 * max(limits, default=1e-3 * cost)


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
        if known[name] > limits[limit] * (1 + _TOLERANCE):
            found = f"the scorer finds a {name} of {known[name]:.3g}"
            message = f"{found}, above {limit} = {limits[limit]:g}"
            return outputs | {"status": "unconverged", "message": message}
    return outputs


def unscored(outputs: dict[str, Any], missing: str) -> dict[str, Any]:
    message = outputs.get("message") or f"not scored: it returned no {missing!r}"
    return outputs | {"message": message}
