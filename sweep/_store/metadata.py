"""What a store knows beside its rows. It is kept in the root's attributes, as JSON text."""

import json
from typing import Any

from pydantic import BaseModel, Field

from sweep._common.columns import METRICS
from sweep._common.digests import Fingerprint
from sweep._common.values import Kind
from sweep._store.table import Table
from sweep._store.writer import Writer


class Code(BaseModel):
    name: str
    fingerprint: Fingerprint
    defaults: dict[str, str] = {}  # each as JSON text, where infinity can be spelled


def same_code(a: Code | None, b: Code | None) -> bool:
    return a.fingerprint.matches(b.fingerprint) if a and b else a is b


class Origin(BaseModel):
    """The code in an entry of the provenance."""

    solver: Code
    problem: Code | None

    def default(self, name: str, fallback: Any) -> Any:
        known = (self.problem.defaults if self.problem else {}) | self.solver.defaults
        return json.loads(known[name]) if name in known else fallback

    def matches(self, other: "Origin") -> bool:
        return same_code(self.solver, other.solver) and same_code(self.problem, other.problem)


class Parameter(BaseModel):
    kind: Kind
    swept: bool
    group: str = ""  # the key of those with which it varies
    expression: str = ""
    follows: list[str] = []  # what that uses, directly or not
    is_unused: bool = False  # no function takes it


class SolverRecord(BaseModel):
    code: Code
    parameters: dict[str, Parameter] = {}
    scalars: list[str] = []
    arrays: dict[str, list[str]] = {}  # the dimensions of each
    not_held: list[str] = []  # the accuracies that the scorer was not given for some stored run


class StoreMetadata(BaseModel):
    name: str = ""
    study: dict[str, Any] = {}  # as last run
    source: str = ""  # the file or the name by which it was run, if any
    planned: int = 0  # the rows that there will be once that study is complete
    problem: Code | None = None
    solvers: dict[str, SolverRecord] = {}
    inputs: dict[str, str] = {}  # a digest for each parameter value that names files
    provenance: list[dict[str, Any]] = []  # what the column of that name points to
    metric_columns: dict[str, str] = Field(default={}, alias="measures")

    @classmethod
    def read(cls, table: Table) -> "StoreMetadata":
        keys = {field.alias or k for k, field in cls.model_fields.items()} & table.attributes.keys()
        return cls.model_validate({key: json.loads(table.attributes[key]) for key in keys})

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(k for each in self.solvers.values() for k in each.parameters))

    @property
    def origins(self) -> list[Origin]:
        return list(map(Origin.model_validate, self.provenance))

    def place_metrics(self, writer: Writer) -> None:
        """Give each measure a column that no user's name needs. A move is a commit of its own."""
        taken = set(self.parameters)
        for record in self.solvers.values():
            taken.update(record.scalars, record.arrays, *record.arrays.values())
        for measure in METRICS:
            name = old = self.metric_columns.get(measure, measure)
            if measure in self.metric_columns and old not in taken:
                continue
            while name in taken or name in writer.names:
                name += "_"
            if measure in self.metric_columns and old in writer.names:
                committed = StoreMetadata.read(writer)
                committed.metric_columns[measure] = name
                writer.rename_column(old, name)
                committed.commit(writer)
                writer.repair()
            self.metric_columns[measure] = name

    def commit(self, writer: Writer) -> None:
        # Text must be a coordinate: xarray's `where` fails on a variable of strings.
        parameters = self.parameters
        labels = [name for name in writer.names if writer.is_text(name) or name in parameters]
        writer.attributes |= {
            key: json.dumps(value) for key, value in self.model_dump(by_alias=True).items()
        }
        folders = map(writer.folder, labels)
        writer.attributes["coordinates"] = " ".join(name for name in folders if " " not in name)
        writer.commit()
