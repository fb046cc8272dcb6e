"""Why a leading exponent is not settled, and what to run next."""

import math

import numpy as np

from sweep._laws.cells import Cells
from sweep._laws.choice import Choice, Interval
from sweep._laws.sample import Floats
from sweep._laws.steps import Slopes, Steps, Variable

_WIDEST = 0.6  # of an interval that settles an exponent
LEAST_RANGE = 10
_STRAYS = (0.6, 0.3)  # how far the last two measured slopes may lie from the law's leading term


def doubted(
    choice: Choice, cells: Cells, steps: Steps, slopes: Slopes, index: int, interval: Interval
) -> tuple[Interval, str, bool]:
    """The interval with room for the doubt; advice, if it is not settled; and whether the data
    themselves show the reason, or merely leave room for it."""
    variable = choice.best.form.factors[index].variable
    strays = _strays(choice, cells, steps, slopes, index)
    doubt = _doubt(variable, interval, slopes, strays)
    if (other := choice.best.form.overtaking(choice.best.theta, index)) is not None:
        doubt, strays = "the law's lesser term is gaining, and would lead further on", True
        interval = Interval(min(interval.low, other), max(interval.high, other), False)
    if _is_outrun(choice, cells, index):
        doubt, strays = "the runs that did not finish show that it grows further", True
        ends = interval.low, interval.high, variable.sign * math.inf
        interval = Interval(min(ends), max(ends), False)
    if not doubt:
        return interval, "", False
    cure = _cure(variable, cells.x[:, index], interval.is_noisy and not strays)
    advice = f"the exponent of {variable.name} is not settled: {doubt} ({cure})"
    return interval, advice, strays or variable.range < LEAST_RANGE


def _strays(choice: Choice, cells: Cells, steps: Steps, slopes: Slopes, index: int) -> bool:
    """Whether the measured slopes have yet to reach that of the law's leading term."""
    form, theta = choice.best.form, choice.best.theta
    factor = form.factors[index]
    v = cells.x[:, index] - factor.variable.hard
    for back, allowed in zip(range(1, len(steps.ends) + 1), reversed(_STRAYS), strict=False):
        start, end = v[steps.starts[-back]], v[steps.ends[-back]]
        lasting = factor.lasting_slope(form.own(theta, index), start, end)
        noise = np.nan_to_num(slopes.slope_margins[-back])
        if abs(slopes.slopes[-back] - lasting) > allowed + noise:
            return True
    return False


def _is_outrun(choice: Choice, cells: Cells, index: int) -> bool:
    """Whether a bound beyond the hard end lies above where the leading term would go."""
    law = choice.best
    variable = (factor := law.form.factors[index]).variable
    for x, bound in zip(cells.x[~cells.exact], cells.y[~cells.exact], strict=True):
        if variable.sign * (v := x[index] - variable.hard) > 0:
            at_end = law.logs(np.where(np.arange(len(x)) == index, variable.hard, x)[None])[0]
            lasting = factor.lasting_slope(law.form.own(law.theta, index), 0, v)
            if bound - at_end - lasting * v > _STRAYS[-1] * abs(v) + 2 * math.sqrt(cells.noise):
                return True
    return False


def _doubt(variable: Variable, interval: Interval, slopes: Slopes, strays: bool) -> str:
    if strays:
        last = " and ".join(f"{slope:z.2f}" for slope in slopes.slopes[-2:])
        return f"the slope has not levelled off, and is {last} in the last steps"
    if (factor := variable.range) < LEAST_RANGE:
        return f"the range, a factor of {factor:.3g}, is too short"
    if len(variable.levels) < 3:
        return "two values cannot show a bend"
    if interval.high - interval.low > _WIDEST:
        if interval.is_noisy:
            return "the instances differ too much"
        return "over this range, laws with quite different exponents fit as well"
    return ""


def _cure(variable: Variable, tried: Floats, is_noisy: bool) -> str:
    if is_noisy:
        return "run more instances"
    name, further = variable.name, variable.sign * (tried - variable.hard)
    if further.max() > 0:
        following = math.exp(tried[further > 0][further[further > 0].argmin()])
        return f"raise the limits, so that {name} = {following:.4g} finishes"
    values = (float(f"{math.exp(variable.hard) * step**variable.sign:.1g}") for step in (3, 10))
    return f"run {name} near {' and '.join(f'{value:g}' for value in values)} next"
