"""These algorithms sort, select and merge random keys."""

import heapq

import numpy as np
from numba import njit
from numpy.random import Generator

from .algorithm import algorithm, sizes


@njit
def merge_order(keys: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the order that bottom-up merge sort finds, and the number of its comparisons."""
    n = len(keys)
    order, merged = np.arange(n), np.arange(n)
    comparisons, width = 0, 1
    while width < n:
        for start in range(0, n, 2 * width):
            middle, end = min(start + width, n), min(start + 2 * width, n)
            left, right = start, middle
            for place in range(start, end):
                from_left = left < middle
                if from_left and right < end:
                    comparisons += 1
                    from_left = keys[order[left]] <= keys[order[right]]
                if from_left:
                    merged[place] = order[left]
                    left += 1
                else:
                    merged[place] = order[right]
                    right += 1
        order, merged = merged, order
        width *= 2
    return order, comparisons


@algorithm("n * log(n)", n=(sizes(10, 100_000), 1, 1))
def merge_sort(random: Generator, n: int) -> float:
    """Count the comparisons of bottom-up merge sort (Knuth vol. 3, section 5.2.4)."""
    return merge_order(random.random(n))[1]


@algorithm("n * log(n)**2", n=(sizes(16, 8192), 1, 2))
def merge_exchange(random: Generator, n: int) -> float:
    """Count the comparators of Batcher's merge exchange sort (Knuth vol. 3, section 5.2.2)."""
    keys = random.random(n)
    top = 1 << (n - 1).bit_length() >> 1
    comparators, p = 0, top
    while p:
        q, r, distance = top, 0, p
        while distance:
            low = np.flatnonzero(np.arange(n - distance) & p == r)
            first, second = keys[low], keys[low + distance]
            keys[low], keys[low + distance] = np.minimum(first, second), np.maximum(first, second)
            comparators += len(low)
            distance, q, r = q - p, q // 2, p
        p //= 2
    assert np.all(keys[:-1] <= keys[1:])
    return comparators


@njit
def _shellsort(keys: np.ndarray, increment: int) -> int:
    """Sort in place, halving the increment after each pass, and return the number of moves."""
    moves = 0
    while increment:
        for start in range(increment, len(keys)):
            key, place = keys[start], start
            while place >= increment and keys[place - increment] > key:
                keys[place] = keys[place - increment]
                place -= increment
                moves += 1
            keys[place] = key
        increment //= 2
    return moves


@algorithm("n**1.5", n=(sizes(64, 32_768), 1.5, 0))
def shellsort(random: Generator, n: int) -> float:
    """Count the moves of Shellsort with powers of two as increments (Knuth vol. 3, 5.2.1)."""
    return _shellsort(random.random(n), 1 << (n - 1).bit_length() >> 1)


@algorithm("n", n=(sizes(20, 200_000), 1, 0))
def quickselect(random: Generator, n: int) -> float:
    """Count the comparisons of Hoare's FIND for the median (Knuth vol. 3, section 5.2.2)."""
    keys, rank, comparisons = random.permutation(n), n // 2, 0
    while True:
        pivot, rest = keys[0], keys[1:]
        comparisons += len(rest)
        below = rest < pivot
        smaller = int(below.sum())
        if rank == smaller:
            return comparisons
        if rank < smaller:
            keys = rest[below]
        else:
            keys, rank = rest[~below], rank - smaller - 1


@algorithm("n * log(k)", n=(sizes(200, 10_000, 6), 1, 0), k=([3, 8, 20, 50, 128], 0, 1))
def multiway_merge(random: Generator, n: int, k: int) -> float:
    """Count the comparisons as a heap merges n keys in k runs (Knuth vol. 3, section 5.4.1)."""
    comparisons = 0

    class Key(float):
        """A key counts the comparisons that it takes part in."""

        def __lt__(self, other: float) -> bool:
            """Compare two keys, and count it."""
            nonlocal comparisons
            comparisons += 1
            return float.__lt__(self, other)

    runs = [map(Key, np.sort(run).tolist()) for run in np.array_split(random.random(n), k)]
    for _ in heapq.merge(*runs):
        pass
    return comparisons


ALGORITHMS = [merge_sort, merge_exchange, shellsort, quickselect, multiway_merge]
