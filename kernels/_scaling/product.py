"""One pass that reads a solved proximal step for its certificate, and multiplies it into the next.

With E = exp((least - C) / L), the next step's matrix is this step's plan times E, entry by entry.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats, Integers
from kernels._jit import kernel
from kernels._scaling.matrix import Matrix
from kernels._simd import smaller

_FLUSHED = math.exp(-350.0)  # of the lesser of an entry's two masses: it could turn subnormal


class Factors(NamedTuple):
    """What multiplies the plan. E and `costs` have the layout of K's entries."""

    E: Floats
    costs: Floats  # of a sparse K's entries
    least: Floats  # in each row of C
    L: float
    columns: Floats  # b, by which each column is multiplied
    is_warm: bool  # b is exp(guess / L), so that a row's greatest factor is known exactly


class Reading(NamedTuple):
    """The plan with its rows scaled down where they have too much, and potentials from a guess."""

    costs: Floats  # of each row
    short: Floats  # what each row lacks
    sums: Floats  # K'u
    products: Floats  # C'short
    f: Floats
    g: Floats
    lifts: Floats  # the logarithm of what each row was multiplied by, beside exp(-C / L)
    next_sums: Floats  # K'u, after the row update that a dense pass makes for the next step


@kernel
def _row_factor(by: Factors, r: int, lowest: float, out: Reading) -> float:
    """Such that no entry grows."""
    top = lowest if by.is_warm else by.least[r]
    out.lifts[r] = top / by.L
    return math.exp((top - by.least[r]) / by.L)


@kernel
def read_dense(
    C: Floats,
    rows: Integers,
    p: Floats,
    q: Floats,
    K: Floats,
    u: Floats,
    v: Floats,
    guess: Floats,
    by: Factors,
    out: Reading,
) -> None:
    n, sums, products, g = v.size, out.sums, out.products, out.g
    b, floors, next_sums = v * by.columns, _FLUSHED * q, out.next_sums
    for r in range(p.size):
        row, costs, factors = K[r], C[rows[r]], by.E[r * n : (r + 1) * n]
        mass, cost, lowest = 0.0, 0.0, np.inf
        for j in range(n):
            entry = row[j] * v[j]
            mass += entry
            cost += entry * costs[j]
            lowest = smaller(lowest, costs[j] - guess[j])
        kept = min(u[r], p[r] / mass)
        short = max(p[r] - kept * mass, 0.0)
        out.costs[r], out.short[r], out.f[r] = kept * cost, short, lowest
        for j in range(n):
            products[j] += short * costs[j]
            g[j] = smaller(g[j], costs[j] - lowest)
        a, floor = u[r] * _row_factor(by, r, lowest, out), _FLUSHED * p[r]
        mass = 0.0
        for j in range(n):
            sums[j] += kept * row[j]
            entry = row[j] * a * (factors[j] * b[j])
            row[j] = entry = entry if entry > smaller(floor, floors[j]) else 0.0
            mass += entry
        u[r] = kept = p[r] / mass
        for j in range(n):
            next_sums[j] += kept * row[j]


@kernel
def read_sparse(
    C: Floats,
    rows: Integers,
    p: Floats,
    K: Matrix,
    u: Floats,
    v: Floats,
    guess: Floats,
    by: Factors,
    out: Reading,
) -> None:
    n, sums, products, g = v.size, out.sums, out.products, out.g
    b, indices, values, E, own_costs = v * by.columns, K.indices, K.values, by.E, by.costs
    for r in range(p.size):
        costs, first, end = C[rows[r]], K.indptr[r], K.indptr[r + 1]
        mass, cost, lowest = 0.0, 0.0, np.inf
        for j in range(n):
            lowest = smaller(lowest, costs[j] - guess[j])
        for k in range(first, end):
            entry = values[k] * v[indices[k]]
            mass += entry
            cost += entry * own_costs[k]
        kept = min(u[r], p[r] / mass)
        short = max(p[r] - kept * mass, 0.0)
        out.costs[r], out.short[r], out.f[r] = kept * cost, short, lowest
        for j in range(n):
            products[j] += short * costs[j]
            g[j] = smaller(g[j], costs[j] - lowest)
        a = u[r] * _row_factor(by, r, lowest, out)
        for k in range(first, end):
            sums[indices[k]] += kept * values[k]
            entry = values[k] * a * (E[k] * b[indices[k]])
            values[k] = entry if entry > 1e-280 else 0.0
