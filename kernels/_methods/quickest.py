"""The quickest way to a certified answer, by whichever methods suit the problem."""

import numpy as np

from kernels._budget import Ending
from kernels._certificate.run import Run
from kernels._methods import automatic, simplex
from kernels._simplex.network import NetworkSimplex

_SMALL_TRANSPORT = 50**2  # entries, up to which the simplex needs no head start
_LOCAL = 0.1  # if each row's cheapest pairs leave less mass over, the simplex is nearly there
_HEAD_START = 20  # passes over the cost that the proximal steps may make before a simplex ends it
_SMALL_BARYCENTER = 1_000
_BARYCENTER_HEAD_START = 3_000  # a linear program costs far more than a network simplex


def transport(run: Run) -> Ending:
    problem = run.problem
    network = NetworkSimplex(problem, np.zeros((1, problem.n)), run.budget)
    network.advance()
    if problem.size > _SMALL_TRANSPORT and network.unrouted > _LOCAL and not problem.is_wide:
        run.count(network.work)
        automatic.solve(run, passes=_HEAD_START)
        if run.certified:
            return Ending("ok")
        network = NetworkSimplex(problem, run.dual.g, run.budget)
    simplex.transport(run, network)
    return simplex.ending(run)


def barycenter(run: Run) -> Ending:
    if run.problem.size <= _SMALL_BARYCENTER:
        simplex.barycenter(run)
    else:
        automatic.solve(run, passes=_BARYCENTER_HEAD_START)
        if not run.certified and not run.budget.out_of_time:
            simplex.barycenter(run, run.dual.g)
    if run.certified or run.budget.out_of_time or run.beyond_float64():
        return simplex.ending(run)
    return automatic.solve(run)  # the linear program has failed
