"""Builds each solver's grid of runs from the parameters as the study writes them.

A grid is the product of axes. An axis holds the values of one parameter, or the rows of a group of
parameters that vary together, such as "rows, columns". Derived parameters and the conditions of
`skip` are then evaluated over that grid. A member of a group, like a derived parameter, is a
column: it has a value in each row. A place is the path of keys at which the study writes a value.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sweep._common.columns import BUILT_IN, name_error
from sweep._study import groups, sharing
from sweep._study.axes import AxisMaker, alternatives
from sweep._study.derived import GridEvaluator
from sweep._study.document import Place
from sweep._study.draft import GRID, Draft
from sweep._study.expressions import looks_like_expression
from sweep._study.formulas import Formulas, is_derived
from sweep._study.functions import Function, any_takes
from sweep._study.parameters import select_parameters
from sweep._study.plan import Solver
from sweep._study.values import Axis, Column, merged_by_rounding

_MAX_TEXTS_PARSED = 100  # of one axis, to find a forgotten `expr`. More would slow long axes.

# It returns an axis and, if that is of a column, the index of each row's value.
_Make = Callable[[AxisMaker], tuple[Axis, Any]]


class GridBuilder:
    """Builds the solvers of one study, and records their errors in its document.

    Solvers share an axis if the same functions take it, so that it is checked only once.
    """

    def __init__(self, draft: Draft, formulas: Formulas) -> None:
        self._draft, self._formulas, self._document = draft, formulas, draft.document
        self._limit = draft.study.max_runs
        self._built: dict[tuple[Any, ...], Axis | None] = {}
        self._withheld: set[tuple[Place, str, int]] = set()  # The last is the id of a built-in.

    def build(self, label: str) -> Solver | None:
        """Return the solver of this label with its grid, or None if it has errors."""
        if (parameters := select_parameters(self._draft, self._formulas, label)) is None:
            return None
        functions = self._draft.functions(label)
        axes = [self._axis(*item, functions) for item in parameters.axes.items()]
        if not all(axes):
            return None
        solver = Solver(label, functions[-1], tuple(filter(None, axes)))
        if solver.size > self._limit:  # The planner reports this, with the total of all solvers.
            return solver

        evaluator = GridEvaluator(solver, self._document)
        if not evaluator.derive(parameters.derived):
            return None
        for formula in self._formulas.skips:
            evaluator.skip(formula, self._draft.names)
        names = [*solver.parameters, *parameters.derived]
        unused = frozenset(name for name in names if not any_takes(functions, name))
        derived = {}
        for name, (place, expression) in parameters.derived.items():
            with self._document.catching(place):
                make = partial(self._column, place, name, functions)
                derived[name] = evaluator.collect(name, expression, make, is_unused=name in unused)
            if name not in derived:
                return None
        return replace(solver, derived=derived, wanted=evaluator.wanted, unused=unused)

    def check_shared_axes(self) -> None:
        """Record the errors in the study's `grid`, for a study in which no solver was found."""
        for key, written in self._draft.grid.items():
            if not is_derived(written):
                self._axis((*GRID, key), written, list(filter(None, [self._draft.problem])))

    def withhold(self, places: Mapping[str, Place], function: Function) -> None:
        """From here on, give a built-in none of the values of these parameters at these places."""
        self._withheld |= {(place, name, id(function.call)) for name, place in places.items()}
        self._built = {k: axis for k, axis in self._built.items() if k[0] not in places.values()}

    def _axis(self, place: Place, written: Any, functions: list[Function]) -> Axis | None:
        """Return the axis that is written at a place, or None if it has an error."""
        names = groups.members(place[-1])
        key = place, *(id(each.call) for each in functions if each.parameters.keys() & names)
        if key not in self._built:
            self._built[key] = None
            with self._document.catching(place):
                build = self._single_axis if len(names) == 1 else self._group_axis
                self._built[key] = build(place, written, functions)
        return self._built[key]

    def _single_axis(self, place: Place, written: Any, functions: list[Function]) -> Axis:
        """Return the axis of one parameter, or raise ValueError."""
        name, limit = place[-1], self._limit
        if groups.is_sample(written):
            (written,) = groups.columns([name], written, limit)
        self._warn_of_slips(place, name, written, functions)
        axis, _ = self._make(place, name, functions, lambda maker: (maker.axis(written, limit), ()))
        return axis

    def _group_axis(self, place: Place, written: Any, functions: list[Function]) -> Axis:
        """Return the axis that numbers the distinct rows of a group, or raise ValueError."""
        names, columns = groups.members(place[-1]), []
        for at, values in enumerate(groups.columns(names, written, self._limit)):
            if isinstance(written, list | tuple):
                self._warn_of_slips(place, names[at], [row[at] for row in written], functions)
            columns.append(self._column(place, names[at], functions, values))
        is_first = ~pd.DataFrame(np.transpose([codes for _, codes in columns])).duplicated()
        rows = np.flatnonzero(is_first)
        members = {axis.name: (axis, codes[rows]) for axis, codes in columns}
        return Axis(place[-1], range(len(rows)), swept=True, members=members)

    def _column(self, place: Place, name: str, functions: list[Function], values: Any) -> Column:
        """Return the column of a group's member or of a derived parameter, or raise ValueError."""
        return self._make(place, name, functions, lambda maker: maker.column(values))

    def _make(self, place: Place, name: str, functions: list[Function], make: _Make) -> Column:
        """Check a parameter's name, and return what `make` gives with a maker for these functions.

        If that fails and the parameter is also a user's, the rule of `sharing` applies: the values
        are checked without the built-ins, and each of those keeps its default where it declines.
        """
        if name in BUILT_IN:
            raise ValueError("this is the name of a built-in column; rename the parameter")
        if error := name_error(name):
            raise ValueError(f"the name {error}")
        maker_for = partial(AxisMaker, name, folder=self._document.folder)
        withheld = [each for each in functions if (place, name, id(each.call)) in self._withheld]
        if not withheld:
            try:
                return make(maker_for(functions))
            except ValueError:
                if not self._draft.reaches_user(place, name):
                    raise
        built_ins = [function for function in functions if sharing.is_optional(function, name)]
        axis, codes = make(maker_for([each for each in functions if each not in built_ins]))
        substitutes = {}
        for function in built_ins:
            substitutes[function.call] = arguments = list(axis.arguments or ())
            declined = []
            for at, value in enumerate(arguments):
                if function in withheld or sharing.declines(function, name, value):
                    arguments[at] = function.default(name)
                    declined.append(axis.values[at])
                else:
                    maker_for([function]).axis([value])  # It raises if the value is invalid.
            if declined:
                self._document.warn(
                    place,
                    f"{function.name} cannot take {name} = {declined[0]!r}, "
                    "so it keeps its default there, and only your own function gets the value",
                )
        return replace(axis, substitutes=substitutes), codes

    def _warn_of_slips(
        self, place: Place, name: str, written: Any, functions: list[Function]
    ) -> None:
        """Warn of numbers that become one value, and of text that seems meant to be computed."""
        if merged := merged_by_rounding(written, self._limit):
            self._document.warn(place, f"{merged} are one value, since numbers keep 12 digits")
        for function in functions:
            hints = alternatives(function.hints.get(name))
            if str in hints or isinstance(function.default(name), str):
                return
        for text in written[:_MAX_TEXTS_PARSED] if isinstance(written, list) else [written]:
            if isinstance(text, str) and looks_like_expression(text, self._draft.names - {name}):
                message = f"{text!r} is text; to compute it, write {{expr: {text}}}"
                self._document.warn(place, message)
