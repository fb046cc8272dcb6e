"""The compiled inner loop: Sinkhorn's iteration, and IBP's where the column sums are free."""

import math
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats
from kernels._jit import kernel
from kernels._problem import Stack
from kernels._scaling.matrix import Matrix, scale_rows
from kernels._simd import exponentiate, larger, smaller, take_logarithm

# Why a loop returned: nothing is amiss; v has moved so far that K must be rebuilt; a column of K
# has too little left in it to be scaled, so that its update must be made in the log domain.
FINE, DRIFTED, STARVED = 0, 1, 2


class Scalings(NamedTuple):
    """The plans diag(u) K diag(v), and all else that a loop changes or consults."""

    u: Floats  # (R,)
    v: Floats  # (m, n)
    sums: Floats  # (m, n) K'u
    q: Floats  # (n,) the column sums aimed at
    no_cap: Floats  # (R,) infinite
    starved: Floats  # (n,) `sums` must stay above this, times the largest row scaling
    offset: Floats  # (n,) sum_l w_l g_l / gamma for a barycenter; empty where q is fixed
    floor: float  # the least mass in a barycenter's bin, relative to the most
    drift: float  # the largest ratio of two column scalings that K is good for


@kernel
def _marginal_error(weights: Floats, s: Scalings) -> float:
    """The l1 distance of the column sums from q or, for a barycenter, from their own mean."""
    v, sums = s.v, s.sums
    target, error = s.q, 0.0
    if s.offset.size:
        target = np.zeros(target.size)
        for block in range(weights.size):
            for j in range(target.size):
                target[j] += weights[block] * v[block, j] * sums[block, j]
        for j in range(target.size):  # plans that agree on a bin held up by the floor are not done
            error += target[j] if s.q[j] <= 2 * s.floor else 0.0
    for block in range(weights.size):
        distance = 0.0
        for j in range(target.size):
            distance += abs(v[block, j] * sums[block, j] - target[j])
        error += weights[block] * distance
    return error


@kernel
def normalise_barycenter(log_q: Floats, floor: float) -> None:
    """Turn logarithms, known up to a constant, into masses with no bin below the floor."""
    top, lowest = -np.inf, math.log(floor)
    for j in range(log_q.size):
        top = larger(top, log_q[j])
    for j in range(log_q.size):
        log_q[j] = larger(log_q[j] - top, lowest)
    exponentiate(log_q)
    total = 0.0
    for j in range(log_q.size):
        total += log_q[j]
    for j in range(log_q.size):
        log_q[j] /= total


@kernel
def aim_columns(weights: Floats, s: Scalings, logs: Floats) -> None:
    """Set a barycenter's q to the geometric mean of the column sums; `logs` gets ln(sums)."""
    sums, q = s.sums, s.q
    for j in range(q.size):
        q[j] = -s.offset[j]
    for block in range(weights.size):
        row = logs[block]
        for j in range(q.size):
            row[j] = sums[block, j]
        take_logarithm(row)
        for j in range(q.size):
            q[j] += weights[block] * row[j]
    normalise_barycenter(q, s.floor)


@kernel
def has_drifted(s: Scalings) -> bool:
    v = s.v
    for block in range(v.shape[0]):
        low = high = 1.0
        for j in range(v.shape[1]):
            low, high = smaller(low, v[block, j]), larger(high, v[block, j])
        if high > s.drift * low:
            return True
    return False


@kernel
def is_starved(s: Scalings) -> bool:
    u, sums, starved = s.u, s.sums, s.starved
    top, short = 0.0, 0
    for r in range(u.size):
        top = larger(top, u[r])
    for block in range(sums.shape[0]):
        for j in range(sums.shape[1]):
            short += sums[block, j] <= top * starved[j]
    return short > 0


@kernel
def scale_columns(weights: Floats, s: Scalings) -> int:
    if is_starved(s):
        return STARVED
    v, sums, q = s.v, s.sums, s.q
    if s.offset.size:
        aim_columns(weights, s, v)
    for block in range(weights.size):
        for j in range(q.size):
            v[block, j] = q[j] / sums[block, j]
    return DRIFTED if has_drifted(s) else FINE


@kernel
def alternate(
    stack: Stack, K: Matrix, s: Scalings, columns_due: bool, tolerance: float, count: int
) -> tuple[int, float, int]:
    """Scale columns and rows in turn, ending on the rows.

    Returns the row updates made (at most `count`), the last marginal error, and why it returned.
    """
    error = np.inf
    for done in range(count):
        if columns_due or done:
            outcome = scale_columns(stack.weights, s)
            if outcome != FINE:
                return done, error, outcome
        scale_rows(stack, K, s.no_cap, s.u, s.v, s.sums)
        error = _marginal_error(stack.weights, s)
        if error <= tolerance:
            return done + 1, error, FINE
    return count, error, FINE


@kernel
def alternate_by_rows(
    stack: Stack, K: Matrix, s: Scalings, tolerance: float, count: int
) -> tuple[int, float, int]:
    """The same, ending on the columns. The next row update shows the rows' error, and is undone."""
    u, before, error = s.u, np.empty(s.u.size), 2.0
    scale_rows(stack, K, s.no_cap, u, s.v, s.sums)
    for done in range(1, count + 1):
        outcome = scale_columns(stack.weights, s)
        if outcome != FINE:
            return done, 2.0, outcome
        for r in range(u.size):
            before[r] = u[r]
        scale_rows(stack, K, s.no_cap, u, s.v, s.sums)
        error = 0.0
        for r in range(u.size):
            error += stack.p[r] * abs(before[r] / u[r] - 1.0)
        if error <= tolerance or done == count:
            for r in range(u.size):
                u[r] = before[r]
            return done, error, FINE
    return count, error, FINE
