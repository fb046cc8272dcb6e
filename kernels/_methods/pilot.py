"""The absolute accuracy that the paper's methods set their constants by."""

from kernels._budget import Ending
from kernels._certificate.run import Run
from kernels._certificate.settings import Settings
from kernels._methods import automatic

_ROUGH = 0.25  # the relative accuracy to which the optimum's size is found
_FEWEST_ITERATIONS = 10_000  # that it may take, however few the run itself is allowed


def absolute_accuracy(run: Run) -> float | Ending:
    """For an rtol, the automatic schedule first finds the size of the optimum.

    Its work and time count. Its iterations, plans and bounds do not, unless it ends the run.
    """
    if not run.rtol:
        return run.eps
    given = run.settings
    max_iter = given.max_iter and max(given.max_iter, _FEWEST_ITERATIONS)
    settings = Settings(given.eps, _ROUGH, max_iter=max_iter, timeout=given.timeout)
    pilot = Run(run.problem, settings, run.mass)
    pilot.tamed = run.tamed
    ending = automatic.solve(pilot)
    run.count(pilot.work)
    size = pilot.least_size if ending.status == "ok" else 0.0
    if accuracy := max(run.eps, run.rtol * size / (1 + run.rtol)):
        return accuracy
    run.offer(pilot.best, pilot.dual)
    run.note()
    return ending
