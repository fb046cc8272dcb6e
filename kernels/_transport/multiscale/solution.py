"""Feasible plans and potentials on one level, with an estimate of how good they are for the points.

The estimate has two parts. The level's own gap is that between its cells. The quantisation error is
what sharing the plans out among the cells' points may add. Neither proves anything: they only say
when a true certificate, which costs a search over all points, is worth trying.
"""

from typing import NamedTuple

from kernels._numeric.arrays import Floats
from kernels._transport.bounds.tree_matching import complete_by_neighbours
from kernels._transport.geometry.coo_plan import CooPlan
from kernels._transport.geometry.metric import quantisation_cost
from kernels._transport.multiscale.level import Level
from kernels._transport.multiscale.newton import NewtonSolver
from kernels._transport.simplex.network import NetworkSimplex

_SOFTNESS = 4.0  # the least gamma at which potentials pass to the points, in quantisation errors


class LevelSolution(NamedTuple):
    """What Newton's method or the simplex has found between the cells of a level."""

    level: Level
    plans: list[CooPlan]
    q: Floats  # their column sums
    f: Floats
    g: Floats
    gap: float
    quantisation_error: float
    gamma: float = 0.0

    def point_potentials(self) -> Floats:
        """Return column potentials for the points themselves, shape (m, n)."""
        if self.level.is_finest:
            return self.g
        gamma = max(self.gamma, _SOFTNESS * self.quantisation_error)
        return self.level.finest().soft_c_transform(self.level, self.f, gamma)


def round_newton(newton: NewtonSolver) -> LevelSolution:
    """Return the solution that comes from making Newton's present plans feasible."""
    level, estimate, q = newton.level, newton.estimate_gap(), newton.q
    columns, plans, cost = level.columns.points, [], 0.0
    for weight, cells, plan in zip(level.weights, level.rows, newton.plans(), strict=True):
        plan = complete_by_neighbours(plan, cells.masses, q, columns.separations)
        costs = level.search.costs(cells.points, columns, plan.rows, plan.columns)
        cost += weight * (plan.masses @ costs)
        plans.append(plan)
    gap, error = cost - estimate.dual_value, estimate.quantisation_error
    return LevelSolution(level, plans, q, newton.f, newton.guess, gap, error, newton.gamma)


def round_simplex(level: Level, simplex: NetworkSimplex) -> LevelSolution:
    """Return the solution that comes from making the simplex's present plan feasible."""
    (rows,), columns, metric = level.rows, level.columns, level.search.metric
    q, separations = columns.masses, columns.points.separations
    plan = complete_by_neighbours(simplex.plan(), rows.masses, q, separations)
    costs = level.search.costs(rows.points, columns.points, plan.rows, plan.columns)
    variances = rows.variances[plan.rows] + columns.variances[plan.columns]
    d, squares = rows.points.coordinates.shape[1], costs ** (2 / metric.power)
    error = plan.masses @ quantisation_cost(metric.code, d, squares, variances)
    return LevelSolution(level, [plan], q, simplex.f, simplex.g, simplex.gap, float(error))
