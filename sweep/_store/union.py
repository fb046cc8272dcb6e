"""Several stores seen as one table, with one ledger. Duplicates are still in it."""

import itertools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep import _values
from sweep._columns import FAILED, MEASURES, NUMBERS, TEXT
from sweep._errors import InputError
from sweep._store.ledger import Ledger, Origin, Parameter, SolverRecord, same_code
from sweep._store.table import Table


class Union:
    """Raises InputError where one name means two things.

    Attributes:
        parts: Where each table's rows are.
        remarks: What has been left out.
        changes: The differences in code and in input files.
    """

    def __init__(self, tables: list[Table]) -> None:
        self.tables, self._ledgers = tables, list(map(Ledger.read, tables))
        ends = [0, *itertools.accumulate(map(len, tables))]
        self.parts = list(itertools.starmap(slice, itertools.pairwise(ends)))
        self._labels = [table.column("solver") for table in tables]
        self.changes: list[str] = []
        self._owners: dict[Any, Table] = {}
        first = next((ledger for ledger in self._ledgers if ledger.solvers), self._ledgers[0])
        self.ledger = Ledger(name=first.name, study=first.study, source=first.source)
        if all(ledger.study == first.study for ledger in self._ledgers):
            self.ledger.planned = max(ledger.planned for ledger in self._ledgers)
        self._origins = []
        for table, ledger, labels in zip(tables, self._ledgers, self._labels, strict=True):
            has_result = ~np.isin(table.column("status"), FAILED)
            self._take_in(table, ledger, set(labels), set(labels[has_result]))
            known = self.ledger.provenance
            known += [entry for entry in ledger.provenance if entry not in known]
            self._origins.append(np.array(list(map(known.index, ledger.provenance)), np.float64))
        self.remarks = list(self._drop_disputed())
        records = self.ledger.solvers.values()
        outputs = {name for record in records for name in (*record.scalars, *record.arrays)}
        for name in outputs & set(self.ledger.parameters):
            raise InputError(f"{name!r} is a parameter in one store, and an output in another")
        scalars = (name for record in records for name in record.scalars)
        self.names = list(dict.fromkeys([*TEXT, *NUMBERS, *self.ledger.parameters, *scalars]))

    def _take_in(self, table: Table, ledger: Ledger, labels: set[str], solved: set[str]) -> None:
        """The code of runs that only failed does not count, since a sweep makes them again."""
        ours = self.ledger

        def is_first(key: Any) -> bool:
            return self._owners.setdefault(key, table) is table

        def differs(what: str, key: Any) -> None:
            self.changes.append(f"{what} differs between {self._owners[key].path} and {table.path}")

        if solved and is_first("problem"):
            ours.problem = ledger.problem
        elif solved and not same_code(ours.problem, ledger.problem):
            differs("the code of the problem", "problem")
        for label, record in ((k, v) for k, v in ledger.solvers.items() if k in labels):
            joined = ours.solvers.setdefault(label, SolverRecord(code=record.code))
            if label in solved and is_first(("solver", label)):
                joined.code = record.code
            elif label in solved and not same_code(joined.code, record.code):
                differs(f"the code of the solver {label!r}", ("solver", label))
            _join(joined, record, label)
        for key, digest in ledger.inputs.items():
            if is_first(("input", key)):
                ours.inputs[key] = digest
            elif ours.inputs[key] != digest:
                differs(f"the input {key}", ("input", key))

    def _drop_disputed(self) -> Iterator[str]:
        """A derived value that no function takes is no part of a run, and a sweep works it out."""
        for label, joined in self.ledger.solvers.items():
            pairs = zip(self._ledgers, self._labels, strict=True)
            own = [ledger.solvers[label].parameters for ledger, labels in pairs if label in labels]
            for name in list(joined.parameters):
                given = [each[name] for each in own if name in each]
                is_label = all(each.is_unused and each.expression for each in given)
                if is_label and (len(given) < len(own) or len({p.expression for p in given}) > 1):
                    del joined.parameters[name]
                    yield f"{name} of {label!r} differs, and is left for the next sweep to work out"

    def column(self, name: str) -> NDArray[Any]:
        if name == "provenance":
            pairs = zip(self.tables, self._origins, strict=True)
            return np.concatenate([new[table.column(name).astype(int)] for table, new in pairs])
        own = zip(self.tables, self._ledgers, strict=True)
        found = [
            table.column(name)
            if name in table.names and name not in ledger.measures.values()
            else None
            for table, ledger in own
        ]
        if name not in self.ledger.parameters:
            return self._joined(name, found)
        defaults = [list(self._defaults(at, name)) for at in range(len(found))]
        text = any(part is not None and part.dtype == object for part in found)
        text |= not all(_values.is_number(v) for each in defaults for _, v in each)
        parts = []
        for table, part, fills in zip(self.tables, found, defaults, strict=True):
            part = _values.blank(len(table), text=text) if part is None else part
            parts.append(_values.as_text(part) if text and part.dtype != object else part)
            for rows, value in fills:
                parts[-1][rows] = _values.column([value], text=text)[0]
        having = [k for k, record in self.ledger.solvers.items() if name in record.parameters]
        column = np.concatenate(parts)
        column[~np.isin(np.concatenate(self._labels), having)] = "" if text else np.nan
        return column

    def measures(self) -> Iterator[tuple[str, NDArray[Any]]]:
        for measure in MEASURES:
            names = zip(
                self.tables, (each.measures.get(measure) for each in self._ledgers), strict=True
            )
            found = [table.column(name) if name in table.names else None for table, name in names]  # type: ignore[arg-type]
            if any(part is not None for part in found):
                yield measure, self._joined(measure, found)

    def _joined(self, name: str, found: list[NDArray[Any] | None]) -> NDArray[Any]:
        kinds = {part.dtype == object for part in found if part is not None}
        if len(kinds) > 1:
            raise InputError(f"the output {name!r} is text in one store, and a number in another")
        blanks = (_values.blank(len(table), text=any(kinds)) for table in self.tables)
        return np.concatenate(
            [b if part is None else part for part, b in zip(found, blanks, strict=True)]
        )

    def _defaults(self, at: int, name: str) -> Iterator[tuple[NDArray[np.bool_], Any]]:
        """Yield the runs that were made without a parameter, and the value that they go to.

        That is the default of the code that made them. If that code had no such parameter, it is
        the default of the code that has, as when a sweep resumes.
        """
        table, ledger, labels = self.tables[at], self._ledgers[at], self._labels[at]
        for label in pd.unique(labels):
            joined = self.ledger.solvers[label].parameters
            if name not in joined or name in ledger.solvers[label].parameters:
                continue
            indexes, origins = table.column("provenance"), ledger.origins
            later = self._default_elsewhere(label, name)
            for index in np.unique(indexes[labels == label]):
                if (value := origins[int(index)].default(name, later)) is ...:
                    raise InputError(
                        f"the runs of {label!r} in {table.path} lack {name!r}, and have no default "
                        "for it; first run the study that has it on that store"
                    )
                kind = "text" if not _values.is_number(value) else "number"
                if not isinstance(value, bool):
                    joined[name].kind = _wider(joined[name].kind, kind)
                yield (labels == label) & (indexes == index), value

    def _default_elsewhere(self, label: str, name: str) -> Any:
        """Return a solver's default in the first store where it has the parameter, or `...`."""
        ledger = next(
            ledger
            for ledger, labels in zip(self._ledgers, self._labels, strict=True)
            if label in labels and name in ledger.solvers[label].parameters
        )
        return Origin(solver=ledger.solvers[label].code, problem=ledger.problem).default(name, ...)


def _wider(*kinds: str) -> _values.Kind:
    return next(kind for kind in _values.KINDS if kind in kinds)


def _join(joined: SolverRecord, record: SolverRecord, label: str) -> None:
    for name, new in record.parameters.items():
        old: Parameter = joined.parameters.setdefault(name, new.model_copy())
        old.kind, old.swept = _wider(old.kind, new.kind), old.swept or new.swept
    joined.scalars += [name for name in record.scalars if name not in joined.scalars]
    joined.not_held += [name for name in record.not_held if name not in joined.not_held]
    for name, dims in record.arrays.items():
        if joined.arrays.setdefault(name, dims) != dims:
            shapes = f"{json.dumps(joined.arrays[name])} in one store, and {json.dumps(dims)}"
            raise InputError(f"{name!r} of {label!r} has the dimensions {shapes} in another")
    for name in set(joined.scalars) & joined.arrays.keys():
        raise InputError(f"{name!r} of {label!r} is an array in one store, and not in another")
