"""Transport problems of many kinds, easy and hard. Each is a function of n and a generator."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from studies.transport import mnist_pair

Arrays = tuple[Any, Any, Any]
FAMILIES: dict[str, Callable[[int, Generator], Arrays]] = {}


def make(name: str, n: int, seed: int = 0) -> Arrays:
    """p, q and C, with unit mass."""
    p, q, C = FAMILIES[name](n, np.random.default_rng([n, seed]))
    return p / p.sum(), q / q.sum(), np.ascontiguousarray(C, np.float64)


def _family(name: str) -> Callable[[Callable[[int, Generator], Arrays]], Any]:
    return lambda function: FAMILIES.setdefault(name, function)


def _even(C: Any) -> Arrays:
    return np.ones(C.shape[0]), np.ones(C.shape[1]), C


def _uneven(C: Any, random: Generator) -> Arrays:
    return random.random(C.shape[0]), random.random(C.shape[1]), C


def _distances(n: int, random: Generator, dimension: int = 2, k: int | None = None) -> Any:
    return cdist(random.random((n, dimension)), random.random((k or n, dimension)))


def _images(n: int, random: Generator, metric: Any) -> Arrays:
    pair = mnist_pair(round(n**0.5) ** 2, int(random.integers(1000)), metric=metric)
    return pair.p, pair.q, pair.C


FAMILIES |= {
    "MNIST": lambda n, r: _images(n, r, "euclidean"),
    "MNIST, squared": lambda n, r: _images(n, r, "squared"),
    "random costs": lambda n, r: _uneven(r.random((n, n)), r),
    "assignment": lambda n, r: _even(r.random((n, n))),
    "assignment, ten integer costs": lambda n, r: _even(r.integers(1, 11, (n, n))),
    "0/1 costs": lambda n, r: _uneven(1 - np.eye(n), r),
    "heavy tails": lambda n, r: _even(r.lognormal(0, 3, (n, n))),
    "negative costs": lambda n, r: _even(-r.normal(size=(n, 5)) @ r.normal(size=(5, n))),
    "plane": lambda n, r: _even(_distances(n, r)),
    "plane, squared": lambda n, r: _uneven(_distances(n, r) ** 2, r),
    "concave power": lambda n, r: _uneven(_distances(n, r) ** 0.3, r),
    "eighth power": lambda n, r: _even(_distances(n, r) ** 8),
    "1-D": lambda n, r: _uneven(_distances(n, r, 1), r),
    "1-D, squared": lambda n, r: _uneven(_distances(n, r, 1) ** 2, r),
    "100 dimensions": lambda n, r: _even(_distances(n, r, 100) ** 2),
    "few rows": lambda n, r: _uneven(_distances(max(n // 50, 2), r, k=n) ** 2, r),
    "few columns": lambda n, r: _uneven(_distances(n, r, k=max(n // 50, 2)) ** 2, r),
}


@_family("shifted clouds")
def _shifted(n: int, random: Generator) -> Arrays:
    x, y = random.normal(size=(2, n, 2))
    return _even(cdist(x, 3 + y * [0.5, 2], "sqeuclidean"))


@_family("big M")
def _big_m(n: int, random: Generator) -> Arrays:
    C = np.where(random.random((n, n)) < 0.5, 1e6, random.random((n, n)))
    C[-1] = 1e6
    return _even(C)


@_family("persistence diagrams")
def _diagrams(n: int, random: Generator) -> Arrays:
    """They share one long bar, and any bar may go to the diagonal."""
    births, lengths = random.random((2, n - 1)), random.exponential(0.1, (2, n - 1))
    lengths[:, 0] = 1000 - births[:, 0]
    C = np.zeros((n, n))
    C[:-1, :-1] = cdist(*np.stack([births, births + lengths], axis=2), "chebyshev") ** 2
    C[:-1, -1], C[-1, :-1] = (lengths / 2) ** 2
    masses = np.r_[np.ones(n - 1), n - 1]
    return masses, masses, C


@_family("nearly equal measures")
def _nearly_equal(n: int, random: Generator) -> Arrays:
    x = random.normal(size=(n, 2))
    return np.ones(n), 1 + 2e-5 * random.uniform(-1, 1, n), cdist(x, x)


@_family("clusters")
def _clusters(n: int, random: Generator) -> Arrays:
    centres = 100 * random.random((6, 2))
    x, y = centres[random.integers(6, size=(2, n))] + random.normal(size=(2, n, 2))
    return _even(cdist(x, y, "sqeuclidean"))


@_family("outliers")
def _outliers(n: int, random: Generator) -> Arrays:
    x, y = random.random((2, n, 2))
    x[0] = y[0] = 1e4
    return _even(cdist(x, y, "sqeuclidean"))


@_family("graph distances")
def _graph(n: int, random: Generator) -> Arrays:
    links = (random.random((n, n)) < 1 / n) | np.eye(n, k=1, dtype=bool)
    return _uneven(csgraph.shortest_path(links, directed=False, unweighted=True), random)


@_family("peaked masses")
def _peaked(n: int, random: Generator) -> Arrays:
    p, q = np.exp(8 * random.normal(size=(2, n)))
    return p, q, _distances(n, random) ** 2


@_family("Gaussians on a line")
def _gaussians(n: int, random: Generator) -> Arrays:
    x = np.linspace(-5, 5, n)
    p, q = np.exp(-(((x - random.uniform(-3, 3, (2, 1))) / [[0.5], [0.8]]) ** 2) / 2)
    return p, q, (x[:, None] - x) ** 2
