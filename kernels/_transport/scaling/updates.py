"""The compiled inner loops of Sinkhorn's algorithm and of Iterative Bregman Projections (IBP).

The plans are diag(u) K diag(v). An iteration updates the columns and then the rows:

    v_l = q / (K_l' u_l),    u_l = p_l / (K_l v_l)

In Sinkhorn's algorithm (the paper's Algorithm 3) q is given. In IBP (its Algorithm 4) q is first
set to the weighted geometric mean of the plans' column sums.

"The paper" is Stonyakin et al. (2019). Shapes are for m plans of n columns, with R rows in all.
"""

import math
from typing import NamedTuple

import numpy as np

from kernels._numeric.arrays import Floats
from kernels._numeric.jit import kernel
from kernels._numeric.simd import exponentiate, larger, smaller, take_logarithm
from kernels._transport.geometry.problem import Stack
from kernels._transport.scaling.matrix import GibbsMatrix, scale_rows

# Why a loop returned. NEEDS_ABSORPTION: v has moved so far that it must be absorbed into a new K.
# UNDERFLOW: a column of K has too little left in it to be scaled, so its update must be made in
# the log domain.
OK, NEEDS_ABSORPTION, UNDERFLOW = range(3)
SMALLEST_TOLERANCE = 1e-13  # a marginal error that float64 still reaches reliably
UNKNOWN_ERROR = 2.0  # the largest l1 distance between two measures of mass 1


class Scalings(NamedTuple):
    """The plans diag(u) K diag(v), and all else that a loop changes or consults."""

    u: Floats  # (R,)
    v: Floats  # (m, n)
    sums: Floats  # (m, n) K'u
    q: Floats  # (n,) the column sums aimed at
    no_cap: Floats  # (R,) infinite, as the `cap` of `scale_rows`
    underflow: Floats  # (n,) `sums` must stay above this, times the largest row scaling
    offset: Floats  # (n,) sum_l w_l g_l / gamma for a barycenter; empty where q is fixed
    floor: float  # the least mass in a barycenter's bin, relative to the most
    drift: float  # the largest ratio of two column scalings that K is good for


@kernel
def _marginal_error(weights: Floats, s: Scalings) -> float:
    """Return the l1 distance of the column sums from q or, in IBP, from their own mean."""
    v, sums = s.v, s.sums
    target, error = s.q, 0.0
    if s.offset.size:
        target = np.zeros(target.size)
        for measure in range(weights.size):
            for j in range(target.size):
                target[j] += weights[measure] * v[measure, j] * sums[measure, j]
        for j in range(target.size):  # plans that agree on a bin held up by the floor are not done
            error += target[j] if s.q[j] <= 2 * s.floor else 0.0
    for measure in range(weights.size):
        distance = 0.0
        for j in range(target.size):
            distance += abs(v[measure, j] * sums[measure, j] - target[j])
        error += weights[measure] * distance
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
def update_barycenter(weights: Floats, s: Scalings, logs: Floats) -> None:
    """Set IBP's q to the weighted geometric mean of the column sums. `logs` is scratch."""
    sums, q = s.sums, s.q
    for j in range(q.size):
        q[j] = -s.offset[j]
    for measure in range(weights.size):
        row = logs[measure]
        for j in range(q.size):
            row[j] = sums[measure, j]
        take_logarithm(row)
        for j in range(q.size):
            q[j] += weights[measure] * row[j]
    normalise_barycenter(q, s.floor)


@kernel
def needs_absorption(s: Scalings) -> bool:
    """Return whether the column scalings have spread further than K is good for."""
    v = s.v
    for measure in range(v.shape[0]):
        low = high = 1.0
        for j in range(v.shape[1]):
            low, high = smaller(low, v[measure, j]), larger(high, v[measure, j])
        if high > s.drift * low:
            return True
    return False


@kernel
def has_underflow(s: Scalings) -> bool:
    """Return whether some column of K has too small a sum to be scaled reliably."""
    u, sums, underflow = s.u, s.sums, s.underflow
    top, count = 0.0, 0
    for r in range(u.size):
        top = larger(top, u[r])
    for measure in range(sums.shape[0]):
        for j in range(sums.shape[1]):
            count += sums[measure, j] <= top * underflow[j]
    return count > 0


@kernel
def scale_columns(weights: Floats, s: Scalings) -> int:
    """Make the column update and return `OK` or `NEEDS_ABSORPTION`, or else only `UNDERFLOW`."""
    if has_underflow(s):
        return UNDERFLOW
    v, sums, q = s.v, s.sums, s.q
    if s.offset.size:
        update_barycenter(weights, s, v)
    for measure in range(weights.size):
        for j in range(q.size):
            v[measure, j] = q[j] / sums[measure, j]
    return NEEDS_ABSORPTION if needs_absorption(s) else OK


@kernel
def alternate(
    stack: Stack, K: GibbsMatrix, s: Scalings, columns_due: bool, tolerance: float, count: int
) -> tuple[int, float, int]:
    """Update the columns and the rows in turn, ending on the rows, until the error is small.

    It starts with the rows unless `columns_due`. Returns the row updates made (at most `count`),
    the last marginal error, and the outcome.
    """
    error = np.inf
    for done in range(count):
        if columns_due or done:
            outcome = scale_columns(stack.weights, s)
            if outcome != OK:
                return done, error, outcome
        scale_rows(stack, K, s.no_cap, s.u, s.v, s.sums)
        error = _marginal_error(stack.weights, s)
        if error <= tolerance:
            return done + 1, error, OK
    return count, error, OK


@kernel
def alternate_by_rows(
    stack: Stack, K: GibbsMatrix, s: Scalings, tolerance: float, count: int
) -> tuple[int, float, int]:
    """Do as `alternate` for transport, but end on the columns and stop by the rows' error.

    The next row update shows that error, and is then undone.
    """
    u, before, error = s.u, np.empty(s.u.size), UNKNOWN_ERROR
    scale_rows(stack, K, s.no_cap, u, s.v, s.sums)
    for done in range(1, count + 1):
        outcome = scale_columns(stack.weights, s)
        if outcome != OK:
            return done, UNKNOWN_ERROR, outcome
        for r in range(u.size):
            before[r] = u[r]
        scale_rows(stack, K, s.no_cap, u, s.v, s.sums)
        error = 0.0
        for r in range(u.size):
            error += stack.p[r] * abs(before[r] / u[r] - 1.0)
        if error <= tolerance or done == count:
            for r in range(u.size):
                u[r] = before[r]
            return done, error, OK
    return count, error, OK
