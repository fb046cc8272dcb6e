"""Feasibility repair on points: makes a sparse plan meet its marginals, and keeps it sparse.

The rank-one correction of ordinary rounding would send mass across the whole domain. Here what the
rows and columns lack, their residuals, is matched first along the plan's own entries. The rest is
matched bottom-up in the columns' k-d tree, so that mass moves within the smallest box that it can.
In that tree a row stands at its home, the column to which it sends the most.

Indices are cast to `np.uint64` to spare Numba's test for negative ones.
"""

import numpy as np

from kernels._numeric.arrays import Floats, Integers
from kernels._numeric.jit import ordered_kernel
from kernels._numeric.summation import two_sum
from kernels._transport.geometry.coo_plan import MASS_ROUNDING, CooPlan, empty_plan


@ordered_kernel
def _fill(
    plan: CooPlan, row_residuals: Floats, column_residuals: Floats, homes: Integers
) -> Floats:
    """Return the entries' masses after each has taken what both its row and its column lack.

    It also lowers the residuals, and sets the homes.
    """
    masses, heaviest = plan.masses.copy(), np.zeros(homes.size)
    for k in range(masses.size):
        i, j = np.uint64(plan.rows[k]), np.uint64(plan.columns[k])
        if masses[k] > heaviest[i]:
            heaviest[i], homes[i] = masses[k], j
        amount = min(row_residuals[i], column_residuals[j])
        masses[k] += amount
        row_residuals[i] -= amount
        column_residuals[j] -= amount
    return masses


@ordered_kernel
def _match(
    points: Integers,
    positions: Integers,
    residuals: Floats,
    rows: int,
    separations: Floats,
    out: CooPlan,
) -> int:
    """Match the residuals in the tree. Write the new entries to `out`, and return their number.

    `points` lists those with a residual: numbers below `rows` are rows, and the others columns.
    They come sorted by `positions`: a column's own number, or a row's home. The stack holds one run
    of unmatched points, all rows or all columns, for each open node of the tree.
    """
    stack, runs = np.empty(points.size, np.int64), np.empty(points.size + 1, np.int64)
    run_separations, errors = np.empty(points.size + 1), np.zeros(residuals.size)
    used = height = count = 0
    for at in range(points.size + 1):
        separation = np.inf if at == points.size or not at else 0.0
        if separation == 0:
            for j in range(positions[at - 1], positions[at]):
                separation = max(separation, separations[j])
        # Close the nodes that end here. Each merges two runs, and matches across their border.
        while count > 1 and run_separations[count - 1] <= separation:
            count -= 1
            left = right = runs[count]
            while left > runs[count - 1] and right < height:
                a, b = stack[left - 1], stack[right]
                if (a < rows) == (b < rows):
                    break
                amount = min(residuals[a], residuals[b])
                out.rows[used], out.columns[used] = min(a, b), max(a, b) - rows
                out.masses[used], used = amount, used + 1
                for point in a, b:
                    rest, error = two_sum(residuals[point], -amount)
                    residuals[point], errors[point] = two_sum(rest, error + errors[point])
                    residuals[point] *= rest > 0  # a point that is used up keeps no error
                left, right = left - (residuals[a] <= 0), right + (residuals[b] <= 0)
            if left < right:
                for moved in range(height - right):
                    stack[left + moved] = stack[right + moved]
                height -= right - left
        if at < points.size:
            stack[height], runs[count], run_separations[count] = points[at], height, separation
            height, count = height + 1, count + 1
    return used


def complete_by_neighbours(plan: CooPlan, p: Floats, q: Floats, separations: Floats) -> CooPlan:
    """Return a plan near the given one with row sums p and column sums q.

    `separations` describes the k-d tree of the columns.
    """
    plan, negligible = plan.scale_down(p, q), 2 * MASS_ROUNDING * np.concatenate([p, q])
    residuals = plan.residuals(p, q)
    residuals[residuals <= negligible] = 0
    homes = np.arange(len(p)) * len(q) // len(p)  # for rows that have no entry
    plan = plan._replace(masses=_fill(plan, residuals[: len(p)], residuals[len(p) :], homes))
    points = np.flatnonzero(residuals > negligible)
    positions = np.concatenate([homes, np.arange(len(q))])[points]
    order, added = np.argsort(positions, kind="stable"), empty_plan(len(points))
    used = _match(points[order], positions[order], residuals, len(p), separations, added)
    # The two totals differ by rounding. That may matter to a light point, but not to the heaviest.
    left = np.flatnonzero(residuals > negligible)
    is_row = left < len(p)
    rows, columns = np.where(is_row, left, p.argmax()), np.where(is_row, q.argmax(), left - len(p))
    return plan.join(added.take(slice(used)), CooPlan(rows, columns, residuals[left]))
