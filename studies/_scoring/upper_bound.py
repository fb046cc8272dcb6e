"""An upper bound on the optimal transport cost, from any non-negative plan.

The problem is to minimise <C, X> over the plans X >= 0, shape (n, k), with row sums p and column
sums q. A solver's plan meets those marginals only roughly, so it is rounded to one that meets them,
by Algorithm 2 of Altschuler, Weed and Rigollet (2017):

    u = min(p / (X 1), 1)            scales down the rows that are too heavy
    v = min(q / (X^T u), 1)          and then the columns
    Y = diag(u) X diag(v)
    r = p - Y 1,  s = q - Y^T 1      the marginal residuals, which are non-negative
    rounded plan = Y + r s^T / |r|_1

Its cost, <C, Y> + r^T C s / |r|_1, is the bound. The rounded plan itself is never formed.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

import kernels
from studies._common.metrics import METRICS, ROUNDING
from studies._common.parameters import Floats
from studies._problems.costs import Costs
from studies._scoring.answers import to_dense


def rounded_cost(plan: Any, p: Floats, q: Floats, C: Costs) -> tuple[float, float]:
    """Return the cost of a plan after rounding, and the l1 error of its marginals before.

    The plan may be dense or sparse. q is scaled to the total of p.
    """
    plan, q = _check_plan(plan, C), q * (p.sum() / q.sum())
    error = np.abs(plan.sum(axis=1) - p).sum() + np.abs(plan.sum(axis=0) - q).sum()
    if isinstance(C, kernels.PointCloud):
        return _cost_on_points(plan, p, q, C), float(error)
    return _cost_on_matrix(plan, p, q, C), float(error)


def _check_plan(plan: Any, C: Costs) -> Any:
    """Return a valid plan in float64: sparse for costs on points, and dense for a matrix."""
    if np.shape(plan) == C.shape:
        if isinstance(C, kernels.PointCloud):
            plan = sparse.csr_array(plan, dtype=np.float64)
            entries = plan.data
        else:
            plan = entries = np.asarray(to_dense(plan), dtype=np.float64)
        if (entries >= 0).all() and np.isfinite(entries.sum()):
            return plan
    raise ValueError(f"a plan must be finite, non-negative and of shape {C.shape}")


def _cost_on_matrix(plan: Floats, p: Floats, q: Floats, C: Floats) -> float:
    """Return the rounded plan's cost, which is infinite if r s^T uses a forbidden pair.

    A pair is forbidden if its cost is infinite. The plan's own mass on such pairs is dropped first.
    """
    allowed = None
    if C.max() == np.inf:
        allowed = np.inf > C
        plan, C = np.where(allowed, plan, 0), np.where(allowed, C, 0)
    u, v, r, s = _round(plan, p, q)
    cost = u @ np.einsum("ij,ij,j->i", plan, C, v)
    if r.any():
        if allowed is not None and not allowed[np.ix_(r > 0, s > 0)].all():
            return math.inf
        cost += r @ C @ s / r.sum()
    return float(cost)


def _cost_on_points(plan: Any, p: Floats, q: Floats, C: kernels.PointCloud) -> float:
    """Return the rounded plan's cost, with the metric's bound for the dense term r s^T."""
    u, v, r, s = _round(plan, p, q)
    plan, metric = plan.tocoo(), METRICS[C.metric]
    costs = metric.cost(x[plan.row] - y[plan.col] for x, y in zip(C.x.T, C.y.T, strict=True))
    cost = (u[plan.row] * plan.data * v[plan.col]) @ costs
    if r.any():
        cost += r @ metric.mean_cost_bound(C.x, C.y, s)
    return float(cost)


def _round(plan: Any, p: Floats, q: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the scalings u and v and the residuals r and s of the module's formulas."""
    u = _scaling(p, plan.sum(axis=1))
    columns = u @ plan
    v = _scaling(q, columns)
    r, s = _residual(p, u * (plan @ v)), _residual(q, v * columns)
    # Ignoring rounding errors has left the totals slightly unequal, so the lesser is topped up.
    excess = r.sum() - s.sum()
    r += max(-excess, 0) * p / p.sum()
    s += max(excess, 0) * q / q.sum()
    return u, v, r, s


def _scaling(wanted: Floats, sums: Floats) -> Floats:
    """Return min(wanted / sums, 1), or 1 where the two differ only by rounding."""
    return np.divide(wanted, sums, out=np.ones_like(wanted), where=sums > wanted * (1 + ROUNDING))


def _residual(wanted: Floats, sums: Floats) -> Floats:
    """Return wanted - sums, or 0 for a rounding error: on a huge cost it would swamp the plan."""
    return np.where(sums < wanted * (1 - ROUNDING), wanted - sums, 0.0)
