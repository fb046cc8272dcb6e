"""Makes a sparse plan on points feasible, and keeps it sparse.

A rank-one correction would send mass across the whole domain. Here what the rows and columns lack
is matched along the plan's own entries, and then between neighbours in the columns' tree.
"""

import numpy as np

from kernels._arrays import Floats, Integers
from kernels._entries import Entries, shortfalls, trimmed
from kernels._jit import ordered_kernel
from kernels._sums import ROUNDING, two_sum


@ordered_kernel
def _fill(plan: Entries, short_rows: Floats, short_columns: Floats, homes: Integers) -> Floats:
    """The entries' new masses. A row's home becomes the column of its heaviest entry."""
    masses, heaviest = plan.masses.copy(), np.zeros(homes.size)
    for k in range(masses.size):
        i, j = np.uint64(plan.rows[k]), np.uint64(plan.columns[k])
        if masses[k] > heaviest[i]:
            heaviest[i], homes[i] = masses[k], j
        amount = min(short_rows[i], short_columns[j])
        masses[k] += amount
        short_rows[i] -= amount
        short_columns[j] -= amount
    return masses


@ordered_kernel
def _match(
    points: Integers, places: Integers, short: Floats, rows: int, gaps: Floats, out: Entries
) -> int:
    """Points below `rows` are rows, and the others columns; they come in the order of `places`.

    The stack holds one run of unmatched points, all of one kind, for each open node of the tree.
    """
    stack, runs = np.empty(points.size, np.int64), np.empty(points.size + 1, np.int64)
    run_gaps, errors = np.empty(points.size + 1), np.zeros(short.size)
    used = height = count = 0
    for at in range(points.size + 1):
        gap = np.inf if at == points.size or not at else 0.0
        if gap == 0:
            for j in range(places[at - 1], places[at]):
                gap = max(gap, gaps[j])
        while count > 1 and run_gaps[count - 1] <= gap:
            count -= 1
            left = right = runs[count]
            while left > runs[count - 1] and right < height:
                a, b = stack[left - 1], stack[right]
                if (a < rows) == (b < rows):
                    break
                amount = min(short[a], short[b])
                out.rows[used], out.columns[used] = min(a, b), max(a, b) - rows
                out.masses[used], used = amount, used + 1
                for point in a, b:
                    rest, error = two_sum(short[point], -amount)
                    short[point], errors[point] = two_sum(rest, error + errors[point])
                    short[point] *= rest > 0
                left, right = left - (short[a] <= 0), right + (short[b] <= 0)
            if left < right:
                for moved in range(height - right):
                    stack[left + moved] = stack[right + moved]
                height -= right - left
        if at < points.size:
            stack[height], runs[count], run_gaps[count] = points[at], height, gap
            height, count = height + 1, count + 1
    return used


def completed(plan: Entries, p: Floats, q: Floats, gaps: Floats) -> Entries:
    """With row sums p and column sums q. `gaps` are those of the columns' tree."""
    plan, wanted = trimmed(plan, p, q), np.concatenate([p, q])
    short = np.concatenate(
        [shortfalls(plan.rows, plan.masses, p), shortfalls(plan.columns, plan.masses, q)]
    )
    short[short <= 2 * ROUNDING * wanted] = 0
    homes = np.arange(len(p)) * len(q) // len(p)
    plan = plan._replace(masses=_fill(plan, short[: len(p)], short[len(p) :], homes))
    points = np.flatnonzero(short > 2 * ROUNDING * wanted)
    places = np.concatenate([homes, np.arange(len(q))])[points]
    order, room = np.argsort(places, kind="stable"), len(points)
    added = Entries(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
    added = added.take(slice(_match(points[order], places[order], short, len(p), gaps, added)))
    # The two totals differ by rounding. That may matter to a light point, but not to the heaviest.
    left = np.flatnonzero(short > 2 * ROUNDING * wanted)
    is_row = left < len(p)
    rows, columns = np.where(is_row, left, p.argmax()), np.where(is_row, q.argmax(), left - len(p))
    return plan.joined(added, Entries(rows, columns, short[left]))
