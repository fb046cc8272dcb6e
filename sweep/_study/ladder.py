"""Extends a solver's grid by the values that a study's `explore` allows.

An explored axis keeps its own values, and gains the *rungs* of a fixed ladder between them and on
to its limit. The ladder is the same for every solver and every sweep, so that their runs pair up
and a resumed sweep finds its own. Whole numbers go by factors of sqrt(2), or of 2^(1/4) where they
are small, as an exponential solver needs. Other numbers go 1, 2, 5, 10. An axis of replication
counts on.

The cells of the extended grid are *allowed*, and only those of the original one are *wanted*. The
sweep chooses among the rest as it goes.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sweep._common.columns import ACCURACIES, REPLICATES
from sweep._common.errors import suggestion
from sweep._common.hooks import hooks_of
from sweep._common.values import EXACT, canonical
from sweep._study.draft import Draft
from sweep._study.grids import GridBuilder
from sweep._study.plan import Solver

_FINE_BELOW = 64  # whole numbers below this get the finer ladder
_CLOSEST = 1.09  # the factor within which a rung would only repeat a value of the study's own
# A rung that a function refuses, as it may a number that is no square, moves to the nearest whole
# number that it accepts: by at most this share, and this many steps. More take longer to try.
_MOVE_SHARE, _MOVE_STEPS = 0.2, 3000
_LEAST_START = 3  # values of an explored axis that are run in any case, since a law needs them


def is_round(value: float) -> bool:
    """Return whether a rung is a preferred one: a power of two, or no whole number."""
    return not float(value).is_integer() or math.log2(value).is_integer()


def check_explored_names(draft: Draft, solvers: Sequence[Solver]) -> None:
    """Check that `explore` names plain axes of positive numbers, or of replication."""
    for name in draft.study.explore:
        owners = [solver for solver in solvers if name in solver.parameters]
        error = "" if owners else f"no such parameter{suggestion(name, draft.names)}"
        for solver in owners:
            values = solver.parameters[name].values
            if name in solver.derived:
                error = f"it is derived; explore {' or '.join(solver.derived[name].inputs)} instead"
            elif solver.axis_of(name).members:
                error = f"it varies together with others in {solver.axis_of(name).name!r}"
            elif name in REPLICATES:
                if any(type(value) is not int for value in values):
                    error = "its values must be whole numbers"
                elif draft.study.explore[name] > draft.study.max_runs:
                    error = (
                        f"that is past the limit of {draft.study.max_runs:,} runs; raise max_runs"
                    )
            elif list(values) != [None] and not all(map(_is_positive, values)):
                error = "its values must all be positive numbers"
        if error:
            draft.document.add_error(("explore", name), error)


def _is_positive(value: Any) -> bool:
    return type(value) in (int, float) and 0 < value < math.inf


def with_ladders(solver: Solver, draft: Draft, builder: GridBuilder) -> Solver | None:
    """Return the solver on its extended grid, or None after recording an error."""
    added, starting = {}, {}
    for name, limit in draft.study.explore.items():
        if name not in solver.parameters or (own := list(solver.parameters[name].values)) == [None]:
            continue
        if name in REPLICATES:
            added[name] = list(range(max(own) + 1, max(own) + 1 + int(limit) - len(own)))
            starting[name] = len(own)
        else:
            accepts = _acceptor(solver, name, draft, builder)
            added[name] = _rungs(name, own, limit, accepts)
            starting[name] = max(len(own), _LEAST_START)
    if not added:
        return solver
    extended = builder.extend(solver, added)
    if extended is None or extended.size > draft.study.max_runs:
        return extended
    cells = np.arange(extended.size)
    allowed = np.ones(len(cells), bool) if extended.wanted is None else extended.wanted
    wanted = allowed.copy()
    for name, count in starting.items():
        wanted &= extended.lookups[name](cells) < count
    return replace(extended, wanted=wanted, allowed=allowed)


def _rungs(name: str, own: list[Any], limit: float, accepts: Callable[[Any], bool]) -> list[Any]:
    """Return the values to add to an axis: the round ones beyond its own first, nearest first."""
    low, high = min(*own, limit), max(*own, limit)
    is_whole = name.lower() not in ACCURACIES and low >= 1 and all(type(v) is int for v in own)
    if is_whole and high <= EXACT:
        quarters = range(math.floor(4 * math.log2(low)), math.ceil(4 * math.log2(high)) + 1)
        ladder = [round(2 ** (k / 4)) for k in quarters if k % 2 == 0 or 2 ** (k / 4) < _FINE_BELOW]
    else:
        decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        ladder = [canonical(float(f"{digit}e{power}")) for power in decades for digit in (1, 2, 5)]
    found: list[Any] = []
    for rung in sorted(
        {round(limit) if is_whole else canonical(limit), *ladder}, key=lambda v: v != limit
    ):
        if low <= rung <= high:
            nearby = (v for v in _neighbours(rung, is_whole) if low <= v <= high and accepts(v))
            value = next(nearby, None)
            if value and all(max(value / v, v / value) > _CLOSEST for v in (*own, *found)):
                found.append(value)

    def order(value: float) -> tuple[bool, float]:
        beyond = max(value / max(own), min(own) / value)
        return beyond < 1.4 or (not is_round(value) and is_whole and value > _FINE_BELOW), beyond

    return sorted(found, key=order)


def _neighbours(rung: Any, is_whole: bool) -> Iterator[Any]:
    """Yield a rung, and then the whole numbers around it, the nearest first."""
    yield rung
    steps = range(1, min(math.ceil(_MOVE_SHARE * rung), _MOVE_STEPS) + 1) if is_whole else ()
    yield from (rung + side * step for step, side in itertools.product(steps, (-1, 1)))


def _acceptor(
    solver: Solver, name: str, draft: Draft, builder: GridBuilder
) -> Callable[[Any], bool]:
    """Return a test of whether a solver's functions take a value, with their `check` hooks.

    A hook may relate it to other parameters, so it is enough that one starting run could have it.
    """
    has_valid_type, calls = builder.validator(solver.label, name), []
    for function in draft.functions(solver.label):
        if check := hooks_of(function.call).check:
            given = [each for each, _ in solver.hook_calls(check, function) if name in each]
            if given:
                calls.append((check, [given[0], given[-1]]))

    def passes(check: Callable[..., object], arguments: dict[str, Any]) -> bool:
        try:
            check(**arguments)
        except ValueError:
            return False
        return True

    def accepts(value: Any) -> bool:
        return has_valid_type(value) and all(
            any(passes(check, each | {name: value}) for each in given) for check, given in calls
        )

    return accepts
