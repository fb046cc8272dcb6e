"""The rules of the notebook that the paper links to, for `stop="authors"`.

Its inner solves end on the rows' error, and its proximal steps end near an optimum that it knows.
Here a simplex proves that optimum first.
"""

import math

from kernels._budget import Ending
from kernels._certificate.run import Run
from kernels._certificate.settings import Settings
from kernels._methods import quickest

_INNER_ACCURACY = 1e-4  # whatever eps is


def gamma(run: Run, eps: float) -> float:
    return eps / (4 * math.log10(run.problem.side))


def tolerance(run: Run, eps: float = _INNER_ACCURACY) -> float:
    return run.reachable(eps / (8 * run.working.spread))


def learn_optimum(run: Run) -> Ending:
    """Only its bound passes to the run. Its time counts, but not its work."""
    exact = Run(run.problem, Settings(rtol=1e-10, timeout=run.settings.timeout), run.mass)
    ending = quickest.transport(exact)
    run.dual = exact.dual
    return ending
