"""Whether an iteration of the clustering costs time in proportion to the points."""

from functools import partial

import kernels
from benchmarks.timing import INSTANCES, header, milliseconds, ratio, row, timed
from studies.clustering import blobs


def _per_iteration(n: int, instance: int) -> float:
    seconds, result = timed(
        partial(kernels.electoral_clustering, blobs(n, instance=instance).points, 3)
    )
    return float(seconds / result.iterations)


def main() -> None:
    _per_iteration(100, 0)
    times = {n: [_per_iteration(n, i) for i in INSTANCES] for n in (1000, 10_000, 100_000)}
    header("points", "an iteration, ms", "per point, relative to 1,000")
    for n, seconds in times.items():
        row(f"{n:,}", milliseconds(seconds), ratio([s * 1000 / n for s in seconds], times[1000]))
