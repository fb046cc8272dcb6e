"""A plan between cells, shared out among their points. It gains at most one entry for each."""

import numpy as np

from kernels._arrays import Floats, Integers
from kernels._entries import Entries
from kernels._jit import ordered_kernel
from kernels._levels.pyramid import cell_sums
from kernels._sums import two_sum


@ordered_kernel
def _group(plan: Entries, cells: int, columns: Integers, masses: Floats) -> Integers:
    """Sort the entries by row alone. Returns where each row's entries start."""
    bounds = np.zeros(cells + 2, np.int64)
    for row in plan.rows:
        bounds[row + 2] += 1
    for row in range(cells):
        bounds[row + 2] += bounds[row + 1]
    for k in range(plan.rows.size):
        place = bounds[plan.rows[k] + 1]
        bounds[plan.rows[k] + 1] += 1
        columns[place], masses[place] = plan.columns[k], plan.masses[k]
    return bounds[:-1]


@ordered_kernel
def _deal(
    bounds: Integers,
    columns: Integers,
    masses: Floats,
    starts: Integers,
    wanted: Floats,
    out: Entries,
) -> int:
    """In each cell the points take the entries in turn, by the north-west corner rule.

    What rounding leaves over goes to the heaviest on the other side, which it changes least.
    """
    used = 0
    for cell in range(starts.size - 1):
        k, i, last_k, last_i = bounds[cell], starts[cell], bounds[cell + 1], starts[cell + 1]
        if k == last_k:
            continue
        heavy_k, heavy_i = k + masses[k:last_k].argmax(), i + wanted[i:last_i].argmax()
        have, want, have_error, want_error = masses[k], wanted[i], 0.0, 0.0
        while k < last_k or i < last_i:
            entry_ends = i == last_i or (k < last_k and have <= want)
            amount = max(have if entry_ends else want, 0.0)
            if amount > 0:
                out.rows[used] = i if i < last_i else heavy_i
                out.columns[used] = columns[k if k < last_k else heavy_k]
                out.masses[used], used = amount, used + 1
            if entry_ends:
                want, error = two_sum(want, -amount)
                want, want_error = two_sum(want, want_error + error)
                k += 1
                have, have_error = masses[min(k, last_k - 1)], 0.0
            else:
                have, error = two_sum(have, -amount)
                have, have_error = two_sum(have, have_error + error)
                i += 1
                want, want_error = wanted[min(i, last_i - 1)], 0.0
    return used


def _split_rows(plan: Entries, starts: Integers, masses: Floats) -> Entries:
    if len(starts) > len(masses):
        return plan
    columns, own = np.empty_like(plan.columns), np.empty_like(plan.masses)
    bounds = _group(plan, len(starts) - 1, columns, own)
    totals, sums = cell_sums(masses, starts), cell_sums(own, bounds)
    wanted = masses * np.divide(sums, totals, out=totals, where=totals > 0).repeat(np.diff(starts))
    room = len(own) + len(masses)
    out = Entries(np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room))
    return out.take(slice(_deal(bounds, columns, own, starts, wanted, out)))


def split(plan: Entries, rows: Integers, p: Floats, columns: Integers, q: Floats) -> Entries:
    """Given where each cell's points start, and their masses. Both sides keep the tree's order."""
    return _split_rows(_split_rows(plan, rows, p).transposed, columns, q).transposed
