"""These algorithms search tables, game trees, groups, point sets and alignments."""

import math

import numpy as np
from numba import njit
from numpy.random import Generator

from .algorithm import algorithm, sizes


@algorithm("1", n=(sizes(16, 50_000), 0, 0))
def chained_hashing(random: Generator, n: int) -> float:
    """Count the mean probes of a successful search with chaining (Knuth vol. 3, section 6.4).

    The table's size is the least power of two that keeps the load factor at most 3/4.
    """
    slots = 8
    while n > 0.75 * slots:
        slots *= 2
    keys = random.integers(2**62, size=n).tolist()
    chains: dict[int, list[int]] = {}
    for key in keys:
        chains.setdefault(key % slots, []).append(key)
    return sum(chains[key % slots].index(key) + 1 for key in keys) / n


@algorithm("log(n)", n=(sizes(10, 100_000), 0, 1))
def binary_search(random: Generator, n: int) -> float:
    """Count the mean probes of 20 successful binary searches (Knuth vol. 3, section 6.2.1)."""
    keys = np.cumsum(random.integers(1, 10, size=n))
    targets, probes = random.choice(keys, 20), 0
    for target in targets:
        low, high = 0, n - 1
        while True:
            middle = (low + high) // 2
            probes += 1
            if keys[middle] == target:
                break
            low, high = (middle + 1, high) if keys[middle] < target else (low, middle - 1)
    return probes / len(targets)


@algorithm("((1 + sqrt(5)) / 2)**n", n=(list(range(4, 24, 2)), math.inf, 0))
def game_tree(random: Generator, n: int) -> float:
    """Count the leaves read in solving a binary game tree of depth n (Pearl, 1980).

    Leaves are wins with the critical probability, which is then the same at every depth.
    """
    critical, leaves = (math.sqrt(5) - 1) / 2, 0

    def wins(depth: int) -> bool:
        """Tell whether some move leaves the opponent in a lost position."""
        nonlocal leaves
        if depth == 0:
            leaves += 1
            return random.random() < critical
        return not wins(depth - 1) or not wins(depth - 1)

    wins(n)
    return leaves


@algorithm("sqrt(n)", n=(sizes(1000, 10_000_000), 0.5, 0))
def baby_step_giant_step(random: Generator, n: int) -> float:
    """Count the steps to a discrete logarithm modulo the first prime from n (Shanks, 1971)."""
    prime = max(n, 3)
    while any(prime % divisor == 0 for divisor in range(2, math.isqrt(prime) + 1)):
        prime += 1
    base = int(random.integers(2, prime))
    target = pow(base, int(random.integers(prime - 1)), prime)
    babies, power, steps = set(), 1, 0
    while steps * steps < prime:
        babies.add(power)
        power = power * base % prime
        steps += 1
    stride = pow(power, -1, prime)
    while target not in babies:
        target = target * stride % prime
        steps += 1
    return steps


@algorithm("log(n)**2", n=(sizes(10, 100_000), 0, 2))
def pareto_front(random: Generator, n: int) -> float:
    """Count the rounds, one a maximum, that find the maxima of uniform points in a cube.

    The law is from Bentley, Kung, Schkolnick and Thompson (1978).
    """
    points, rounds = random.random((n, 3)), 0
    while len(points):
        maximum = points[points.sum(axis=1).argmax()]
        points = points[(points > maximum).any(axis=1)]
        rounds += 1
    return rounds


@njit
def _edit_distance(first: np.ndarray, second: np.ndarray) -> tuple[int, int]:
    """Return the Levenshtein distance and the number of cells filled."""
    row = np.arange(len(second) + 1)
    cells = len(row)
    for i in range(len(first)):
        diagonal, row[0] = row[0], i + 1
        cells += 1
        for j in range(len(second)):
            best = min(diagonal + (first[i] != second[j]), row[j] + 1, row[j + 1] + 1)
            diagonal, row[j + 1] = row[j + 1], best
            cells += 1
    return row[-1], cells


@algorithm("n * m", n=(sizes(10, 3000, 6), 1, 0), m=(sizes(4, 1024, 5), 1, 0))
def edit_distance(random: Generator, n: int, m: int) -> float:
    """Count the cells filled for the distance of two DNA strings (Wagner and Fischer, 1974)."""
    return _edit_distance(random.integers(4, size=n), random.integers(4, size=m))[1]


ALGORITHMS = [
    chained_hashing,
    binary_search,
    game_tree,
    baby_step_giant_step,
    pareto_front,
    edit_distance,
]
