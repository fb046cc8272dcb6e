"""The inner loop of the automatic schedule: L-BFGS on ln v, preconditioned by the column update.

An iteration still reads K once. With no history, its step is exactly Sinkhorn's or IBP's; with
one, it needs about the square root of their iterations where they are slow.
"""

import numpy as np

from kernels._arrays import Floats
from kernels._jit import kernel
from kernels._problem import Stack
from kernels._scaling import loops
from kernels._scaling.iterate import Iterate
from kernels._scaling.matrix import Matrix, scale_rows
from kernels._simd import exponentiate, larger, take_logarithm

_MEMORY = 6
_SLOW, _REFRESH = 16, 8  # after so many iterations the Hessian's diagonal is used, and renewed
_RESTLESS = 2  # rebuilds after which it is trusted by half: loose columns are swinging to and fro
_FORGETTING = 0.9  # of those rebuilds, at each renewal
_LONGEST_STEP = 3.0  # in any one ln v
# Rows of the work array: the present vectors, then three rings of past differences.
_STEP, _GRADIENT, _RESIDUAL, _OLD_GRADIENT, _OLD_RESIDUAL, _SCRATCH, _STIFFNESS, _RINGS = range(8)
# The scalar state: pairs remembered, the slope at the step's start, the fraction of the step that
# waits to be taken, iterations made, recent rebuilds of K, and the ring of curvatures.
_PAIRS, _SLOPE, _MOVE, _AGE, _REBUILDS, _CURVATURES = range(6)


@kernel
def _dot(work: Floats, a: int, b: int) -> float:
    total = 0.0
    for j in range(work.shape[1]):
        total += work[a, j] * work[b, j]
    return total


@kernel
def _add(target: Floats, factor: float, source: Floats) -> None:
    for j in range(target.size):
        target[j] += factor * source[j]


@kernel
def _measure(weights: Floats, s: loops.Scalings, work: Floats) -> float:
    """Set the dual gradient and the plain update's step in ln v; return the marginal error."""
    v, sums, q = s.v, s.sums, s.q
    gradient, residual = work[_GRADIENT].reshape(v.shape), work[_RESIDUAL].reshape(v.shape)
    if s.offset.size:
        loops.aim_columns(weights, s, residual)
    for block in range(weights.size):
        for j in range(q.size):
            column = v[block, j] * sums[block, j]
            gradient[block, j] = weights[block] * (column - q[j])
            residual[block, j] = q[j] / column
    take_logarithm(work[_RESIDUAL])
    error = 0.0
    for j in range(work.shape[1]):
        error += abs(work[_GRADIENT, j])
    return error


@kernel
def _measure_stiffness(p: Floats, K: Matrix, s: loops.Scalings, out: Floats) -> None:
    """The share of each column's mass that would move if its scaling did: the Hessian's diagonal.

    Sinkhorn's update takes it for 1. Where rows each keep to one column, it is nearly 0.
    """
    out[:] = 0.0
    for r in range(p.size):
        factor = s.u[r] / np.sqrt(p[r])
        if K.dense.size:
            row = K.dense[K.rows[r]]
            for j in range(out.size):
                out[j] += (factor * row[j]) ** 2
        else:
            for k in range(K.indptr[r], K.indptr[r + 1]):
                out[K.indices[k]] += (factor * K.values[k]) ** 2
    for j in range(out.size):
        out[j] = larger(1.0 - out[j] * s.v[0, j] / s.sums[0, j], 1e-12)


@kernel
def _remember(work: Floats, state: Floats) -> None:
    slot = int(state[_PAIRS]) % _MEMORY
    ring = _RINGS + 3 * slot
    steps, gradients, residuals = work[ring], work[ring + 1], work[ring + 2]
    for j in range(steps.size):
        steps[j] = work[_STEP, j]
    for j in range(steps.size):
        gradients[j] = work[_GRADIENT, j] - work[_OLD_GRADIENT, j]
    for j in range(steps.size):
        residuals[j] = work[_RESIDUAL, j] - work[_OLD_RESIDUAL, j]
    state[_CURVATURES + slot] = curvature = _dot(work, ring, ring + 1)
    state[_PAIRS] = state[_PAIRS] + 1 if curvature > 0 else 0


@kernel
def _choose_step(work: Floats, state: Floats) -> None:
    """The two-loop recursion, with differences of residuals standing for the initial matrix."""
    step, scratch = work[_STEP], work[_SCRATCH]
    for row, source in (
        (_STEP, _RESIDUAL),
        (_OLD_RESIDUAL, _RESIDUAL),
        (_SCRATCH, _GRADIENT),
        (_OLD_GRADIENT, _GRADIENT),
    ):
        for j in range(step.size):
            work[row, j] = work[source, j]
    pairs = int(state[_PAIRS])
    oldest, alphas = max(pairs - _MEMORY, 0), np.empty(_MEMORY)
    for pair in range(pairs - 1, oldest - 1, -1):
        slot = pair % _MEMORY
        ring = _RINGS + 3 * slot
        alphas[slot] = _dot(work, ring, _SCRATCH) / state[_CURVATURES + slot]
        _add(scratch, -alphas[slot], work[ring + 1])
        _add(step, -alphas[slot], work[ring + 2])
    if pairs and state[_AGE] > _SLOW:
        for j in range(step.size):
            stiffness = work[_STIFFNESS, j]
            stiffness = np.sqrt(stiffness) if state[_REBUILDS] >= _RESTLESS else stiffness
            step[j] /= stiffness + abs(work[_RESIDUAL, j]) / _LONGEST_STEP
    for pair in range(oldest, pairs):
        slot = pair % _MEMORY
        ring = _RINGS + 3 * slot
        beta = _dot(work, ring + 1, _STEP) / state[_CURVATURES + slot]
        _add(step, -alphas[slot] - beta, work[ring])
    if pairs:
        longest = _LONGEST_STEP
        for j in range(step.size):
            longest = larger(longest, abs(step[j]))
        for j in range(step.size):
            step[j] *= _LONGEST_STEP / longest
    state[_SLOPE] = _dot(work, _STEP, _GRADIENT)


@kernel
def _move(v: Floats, work: Floats, fraction: float) -> None:
    flat, factors = v.reshape(v.size), work[_SCRATCH]
    for j in range(flat.size):
        factors[j] = fraction * work[_STEP, j]
    exponentiate(factors)
    for j in range(flat.size):
        flat[j] *= factors[j]


@kernel
def _descend(
    stack: Stack,
    K: Matrix,
    s: loops.Scalings,
    work: Floats,
    state: Floats,
    tolerance: float,
    count: int,
) -> tuple[int, float, int]:
    """As `loops.alternate`, with the history of steps carried in `work` and `state`."""
    error = np.inf
    for done in range(count):
        if state[_MOVE]:
            _move(s.v, work, state[_MOVE])
        scale_rows(stack, K, s.no_cap, s.u, s.v, s.sums)
        if loops.is_starved(s):
            state[_MOVE] = state[_PAIRS] = 0.0
            return done + 1, 2.0, loops.STARVED
        error = _measure(stack.weights, s, work)
        if not s.offset.size:
            state[_AGE] += 1
            if state[_AGE] >= _SLOW and state[_AGE] % _REFRESH == 0:
                _measure_stiffness(stack.p, K, s, work[_STIFFNESS])
                state[_REBUILDS] *= _FORGETTING
        slope = _dot(work, _STEP, _GRADIENT)
        if state[_MOVE] > 0 and state[_PAIRS] and slope > -state[_SLOPE]:
            # Overshot: go back to where the slope, interpolated, is zero.
            kept = larger(state[_SLOPE] / (state[_SLOPE] - slope), 0.1)
            for j in range(work.shape[1]):
                work[_STEP, j] *= kept
            state[_MOVE] = 1.0 - 1.0 / kept
        else:
            if state[_MOVE]:
                _remember(work, state)
            _choose_step(work, state)
            if not state[_SLOPE] < 0:
                state[_PAIRS] = 0.0
                _choose_step(work, state)
            state[_MOVE] = 1.0
        if error <= tolerance:
            return done + 1, error, loops.FINE
        if loops.has_drifted(s):
            return done + 1, error, loops.DRIFTED
    return count, error, loops.FINE


class Accelerator:
    """Drives an iterate at one gamma. Steps are relative, so they outlive a rebuild of K."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate = iterate
        self._work = np.zeros((_RINGS + 3 * _MEMORY, iterate.scalings.v.size))
        self._state = np.zeros(_CURVATURES + _MEMORY)

    def solve(self, tolerance: float, limit: float, work: float) -> None:
        """As `Iterate.solve`, with a limit on the entries read too."""
        iterate = self.iterate
        stack, stop = iterate.problem.stack, iterate.budget.iterations + limit
        most_work = iterate.work + work
        while count := iterate.allowance(stop):
            count = int(min(count, max((most_work - iterate.work) / iterate.K.entries, 1)))
            done, error, outcome = _descend(
                stack, iterate.K, iterate.scalings, self._work, self._state, tolerance, count
            )
            iterate.record(done, error)
            iterate.repair(outcome)
            self._state[_REBUILDS] += outcome != loops.FINE
            if error <= tolerance or iterate.work >= most_work:
                break
