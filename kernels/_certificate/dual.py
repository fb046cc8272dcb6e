"""The one source of lower bounds: potentials that are feasible against all of C."""

import math
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats
from kernels._costs.dense import DenseCost
from kernels._problem import Problem
from kernels._sums import weighted_sum

# Each potential is one rounded difference, so it is infeasible by at most 2^-53 of itself, however
# large other costs are. This covers that, the products, and the scaling of the masses.
ALLOWANCE = 2.0**-50
_OUTLYING = 2.0**10


class Dual(NamedTuple):
    """Potentials with f_i + g_lj <= C_ij, and the lower bound that they prove."""

    bound: float
    f: Floats
    g: Floats
    allowance: float  # for rounding, which `bound` has had taken off


NO_BOUND = Dual(-math.inf, np.empty(0), np.empty(0), 0.0)


def lower_bound(problem: Problem, guess: Floats) -> Dual:
    """From any column potentials, shape (m, n)."""
    return proved(problem, *problem.cost.transforms(_finite(guess)))


def with_products(problem: Problem, guess: Floats, missing: Floats) -> tuple[Dual, Floats]:
    """The same and, from one pass over a matrix, each row's cost against `missing`."""
    f, g, products = problem.dense.read(_finite(guess), missing)
    return proved(problem, f, g), products


def _finite(guess: Floats) -> Floats:
    return np.where(np.isfinite(guess), guess, 0.0)


def proved(problem: Problem, f: Floats, g: Floats) -> Dual:
    """From potentials that are transforms of each other against all of C."""
    stack = problem.stack
    if problem.forbids and (closed := np.isinf(g)).any():
        # Any potential is feasible there. This one keeps the column from setting the bound.
        g[closed] = (2 * np.abs(g[~closed]).max(initial=0) + 1) / stack.weights.min()
    rows, size = weighted_sum(stack.weights[problem.owner] * stack.p, f)
    if problem.q is None:
        sums, slack = stack.weights @ g, (1 + problem.m / 8) * (stack.weights @ np.abs(g))
        column = np.argmin(sums - ALLOWANCE * slack)
        columns, more = sums[column], slack[column]
    else:
        columns, more = weighted_sum(problem.q, g[0])
    allowance = float((ALLOWANCE + problem.cost.error) * (size + more))
    return Dual(float(rows + columns) - allowance, f, g, allowance)


def centred(problem: Problem, guess: Floats, q: Floats) -> Floats:
    """Equivalent potentials that are small where the mass is, and so have small rounding errors."""
    if problem.q is None:
        guess = guess - problem.stack.weights @ guess
    guess = guess - (guess @ q)[:, None]
    # C less a huge potential is mostly rounding error, which must not pull the rows' down.
    sizes = np.abs(guess)
    return guess - (sizes > _OUTLYING * (sizes @ q)[:, None]) * (2 * ALLOWANCE * sizes)


def without_allowance(problem: Problem, dual: Dual) -> Dual:
    """Where every number is a short binary fraction, float64 has rounded nothing."""
    if not isinstance(problem.cost, DenseCost):
        return dual
    stack = problem.stack
    masses = [stack.p, problem.q] if problem.q is not None else [stack.p, stack.weights]
    # Products of these have at most 12 + 12 + 26 bits.
    kinds = [(each, 12, 1) for each in masses] + [(each, 6, 2**20) for each in (dual.f, dual.g)]
    for values, places, most in (*kinds, (problem.dense.C, 6, np.inf)):
        scaled = values * 2.0**places
        if not ((scaled == np.round(scaled)) & (np.abs(values) <= most)).all():
            return dual
    columns = (stack.weights @ dual.g).min() if problem.q is None else dual.g[0] @ problem.q
    bound = (stack.weights[problem.owner] * stack.p) @ dual.f + columns
    return dual._replace(bound=float(bound), allowance=0.0)
