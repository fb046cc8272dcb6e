"""Sums that lose nothing to cancellation."""

from kernels._arrays import Floats, read_only
from kernels._jit import ordered_kernel

# A plan's marginals hold to this share of each mass. Masses are taken to be no more exact, so that
# 0.1 and 0.2 can go to 0.3 without a crumb that must take a forbidden way.
ROUNDING = 2.0**-49


@ordered_kernel
def two_sum(a: float, b: float) -> tuple[float, float]:
    """The rounded sum, and exactly what that lacks."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@ordered_kernel
def weighted_sum(weights: Floats, values: Floats) -> tuple[float, float]:
    """With only the products rounded; and the sum of their sizes."""
    total = errors = size = 0.0
    for i in range(values.size):
        if weights[i]:
            total, error = two_sum(total, weights[i] * values[i])
            errors, size = errors + error, size + abs(weights[i] * values[i])
    return total + errors, size


@ordered_kernel
def _total(values: Floats) -> float:
    total = errors = 0.0
    for i in range(values.size):
        total, error = two_sum(total, values[i])
        errors += error
    return total + errors


def total(values: Floats) -> float:
    return _total(read_only(values))
