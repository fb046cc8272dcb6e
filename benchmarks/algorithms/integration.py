"""These algorithms integrate functions and differential equations to a given accuracy."""

import cmath
import math

import numpy as np
from numba import njit
from numpy.random import Generator

from .algorithm import accuracies, algorithm, sizes


@algorithm("1 / sqrt(eps)", eps=(accuracies(1e-3, 1e-7), -0.5, 0))
def adaptive_trapezoid(random: Generator, eps: float) -> float:
    """Count the evaluations of the adaptive trapezoidal rule on an exponential over [0, 1].

    The rule is of second order (Davis and Rabinowitz, "Methods of Numerical Integration").
    """
    rate = random.uniform(1, 4)
    panels, evaluations = [(0.0, 1.0, 1.0, math.exp(rate))], 2
    while panels:
        start, end, first, last = panels.pop()
        middle = (start + end) / 2
        value = math.exp(rate * middle)
        evaluations += 1
        if abs(first - 2 * value + last) / 12 > eps:  # Richardson's error per unit of length.
            panels += [(start, middle, first, value), (middle, end, value, last)]
    return evaluations


@njit
def _euler(state: complex, frequency: float, t: float, steps: int) -> complex:
    """Return the state of a harmonic oscillator after Euler steps up to time t."""
    for _ in range(steps):
        state += 1j * frequency * t / steps * state
    return state


@algorithm("t**2 / eps", t=(sizes(1, 32, 6), 2, 0), eps=(accuracies(1e-1, 1e-3, 5), -1, 0))
def explicit_euler(random: Generator, t: float, eps: float) -> float:
    """Count Euler steps on an oscillator, halving the step until the error at time t is eps.

    The method is of first order, and here its local errors add up without being amplified (Hairer,
    Nørsett and Wanner, "Solving Ordinary Differential Equations I").
    """
    start, frequency = cmath.exp(2j * math.pi * random.random()), random.uniform(1, 2)
    exact = start * cmath.exp(1j * frequency * t)
    total = steps = math.ceil(t)
    while abs(_euler(start, frequency, float(t), steps) - exact) > eps:
        steps *= 2
        total += steps
    return total


@algorithm("d / eps**2", d=(sizes(2, 64, 6), 1, 0), eps=(accuracies(2e-1, 7e-3, 5), -2, 0))
def monte_carlo(random: Generator, d: int, eps: float) -> float:
    """Count the samples that average |x|² / 2 over [0, 2]^d to a standard error of eps.

    The variance is proportional to d, and the stopping rule is that of Chow and Robbins (1965),
    tried after each batch.
    """
    samples, total, squares = 0, 0.0, 0.0
    while True:
        values = np.sum(random.uniform(0, 2, (max(10, samples // 50), d)) ** 2, axis=1) / 2
        samples += len(values)
        total += values.sum()
        squares += np.sum(values**2)
        variance = (squares - total**2 / samples) / (samples - 1)
        if variance / samples <= eps**2:
            return samples


ALGORITHMS = [adaptive_trapezoid, explicit_euler, monte_carlo]
