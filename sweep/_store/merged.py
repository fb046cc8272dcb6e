"""Several stores seen as one table with one set of metadata, for `merge` and `export`.

The rows follow each other store by store, and duplicates are still among them. The stores may
differ in their solvers, parameters and outputs, and in the code that made them.
"""

import itertools
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.columns import FAILED, NUMBERS, TEXT
from sweep._common.errors import InputError
from sweep._common.values import blank_column, is_number, to_column, to_text_column, widest
from sweep._store.metadata import Origin, SolverRecord, StoreMetadata, same_code
from sweep._store.table import Table


class _Source(NamedTuple):
    """One of the stores, with the solver's label of each row."""

    table: Table
    metadata: StoreMetadata
    labels: NDArray[np.object_]

    def column(self, name: str | None) -> NDArray[Any] | None:
        """Return a column, or None if this store lacks it."""
        return self.table.column(name) if name and name in self.table.names else None


class MergedTable:
    """The rows of several tables. It raises `InputError` where one name means two things.

    Attributes:
        metadata: What the merged store is to record. The study is that of the first store.
        names: The columns, apart from the metrics.
        parts: Each table, with the slice of the rows that are its own.
        changes: A sentence for each difference in code or in input files.
        notes: A sentence for each derived value that is left out.
    """

    def __init__(self, tables: list[Table]) -> None:
        self._sources = [_Source(t, StoreMetadata.read(t), t.column("solver")) for t in tables]
        ends = [0, *itertools.accumulate(map(len, tables))]
        self.parts = [(table, slice(ends[at], ends[at + 1])) for at, table in enumerate(tables)]
        self.changes: list[str] = []
        self._first_with: dict[str, Table] = {}
        stored = [source.metadata for source in self._sources]
        first = next((each for each in stored if each.solvers), stored[0])
        self.metadata = StoreMetadata(name=first.name, study=first.study, source=first.source)
        if all(each.study == first.study for each in stored):
            self.metadata.planned = max(each.planned for each in stored)
        for source in self._sources:
            self._add_metadata(source)
        self.notes = list(self._drop_conflicting_derived())
        parameters, scalars = self.metadata.parameters, self.metadata.scalars
        arrays = [name for record in self.metadata.solvers.values() for name in record.arrays]
        if both := {*scalars, *arrays} & set(parameters):
            raise InputError(f"{min(both)!r} is a parameter in one store, and an output in another")
        self.names = list(dict.fromkeys([*TEXT, *NUMBERS, *parameters, *scalars]))

    def _add_metadata(self, source: _Source) -> None:
        """Join a store's metadata to ours, and note where its code or its input files differ.

        The code of runs that only failed does not count, since a sweep makes them again.
        """
        ours, (table, theirs, labels) = self.metadata, source
        solved = set(labels[~np.isin(table.column("status"), FAILED)])

        def is_first(what: str, *, is_same: bool) -> bool:
            """Return whether no earlier store has this, and note it if one has it otherwise."""
            first = self._first_with.setdefault(what, table)
            if first is not table and not is_same:
                self.changes.append(f"{what} differs between {first.path} and {table.path}")
            return first is table

        is_same = same_code(ours.problem, theirs.problem)
        if solved and is_first("the code of the problem", is_same=is_same):
            ours.problem = theirs.problem
        for label, record in theirs.solvers.items():
            if label in labels:
                joined = ours.solvers.setdefault(label, SolverRecord(code=record.code))
                what = f"the code of the solver {label!r}"
                if label in solved and is_first(what, is_same=same_code(joined.code, record.code)):
                    joined.code = record.code
                for name, digest in record.untracked.items():
                    is_same = joined.untracked.get(name) == digest
                    if is_first(f"the program {name} of {label!r}", is_same=is_same):
                        joined.untracked[name] = digest
                _join_records(joined, record, label)
        for key, digest in theirs.inputs.items():
            if is_first(f"the input {key}", is_same=ours.inputs.get(key) == digest):
                ours.inputs[key] = digest
        ours.provenance += [entry for entry in theirs.provenance if entry not in ours.provenance]

    def _drop_conflicting_derived(self) -> Iterator[str]:
        """Leave out each derived value that no function takes and on which the stores disagree.

        Such a value is no part of a run, and the next sweep works it out again.
        """
        for label, joined in self.metadata.solvers.items():
            own = [s.metadata.solvers[label].parameters for s in self._sources if label in s.labels]
            for name in list(joined.parameters):
                given = [each[name] for each in own if name in each]
                is_derived = all(each.is_unused and each.expression for each in given)
                if is_derived and (len(given) < len(own) or len({p.expression for p in given}) > 1):
                    del joined.parameters[name]
                    yield f"{name} of {label!r} differs, and is left for the next sweep to work out"

    def column(self, name: str) -> NDArray[Any]:
        """Return one of `names` for all the rows. It may widen a parameter's kind in `metadata`."""
        if name == "provenance":
            return np.concatenate(list(map(self._provenance, self._sources)))
        # In one store, a metric may have the name that is a user's in another.
        parts = [
            None if name in source.metadata.metric_columns.values() else source.column(name)
            for source in self._sources
        ]
        if name in self.metadata.parameters:
            return self._parameter(name, parts)
        return self._concatenate(name, parts)

    def metrics(self) -> Iterator[tuple[str, NDArray[Any]]]:
        """Yield each metric that some store has, with its column for all the rows."""
        for metric in self.metadata.metric_columns:
            parts = [s.column(s.metadata.metric_columns.get(metric)) for s in self._sources]
            if any(part is not None for part in parts):
                yield metric, self._concatenate(metric, parts)

    def _provenance(self, source: _Source) -> NDArray[np.float64]:
        """Return a store's column of that name, renumbered for the merged list of entries."""
        new = np.array(list(map(self.metadata.provenance.index, source.metadata.provenance)), float)
        return new[source.table.column("provenance").astype(int)]

    def _concatenate(self, name: str, parts: list[NDArray[Any] | None]) -> NDArray[Any]:
        """Join the stores' parts of a column, with blanks for a store that lacks it."""
        is_text = {part.dtype == object for part in parts if part is not None}
        if len(is_text) > 1:
            raise InputError(f"the output {name!r} is text in one store, and a number in another")
        filled = [
            blank_column(len(source.table), text=any(is_text)) if part is None else part
            for source, part in zip(self._sources, parts, strict=True)
        ]
        return np.concatenate(filled)

    def _parameter(self, name: str, parts: list[NDArray[Any] | None]) -> NDArray[Any]:
        """Join a parameter's parts, as text if any needs it, with defaults for runs without it."""
        defaults = [list(self._defaults(source, name)) for source in self._sources]
        text = any(part is not None and part.dtype == object for part in parts)
        text |= not all(is_number(value) for own in defaults for _, value in own)
        filled = []
        for source, part, own in zip(self._sources, parts, defaults, strict=True):
            part = blank_column(len(source.table), text=text) if part is None else part
            filled.append(to_text_column(part) if text and part.dtype != object else part)
            for rows, value in own:
                filled[-1][rows] = to_column([value], text=text)[0]
        column = np.concatenate(filled)
        having = [k for k, record in self.metadata.solvers.items() if name in record.parameters]
        labels = np.concatenate([source.labels for source in self._sources])
        column[~np.isin(labels, having)] = "" if text else np.nan
        return column

    def _defaults(self, source: _Source, name: str) -> Iterator[tuple[NDArray[np.bool_], Any]]:
        """Yield a store's runs that were made without a parameter, and the value that they get.

        That is the default of the code that made them. If that code had no such parameter, it is
        the default of the code that has, as when a sweep resumes. The parameter's kind in
        `metadata` is widened to hold each value.
        """
        table, metadata, labels = source
        for label in pd.unique(labels):
            joined = self.metadata.solvers[label].parameters
            if name not in joined or name in metadata.solvers[label].parameters:
                continue
            indexes, origins = table.column("provenance"), metadata.origins
            later = self._default_elsewhere(label, name)
            for index in np.unique(indexes[labels == label]):
                if (value := origins[int(index)].default(name, later)) is ...:
                    raise InputError(
                        f"the runs of {label!r} in {table.path} lack {name!r}, and have no default "
                        "for it; first run the study that has it on that store"
                    )
                if not isinstance(value, bool):
                    kind = joined[name].kind
                    joined[name].kind = widest(kind, "number" if is_number(value) else "text")
                yield (labels == label) & (indexes == index), value

    def _default_elsewhere(self, label: str, name: str) -> Any:
        """Return a solver's default in the first store where it has the parameter, or `...`."""
        metadata = next(
            metadata
            for _, metadata, labels in self._sources
            if label in labels and name in metadata.solvers[label].parameters
        )
        origin = Origin(solver=metadata.solvers[label].code, problem=metadata.problem)
        return origin.default(name, ...)


def _join_records(joined: SolverRecord, record: SolverRecord, label: str) -> None:
    """Add to a solver's record the parameters and outputs that it has in another store."""
    for name, new in record.parameters.items():
        old = joined.parameters.setdefault(name, new.model_copy())
        old.kind, old.swept = widest(old.kind, new.kind), old.swept or new.swept
        old.names_programs |= new.names_programs
    joined.scalars += [name for name in record.scalars if name not in joined.scalars]
    joined.not_held += [name for name in record.not_held if name not in joined.not_held]
    for name, dims in record.arrays.items():
        if joined.arrays.setdefault(name, dims) != dims:
            shapes = f"{json.dumps(joined.arrays[name])} in one store, and {json.dumps(dims)}"
            raise InputError(f"{name!r} of {label!r} has the dimensions {shapes} in another")
    if both := joined.arrays.keys() & joined.scalars:
        raise InputError(f"{min(both)!r} of {label!r} is an array in one store, and not in another")
