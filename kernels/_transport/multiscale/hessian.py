"""Solves Newton's equation H step = gradient for x = ln v, by preconditioned conjugate gradients.

For the plan P = diag(u) K diag(v) with row sums p, the entropic dual has the Hessian

    H = diag(P'1) - P' diag(1 / p) P

to which a diagonal damping is added. H is the Laplacian of a graph that joins the columns which
share a row. Its smooth modes would take Sinkhorn's iteration a number of steps in proportion to n.
So the preconditioner is an additive multilevel one, in the manner of Bramble, Pasciak and Xu
(1990): it also moves each cell of every coarser level, by its own residual over its own diagonal.

Shapes are for m plans of n columns. Indices are cast to `np.uint64` to spare Numba's test for
negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._numeric.arrays import Floats
from kernels._numeric.jit import kernel, ordered_kernel
from kernels._transport.geometry.problem import Stack
from kernels._transport.scaling.matrix import GibbsMatrix


class Hessian(NamedTuple):
    """H for each of the m plans, and its preconditioner. Arrays over columns have shape (m, n)."""

    stack: Stack
    K: GibbsMatrix
    u: Floats
    v: Floats
    damped_sums: Floats  # the column sums plus the damping
    parents: NDArray[np.uint32]  # as in `ClusterTree.parents`
    inverse_diagonal: Floats  # (m, cells of all levels) of the Hessian on each level
    is_barycenter: bool  # if so, steps must have a weighted mean of 0 over the measures


@ordered_kernel
def fill_preconditioner(H: Hessian, damping: Floats) -> None:
    """Compute `H.inverse_diagonal`, for the cells of all levels.

    A cell's diagonal is the mass that would cross its border if its scalings all rose, plus
    damping.
    """
    K, p, root, n = H.K, H.stack.p, H.parents.size, H.v.shape[1]
    cells, shares = np.empty(n, np.uint32), np.empty(n)
    for measure in range(len(H.v)):
        diagonal, v = H.inverse_diagonal[measure], H.v[measure]
        for cell in range(root + 1):
            diagonal[cell] = damping[measure, cell] if cell < n else 0.0
        for cell in range(root):
            diagonal[H.parents[cell]] += diagonal[cell]
        for r in range(H.stack.starts[measure], H.stack.starts[measure + 1]):
            count, factor = np.uint64(0), H.u[r] / p[r]
            for k in range(K.indptr[r], K.indptr[r + 1]):
                cells[count], shares[count] = K.indices[k], factor * K.values[k] * v[K.indices[k]]
                count += np.uint64(1)
            while count > 1:  # columns are in order, so those of one parent are neighbours
                merged, last, total = np.uint64(0), H.parents[cells[0]], 0.0
                for k in range(count):
                    share, parent = shares[k], H.parents[cells[k]]
                    diagonal[cells[k]] += p[r] * share * abs(1 - share)
                    merged += np.uint64(parent != last)
                    total, last = total * (parent == last) + share, parent
                    cells[merged], shares[merged] = parent, total
                count = merged + np.uint64(1)
        for cell in range(root):
            diagonal[cell] = 1.0 / diagonal[cell]
        diagonal[root] = 0.0


@kernel
def _precondition(H: Hessian, residual: Floats, cells: Floats, out: Floats) -> None:
    """Apply the preconditioner: sum the residual up the tree, and add the cells' steps down."""
    (m, n), root, weights = residual.shape, H.parents.size, H.stack.weights
    for measure in range(m):
        own = cells[measure]
        for j in range(own.size):
            own[j] = residual[measure, j] if j < n else 0.0
        for cell in range(root):
            own[H.parents[cell]] += own[cell]
    if H.is_barycenter:  # project each cell's steps onto a weighted mean of 0
        numerator, denominator = np.zeros(root), np.zeros(root)
        for measure in range(m):
            for cell in range(root):
                numerator[cell] += (
                    weights[measure] * H.inverse_diagonal[measure, cell] * cells[measure, cell]
                )
                denominator[cell] += weights[measure] * H.inverse_diagonal[measure, cell]
        for measure in range(m):
            for cell in range(root):
                cells[measure, cell] -= numerator[cell] / denominator[cell]
    for measure in range(m):
        own, inverse_diagonal = cells[measure], H.inverse_diagonal[measure]
        own[root] = 0.0
        for back in range(root):
            at = np.uint64(root - 1 - back)
            own[at] = own[at] * inverse_diagonal[at] + own[H.parents[at]]
        for j in range(n):
            out[measure, j] = own[j]


@kernel
def _multiply(H: Hessian, direction: Floats, out: Floats) -> None:
    """Set out = H direction."""
    K, scaled = H.K, np.empty(out.shape[1])
    for measure in range(len(out)):
        own, v, given = out[measure], H.v[measure], direction[measure]
        for j in range(own.size):
            scaled[j], own[j] = v[j] * given[j], 0.0
        for r in range(H.stack.starts[measure], H.stack.starts[measure + 1]):
            first, end, mean = K.indptr[r], K.indptr[r + 1], 0.0
            for k in range(first, end):
                mean += K.values[k] * scaled[K.indices[k]]
            mean *= H.u[r] * (H.u[r] / H.stack.p[r])
            for k in range(first, end):
                own[K.indices[k]] += mean * K.values[k]
        for j in range(own.size):
            own[j] = H.damped_sums[measure, j] * given[j] - v[j] * own[j]


@kernel
def _dot(weights: Floats, a: Floats, b: Floats) -> float:
    """Return the inner product, in which each measure has its weight."""
    total = 0.0
    for measure in range(len(a)):
        own = 0.0
        for j in range(a.shape[1]):
            own += a[measure, j] * b[measure, j]
        total += weights[measure] * own
    return total


@kernel
def _combine(a: float, x: Floats, b: float, y: Floats) -> None:
    """Set x = a x + b y."""
    for measure in range(len(x)):
        for j in range(x.shape[1]):
            x[measure, j] = a * x[measure, j] + b * y[measure, j]


@kernel
def conjugate_gradients(
    H: Hessian, vectors: Floats, state: Floats, reduction: float, count: int
) -> int:
    """Make up to `count` iterations, and return how many. Fewer means that it is done.

    It is done once the residual has fallen by the factor `reduction`. `vectors` holds the solution,
    the residual and the direction, and `state` the first and the latest squared size of the
    residual. All but the residual start at 0.
    """
    weights, solution, residual, direction = H.stack.weights, vectors[0], vectors[1], vectors[2]
    cells, vector = np.empty_like(H.inverse_diagonal), np.empty_like(residual)
    for done in range(count):
        _precondition(H, residual, cells, vector)
        size = _dot(weights, residual, vector)
        if not size > reduction**2 * state[0]:  # converged, or NaN
            return done
        _combine(size / state[1] if state[1] else 0.0, direction, 1.0, vector)
        state[0], state[1] = state[0] or size, size
        _multiply(H, direction, vector)
        curvature = _dot(weights, direction, vector)
        if not curvature > 0:  # H is positive definite, so this is rounding error or NaN
            return done
        _combine(1.0, solution, size / curvature, direction)
        _combine(1.0, residual, -size / curvature, vector)
    return count
