"""A problem's costs in either of their forms, and the memory that the second form needs.

With `matrix` they are a dense array. Without it they are a `kernels.PointCloud`, which holds only
the points and so reaches far larger sizes; such a problem is said to be "on points".
"""

import kernels
from studies._common.metrics import METRICS, MetricName
from studies._common.parameters import Floats
from studies._problems.images import pixel_positions

# Estimates for each point. Too high refuses a study that would fit; too low lets its runs die.
_BYTES_PER_POINT = 1200
_BYTES_PER_COORDINATE = 100

Costs = Floats | kernels.PointCloud


def point_costs(x: Floats, y: Floats, metric: MetricName, matrix: bool) -> Costs:
    """Return the costs between the points x, shape (n, d), and y, shape (k, d)."""
    return METRICS[metric].matrix(x, y) if matrix else kernels.PointCloud(x, y, metric)


def grid_costs(shape: tuple[int, ...], metric: MetricName, matrix: bool) -> Costs:
    """Return the costs between the cells of a grid, whose neighbours are 1 apart."""
    if not matrix:
        return kernels.Grid(shape, metric)
    return METRICS[metric].matrix(pixel_positions(shape), pixel_positions(shape))


def bytes_on_points(points: int, dimension: int = 2) -> float:
    """Estimate the memory of a run that refines down to single points, with its plan and score."""
    return points * (_BYTES_PER_POINT + _BYTES_PER_COORDINATE * dimension)
