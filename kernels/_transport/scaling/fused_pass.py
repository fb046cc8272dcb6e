"""One pass that reads a solved proximal step for its certificate, and multiplies it into the next.

The next step's Gibbs matrix is this step's plan times exp(-C / L), entry by entry. With the factors
E = exp((row_minima - C) / L) at hand, that needs no exponential. While a row is in cache, the pass
also takes the sums that rounding needs, and the c-transforms for the lower bound.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels._numeric.arrays import Floats, Integers
from kernels._numeric.jit import kernel
from kernels._numeric.simd import exponentiate, smaller
from kernels._transport.geometry.dense_cost import DenseCost
from kernels._transport.scaling.iterate import Iterate
from kernels._transport.scaling.matrix import GibbsMatrix

# Entries that could turn subnormal, and so slow, are set to 0: in a dense K below this share of
# the lesser of their two masses, and in a sparse K below the second number.
_FLUSHED, _FLUSHED_SPARSE = math.exp(-350.0), 1e-280


class Factors(NamedTuple):
    """What multiplies the plan. E and `costs` have the layout of K's entries."""

    E: Floats
    costs: Floats  # of a sparse K's entries
    row_minima: Floats  # of C
    L: float


class _PassInput(NamedTuple):
    """What a pass reads beside K. The plan is diag(u) K diag(v), and row r costs `C[rows[r]]`."""

    C: Floats
    rows: Integers
    p: Floats
    u: Floats
    v: Floats
    guess: Floats
    factors: Factors
    b: Floats  # v times the columns' factors
    is_warm: bool


class PassOutput(NamedTuple):
    """Sums of the plan with its overfull rows scaled down, and feasible potentials."""

    costs: Floats  # of each row
    residuals: Floats  # what each row lacks of p
    sums: Floats  # K'u
    products: Floats  # C' residuals
    f: Floats  # the c-transform of the guess
    g: Floats  # the c-transform of f
    log_factors: Floats  # the logarithm of what each row was multiplied by, beside exp(-C / L)
    next_sums: Floats  # K'u, after the row update that a dense pass makes for the next step


@kernel
def _row_factor(factors: Factors, is_warm: bool, r: int, lowest: float, out: PassOutput) -> float:
    """Return the greatest factor for row r under which no entry grows, and note its logarithm."""
    top = lowest if is_warm else factors.row_minima[r]
    out.log_factors[r] = top / factors.L
    return math.exp((top - factors.row_minima[r]) / factors.L)


@kernel
def _pass_dense(given: _PassInput, K: Floats, q: Floats, out: PassOutput) -> None:
    """Make the pass over a dense K, and the next step's first row update with it."""
    C, rows, p, u, v, guess, factors, b, is_warm = given
    n, sums, products, g = v.size, out.sums, out.products, out.g
    floors, next_sums = _FLUSHED * q, out.next_sums
    for r in range(p.size):
        row, costs, own_E = K[r], C[rows[r]], factors.E[r * n : (r + 1) * n]
        mass, cost, lowest = 0.0, 0.0, np.inf
        for j in range(n):
            entry = row[j] * v[j]
            mass += entry
            cost += entry * costs[j]
            lowest = smaller(lowest, costs[j] - guess[j])
        scaling = min(u[r], p[r] / mass)
        residual = max(p[r] - scaling * mass, 0.0)
        out.costs[r], out.residuals[r], out.f[r] = scaling * cost, residual, lowest
        for j in range(n):
            products[j] += residual * costs[j]
            g[j] = smaller(g[j], costs[j] - lowest)
        a, floor = u[r] * _row_factor(factors, is_warm, r, lowest, out), _FLUSHED * p[r]
        mass = 0.0
        for j in range(n):
            sums[j] += scaling * row[j]
            entry = row[j] * a * (own_E[j] * b[j])
            row[j] = entry = entry if entry > smaller(floor, floors[j]) else 0.0
            mass += entry
        u[r] = scaling = p[r] / mass
        for j in range(n):
            next_sums[j] += scaling * row[j]


@kernel
def _pass_sparse(given: _PassInput, K: GibbsMatrix, out: PassOutput) -> None:
    """Make the pass over a sparse K. The c-transforms still read all of C."""
    C, rows, p, u, v, guess, factors, b, is_warm = given
    n, sums, products, g = v.size, out.sums, out.products, out.g
    indices, values, E, own_costs = K.indices, K.values, factors.E, factors.costs
    for r in range(p.size):
        costs, first, end = C[rows[r]], K.indptr[r], K.indptr[r + 1]
        mass, cost, lowest = 0.0, 0.0, np.inf
        for j in range(n):
            lowest = smaller(lowest, costs[j] - guess[j])
        for k in range(first, end):
            entry = values[k] * v[indices[k]]
            mass += entry
            cost += entry * own_costs[k]
        scaling = min(u[r], p[r] / mass)
        residual = max(p[r] - scaling * mass, 0.0)
        out.costs[r], out.residuals[r], out.f[r] = scaling * cost, residual, lowest
        for j in range(n):
            products[j] += residual * costs[j]
            g[j] = smaller(g[j], costs[j] - lowest)
        a = u[r] * _row_factor(factors, is_warm, r, lowest, out)
        for k in range(first, end):
            sums[indices[k]] += scaling * values[k]
            entry = values[k] * a * (E[k] * b[indices[k]])
            values[k] = entry if entry > _FLUSHED_SPARSE else 0.0


def make_factors(cost: DenseCost, K: GibbsMatrix, L: float) -> Factors:
    """Return the factors for the entries that K has."""
    minima, costs = cost.row_minima, np.empty(0)
    if K.dense.size:
        E = cost.stacked()
        E -= minima[:, None]
    else:
        rows = np.repeat(np.arange(len(minima)), np.diff(K.indptr).astype(np.int64))
        costs = cost.at(0, rows, K.indices.astype(np.int64))
        E = costs - minima[rows]
    E *= -1 / L
    exponentiate(E.reshape(-1))
    return Factors(E.reshape(-1), costs, minima, L)


def read_and_multiply(
    iterate: Iterate, guess: Floats, factors: Factors, columns: Floats, is_warm: bool
) -> PassOutput:
    """Make the pass over a transport iterate, whose K it overwrites.

    Args:
        guess: Column potentials, shape (n,), from which the feasible ones are made.
        columns: A factor for each column, which becomes the next step's first scaling.
        is_warm: Whether that is exp(guess / L), so that a row's greatest factor is known exactly.
    """
    K, s, cost, p = iterate.K, iterate.scalings, iterate.problem.cost, iterate.problem.stack.p
    costs, residuals, f, log_factors = np.empty((4, len(p)))
    sums, products = np.zeros((2, cost.n))
    s.sums.fill(0)
    g = np.full(cost.n, np.inf)
    out = PassOutput(costs, residuals, sums, products, f, g, log_factors, next_sums=s.sums[0])
    given = _PassInput(cost.C, cost.rows, p, s.u, s.v[0], guess, factors, s.v[0] * columns, is_warm)
    if K.dense.size:
        _pass_dense(given, K.dense, s.q, out)
    else:
        _pass_sparse(given, K, out)
    iterate.budget.spend(work=iterate.problem.size + 3 * K.entries)
    return out
