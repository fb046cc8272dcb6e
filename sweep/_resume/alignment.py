"""Gives a solver's stored runs and its planned runs the same parameters.

A run is identified by the values of all its solver's parameters, but a study may gain or lose
parameters between sweeps. If it has gained one, the stored runs get the default with which they
ran. If it has lost one, the planned runs get the default with which they will run. So adding an
axis computes only what is new.

A derived parameter is computed by an expression. If no function takes it, it is "stored only": it
tells no runs apart, so it is simply recomputed or removed when the study changes it.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sweep._common.errors import InputError
from sweep._common.hooks import is_held
from sweep._common.text import plural
from sweep._common.values import Kind, canonical, widest
from sweep._resume import lookup
from sweep._resume.lookup import Rows
from sweep._resume.stored import StoredRuns
from sweep._store.metadata import Parameter, SolverRecord
from sweep._study.functions import any_takes
from sweep._study.plan import Plan, Solver
from sweep._study.sharing import declines
from sweep._study.values import Axis


class Alignment:
    """Edits the stored runs and their metadata to suit a plan.

    Args:
        has_changes: Whether other code or input files made some of the stored runs.

    Attributes:
        notes: What the user should know about stored runs that differ from the new ones.
    """

    def __init__(self, plan: Plan, runs: StoredRuns, *, has_changes: bool) -> None:
        self._plan, self._runs, self._has_changes = plan, runs, has_changes
        self.notes: list[str] = []

    def align(self) -> Plan:
        """Make the edits, and return the plan with an axis for each parameter that it has lost."""
        solvers = tuple(map(self._align_solver, self._plan.solvers))
        for solver in solvers:
            for axis in solver.parameters.values():
                self._runs.widen(axis)
        return replace(self._plan, solvers=solvers)

    def _align_solver(self, solver: Solver) -> Solver:
        """Align one solver, and describe its parameters in the store's record of it."""
        records, rows = self._runs.metadata.solvers, self._runs.rows_of(solver.label)
        if self._runs.failed[rows].all():  # With no result to keep, the solver starts afresh.
            self._runs.dropped[rows] = True
            records[solver.label], rows = SolverRecord(code=records[solver.label].code), rows[:0]
        record = records[solver.label]
        self._note_accuracies(solver, record.not_held)
        solver = replace(solver, axes=(*solver.axes, *self._align_lost(solver, record, rows)))
        # What is stored only comes last, since it may be computed from any of the others.
        stored_only = solver.unused.intersection(solver.derived)
        described = {
            name: self._align_parameter(solver, name, record.parameters.get(name), rows)
            for name in sorted(solver.parameters, key=lambda name: name in stored_only)
        }
        record.parameters |= {name: described[name] for name in solver.parameters}
        return solver

    def _align_lost(self, solver: Solver, record: SolverRecord, rows: Rows) -> list[Axis]:
        """Return an axis of one value for each stored parameter that the study does not have.

        One that is stored only gets no axis, and is erased from the rows and from the record.
        """
        axes = []
        for name in [name for name in record.parameters if name not in solver.parameters]:
            if record.parameters[name].is_unused and record.parameters[name].expression:
                self._runs.assign(Axis(name, [None]), rows, 0)
                del record.parameters[name]
            elif self._has_changes or any_takes(self._plan.functions(solver), name):
                axes.append(Axis(name, self._defaults(solver, name) or [None]))
            else:  # The code ignores it, so any stored value describes the new runs too.
                first = self._runs.column(name)[rows[0]]
                axes.append(Axis(name, [None if pd.isna(first) else canonical(first)]))
        return axes

    def _align_parameter(
        self, solver: Solver, name: str, old: Parameter | None, rows: Rows
    ) -> Parameter:
        """Bring a parameter's column up to date, and return the description that replaces `old`."""
        self._check_not_output(name)
        axis, derived = solver.parameters[name], solver.derived.get(name)
        expression = derived.expression.text if derived else ""
        kinds, was_swept = {axis.kind}, False
        is_rewritten = derived and (old is None or old.expression != expression)
        if is_rewritten and name in solver.unused and len(rows):
            values = lookup.derived_values(solver, name, rows, self._runs.column)
            self._runs.assign(Axis(name, values), rows, np.arange(len(rows)))
        elif old:
            kinds, was_swept = {axis.kind, old.kind}, old.swept
            if is_rewritten and old.expression:
                self.notes.append(
                    f"stored runs of {solver.label!r} have {name} = {old.expression}; where "
                    f"{expression} differs, both are kept and {name} is an axis (`sweep drop` "
                    "removes runs)"
                )
        elif len(rows):
            kinds.add(self._fill_new_parameter(solver, axis, rows))
        return Parameter(
            kind=widest(*kinds),
            swept=not derived and (axis.swept or was_swept),
            group=next((each.name for each in solver.axes if name in each.members), ""),
            expression=expression,
            follows=derived.inputs if derived else [],
            is_unused=name in solver.unused,
            names_programs=axis.names_programs,
        )

    def _fill_new_parameter(self, solver: Solver, axis: Axis, rows: Rows) -> Kind:
        """Give stored runs a value of a parameter that is new to them, and return its kind."""
        name = axis.name
        if not any_takes(self._plan.functions(solver), name):
            # Any value describes them, unless another parameter is computed from it.
            is_input = any(name in each.inputs for each in solver.derived.values())
            default = None if is_input else axis.values[0]
        elif defaults := self._defaults(solver, name):
            (default,) = defaults
        else:
            raise InputError(
                f"{name!r} is new for the solver {solver.label!r} and has no single default, "
                f"so that axis has no place for its {plural(len(rows), 'run')}; give it a default "
                "in the function, or use another store or label"
            )
        # Each run gets the default of the code that made it, if that code had one.
        origins = self._runs.metadata.origins
        used, codes = np.unique(self._runs.column("provenance")[rows], return_inverse=True)
        values = [origins[int(index)].default(name, default) for index in used]
        self._runs.assign(filled := Axis(name, values, files=axis.files), rows, codes)
        return filled.kind

    def _defaults(self, solver: Solver, name: str) -> list[Any]:
        """Return [default] if a solver's functions agree on a storable default, and otherwise [].

        A built-in is ignored if it cannot take the default of a user's function (see `sharing`).
        """
        takers = [f for f in self._plan.functions(solver) if name in f.parameters]
        users = [f.defaults[name] for f in takers if name in f.defaults and not f.is_built_in]
        takers = [f for f in takers if not any(declines(f, name, value) for value in users)]
        found = [function.defaults[name] for function in takers if name in function.defaults]
        is_agreed = len(found) == len(takers) and all(value == found[0] for value in found)
        return found[:1] if is_agreed else []

    def _note_accuracies(self, solver: Solver, not_held: list[str]) -> None:
        """Note each accuracy, such as `rtol`, that the scorer checks in new runs only."""
        held, given = self._plan.held_values(solver), solver.arguments_for(solver.function)
        for name in not_held:
            values = given.get(name, [solver.function.default(name)])
            if all(is_held(held, name, value) for value in values):
                note = f"stored runs of {solver.label!r} were not held to {name}, as new ones are"
                self.notes.append(f"{note}; `sweep drop` has them made again")

    def _check_not_output(self, name: str) -> None:
        """Raise InputError if a parameter would need the column of a stored output."""
        for label, record in self._runs.metadata.solvers.items():
            if name in (*record.scalars, *record.arrays) and len(self._runs.rows_of(label)):
                error = f"the parameter {name!r} has the name of a stored output of {label!r}"
                raise InputError(f"{error}; rename it, or use another store")
