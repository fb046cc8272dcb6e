"""Chooses a law, and finds the exponents that the data cannot tell from its leading ones."""

import math
from typing import NamedTuple, get_args

import numpy as np
from scipy import special

from sweep._laws.cells import Cells
from sweep._laws.factors import FACTORS, STEEPEST, Power
from sweep._laws.form import Beside, Form
from sweep._laws.sample import Floats, means
from sweep._laws.search import fitted
from sweep._laws.steps import Variable

_FINEST = 0.003  # a relative misfit below this never earns a more complex law
_NORMAL = 1.96**2  # penalties are stated for a known noise, where this is the 95% threshold
_RIVALS_PAY = 0.2  # of its penalty, for a law to count in the interval without being chosen
_RUNGS = 0.005 * 2.0 ** np.arange(11)  # distances from a law's exponent at which it is refitted
_SPARE = 3  # values beyond its constants that a law with an added overhead needs
_LEAST_FREEDOM = 4  # granted to a misfit that stands out from the noise


class Candidate(NamedTuple):
    form: Form
    theta: Floats
    squares: float
    starts: Floats

    def leading(self, index: int) -> float:
        return float(self.theta[self.form.places[index]])

    @property
    def is_shown(self) -> bool:
        return all(f.shows(self.leading(index)) for index, f in enumerate(self.form.factors))

    def logs(self, x: Floats) -> Floats:
        return np.asarray(self.form.logs(self.theta[None], x)[0][0])


class Interval(NamedTuple):
    low: float
    high: float
    is_noisy: bool  # its width is mostly that of the instances' differences


class Choice:
    """The law with the least penalised sum of squares.

    Attributes:
        bends: Whether it beats a pure power clearly, and not merely by enough to be chosen.
        misfits: Whether every law misses the data by more than their noise.
        rivals: Fits that the data do not reject. `interval` adds those at its ends.
    """

    def __init__(self, cells: Cells, variables: list[Variable]) -> None:
        self._cells, self._points = cells, int(cells.exact.sum())
        self._tried: dict[Form, Candidate] = {}
        options = [_factors(cells, variable, index) for index, variable in enumerate(variables)]
        self._try([Form(tuple(own[0] for own in options))], {})
        # With several variables, one part of the law is exchanged at a time while that helps.
        seen = set()
        while (form := self.best.form) not in seen:
            seen.add(form)
            known = {f: form.own(self.best.theta, i) for i, f in enumerate(form.factors)}
            self._try(_neighbours(form, options), known)
        pure = next(iter(self._tried.values()))
        gain = (pure.squares - self.best.squares) / self._choosing_unit
        self.bends = gain > self._penalty(self.best) + _NORMAL
        spare = self._points - form.constants
        scale = max(self._scale, self.best.squares / spare if spare > 0 else 0, 1e-16)
        self._unit = scale * self._threshold / _NORMAL
        self.rivals = [
            each for each in self._tried.values() if each.squares <= self._allowance(each)
        ]

    def _try(self, forms: list[Form], known: dict[Power, Floats]) -> None:
        for form in forms:
            if form not in self._tried:
                starts = form.starts(known)
                thetas, squares = fitted(form, self._cells, starts)
                best = int(np.argmin(squares))
                self._tried[form] = Candidate(form, thetas[best], float(squares[best]), starts)
        self._gauge_noise()
        floor = _FINEST**2 * self._cells.counts.mean()
        unit = self._choosing_unit = max(self._scale * self._threshold / _NORMAL, floor)
        determined = [each for each in self._tried.values() if each.form.constants <= self._points]
        shown = [each for each in determined if each.is_shown] or determined
        self.best = min(shown, key=lambda each: each.squares + unit * self._penalty(each))

    def _penalty(self, candidate: Candidate) -> float:
        return candidate.form.penalty(self._cells.clumping)

    def _gauge_noise(self) -> None:
        """What no law explains counts as noise, if it exceeds the instances' own."""
        cells = self._cells
        spares = {form: self._points - form.constants for form in self._tried}
        wanted = min(1, self._points - 3) if cells.freedom else max(min(2, self._points - 3), 1)
        unexplained, spare = min(
            (
                (each.squares / spares[form] if spares[form] else 0.0, spares[form])
                for form, each in self._tried.items()
                if spares[form] >= max(min(wanted, max(spares.values())), 0)
            ),
            default=(0.0, 0),
        )
        self._scale, freedom, self.misfits = max(unexplained, cells.noise), cells.freedom, False
        if not cells.freedom:
            freedom, self.misfits = max(spare, 1), unexplained > _FINEST**2
        elif spare and unexplained > cells.noise * special.fdtri(spare, cells.freedom, 0.99):
            freedom, self.misfits = max(spare, _LEAST_FREEDOM), True
        self._threshold = float(special.stdtrit(freedom, 0.975)) ** 2

    def _allowance(self, rival: Candidate) -> float:
        """The largest sum of squares at which its form is not rejected."""
        # A law of many constants can mimic any other, so it counts only on its full merit.
        share = 1 if rival.form.constants > 3 + len(rival.form.factors) else _RIVALS_PAY
        toll = share * max(self._penalty(rival) - self._penalty(self.best), 0)
        return self.best.squares + self._unit * (_NORMAL - toll)

    def interval(self, index: int) -> Interval:
        """All leading exponents that some law can have, widened by how instances differ in it."""
        middle = low = high = self.best.leading(index)
        for rival in [each for each in self.rivals if each is self._tried[each.form]]:
            low, high = self._reach(rival, index, low, high)
        weights = self._influence(index)
        modelled = self._unit * _NORMAL * (weights**2 / self._cells.counts).sum()
        extra = float(np.fmax(self._cells.margin(weights) ** 2 - modelled, 0))
        below, over = (math.sqrt((middle - end) ** 2 + extra) for end in (low, high))
        return Interval(middle - below, middle + over, 4 * extra > (high - low) ** 2)

    def _reach(self, rival: Candidate, index: int, low: float, high: float) -> tuple[float, float]:
        """Widen [low, high] to the exponents at which this form, refitted, is not rejected."""
        place, own = rival.form.places[index], rival.leading(index)
        low, high = min(low, own), max(high, own)
        if not np.ptp(rival.form.bounds[:, place]):
            return low, high
        sides = [(-1, min(own - low, STEEPEST)), (1, min(high - own, STEEPEST))]
        rungs = [np.array([far, *(far + _RUNGS)]) for _, far in sides]
        targets = np.concatenate(
            [own + side * r for (side, _), r in zip(sides, rungs, strict=True)]
        )
        starts = np.vstack([rival.theta, rival.starts[: 8 * (len(rival.starts) > 1)]])
        batch = np.repeat(starts[None], len(targets), axis=0)
        batch[:, :, place] = targets[:, None]
        thetas, squares = fitted(
            rival.form, self._cells, batch.reshape(-1, starts.shape[1]), place, tolerance=1e-2
        )
        squares = squares.reshape(2, -1, len(starts))
        thetas = thetas.reshape(*squares.shape, -1)
        # Near a minimum, the root of the excess is linear in the distance.
        excess = np.sqrt(np.maximum(squares.min(axis=2) - rival.squares, 0))
        limit, ends = math.sqrt(self._allowance(rival) - rival.squares), []
        for at, (side, far) in enumerate(sides):
            if len(inside := np.flatnonzero(excess[at] <= limit)):
                last, far = inside[-1], math.inf
                if last < len(_RUNGS):
                    far = np.interp(limit, excess[at, last : last + 2], rungs[at][last : last + 2])
                self.rivals.append(
                    rival._replace(theta=thetas[at, last, squares[at, last].argmin()])
                )
            ends.append(float(own + side * far))
        return min(low, ends[0]), max(high, ends[1])

    def _influence(self, index: int) -> Floats:
        """How the chosen law's leading exponent moves with each cell's mean."""
        form, theta, cells = self.best.form, self.best.theta, self._cells
        roots = np.sqrt(cells.counts) * cells.exact
        free = (form.bounds[0] < theta) & (theta < form.bounds[1])
        design = form.logs(theta[None], cells.x)[1][0] * roots * free[:, None]
        return np.asarray(np.linalg.pinv(design.T, 1e-6)[form.places[index]] * roots)


def _factors(cells: Cells, variable: Variable, index: int) -> list[Power]:
    levels, places = np.unique(cells.x[cells.exact, index], return_inverse=True)
    slopes = (np.diff(means(places, cells.y[cells.exact])) / np.diff(levels))[:: variable.sign]
    factors = (kind(variable, np.clip(slopes, -10, 10)) for kind in FACTORS)
    return [factor for factor in factors if factor.is_possible]


def _neighbours(form: Form, options: list[list[Power]]) -> list[Form]:
    forms = [
        Form((*form.factors[:index], factor, *form.factors[index + 1 :]), beside)
        for beside in dict.fromkeys([form.beside if len(options) > 1 else "", ""])
        for index, own in enumerate(options)
        for factor in own
    ]
    if len(options) == 1:  # an overhead comes on top of any law; a power's is among the factors
        count = len(form.factors[0].variable.levels)
        overheads = (Form((f,), "constant") for f in options[0] if f.takes_overhead)
        return forms + [each for each in overheads if each.constants + _SPARE <= count]
    # In several variables, a sum of terms that are themselves sums or broken could fit anything.
    plain = tuple(
        factor if factor.constants == 1 else own[0]
        for factor, own in zip(form.factors, options, strict=True)
    )
    forms += [Form(plain, beside) for beside in get_args(Beside)]
    return [f for f in forms if not f.beside or all(each.constants == 1 for each in f.factors)]
