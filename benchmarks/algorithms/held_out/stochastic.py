"""These algorithms run random processes until something happens."""

import math

import numpy as np
from numba import njit
from numpy.random import Generator

from ..algorithm import accuracies, algorithm, sizes


@algorithm("n * log(n)", n=(sizes(16, 8192), 1, 1))
def random_graph_process(random: Generator, n: int) -> float:
    """Count the random edges that it takes to connect n vertices (Erdős and Rényi, 1959)."""
    parent, components, edges = list(range(n)), n, 0

    def find(vertex: int) -> int:
        """Return the root of a vertex's component, halving the path to it."""
        while parent[vertex] != vertex:
            parent[vertex] = parent[parent[vertex]]
            vertex = parent[vertex]
        return vertex

    while True:
        for first, second in random.integers(n, size=(n, 2)).tolist():
            edges += 1
            first, second = find(first), find(second)
            components -= first != second
            parent[first] = second
            if components == 1:
                return edges


@njit
def _cover(random: Generator, side: int) -> int:
    """Return the length of a walk that visits every vertex of a square torus."""
    seen = np.zeros((side, side), np.bool_)
    x, y, length, unseen = 0, 0, 0, side * side
    while unseen:
        unseen -= not seen[x, y]
        seen[x, y] = True
        move = int(4 * random.random())
        x = (x + (move == 0) - (move == 1)) % side
        y = (y + (move == 2) - (move == 3)) % side
        length += 1
    return length


@algorithm("n * log(n)**2", n=([int(side) ** 2 for side in sizes(5, 200)], 1, 2))
def torus_cover(random: Generator, n: int) -> float:
    """Count the steps of a random walk that covers a square torus of about n vertices.

    The law is from Dembo, Peres, Rosen and Zeitouni (2004).
    """
    return _cover(random, round(math.sqrt(n)))


@algorithm("n**2", n=(sizes(4, 2048), 2, 0))
def gamblers_ruin(random: Generator, n: int) -> float:
    """Count the fair bets until one of two players with n coins is ruined (Feller vol. 1, XIV)."""
    lead, bets = 0, 0
    while True:
        path = lead + np.cumsum(2 * random.integers(2, size=8192) - 1)
        ruined = np.flatnonzero(np.abs(path) >= n)
        if len(ruined):
            return bets + int(ruined[0]) + 1
        lead, bets = int(path[-1]), bets + len(path)


@algorithm("log(1/eps)", eps=(accuracies(1e-2, 1e-8), 0, 1))
def walk_on_spheres(random: Generator, eps: float) -> float:
    """Count the mean jumps of 20 walks to within eps of a square's boundary (Muller, 1956)."""
    walks, jumps = random.spawn(20), 0
    for walk in walks:
        x = y = 0.5
        while True:
            radius, angle = min(x, y, 1 - x, 1 - y), 2 * math.pi * walk.random()
            x, y = x + radius * math.cos(angle), y + radius * math.sin(angle)
            jumps += 1
            if min(x, y, 1 - x, 1 - y) <= eps:
                break
    return jumps / len(walks)


@algorithm("n / eps**2", n=(sizes(2, 200, 6), 1, 0), eps=(accuracies(0.3, 0.02, 5), -2, 0))
def stopping_rule(random: Generator, n: int, eps: float) -> float:
    """Count the samples that estimate a chance of one in n to a relative error of eps.

    This is the stopping rule of Dagum, Karp, Luby and Ross (2000), at a confidence of 95%.
    """
    needed = math.ceil(1 + (1 + eps) * 4 * (math.e - 2) * math.log(2 / 0.05) / eps**2)
    samples, batch = 0, 16_384
    while True:
        hits = np.flatnonzero(random.random(batch) < 1 / n)
        if len(hits) >= needed:
            return samples + int(hits[needed - 1]) + 1
        samples, needed = samples + batch, needed - len(hits)


ALGORITHMS = [random_graph_process, torus_cover, gamblers_ruin, walk_on_spheres, stopping_rule]
