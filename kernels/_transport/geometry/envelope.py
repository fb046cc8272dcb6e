"""A paraboloid above the potentials g on each node of a k-d tree, by which a search prunes it.

A search for the least c(x, y) - g(y) needs a lower bound on it over a node's box. The maximum of g
alone would be loose by the slope of g times the size of the box, so a surface is fitted instead.
Here c is the cost from a query point x to the tree's points y, and d is their dimension.

Indices are cast to `np.uint64` to spare Numba's test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from kernels._numeric.arrays import Floats
from kernels._numeric.jit import inlined, ordered_kernel
from kernels._numeric.simd import larger
from kernels._transport.geometry.kd_tree import Nodes

_SAMPLES = 12  # of a node's points, at least, to fit to; more would fit closer and take longer
_FLAT = 1e-150  # the least bend, since a search divides by it
_LEAST_VARIATION = 1e-2  # of the node's size, squared: terms that vary less are not regressed on


class Envelope(NamedTuple):
    """On each node, with z = y - centre, g(y) <= top + slopes . z - bends . z^2 + curvature |z|^2.

    The cost is above its tangent plane at the centre plus curvature |z|^2, where the curvature is
    the metric's. So c - g is above a convex parabola along each axis, however the optimal map
    stretches.
    """

    top: Floats  # (nodes,)
    slopes: Floats  # (nodes, d)
    bends: Floats  # (nodes, d) positive


@inlined
def _regress(terms: Floats, residuals: Floats, count: int, scale: float, max_step: float) -> float:
    """Take a least-squares multiple of the terms off the residuals, and return the multiplier.

    Only the first `count` of each array are used. The multiplier is at most `max_step`. It is 0
    where the terms hardly vary beside `scale`, or where it would be infinite or NaN.
    """
    mean = product = square = 0.0
    for k in range(count):
        mean += terms[k]
    mean /= count
    for k in range(count):
        product += (terms[k] - mean) * residuals[k]
        square += (terms[k] - mean) ** 2
    step = min(product / square, max_step)
    if not (square > _LEAST_VARIATION * scale**2 > 0 and np.isfinite(step)):
        return 0.0
    for k in range(count):
        residuals[k] -= step * terms[k]
    return step


@ordered_kernel
def fit_envelope(
    points: Floats, nodes: Nodes, g: Floats, curvature: float, rounding: float, out: Envelope
) -> None:
    """Fill `out` with the envelope of g on every node.

    A node starts from its parent's surface, and makes one round of least squares, axis by axis, on
    a sample of its points. The surface is then raised above all of them, so a poor fit costs only
    time. `rounding` is the share of a bound's terms that covers its rounding error.
    """
    (top, slopes, bends), d = out, points.shape[1]
    offsets = np.empty((d, 2 * _SAMPLES))
    terms, residuals = np.empty(2 * _SAMPLES), np.empty(2 * _SAMPLES)
    slopes[0], bends[0] = 0.0, _FLAT
    for node in range(top.size):
        start, stop, count = nodes.start[node], nodes.stop[node], 0
        for j in range(start, stop, max((stop - start) // _SAMPLES, 1) | 1):
            value = g[j] - g[start]
            for axis in range(d):
                offsets[axis, count] = z = points[j, axis] - nodes.centre[node, axis]
                value -= z * (slopes[node, axis] + (curvature - bends[node, axis]) * z)
            residuals[count], count = value, count + 1
        for axis in range(d):
            for k in range(count):
                terms[k] = offsets[axis, k]
            slopes[node, axis] += _regress(terms, residuals, count, nodes.half[node, axis], np.inf)
        variation = 0.0
        for axis in range(d):
            half = nodes.half[node, axis]
            if curvature:
                for k in range(count):
                    terms[k] = offsets[axis, k] ** 2
                step = _regress(terms, residuals, count, half**2, bends[node, axis])
                bends[node, axis] = max(bends[node, axis] - step, _FLAT)
            cost_slope = half * (1 + bends[node, axis]) if curvature else 1.0
            variation += half * (abs(slopes[node, axis]) + cost_slope)
        highest, size = -np.inf, 0.0
        for j in range(np.uint64(start), np.uint64(stop)):
            value = g[j]
            for axis in range(d):
                z = points[j, axis] - nodes.centre[node, axis]
                value -= z * (slopes[node, axis] + (curvature - bends[node, axis]) * z)
            highest, size = larger(highest, value), larger(size, abs(g[j]))
        top[node] = highest + rounding * (size + variation)
        first = nodes.child[node]
        for child in range(first, first + 2 if first else 0):  # each starts from this surface
            for axis in range(d):
                moved = nodes.centre[child, axis] - nodes.centre[node, axis]
                bends[child, axis] = bend = bends[node, axis]
                slopes[child, axis] = slopes[node, axis] + 2 * (curvature - bend) * moved
