"""Turns a relative accuracy into the absolute eps by which the published methods set constants.

Their gamma and their inner tolerances need eps from the start. So under an rtol, a rough run of
the automatic schedule first finds the size of the optimum.
"""

from kernels._transport.methods import auto_schedule
from kernels._transport.methods.run import Finished, Run
from kernels._transport.methods.settings import Settings

_ROUGH_RTOL = 0.25  # of that run; a finer one would take longer, for a slightly larger eps
_MIN_ITERATIONS = 10_000  # that it may take, however few the run itself is allowed


def absolute_accuracy(run: Run) -> float:
    """Return an eps, at unit mass, that implies the run's accuracy.

    The rough run's work and time count, but not its iterations. If it cannot tell the optimum from
    0, the run takes over its bounds and `Finished` is raised.
    """
    given, bounds = run.settings, run.bounds
    if not bounds.rtol:
        return bounds.eps
    max_iter = given.max_iter and max(given.max_iter, _MIN_ITERATIONS)
    settings = Settings(given.eps, _ROUGH_RTOL, max_iter=max_iter, timeout=given.timeout)
    rough = Run(run.problem, settings, run)
    termination = auto_schedule.solve(rough)
    run.budget.spend(work=rough.budget.work)
    magnitude = rough.bounds.least_magnitude if termination.status == "ok" else 0.0
    if eps := max(bounds.eps, bounds.rtol * magnitude / (1 + bounds.rtol)):
        return eps
    bounds.adopt(rough.bounds)
    run.trace.record()
    raise Finished(termination)
