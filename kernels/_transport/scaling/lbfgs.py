"""L-BFGS on the entropic dual, as a quicker replacement for Sinkhorn's or IBP's iteration.

With the rows of diag(u) K diag(v) scaled exactly to p, the dual is a smooth function of x = ln v:

    minimise sum_l w_l (<p_l, ln(K_l exp(x_l))> - <q, x_l>)

Its gradient is the error of the column sums. The method is L-BFGS (Nocedal, 1980), preconditioned
by the plain column update. An iteration still reads K once. With no history its step is exactly
that of Sinkhorn's algorithm or of Iterative Bregman Projections (IBP). Where those take N
iterations and N is large, L-BFGS takes about sqrt(N).
"""

import math

import numpy as np

from kernels._numeric.arrays import Floats
from kernels._numeric.jit import kernel
from kernels._numeric.simd import exponentiate, larger, take_logarithm
from kernels._transport.geometry.problem import Stack
from kernels._transport.scaling import updates
from kernels._transport.scaling.iterate import Iterate
from kernels._transport.scaling.matrix import GibbsMatrix, scale_rows

_MEMORY = 6  # past steps that are kept; more would cost time in every iteration
# The Hessian's diagonal costs a pass over K. So it is used only after so many iterations have shown
# the problem to be slow, and is renewed at this interval.
_SLOW, _REFRESH = 16, 8
# After so many recent rebuilds of K, loose columns are swinging to and fro, and the diagonal's
# square root is used. Their count decays by the second number at each renewal.
_MANY_REBUILDS, _FORGETTING = 2, 0.9
_LEAST_DIAGONAL = 1e-12  # keeps the preconditioner positive
_LONGEST_STEP = 3.0  # in any one ln v; longer steps would often force a rebuild of K
_LEAST_KEPT = 0.1  # the share of a step that is kept, however far it has overshot

# The rows of `vectors`. The residual is the plain column update's step in ln v. From `_RINGS` on,
# each remembered step has three rows: itself, and the changes in the gradient and the residual.
_STEP, _GRADIENT, _RESIDUAL, _OLD_GRADIENT, _OLD_RESIDUAL, _SCRATCH, _DIAGONAL, _RINGS = range(8)
# The entries of `state`: steps remembered, the slope at the step's start, the fraction of the step
# that waits to be taken, iterations made, recent rebuilds of K, and each remembered curvature.
_PAIRS, _SLOPE, _MOVE, _AGE, _REBUILDS, _CURVATURES = range(6)


@kernel
def _dot(vectors: Floats, a: int, b: int) -> float:
    """Return the inner product of two rows of `vectors`."""
    total = 0.0
    for j in range(vectors.shape[1]):
        total += vectors[a, j] * vectors[b, j]
    return total


@kernel
def _add(target: Floats, factor: float, source: Floats) -> None:
    """Add `factor` times `source` to `target`."""
    for j in range(target.size):
        target[j] += factor * source[j]


@kernel
def _compute_gradient(weights: Floats, s: updates.Scalings, vectors: Floats) -> float:
    """Set the gradient and the residual, and return the marginal error."""
    v, sums, q = s.v, s.sums, s.q
    gradient, residual = vectors[_GRADIENT].reshape(v.shape), vectors[_RESIDUAL].reshape(v.shape)
    if s.offset.size:
        updates.update_barycenter(weights, s, residual)
    for measure in range(weights.size):
        for j in range(q.size):
            column = v[measure, j] * sums[measure, j]
            gradient[measure, j] = weights[measure] * (column - q[j])
            residual[measure, j] = q[j] / column
    take_logarithm(vectors[_RESIDUAL])
    error = 0.0
    for j in range(vectors.shape[1]):
        error += abs(vectors[_GRADIENT, j])
    return error


@kernel
def _compute_diagonal(p: Floats, K: GibbsMatrix, s: updates.Scalings, out: Floats) -> None:
    """Set `out` to the Hessian's diagonal for transport, relative to the column sums.

    That is the share of each column's mass that would move if its scaling did. Sinkhorn's update
    takes it for 1. Where rows each keep to one column, it is nearly 0.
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
        out[j] = larger(1.0 - out[j] * s.v[0, j] / s.sums[0, j], _LEAST_DIAGONAL)


@kernel
def _remember(vectors: Floats, state: Floats) -> None:
    """Add the last step to the history, or clear the history if its curvature is not positive."""
    slot = int(state[_PAIRS]) % _MEMORY
    ring = _RINGS + 3 * slot
    steps, gradients, residuals = vectors[ring], vectors[ring + 1], vectors[ring + 2]
    for j in range(steps.size):
        steps[j] = vectors[_STEP, j]
    for j in range(steps.size):
        gradients[j] = vectors[_GRADIENT, j] - vectors[_OLD_GRADIENT, j]
    for j in range(steps.size):
        residuals[j] = vectors[_RESIDUAL, j] - vectors[_OLD_RESIDUAL, j]
    state[_CURVATURES + slot] = curvature = _dot(vectors, ring, ring + 1)
    state[_PAIRS] = state[_PAIRS] + 1 if curvature > 0 else 0


@kernel
def _choose_step(vectors: Floats, state: Floats) -> None:
    """Set the next step and its slope, by the two-loop recursion.

    Differences of residuals stand for the initial matrix times differences of gradients.
    """
    step, scratch = vectors[_STEP], vectors[_SCRATCH]
    for row, source in (
        (_STEP, _RESIDUAL),
        (_OLD_RESIDUAL, _RESIDUAL),
        (_SCRATCH, _GRADIENT),
        (_OLD_GRADIENT, _GRADIENT),
    ):
        for j in range(step.size):
            vectors[row, j] = vectors[source, j]
    pairs = int(state[_PAIRS])
    oldest, alphas = max(pairs - _MEMORY, 0), np.empty(_MEMORY)
    for pair in range(pairs - 1, oldest - 1, -1):
        slot = pair % _MEMORY
        ring = _RINGS + 3 * slot
        alphas[slot] = _dot(vectors, ring, _SCRATCH) / state[_CURVATURES + slot]
        _add(scratch, -alphas[slot], vectors[ring + 1])
        _add(step, -alphas[slot], vectors[ring + 2])
    if pairs and state[_AGE] > _SLOW:
        for j in range(step.size):
            diagonal = vectors[_DIAGONAL, j]
            diagonal = np.sqrt(diagonal) if state[_REBUILDS] >= _MANY_REBUILDS else diagonal
            step[j] /= diagonal + abs(vectors[_RESIDUAL, j]) / _LONGEST_STEP
    for pair in range(oldest, pairs):
        slot = pair % _MEMORY
        ring = _RINGS + 3 * slot
        beta = _dot(vectors, ring + 1, _STEP) / state[_CURVATURES + slot]
        _add(step, -alphas[slot] - beta, vectors[ring])
    if pairs:
        longest = _LONGEST_STEP
        for j in range(step.size):
            longest = larger(longest, abs(step[j]))
        for j in range(step.size):
            step[j] *= _LONGEST_STEP / longest
    state[_SLOPE] = _dot(vectors, _STEP, _GRADIENT)


@kernel
def _move(v: Floats, vectors: Floats, fraction: float) -> None:
    """Add this fraction of the step to ln v."""
    flat, factors = v.reshape(v.size), vectors[_SCRATCH]
    for j in range(flat.size):
        factors[j] = fraction * vectors[_STEP, j]
    exponentiate(factors)
    for j in range(flat.size):
        flat[j] *= factors[j]


@kernel
def _advance(
    stack: Stack,
    K: GibbsMatrix,
    s: updates.Scalings,
    vectors: Floats,
    state: Floats,
    tolerance: float,
    count: int,
) -> tuple[int, float, int]:
    """Make up to `count` iterations, with the history of steps carried in `vectors` and `state`.

    Returns their number, the l1 marginal error, and `OK`, `NEEDS_ABSORPTION` or `UNDERFLOW`.
    """
    error = np.inf
    for done in range(count):
        if state[_MOVE]:
            _move(s.v, vectors, state[_MOVE])
        scale_rows(stack, K, s.no_cap, s.u, s.v, s.sums)
        if updates.has_underflow(s):
            state[_MOVE] = state[_PAIRS] = 0.0
            return done + 1, updates.UNKNOWN_ERROR, updates.UNDERFLOW
        error = _compute_gradient(stack.weights, s, vectors)
        if not s.offset.size:
            state[_AGE] += 1
            if state[_AGE] >= _SLOW and state[_AGE] % _REFRESH == 0:
                _compute_diagonal(stack.p, K, s, vectors[_DIAGONAL])
                state[_REBUILDS] *= _FORGETTING
        slope = _dot(vectors, _STEP, _GRADIENT)
        if state[_MOVE] > 0 and state[_PAIRS] and slope > -state[_SLOPE]:
            # Overshot: go back to where the slope, interpolated, is zero.
            kept = larger(state[_SLOPE] / (state[_SLOPE] - slope), _LEAST_KEPT)
            for j in range(vectors.shape[1]):
                vectors[_STEP, j] *= kept
            state[_MOVE] = 1.0 - 1.0 / kept
        else:
            if state[_MOVE]:
                _remember(vectors, state)
            _choose_step(vectors, state)
            if not state[_SLOPE] < 0:  # uphill or NaN: forget the history, and take the plain step
                state[_PAIRS] = 0.0
                _choose_step(vectors, state)
            state[_MOVE] = 1.0
        if error <= tolerance:
            return done + 1, error, updates.OK
        if updates.needs_absorption(s):
            return done + 1, error, updates.NEEDS_ABSORPTION
    return count, error, updates.OK


class Lbfgs:
    """Drives an iterate at one gamma. Steps are relative, so they outlive a rebuild of K."""

    def __init__(self, iterate: Iterate) -> None:
        self._iterate = iterate
        self._vectors = np.zeros((_RINGS + 3 * _MEMORY, iterate.scalings.v.size))
        self._state = np.zeros(_CURVATURES + _MEMORY)

    def solve(self, tolerance: float, limit: float, max_work: float = math.inf) -> None:
        """Iterate to this marginal error, at most `limit` times, or until `max_work` is spent."""
        iterate, stack = self._iterate, self._iterate.problem.stack

        def advance(count: int) -> tuple[int, float, int]:
            done, error, outcome = _advance(
                stack, iterate.K, iterate.scalings, self._vectors, self._state, tolerance, count
            )
            if outcome != updates.OK:
                self._state[_REBUILDS] += 1
            return done, error, outcome

        iterate.drive(advance, tolerance, limit, max_work)
