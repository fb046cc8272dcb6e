"""The rules of the notebook that the paper links to, for `stop="authors"`.

They differ from those that the paper prints. The notebook's inner solves end on the rows' error,
and its proximal steps end near an optimum that it knows. Here a simplex proves that optimum first.

"The paper" is Stonyakin et al. (2019).
"""

import math

from kernels._transport.geometry.problem import Problem
from kernels._transport.methods import selection
from kernels._transport.methods.run import Run
from kernels._transport.methods.settings import Settings

_INNER_ACCURACY = 1e-4  # of a proximal step, whatever eps is
_OPTIMUM_RTOL = 1e-10  # far below any accuracy that a run under these rules reaches


def gamma(problem: Problem, eps: float) -> float:
    """Return the notebook's regularisation for Sinkhorn's algorithm, which uses base 10."""
    return eps / (4 * math.log10(problem.side))


def tolerance(run: Run, eps: float = _INNER_ACCURACY) -> float:
    """Return the rows' error at which the notebook ends Sinkhorn's algorithm."""
    return run.trace.floor_tolerance(eps / (8 * run.clipped.spread))


def add_exact_lower_bound(run: Run) -> None:
    """Raise the run's lower bound to the optimum. The time counts for the run, but not the work."""
    exact = Run(run.problem, Settings(rtol=_OPTIMUM_RTOL, timeout=run.settings.timeout), run.bounds)
    selection.solve_transport(exact)
    run.bounds.adopt_lower(exact.bounds)
