"""Several stores seen as one table, with one ledger. Duplicates are still in it."""

import itertools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.columns import FAILED, METRICS, NUMBERS, TEXT
from sweep._common.errors import InputError
from sweep._common.values import KINDS, Kind, blank_column, is_number, to_column, to_text_column
from sweep._store.metadata import Origin, Parameter, SolverRecord, StoreMetadata, same_code
from sweep._store.table import Table


class MergedTable:
    """Raises InputError where one name means two things.

    Attributes:
        parts: Where each table's rows are.
        remarks: What has been left out.
        changes: The differences in code and in input files.
    """

    def __init__(self, tables: list[Table]) -> None:
        self.tables, self._all_metadata = tables, list(map(StoreMetadata.read, tables))
        ends = [0, *itertools.accumulate(map(len, tables))]
        self.parts = list(itertools.starmap(slice, itertools.pairwise(ends)))
        self._labels = [table.column("solver") for table in tables]
        self.changes: list[str] = []
        self._owners: dict[Any, Table] = {}
        first = next(
            (metadata for metadata in self._all_metadata if metadata.solvers), self._all_metadata[0]
        )
        self.metadata = StoreMetadata(name=first.name, study=first.study, source=first.source)
        if all(metadata.study == first.study for metadata in self._all_metadata):
            self.metadata.planned = max(metadata.planned for metadata in self._all_metadata)
        self._origins = []
        for table, metadata, labels in zip(tables, self._all_metadata, self._labels, strict=True):
            has_result = ~np.isin(table.column("status"), FAILED)
            self._take_in(table, metadata, set(labels), set(labels[has_result]))
            known = self.metadata.provenance
            known += [entry for entry in metadata.provenance if entry not in known]
            self._origins.append(np.array(list(map(known.index, metadata.provenance)), np.float64))
        self.remarks = list(self._drop_disputed())
        records = self.metadata.solvers.values()
        outputs = {name for record in records for name in (*record.scalars, *record.arrays)}
        for name in outputs & set(self.metadata.parameters):
            raise InputError(f"{name!r} is a parameter in one store, and an output in another")
        scalars = (name for record in records for name in record.scalars)
        self.names = list(dict.fromkeys([*TEXT, *NUMBERS, *self.metadata.parameters, *scalars]))

    def _take_in(
        self, table: Table, metadata: StoreMetadata, labels: set[str], solved: set[str]
    ) -> None:
        """The code of runs that only failed does not count, since a sweep makes them again."""
        ours = self.metadata

        def is_first(key: Any) -> bool:
            return self._owners.setdefault(key, table) is table

        def differs(what: str, key: Any) -> None:
            self.changes.append(f"{what} differs between {self._owners[key].path} and {table.path}")

        if solved and is_first("problem"):
            ours.problem = metadata.problem
        elif solved and not same_code(ours.problem, metadata.problem):
            differs("the code of the problem", "problem")
        for label, record in ((k, v) for k, v in metadata.solvers.items() if k in labels):
            joined = ours.solvers.setdefault(label, SolverRecord(code=record.code))
            if label in solved and is_first(("solver", label)):
                joined.code = record.code
            elif label in solved and not same_code(joined.code, record.code):
                differs(f"the code of the solver {label!r}", ("solver", label))
            _join(joined, record, label)
        for key, digest in metadata.inputs.items():
            if is_first(("input", key)):
                ours.inputs[key] = digest
            elif ours.inputs[key] != digest:
                differs(f"the input {key}", ("input", key))

    def _drop_disputed(self) -> Iterator[str]:
        """A derived value that no function takes is no part of a run, and a sweep works it out."""
        for label, joined in self.metadata.solvers.items():
            pairs = zip(self._all_metadata, self._labels, strict=True)
            own = [
                metadata.solvers[label].parameters for metadata, labels in pairs if label in labels
            ]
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
        own = zip(self.tables, self._all_metadata, strict=True)
        found = [
            table.column(name)
            if name in table.names and name not in metadata.metric_columns.values()
            else None
            for table, metadata in own
        ]
        if name not in self.metadata.parameters:
            return self._joined(name, found)
        defaults = [list(self._defaults(at, name)) for at in range(len(found))]
        text = any(part is not None and part.dtype == object for part in found)
        text |= not all(is_number(v) for each in defaults for _, v in each)
        parts = []
        for table, part, fills in zip(self.tables, found, defaults, strict=True):
            part = blank_column(len(table), text=text) if part is None else part
            parts.append(to_text_column(part) if text and part.dtype != object else part)
            for rows, value in fills:
                parts[-1][rows] = to_column([value], text=text)[0]
        having = [k for k, record in self.metadata.solvers.items() if name in record.parameters]
        column = np.concatenate(parts)
        column[~np.isin(np.concatenate(self._labels), having)] = "" if text else np.nan
        return column

    def measures(self) -> Iterator[tuple[str, NDArray[Any]]]:
        for measure in METRICS:
            names = zip(
                self.tables,
                (each.metric_columns.get(measure) for each in self._all_metadata),
                strict=True,
            )
            found = [table.column(name) if name in table.names else None for table, name in names]  # type: ignore[arg-type]
            if any(part is not None for part in found):
                yield measure, self._joined(measure, found)

    def _joined(self, name: str, found: list[NDArray[Any] | None]) -> NDArray[Any]:
        kinds = {part.dtype == object for part in found if part is not None}
        if len(kinds) > 1:
            raise InputError(f"the output {name!r} is text in one store, and a number in another")
        blanks = (blank_column(len(table), text=any(kinds)) for table in self.tables)
        return np.concatenate(
            [b if part is None else part for part, b in zip(found, blanks, strict=True)]
        )

    def _defaults(self, at: int, name: str) -> Iterator[tuple[NDArray[np.bool_], Any]]:
        """Yield the runs that were made without a parameter, and the value that they go to.

        That is the default of the code that made them. If that code had no such parameter, it is
        the default of the code that has, as when a sweep resumes.
        """
        table, metadata, labels = self.tables[at], self._all_metadata[at], self._labels[at]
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
                kind = "text" if not is_number(value) else "number"
                if not isinstance(value, bool):
                    joined[name].kind = _wider(joined[name].kind, kind)
                yield (labels == label) & (indexes == index), value

    def _default_elsewhere(self, label: str, name: str) -> Any:
        """Return a solver's default in the first store where it has the parameter, or `...`."""
        metadata = next(
            metadata
            for metadata, labels in zip(self._all_metadata, self._labels, strict=True)
            if label in labels and name in metadata.solvers[label].parameters
        )
        return Origin(solver=metadata.solvers[label].code, problem=metadata.problem).default(
            name, ...
        )


def _wider(*kinds: str) -> Kind:
    return next(kind for kind in KINDS if kind in kinds)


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
