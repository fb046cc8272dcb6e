"""Instrumented algorithms of known growth are the benchmark for naming scaling laws.

Tune a fitter on `DEVELOPMENT` only. `HELD_OUT` scores it afterwards, and means something only as
long as whoever tunes has neither read nor measured it.
"""

from . import graphs, integration, linear_algebra, optimisation, searching, sorting
from .algorithm import Algorithm
from .held_out import HELD_OUT

__all__ = ["DEVELOPMENT", "HELD_OUT", "Algorithm"]

DEVELOPMENT: list[Algorithm] = [
    *sorting.ALGORITHMS,
    *searching.ALGORITHMS,
    *graphs.ALGORITHMS,
    *linear_algebra.ALGORITHMS,
    *integration.ALGORITHMS,
    *optimisation.ALGORITHMS,
]
