"""These algorithms score a fitter, so whoever tunes it should not read them."""

from ..algorithm import Algorithm

HELD_OUT: list[Algorithm] = []
