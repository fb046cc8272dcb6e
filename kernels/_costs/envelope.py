"""On each node of a tree, a surface above the potentials, by which a search rules the node out.

The potentials' maximum alone would be loose by their slope times the node's size.
"""

from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats
from kernels._costs.tree import Nodes
from kernels._jit import inlined, ordered_kernel
from kernels._simd import larger

_SAMPLES = 12  # at least, of a node's points, to fit to
_FLAT = 1e-150


class Envelope(NamedTuple):
    """With z = y - centre, g(y) <= top + slopes . z - bends . z^2, plus |z|^2 for the squared cost.

    The squared cost less |z|^2 is linear in z, and the Euclidean cost is above its tangent plane.
    So c - g is above a convex parabola along each axis, however the optimal map stretches.
    """

    top: Floats  # (nodes,)
    slopes: Floats  # (nodes, d)
    bends: Floats  # (nodes, d) positive


@inlined
def _regress(terms: Floats, rest: Floats, count: int, scale: float, most: float) -> float:
    """Take a least-squares multiple of the terms off the rest, and return it."""
    mean = product = square = 0.0
    for k in range(count):
        mean += terms[k]
    mean /= count
    for k in range(count):
        product += (terms[k] - mean) * rest[k]
        square += (terms[k] - mean) ** 2
    step = min(product / square, most)
    if not (square > 1e-2 * scale**2 > 0 and np.isfinite(step)):
        return 0.0
    for k in range(count):
        rest[k] -= step * terms[k]
    return step


@ordered_kernel
def fit(
    points: Floats, nodes: Nodes, g: Floats, squared: bool, slack: float, out: Envelope
) -> None:
    """By one round of least squares, axis by axis, from the parent's surface.

    `slack` is the share of a bound's terms that covers its rounding.
    """
    (top, slopes, bends), d, curve = out, points.shape[1], 1.0 * squared
    offsets, terms, rest = (
        np.empty((d, 2 * _SAMPLES)),
        np.empty(2 * _SAMPLES),
        np.empty(2 * _SAMPLES),
    )
    slopes[0], bends[0] = 0.0, _FLAT
    for node in range(top.size):
        start, stop, count = nodes.start[node], nodes.stop[node], 0
        for j in range(start, stop, max((stop - start) // _SAMPLES, 1) | 1):
            value = g[j] - g[start]
            for axis in range(d):
                offsets[axis, count] = z = points[j, axis] - nodes.centre[node, axis]
                value -= z * (slopes[node, axis] + (curve - bends[node, axis]) * z)
            rest[count], count = value, count + 1
        for axis in range(d):
            for k in range(count):
                terms[k] = offsets[axis, k]
            slopes[node, axis] += _regress(terms, rest, count, nodes.half[node, axis], np.inf)
        reach = 0.0
        for axis in range(d):
            half = nodes.half[node, axis]
            if squared:
                for k in range(count):
                    terms[k] = offsets[axis, k] ** 2
                step = _regress(terms, rest, count, half**2, bends[node, axis])
                bends[node, axis] = max(bends[node, axis] - step, _FLAT)
            steepest = abs(slopes[node, axis]) + (
                half * (1 + bends[node, axis]) if squared else 1.0
            )
            reach += half * steepest
        highest, size = -np.inf, 0.0
        for j in range(np.uint64(start), np.uint64(stop)):
            value = g[j]
            for axis in range(d):
                z = points[j, axis] - nodes.centre[node, axis]
                value -= z * (slopes[node, axis] + (curve - bends[node, axis]) * z)
            highest, size = larger(highest, value), larger(size, abs(g[j]))
        top[node] = highest + slack * (size + reach)
        first = nodes.child[node]
        for child in range(first, first + 2 * (first > 0)):
            for axis in range(d):
                moved = nodes.centre[child, axis] - nodes.centre[node, axis]
                slopes[child, axis] = slopes[node, axis] + 2 * (curve - bends[node, axis]) * moved
                bends[child, axis] = bends[node, axis]
