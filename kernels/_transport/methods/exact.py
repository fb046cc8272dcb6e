"""The exact baselines: POT's network simplex and the HiGHS linear program, each verified.

Both have absolute tolerances, and go wrong without a word where costs span many decades. So an
answer stands only with a lower bound close to it. Otherwise it is repaired, or an error is raised.
"""

import warnings

import numpy as np

from kernels._numeric.arrays import Floats
from kernels._numeric.budget import Termination
from kernels._transport.geometry.coo_plan import from_dense
from kernels._transport.methods import column_generation, network_simplex
from kernels._transport.methods.run import Run
from kernels._transport.simplex.network import NetworkSimplex

AIM_RTOL = 1e-10  # POT's answer is repaired if its gap is larger
EXACT_RTOL = 1e-9  # an answer is refused if its gap is larger
_ALLOWANCES = 64  # a gap of so many is rounding error, which is all there is at an optimum of 0
_TRACE_OF_MASS = 1e-14  # a plan's entry up to this does not show that its cost is in use


def solve_transport(run: Run) -> Termination:
    """Ask POT, unless the costs have outliers. Our own simplex repairs or replaces its answer."""
    problem = run.problem
    guess = problem.zero_potentials() if problem.has_outliers else _ask_pot(run)
    if not run.bounds.certified:
        network_simplex.solve(run, NetworkSimplex(problem, guess, run.budget))
    return _verify(run, "the network simplex")


def solve_barycenter(run: Run) -> Termination:
    """Solve the linear program over all pairs."""
    column_generation.solve(run)
    return _verify(run, "the linear program")


def _ask_pot(run: Run) -> Floats:
    """Give the run POT's plan if that can be verified, and return its column potentials."""
    import ot

    problem, spread = run.problem, run.problem.spread or 1.0
    costs = problem.cost.stacked()
    costs -= problem.cost.low
    costs /= spread
    with warnings.catch_warnings(action="ignore"):  # the certificate will say
        plan, log = ot.emd(problem.stack.p, problem.q, costs, numItermax=2**31 - 1, log=True)
    g = run.bounds.add_vertex(from_dense(plan), spread * log["v"][None])
    run.trace.record()
    return g


def _verify(run: Run, method: str) -> Termination:
    """Return "ok" if the gap is tiny or is rounding error, and otherwise raise RuntimeError."""
    bounds, mass = run.bounds, run.problem.mass
    if bounds.gap <= EXACT_RTOL * bounds.least_magnitude:
        return Termination("ok")
    # An allowance beyond the scale of the costs in use comes from potentials that are too large.
    if bounds.gap <= min(_ALLOWANCES * bounds.lower.allowance, EXACT_RTOL * _scale_in_use(run)):
        return Termination("ok")
    raise RuntimeError(
        f"{method} gave no answer that can be verified: the optimum lies between "
        f"{mass * bounds.lower.value:.12g} and {mass * bounds.upper.cost:.12g}. "
        "The costs or the masses may span too many decades for float64"
    )


def _scale_in_use(run: Run) -> float:
    """Return the largest |cost| that the plans use, or else the least that is not 0."""
    cost, scale = run.problem.cost, 0.0
    for measure in range(run.problem.m):
        is_used = run.bounds.upper.plan(measure) > _TRACE_OF_MASS
        scale = max(scale, np.abs(cost.of_measure(measure)).max(where=is_used, initial=0))
    return float(scale or cost.smallest_magnitude())
