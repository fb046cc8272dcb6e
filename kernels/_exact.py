"""Exact baselines: POT's network simplex and the HiGHS linear program. Both load on first use."""

import warnings
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from kernels._arrays import Floats
from kernels._barycenter import Arrays, barycenter_arrays, stacked
from kernels._transport import transport_arrays


@dataclass(frozen=True, eq=False)
class ExactTransportResult:
    """The optimum, with arrays shaped as in `TransportResult`."""

    cost: float
    plan: Floats = field(repr=False)
    potentials: tuple[Floats, Floats] = field(repr=False)


@dataclass(frozen=True, eq=False)
class ExactBarycenterResult:
    """The optimum, with arrays shaped as in `BarycenterResult`."""

    cost: float
    barycenter: Floats = field(repr=False)
    plans: Floats | tuple[Floats, ...] = field(repr=False)
    potentials: tuple[Floats | tuple[Floats, ...], Floats] = field(repr=False)


def exact_transport(p: ArrayLike, q: ArrayLike, C: ArrayLike) -> ExactTransportResult:
    """The problem of `sinkhorn`, by the network simplex."""
    import ot

    p, q, C = transport_arrays(p, q, C)
    mass, low, spread = p.sum(), C.min(), np.ptp(C) or 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the result code says the same
        # The solver's tolerances are absolute, and it may reject negative costs.
        plan, log = ot.emd(p / mass, q / mass, (C - low) / spread, numItermax=2**31 - 1, log=True)
    if log["result_code"] != 1:
        raise RuntimeError(f"the network simplex failed: {log['warning']}")
    plan *= mass
    potentials = low + spread * log["u"], spread * log["v"]
    return ExactTransportResult(float(np.vdot(plan, C)), plan, potentials)


def exact_barycenter(
    P: Arrays, C: Arrays, *, weights: ArrayLike | None = None
) -> ExactBarycenterResult:
    """The problem of `ibp`, by HiGHS. Its constraints hold to about 1e-10 of the mass."""
    from scipy import sparse
    from scipy.optimize import linprog

    arrays = barycenter_arrays(P, C, weights)
    m, n = len(arrays.measures), arrays.C.shape[1]
    sizes = [len(masses) for masses in arrays.measures]
    low, spread = arrays.C.min(), np.ptp(arrays.C) or 1.0
    rows = sparse.block_diag([sparse.kron(sparse.eye(size), np.ones((1, n))) for size in sizes])
    columns = sparse.block_diag([sparse.kron(np.ones((1, size)), sparse.eye(n)) for size in sizes])
    costs = [w * (arrays.cost(index) - low).ravel() for index, w in enumerate(arrays.weights)]
    solve = partial(
        linprog,
        np.concatenate([*costs, np.zeros(n)]) / spread,
        A_eq=sparse.bmat([[rows, None], [columns, -sparse.vstack([sparse.eye(n)] * m)]]),
        b_eq=np.concatenate([*arrays.measures, np.zeros(m * n)]) / arrays.mass,
        # Presolve calls the problem infeasible when masses lie below the tolerance.
        options={
            "presolve": False,
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
        },
    )
    if not (solution := solve(method="highs-ipm")).success:
        solution = solve(method="highs-ds")  # slower on large problems, but surer with tiny masses
    if not solution.success:
        raise RuntimeError(f"the linear program failed: {solution.message}")
    *plans, q = np.split(arrays.mass * np.maximum(solution.x, 0), n * np.cumsum(sizes))
    g = spread * solution.eqlin.marginals[sum(sizes) :].reshape(m, n)
    g = np.divide(g.T, arrays.weights, out=np.zeros((n, m)), where=arrays.weights > 0).T
    f = [(arrays.cost(index) - g[index]).min(axis=1) for index in range(m)]
    return ExactBarycenterResult(
        float(arrays.mass * (low + spread * solution.fun)),
        q,
        stacked([plan.reshape(-1, n) for plan in plans]),
        (stacked(f), g),
    )
