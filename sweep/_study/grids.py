"""Builds each solver's grid of runs from the parameters as the study writes them.

A grid is the product of axes. An axis holds the values of one parameter, or the rows of a group of
parameters that vary together, such as "rows, columns". Derived parameters and the conditions of
`skip` are then evaluated over that grid. A place is the path of keys at which the study writes a
value, such as ("grid", "n").

Each value is checked against every function that takes it. The exception is a parameter that both
a built-in function and a user's function name: `sharing` has that rule, with an example.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sweep._common import columns
from sweep._study import groups, sharing
from sweep._study.axes import AxisMaker, alternatives
from sweep._study.derived import GridEvaluator
from sweep._study.document import Place
from sweep._study.draft import GRID, Draft
from sweep._study.expressions import looks_like_expression
from sweep._study.formulas import Formula, Formulas
from sweep._study.functions import Function, any_takes
from sweep._study.parameters import select_parameters
from sweep._study.plan import Solver
from sweep._study.values import Axis, is_derived, merged_by_rounding

_MAX_TEXTS_PARSED = 100  # of one axis, to find a forgotten `expr`. More would slow long axes.


class GridBuilder:
    """Builds the solvers of one study, and records their errors in its document.

    Solvers share an axis if the same functions take it, so that it is checked only once.
    """

    def __init__(self, draft: Draft, formulas: Formulas) -> None:
        self._draft, self._formulas, self._document = draft, formulas, draft.document
        self._limit = draft.study.max_runs
        # The axes at each place, by the ids of the functions that take them. None marks an error.
        self._axes: dict[Place, dict[tuple[int, ...], Axis | None]] = {}
        # The value for which a parameter is withheld, by its place, its name and the built-in's id.
        self._withheld: dict[tuple[Place, str, int], Any] = {}
        self._derived: dict[str, dict[str, Formula]] = {}  # of each solver that has been built

    def build(self, label: str) -> Solver | None:
        """Return the solver of this label with its grid, or None if it has errors.

        A grid of more than `max_runs` cells is returned without its derived parameters and skips,
        which might not fit in memory. The caller must refuse such a solver.
        """
        if (parameters := select_parameters(self._draft, self._formulas, label)) is None:
            return None
        functions = self._draft.functions(label)
        axes = [self._axis(*item, functions) for item in parameters.axes.items()]
        if not all(axes):
            return None
        self._derived[label] = parameters.derived
        solver = Solver(label, self._draft.solvers[label], tuple(filter(None, axes)))
        return self._with_formulas(solver, skips_invalid=False)

    def extend(self, solver: Solver, added: dict[str, list[Any]]) -> Solver | None:
        """Return a solver that `build` has made, with these values added to some of its axes.

        A cell in which a derived parameter has no valid value is skipped, and is no error.
        """
        label, axes = solver.label, []
        for axis in solver.axes:
            if axis.name in added:
                values, place = (
                    [*axis.values, *added[axis.name]],
                    self._draft.place_of(label, axis.name),
                )
                axis = self._single_axis(place, values, self._draft.functions(label))
            axes.append(axis)
        return self._with_formulas(Solver(label, solver.function, tuple(axes)), skips_invalid=True)

    def validator(self, label: str, name: str) -> Callable[[Any], bool]:
        """Return a test of whether a value suits the annotations of a solver's functions."""
        return AxisMaker(name, self._draft.functions(label), self._document.folder).accepts

    def _with_formulas(self, solver: Solver, *, skips_invalid: bool) -> Solver | None:
        """Return a solver with its derived parameters and its skips, or None after an error."""
        formulas, functions = self._derived[solver.label], self._draft.functions(solver.label)
        if solver.size > self._limit:
            return solver

        evaluator = GridEvaluator(solver, self._document)
        if not evaluator.derive(formulas):
            return None
        for formula in self._formulas.skips:
            evaluator.skip(formula, self._draft.names)
        for name in formulas if skips_invalid else ():
            evaluator.skip_invalid(name, self.validator(solver.label, name))
        names = [*solver.parameters, *formulas]
        unused = frozenset(name for name in names if not any_takes(functions, name))
        derived = {}
        for name, (place, expression) in formulas.items():
            with self._document.catching(place):
                check = partial(self._axis_of_rows, place, name, functions)
                derived[name] = evaluator.collect(name, expression, check, is_unused=name in unused)
            if name not in derived:
                return None
        return replace(solver, derived=derived, wanted=evaluator.wanted, unused=unused)

    def check_shared_axes(self) -> None:
        """Record the errors in the study's `grid`, for a study in which no solver was found."""
        for key, written in self._draft.grid.items():
            if not is_derived(written):
                self._axis((*GRID, key), written, list(filter(None, [self._draft.problem])))

    def withhold(self, label: str, name: str, rejected: Any, built_in: Function) -> None:
        """In later builds, give a built-in no value of a parameter whose value it rejected."""
        place = self._draft.place_of(label, name)
        self._withheld[place, name, id(built_in.call)] = rejected
        self._axes.pop(place, None)

    def _axis(self, place: Place, written: Any, functions: list[Function]) -> Axis | None:
        """Return the axis that is written at a place, or None if it has an error."""
        names, known = groups.members(place[-1]), self._axes.setdefault(place, {})
        takers = tuple(id(each.call) for each in functions if each.parameters.keys() & names)
        if takers not in known:
            known[takers] = None
            with self._document.catching(place):
                build = self._single_axis if len(names) == 1 else self._group_axis
                known[takers] = build(place, written, functions)
        return known[takers]

    def _single_axis(self, place: Place, written: Any, functions: list[Function]) -> Axis:
        """Return the axis of one parameter, or raise ValueError."""
        name, limit = place[-1], self._limit
        if groups.is_sample(written):
            (written,) = groups.member_values([name], written, limit)
        self._warn_of_slips(place, name, written, functions)
        return self._checked_axis(place, name, functions, lambda maker: maker.axis(written, limit))

    def _group_axis(self, place: Place, written: Any, functions: list[Function]) -> Axis:
        """Return the axis that numbers the distinct rows of a group, or raise ValueError."""
        names, axes = groups.members(place[-1]), []
        for at, values in enumerate(groups.member_values(names, written, self._limit)):
            if isinstance(written, list | tuple):
                self._warn_of_slips(place, names[at], [row[at] for row in written], functions)
            axes.append(self._axis_of_rows(place, names[at], functions, values))
        is_repeat = pd.DataFrame({axis.name: axis.row_codes for axis in axes}).duplicated()
        rows = np.flatnonzero(~is_repeat)
        members = {axis.name: replace(axis, row_codes=axis.row_codes[rows]) for axis in axes}
        return Axis(place[-1], range(len(rows)), swept=True, members=members)

    def _axis_of_rows(self, place: Place, name: str, functions: list[Function], rows: Any) -> Axis:
        """Return the axis of a group's member or a derived parameter, given each row's value."""
        return self._checked_axis(place, name, functions, lambda maker: maker.axis_of_rows(rows))

    def _checked_axis(
        self, place: Place, name: str, functions: list[Function], read: Callable[[AxisMaker], Axis]
    ) -> Axis:
        """Return a parameter's axis, or raise ValueError for its name or for one of its values.

        `read` passes the values to an `AxisMaker`, which checks them against some functions. At
        first those are all the functions. If that fails and a user's function takes the parameter,
        they are only those that must take it, and each of the others gets arguments of its own.
        """
        if name in columns.BUILT_IN:
            raise ValueError("this is the name of a built-in column; rename the parameter")
        if error := columns.name_error(name):
            raise ValueError(f"the name {error}")
        if not any((place, name, id(each.call)) in self._withheld for each in functions):
            try:
                return read(AxisMaker(name, functions, self._document.folder))
            except ValueError:
                if not self._draft.reaches_user(place, name):
                    raise
        optional = [each for each in functions if sharing.is_optional(each, name)]
        others = [each for each in functions if each not in optional]
        axis = read(AxisMaker(name, others, self._document.folder))
        arguments = {each.call: self._arguments_or_default(place, axis, each) for each in optional}
        return replace(axis, built_in_arguments=arguments)

    def _arguments_or_default(self, place: Place, axis: Axis, built_in: Function) -> list[Any]:
        """Return an axis's arguments for a built-in, with its default for those it does not get.

        It warns of that, and raises ValueError for a value that is invalid.
        """
        name, arguments, rejected = axis.name, list(axis.arguments or ()), []
        if (key := (place, name, id(built_in.call))) in self._withheld:
            arguments = [built_in.default(name)] * len(arguments)
            rejected.append(self._withheld[key])
            outcome = "in every run, and only your own function gets the values"
        else:
            outcome = "there, and only your own function gets the value"
            for at, argument in enumerate(arguments):
                if sharing.declines(built_in, name, argument):
                    arguments[at] = built_in.default(name)
                    rejected.append(axis.values[at])
                else:  # This raises if the value is invalid.
                    AxisMaker(name, [built_in], self._document.folder).axis([argument])
        if rejected:
            cause = f"{built_in.name} cannot take {name} = {rejected[0]!r}"
            self._document.warn(place, f"{cause}, so it keeps its default {outcome}")
        return arguments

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
