"""Lays out each solver's grid from the parameters as they are written."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sweep._common.cells import Lookup
from sweep._common.columns import BUILT_IN, name_error
from sweep._study import samples, sharing
from sweep._study.axes import alternatives, make_axis, make_column
from sweep._study.coupling import Column, Coupling, Formula, in_order
from sweep._study.document import Document, Place
from sweep._study.expressions import looks_like_one
from sweep._study.functions import Function
from sweep._study.plan import Dependent, Solver
from sweep._study.values import Axis, merged_by_rounding

Written = Mapping[str, tuple[Place, Any]]
Maker = Callable[[list[Function]], tuple[Axis, Any]]  # checks values against these functions


class Grids:
    """Notes mistakes in the document. Solvers share an axis where the same functions take it.

    Args:
        names: All the parameters that the study writes.
        functions: The problem and all the solvers.
    """

    def __init__(
        self,
        document: Document,
        limit: int,
        skips: list[Formula],
        names: set[str],
        functions: list[Function],
    ) -> None:
        self._document, self._limit, self._skips, self._names = document, limit, skips, names
        self._functions = functions
        self._shared: dict[tuple[Any, ...], Any] = {}
        self._withheld: set[tuple[Place, str, int]] = set()  # with the id of a built-in

    def solver(
        self,
        label: str,
        functions: list[Function],
        written: Written,
        formulas: Mapping[str, Formula],
    ) -> Solver | None:
        """The solver's own function is the last. `written` has all but the derived parameters."""
        made = [self.axis(place, value, functions) for place, value in written.values()]
        if not all(made):
            return None
        axes = tuple(axis for axis, _ in made)
        shape = [len(axis.values) for axis in axes]
        dependents = [
            Dependent(member, Lookup.of(shape, [at], codes))
            for at, (_, columns) in enumerate(made)
            for member, codes in columns
        ]
        solver = Solver(label, functions[-1], axes, tuple(dependents))
        if solver.size > self._limit:  # reported with the total
            return solver
        coupling, order = Coupling(solver, self._document), in_order(formulas, self._document)
        if len(order) < len(formulas) or not all(coupling.derive(k, formulas[k]) for k in order):
            return None
        for formula in self._skips:
            coupling.skip(formula, self._names)
        names = [*solver.parameters, *formulas]
        unused = frozenset(name for name in names if not any(f.takes(name) for f in functions))
        for name, formula in formulas.items():
            make = partial(self._column, formula.place, name, functions)
            dependent = coupling.dependent(name, formula, make, is_argument=name not in unused)
            if dependent is None:
                return None
            dependents.append(dependent)
        return replace(solver, dependents=tuple(dependents), wanted=coupling.wanted, unused=unused)

    def axis(self, place: Place, written: Any, functions: list[Function]) -> Any:
        """The axis and, for a group, the columns of its members; or None."""
        names = samples.members(place[-1])
        takers = [f for f in functions if any(name in f.parameters for name in names)]
        if (key := (place, *(id(function.call) for function in takers))) not in self._shared:
            self._shared[key] = self._checked(place, names, self._axis, place, written, functions)
        return self._shared[key]

    def is_users_too(self, place: Place, name: str, functions: list[Function]) -> bool:
        """Return whether a user's function gets the parameter that is written at this place."""
        reached = self._functions if place[0] == "grid" else functions
        return any(function.takes(name) and not function.is_built_in for function in reached)

    def withhold(self, place: Place, name: str, function: Function) -> None:
        """From now on, give a built-in none of the values that are written at this place."""
        self._withheld.add((place, name, id(function.call)))
        self._shared = {key: made for key, made in self._shared.items() if key[0] != place}

    def _typed(
        self, place: Place, name: str, functions: list[Function], make: Maker
    ) -> tuple[Axis, Any]:
        """Check values against all the functions or, if a built-in refuses, against the others."""
        withheld = [f for f in functions if (place, name, id(f.call)) in self._withheld]
        if not withheld:
            try:
                return make(functions)
            except ValueError:
                if not self.is_users_too(place, name, functions):
                    raise
        yielding = [function for function in functions if sharing.may_yield(function, name)]
        axis, codes = make([function for function in functions if function not in yielding])
        substitutes = {}
        for function in yielding:
            given, default = axis.arguments or (), function.default(name)
            declined = [function in withheld or sharing.declines(function, name, v) for v in given]
            for value in (value for value, no in zip(given, declined, strict=True) if not no):
                make_axis(name, [value], [function], self._document.folder, 1)  # may raise
            pairs = zip(given, declined, strict=True)
            substitutes[function.call] = [default if no else value for value, no in pairs]
            if any(declined):
                self._document.warn(
                    place,
                    f"{function.name} cannot take {name} = {axis.values[declined.index(True)]!r}, "
                    "so it keeps its default there, and only your own function gets the value",
                )
        return replace(axis, substitutes=substitutes), codes

    def _checked(self, place: Place, names: list[str], make: Callable[..., Any], *more: Any) -> Any:
        try:
            for name in names:
                if name in BUILT_IN:
                    raise ValueError("this is the name of a built-in column; rename the parameter")
                if fault := name_error(name):
                    raise ValueError(f"the name {fault}")
            return make(*more)
        except ValueError as error:
            self._document.complain(place, str(error))
            return None

    def _column(
        self, place: Place, name: str, functions: list[Function], values: Sequence[Any]
    ) -> Column | None:
        column: Column | None = self._checked(
            place, [name], self._member, place, name, functions, values
        )
        return column

    def _member(
        self, place: Place, name: str, functions: list[Function], values: Sequence[Any]
    ) -> Column:
        folder = self._document.folder
        return self._typed(place, name, functions, lambda fs: make_column(name, values, fs, folder))

    def _axis(
        self, place: Place, written: Any, functions: list[Function]
    ) -> tuple[Axis, list[Column]]:
        key, folder, limit = place[-1], self._document.folder, self._limit
        if len(names := samples.members(key)) == 1:
            if samples.is_sample(written):
                (written,) = samples.columns(names, written, limit)
            self._doubt(place, key, written, functions)
            return self._typed(
                place, key, functions, lambda fs: (make_axis(key, written, fs, folder, limit), [])
            )
        given = samples.columns(names, written, limit)
        for at, name in enumerate(names if isinstance(written, list | tuple) else ()):
            self._doubt(place, name, [row[at] for row in written], functions)
        columns = [self._member(place, k, functions, v) for k, v in zip(names, given, strict=True)]
        rows = np.flatnonzero(~pd.DataFrame(np.transpose([c for _, c in columns])).duplicated())
        group = Axis(key, range(len(rows)), None, swept=True, members=tuple(names))
        return group, [(axis, codes[rows]) for axis, codes in columns]

    def _doubt(self, place: Place, name: str, written: Any, takers: list[Function]) -> None:
        if merged := merged_by_rounding(written, self._limit):
            self._document.warn(place, f"{merged} are one value, since numbers keep 12 digits")
        hints = [kind for each in takers for kind in alternatives(each.hints.get(name))]
        is_text = str in hints or any(isinstance(each.default(name), str) for each in takers)
        for text in written[:100] if isinstance(written, list) else [written]:
            if isinstance(text, str) and not is_text and looks_like_one(text, self._names - {name}):
                self._document.warn(
                    place, f"{text!r} is text; to compute it, write {{expr: {text}}}"
                )
