"""An algorithm that counts its own operations, together with the law that they follow."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Algorithm:
    """An instrumented algorithm comes with sizes to run it at and the tight law of its mean count.

    Attributes:
        name: It identifies the algorithm, and takes part in the seed.
        count: `count(random, **sizes)` runs the algorithm on an input drawn from `random`.
        grid: These are each variable's values. An accuracy, `eps`, goes from coarse to fine.
        claim: This is the law as a Python expression, such as "kappa * log(1/eps)".
        growth: Each variable has its power and the power of its logarithm. 1/eps**2 has the
            power -2, and an exponential has `math.inf`.
    """

    name: str
    count: Callable[..., float]
    grid: dict[str, list[float]]
    claim: str
    growth: dict[str, tuple[float, int]]

    def measure(self, instance: int, **sizes: float) -> float:
        """Return the count on one seeded input.

        Inputs of different sizes are independent. The seed leaves out `eps`, so that an instance
        is the same problem solved to each accuracy. Whole numbers reach `count` as `int`.
        """
        sizes = {name: int(size) if size % 1 == 0 else size for name, size in sizes.items()}
        shape = [(name, float(size)) for name, size in sorted(sizes.items()) if name != "eps"]
        random = np.random.default_rng([instance, zlib.crc32(f"{self.name}{shape}".encode())])
        return float(self.count(random, **sizes))


def algorithm(
    claim: str, **variables: tuple[list[float], float, int]
) -> Callable[[Callable[..., float]], Algorithm]:
    """Make a counting function an `Algorithm`, given each variable's (values, power, log power)."""

    def build(count: Callable[..., float]) -> Algorithm:
        """Name the algorithm after its function."""
        grid = {name: values for name, (values, _, _) in variables.items()}
        growth = {name: (power, logs) for name, (_, power, logs) in variables.items()}
        return Algorithm(count.__name__, count, grid, claim, growth)

    return build


def sizes(first: int, last: int, number: int = 10) -> list[float]:
    """Return geometrically spaced whole numbers from `first` to `last`."""
    return sorted({round(float(size)) for size in np.geomspace(first, last, number)})


def accuracies(coarse: float, fine: float, number: int = 10) -> list[float]:
    """Return geometrically spaced accuracies, rounded to two significant digits."""
    return [float(f"{eps:.2g}") for eps in np.geomspace(coarse, fine, number)]
