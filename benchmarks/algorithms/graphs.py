"""These algorithms find spanning trees and cliques."""

import math

import numpy as np
from numpy.random import Generator

from .algorithm import algorithm, sizes
from .sorting import merge_order


@algorithm("n**2 * log(n)", n=(sizes(6, 600), 2, 1))
def kruskal(random: Generator, n: int) -> float:
    """Count the comparisons and union-find steps of Kruskal's algorithm on a complete graph.

    Sorting the randomly weighted edges dominates (Cormen et al., "Minimum Spanning Trees").
    """
    edges = np.column_stack(np.triu_indices(n, 1))
    order, steps = merge_order(random.random(len(edges)))
    parent, components = list(range(n)), n
    for edge in order:
        roots = []
        for vertex in edges[edge].tolist():
            steps += 1
            while parent[vertex] != vertex:
                parent[vertex] = parent[parent[vertex]]
                vertex = parent[vertex]
                steps += 1
            roots.append(vertex)
        if roots[0] != roots[1]:
            parent[roots[0]] = roots[1]
            components -= 1
        if components == 1:
            break
    return steps


@algorithm("3**(n/3)", n=(list(range(8, 28, 2)), math.inf, 0))
def bron_kerbosch(random: Generator, n: int) -> float:
    """Count the calls of Bron–Kerbosch with pivoting on a complete multipartite graph.

    The parts have three vertices, but for a remainder, as in the Moon–Moser graphs that attain the
    bound of Tomita, Tanaka and Takahashi (2006).
    """
    part = random.permutation(n) // 3
    neighbours = [set(np.flatnonzero(part != own).tolist()) for own in part]

    def extend(candidates: set[int], excluded: set[int]) -> int:
        """Visit every maximal extension of the current clique, and return the number of calls."""
        calls = 1
        if candidates:
            pivot = max(candidates | excluded, key=lambda v: len(candidates & neighbours[v]))
            for vertex in candidates - neighbours[pivot]:
                calls += extend(candidates & neighbours[vertex], excluded & neighbours[vertex])
                candidates.remove(vertex)
                excluded.add(vertex)
        return calls

    return extend(set(range(n)), set())


ALGORITHMS = [kruskal, bron_kerbosch]
