"""Proof of accuracy: a feasible plan from above, feasible potentials from below."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats
from kernels._jit import kernel
from kernels._scaling.matrix import Matrix, scale_rows, to_dense, weigh_rows
from kernels._scaling.problem import Problem, Stack
from kernels._simd import smaller


class Primal(NamedTuple):
    """Feasible plans: `plan(l)` builds the non-empty rows of the l-th, with column sums `q`."""

    cost: float
    q: Floats
    plan: Callable[[int], Floats]


class Dual(NamedTuple):
    """Potentials with f_i + g_lj <= C_ij, and the lower bound that they prove."""

    bound: float
    f: Floats
    g: Floats


@kernel
def _read_cost(
    stack: Stack, guess: Floats, missing: Floats, f: Floats, g: Floats, products: Floats
) -> None:
    """In one pass over all of C: f = guess^c, g = f^c and products = C missing."""
    C, n = stack.C, g.shape[1]
    for block in range(g.shape[0]):
        for j in range(n):
            g[block, j] = np.inf
        for r in range(stack.starts[block], stack.starts[block + 1]):
            i = stack.rows[r]
            lowest, product = np.inf, 0.0
            for j in range(n):
                lowest = smaller(lowest, C[i, j] - guess[block, j])
                product += C[i, j] * missing[block, j]
            f[r], products[r] = lowest, product
            for j in range(n):
                g[block, j] = smaller(g[block, j], C[i, j] - lowest)


def _transform(problem: Problem, guess: Floats, missing: Floats) -> tuple[Dual, Floats]:
    stack = problem.stack
    if problem.q is None:
        guess = guess - stack.weights @ guess
    # Centred, the potentials are no larger than C, so neither is their rounding error.
    guess = guess - guess.max(axis=1, keepdims=True)
    f, g, products = np.empty_like(stack.p), np.empty_like(guess), np.empty_like(stack.p)
    _read_cost(stack, guess, missing, f, g, products)
    columns = (stack.weights @ g).min() if problem.q is None else g[0] @ problem.q
    bound = (stack.weights[problem.owner] * stack.p) @ f + columns
    return Dual(float(bound) - problem.resolution, f, g), products


def lower_bound(problem: Problem, guess: Floats) -> Dual:
    """The bound from any column potentials `guess`, shape (m, n)."""
    return _transform(problem, guess, np.zeros_like(guess))[0]


def certify(
    problem: Problem, K: Matrix, u: Floats, v: Floats, guess: Floats
) -> tuple[Primal, Dual]:
    """Round diag(u) K diag(v) to feasible plans, and bound the optimum from `guess`.

    The rounding is Algorithm 2 of Altschuler, Weed and Rigollet (2017): scale rows down, scale
    columns down, and add the rank-one product of what is missing.
    """
    stack = problem.stack
    cap, u, sums = u, np.empty_like(u), np.empty_like(v)
    scale_rows(stack, K, cap, u, v, sums)
    columns = v * sums
    q = problem.q
    if q is None:
        q = stack.weights @ columns
        q = q / q.sum()
    v = v * np.divide(q, columns, out=np.ones_like(v), where=columns > q)
    masses, costs = np.empty_like(u), np.empty_like(u)
    weigh_rows(stack, K, v, masses, costs)
    short_rows = np.maximum(stack.p - u * masses, 0.0)
    short_columns = np.maximum(q - v * sums, 0.0)
    totals = short_columns.sum(axis=1, keepdims=True)
    np.divide(short_columns, totals, out=short_columns, where=totals > 0)
    dual, products = _transform(problem, guess, short_columns)
    cost = stack.weights[problem.owner] @ (u * costs + short_rows * products)

    return Primal(float(cost), q, _Rounded(problem, K, u, v, short_rows, short_columns)), dual


@dataclass(frozen=True, eq=False)
class _Rounded:
    problem: Problem
    K: Matrix
    u: Floats
    v: Floats
    short_rows: Floats
    short_columns: Floats

    def __call__(self, block: int) -> Floats:
        rows = self.problem.block(block)
        plan = to_dense(self.K, rows, self.problem.n)
        plan *= self.v[block]
        plan *= self.u[rows, None]
        short = self.short_rows[rows]
        for start in range(0, len(plan), 256):  # in bands, to spare a second dense array
            band = slice(start, start + 256)
            plan[band] += np.outer(short[band], self.short_columns[block])
        return plan
