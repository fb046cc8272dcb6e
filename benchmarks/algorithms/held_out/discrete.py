"""These algorithms work on keys, strings, integers, graphs and formulas."""

import math

import numpy as np
from numba import njit
from numpy.random import Generator

from ..algorithm import algorithm, sizes


@njit
def _stooge_sort(keys: np.ndarray, low: int, high: int) -> int:
    """Sort the keys from low to high inclusive, and return the number of comparisons."""
    if keys[low] > keys[high]:
        keys[low], keys[high] = keys[high], keys[low]
    third = (high - low + 1) // 3
    if third == 0:
        return 1
    comparisons = 1 + _stooge_sort(keys, low, high - third)
    comparisons += _stooge_sort(keys, low + third, high)
    return comparisons + _stooge_sort(keys, low, high - third)


@algorithm("n**(log(3) / log(1.5))", n=(sizes(4, 400), math.log(3, 1.5), 0))
def stooge_sort(random: Generator, n: int) -> float:
    """Count the comparisons of Stooge sort (the master theorem, for T(n) = 3 T(2n/3) + 1)."""
    return _stooge_sort(random.random(n), 0, n - 1)


@njit
def _search_tree(keys: np.ndarray, queries: np.ndarray) -> int:
    """Insert the keys in a binary search tree, and return the comparisons of the queries."""
    children = np.zeros(2 * len(keys), np.int64)  # The root, 0, is no node's child.
    for new in range(1, len(keys)):
        link = int(keys[new] > keys[0])
        while children[link]:
            link = 2 * children[link] + int(keys[new] > keys[children[link]])
        children[link] = new
    comparisons = 0
    for query in queries:
        node = 0
        while True:
            comparisons += 1
            node = children[2 * node + int(query > keys[node])]
            if node == 0:
                break
    return comparisons


@algorithm("m * log(n)", n=(sizes(16, 50_000, 6), 0, 1), m=(sizes(10, 10_000, 5), 1, 0))
def tree_search(random: Generator, n: int, m: int) -> float:
    """Count the comparisons of m misses in a random search tree (Knuth vol. 3, section 6.2.2)."""
    return _search_tree(random.random(n), random.random(m))


@algorithm("log(n)**2", n=(sizes(8, 20_000), 0, 2))
def fenwick_tree_2d(random: Generator, n: int) -> float:
    """Count the mean cells that an update and a prefix sum touch in an n × n Fenwick tree.

    Each axis contributes a logarithm (Fenwick, 1994).
    """

    def path(index: int, direction: int) -> list[int]:
        """Return the indices on the way up, for an update, or down, for a sum."""
        indices = []
        while 0 < index <= n:
            indices.append(index)
            index += direction * (index & -index)
        return indices

    tree: dict[tuple[int, int], int] = {}
    operations, touched, total = random.integers(1, n + 1, (50, 4)).tolist(), 0, 0
    for x, y, right, top in operations:
        for row in path(x, 1):
            for column in path(y, 1):
                tree[row, column] = tree.get((row, column), 0) + 1
                touched += 1
        for row in path(right, -1):
            for column in path(top, -1):
                total += tree.get((row, column), 0)
                touched += 1
    return touched / len(operations)


@algorithm("n", n=(sizes(16, 65_536), 1, 0))
def knuth_morris_pratt(random: Generator, n: int) -> float:
    """Count the comparisons that find 12 bits in a text of n (Knuth, Morris and Pratt, 1977)."""
    pattern = random.integers(2, size=12).tolist()
    string = [*pattern, -1, *random.integers(2, size=n).tolist()]
    borders, comparisons = [0], 0
    for symbol in string[1:]:
        length = borders[-1]
        comparisons += 1
        while length and symbol != string[length]:
            length = borders[length - 1]
            comparisons += 1
        borders.append(length + (symbol == string[length]))
    return comparisons


@algorithm("log(n)", n=(sizes(100, 1_000_000), 0, 1))
def modular_power(random: Generator, n: int) -> float:
    """Count the products of the binary method for an exponent near n (Knuth vol. 2, 4.6.3)."""
    modulus = 2**31 - 1
    exponent, base = int(random.integers(n, 2 * n)), int(random.integers(2, modulus))
    power, products = 1, 0
    while exponent:
        if exponent % 2:
            power = power * base % modulus
            products += 1
        exponent //= 2
        if exponent:
            base = base * base % modulus
            products += 1
    return products


@algorithm("n**3", n=(sizes(8, 800), 3, 0))
def transitive_closure(random: Generator, n: int) -> float:
    """Count the bit operations of Warshall's algorithm (1962) on a digraph of mean degree 3.

    A giant strong component makes a constant share of the rows take part.
    """
    reaches, operations = random.random((n, n)) < 3 / n, 0
    for via in range(n):
        rows = np.flatnonzero(reaches[:, via])
        reaches[rows] |= reaches[via]
        operations += n + len(rows) * n
    return operations


@algorithm("n * capacity", n=(sizes(5, 500, 6), 1, 0), capacity=(sizes(50, 10_000, 5), 1, 0))
def knapsack(random: Generator, n: int, capacity: int) -> float:
    """Count the cells that the 0-1 knapsack recursion sets (Kleinberg and Tardos, section 6.4)."""
    best = np.zeros(capacity + 1)
    cells = len(best)
    for weight, value in zip(random.integers(1, 41, n), random.random(n), strict=True):
        taken = best[:-weight] + value
        best[weight:] = np.maximum(best[weight:], taken)
        cells += len(taken)
    return cells


@algorithm("2**n", n=(list(range(6, 19)), math.inf, 0))
def model_counting(random: Generator, n: int) -> float:
    """Count the clauses tested in trying every assignment of a random 3-SAT formula.

    An assignment is dropped at its first false clause, so by the geometric distribution it takes
    fewer than eight tests on average.
    """
    assignments, tests = np.arange(2**n), 0
    for _ in range(round(4.26 * n)):
        variables = int(np.sum(1 << random.permutation(n)[:3]))
        falsifying = int(random.integers(2**n)) & variables
        tests += len(assignments)
        assignments = assignments[(assignments & variables) != falsifying]
    return tests


ALGORITHMS = [
    stooge_sort,
    tree_search,
    fenwick_tree_2d,
    knuth_morris_pratt,
    modular_power,
    transitive_closure,
    knapsack,
    model_counting,
]
