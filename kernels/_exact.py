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
from kernels._scaling.routing import Entries
from kernels._scaling.run import Run
from kernels._scaling.settings import Settings
from kernels._simplex import finish
from kernels._simplex.network import NetworkSimplex

_TRANSPORT_RTOL, _BARYCENTER_RTOL = 1e-11, 1e-9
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


def exact_transport(p: ArrayLike, q: ArrayLike, C: ArrayLike) -> ExactTransportResult:
    """The problem of `sinkhorn`, by the network simplex, proved to 1e-11 or to rounding error."""
    found = _transport.solve(p, q, C, Settings(rtol=_TRANSPORT_RTOL), _network_simplex)
    arrays = np.array(found.potentials[0]), np.array(found.potentials[1])
    return ExactTransportResult(found.cost, found.plan, arrays, found.lower_bound)


def exact_barycenter(
    P: Arrays, C: Arrays, *, weights: ArrayLike | None = None
) -> ExactBarycenterResult:
    """The problem of `ibp`, by HiGHS, proved to 1e-9 or to rounding error."""
    found = _barycenter.solve(P, C, weights, Settings(rtol=_BARYCENTER_RTOL), _linear_program)
    q, potentials = np.array(found.barycenter), (found.potentials[0], np.array(found.potentials[1]))
    return ExactBarycenterResult(found.cost, q, found.plans, potentials, found.lower_bound)


def _network_simplex(run: Run) -> Ending:
    problem = run.problem
    if not problem.is_wide:
        _by_pot(run)
    if not run.certified:
        finish.transport(run, NetworkSimplex(problem, np.zeros((1, problem.n))))
    return _verified(run, "the network simplex")


def _by_pot(run: Run) -> None:
    import ot

    problem = run.problem
    stack, spread = problem.stack, problem.spread or 1.0
    costs = (stack.C if len(stack.rows) == len(stack.C) else stack.C[stack.rows]) - problem.low
    costs /= spread
    with warnings.catch_warnings(action="ignore"):  # the certificate will say
        plan, log = ot.emd(stack.p, problem.q, costs, numItermax=2**31 - 1, log=True)
    used = np.flatnonzero(plan > 0)
    entries = Entries(*np.divmod(used, problem.n), plan.flat[used])
    assert problem.q is not None
    run.certify_entries([entries], problem.q, spread * log["v"][None])
    run.note()


def _linear_program(run: Run) -> Ending:
    finish.barycenter(run)
    return _verified(run, "the linear program")


def _verified(run: Run, method: str) -> Ending:
    # An allowance beyond the scale of ordinary costs comes from potentials that are too large.
    rounding = min(_ALLOWANCES * run.dual.allowance, 1e-9 * run.problem.typical)
    if not run.certified and not run.gap <= rounding:
        low, high = run.mass * run.dual.bound, run.mass * run.primal.cost
        raise RuntimeError(
            f"{method} gave no answer that can be verified: the optimum lies between {low:.12g} "
            f"and {high:.12g}. The costs or the masses may span too many decades for float64"
        )
    return Ending("ok")
