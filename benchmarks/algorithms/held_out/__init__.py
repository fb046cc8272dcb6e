"""These algorithms score a fitter, so whoever tunes it should not read them."""

from ..algorithm import Algorithm
from . import discrete, numerical, stochastic

HELD_OUT: list[Algorithm] = [*discrete.ALGORITHMS, *numerical.ALGORITHMS, *stochastic.ALGORITHMS]
