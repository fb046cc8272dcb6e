"""Exact baselines: POT's network simplex and the HiGHS linear program, each verified.

Both have absolute tolerances, and go wrong without a word where costs span many decades. So an
answer stands only with a dual bound. Otherwise it is repaired, or an error is raised.
"""

import warnings
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from kernels import _barycenter, _transport
from kernels._arrays import Floats
from kernels._barycenter import Arrays
from kernels._budget import Ending
from kernels._certificate import dual
from kernels._certificate.primal import Primal
from kernels._certificate.run import Run
from kernels._certificate.settings import Settings
from kernels._costs.geometry import PointCloud
from kernels._entries import shortfalls
from kernels._methods import simplex
from kernels._simplex.network import NetworkSimplex
from kernels._sums import weighted_sum

_AIM, _RTOL = 1e-10, 1e-9  # a gap beyond the first is repaired, and beyond the second refused
_CRUMB = 1e-14
_ALLOWANCES = 64  # a gap of so many is rounding error, which is all there is at an optimum of 0


@dataclass(frozen=True, eq=False)
class ExactTransportResult:
    """The optimum, with arrays shaped as in `TransportResult`, and the bound that verifies it."""

    cost: float
    plan: Floats = field(repr=False)
    potentials: tuple[Floats, Floats] = field(repr=False)
    lower_bound: float = -np.inf


@dataclass(frozen=True, eq=False)
class ExactBarycenterResult:
    """The optimum, with arrays shaped as in `BarycenterResult`, and the bound that verifies it."""

    cost: float
    barycenter: Floats = field(repr=False)
    plans: Floats | tuple[Floats, ...] = field(repr=False)
    potentials: tuple[Floats | tuple[Floats, ...], Floats] = field(repr=False)
    lower_bound: float = -np.inf


def exact_transport(p: ArrayLike, q: ArrayLike, C: ArrayLike | PointCloud) -> ExactTransportResult:
    """The problem of `sinkhorn`, by the network simplex, proved to 1e-9 or to rounding error."""
    found = _transport.solve(p, q, C, Settings(rtol=_AIM, insist=True), _network_simplex)
    arrays = np.array(found.potentials[0]), np.array(found.potentials[1])
    return ExactTransportResult(found.cost, found.plan, arrays, found.lower_bound)


def exact_barycenter(
    P: Arrays, C: Arrays | PointCloud, *, weights: ArrayLike | None = None
) -> ExactBarycenterResult:
    """The problem of `ibp`, by HiGHS, proved to 1e-9 or to rounding error."""
    found = _barycenter.solve(P, C, weights, Settings(rtol=_RTOL, insist=True), _linear_program)
    q, potentials = np.array(found.barycenter), (found.potentials[0], np.array(found.potentials[1]))
    return ExactBarycenterResult(found.cost, q, found.plans, potentials, found.lower_bound)


def _network_simplex(run: Run) -> Ending:
    problem = run.problem
    guess = np.zeros((1, problem.n)) if problem.is_wide else _by_pot(run)
    if not run.certified:
        simplex.transport(run, NetworkSimplex(problem, guess, run.budget))
    return _verified(run, "the network simplex")


def _by_pot(run: Run) -> Floats:
    """Offers its plan to the run if that can be verified, and returns its potentials."""
    import ot

    problem = run.problem
    stack, dense, spread = problem.stack, problem.dense, problem.spread or 1.0
    costs = (dense.C if len(dense.rows) == len(dense.C) else dense.C[dense.rows]) - problem.low
    costs /= spread
    with warnings.catch_warnings(action="ignore"):  # the certificate will say
        plan, log = ot.emd(stack.p, problem.q, costs, numItermax=2**31 - 1, log=True)
    assert problem.q is not None
    bound = dual.lower_bound(problem, dual.centred(problem, spread * log["v"][None], problem.q))
    used = np.flatnonzero(plan > 0)
    (rows, columns), masses = np.divmod(used, problem.n), plan.flat[used]
    cost = weighted_sum(masses, dense.at(0, rows, columns))[0]
    # Its plan stays the vertex that it is, if mending the marginals could not change the verdict.
    missed = np.r_[shortfalls(rows, masses, stack.p), shortfalls(columns, masses, problem.q)]
    doubt = 2 * np.abs(missed).sum() * max(problem.high, -problem.low, spread)
    if abs(cost - bound.bound) + doubt <= _AIM * abs(cost):
        run.offer(Primal(cost, problem.q, lambda _block: plan), bound)
        run.note()
    return bound.g


def _linear_program(run: Run) -> Ending:
    simplex.barycenter(run)
    return _verified(run, "the linear program")


def _verified(run: Run, method: str) -> Ending:
    if run.gap <= _RTOL * run.least_size:
        return Ending("ok")
    # An allowance beyond the scale of the costs in use comes from potentials that are too large.
    if not run.gap <= min(_ALLOWANCES * run.dual.allowance, _RTOL * _scale_in_use(run)):
        low, high = run.mass * run.dual.bound, run.mass * run.primal.cost
        raise RuntimeError(
            f"{method} gave no answer that can be verified: the optimum lies between {low:.12g} "
            f"and {high:.12g}. The costs or the masses may span too many decades for float64"
        )
    return Ending("ok")


def _scale_in_use(run: Run) -> float:
    """The largest cost that more than a crumb of the plans takes, or else the least above 0."""
    problem, scale = run.problem, 0.0
    for block in range(problem.m):
        sizes = np.abs(problem.dense.C[problem.dense.rows[problem.block(block)]])
        scale = max(scale, sizes.max(where=run.primal.plan(block) > _CRUMB, initial=0))
    sizes = np.abs(problem.dense.C)
    return float(scale or sizes.min(where=sizes > 0, initial=np.inf))
