"""Lower bounds on the optimum of transport and of a barycenter, from any potentials.

Potentials are the dual variables: f for the rows of the cost C, and g for its columns. They are
feasible if f_i + g_j <= C_ij for all pairs, and then their dual value is a lower bound by weak
duality. A solver's g is kept, and its f is replaced by one that is feasible. Each step rounds
downwards, so that the bounds hold in floating point too.
"""

import math
from typing import Any

import numpy as np

import kernels
from studies._common.metrics import METRICS
from studies._common.parameters import Floats
from studies._problems.costs import Costs
from studies._scoring.c_transform import c_transform, make_feasible

_UNIT_ROUNDOFF = 2.0**-53


def transport_bound(potentials: Any, p: Floats, q: Floats, C: Costs, slack: float) -> float:
    """Return <p, f> + <q, g>, a lower bound on the cost of moving p, shape (n,), to q, shape (k,).

    `potentials` is the solver's (f, g). If C is a `PointCloud`, the bound may be lowered by as much
    as `slack` to save time.
    """
    has_mass = q > 0
    g = _round_down(np.where(has_mass, np.ravel(potentials[1]), -np.inf), has_mass)
    if isinstance(C, kernels.PointCloud):
        f = _feasible_on_points(C, p, potentials[0], g, slack / p.sum())
    else:
        f = c_transform(C, g)
    return _dual_value(np.r_[p, q * (p.sum() / q.sum())], np.r_[f, g], C)


def barycenter_bound(potentials: Any, P: Floats, w: Floats, C: Costs, slack: float) -> float:
    """Return a lower bound on the least sum_l w_l OT(P_l, q) over all q of the same mass M.

        sum_l w_l <P_l, f_l> + M min_j sum_l w_l g_lj

    That is the weighted sum of the m transport bounds, at the q for which it is least. P and f have
    the shape (m, n), and g has (m, k). `slack` is as in `transport_bound`.
    """
    g, mass = _round_down(np.asarray(potentials[1], np.float64), True), P[0].sum()
    if isinstance(C, kernels.PointCloud):
        measures = zip(P, potentials[0], g, strict=True)
        f = [_feasible_on_points(C, p, f_l, g_l, slack / mass) for p, f_l, g_l in measures]
    else:
        f = [c_transform(C, g_l) for g_l in g]
    # The minimum over j, less what rounding may have added to a sum of m terms.
    least = (w @ g - len(g) * _UNIT_ROUNDOFF * (w @ np.abs(g))).min()
    return _dual_value(np.r_[(w[:, None] * P).ravel(), mass], np.r_[np.ravel(f), least], C)


def _round_down(g: Floats, has_mass: np.ndarray | bool) -> Floats:
    """Return g a few ulps lower, since a huge entry that was rounded up would pull every f down."""
    if not np.isfinite(g).all(where=has_mass):
        raise ValueError("the potentials must be finite wherever there is mass")
    return g - 4 * _UNIT_ROUNDOFF * np.abs(g)


def _feasible_on_points(
    C: kernels.PointCloud, p: Floats, f: Any, g: Floats, slack: float
) -> Floats:
    """Return the solver's f, made feasible for all pairs that have mass on both sides.

    A column without mass is marked by g = -inf.
    """
    f, rows, columns = np.array(f, np.float64).ravel(), p > 0, g > -np.inf
    if (len(f), len(g)) != C.shape or not np.isfinite(f[rows]).all():
        raise ValueError(f"without a matrix, both potentials must be finite, of sizes {C.shape}")
    f[rows] = make_feasible(C.x[rows], C.y[columns], METRICS[C.metric], f[rows], g[columns], slack)
    return f


def _dual_value(masses: Floats, potentials: Floats, C: Costs) -> float:
    """Return <masses, potentials>, less what rounding may have added to it.

    That is four roundings of each term, and d + 4 more where costs are computed from d coordinates.
    """
    roundings = 4
    if isinstance(C, kernels.PointCloud):
        roundings += C.x.shape[1] + 4
    terms = masses[masses > 0] * potentials[masses > 0]
    return math.fsum(terms) - roundings * _UNIT_ROUNDOFF * float(np.abs(terms).sum())
