"""What a store records beside its rows: the study, the meaning of each column, and the code.

Each field of `StoreMetadata` is an attribute of the root group, as JSON text, so these names are
part of the store's format.
"""

import json
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from sweep._common.columns import METRICS
from sweep._common.digests import Fingerprint
from sweep._common.values import Kind, blank_column
from sweep._store.table import Table
from sweep._store.writer import Writer


class Code(BaseModel):
    """The identity of a problem's or a solver's function.

    Attributes:
        name: What the study calls it.
        defaults: Its parameters' defaults, each as JSON text of its own, which allows infinity.
    """

    name: str
    fingerprint: Fingerprint
    defaults: dict[str, str] = {}


def same_code(a: Code | None, b: Code | None) -> bool:
    """Return whether two functions are the same code, or both are absent."""
    return a.fingerprint.matches(b.fingerprint) if a and b else a is b


class Origin(BaseModel):
    """The solver and the problem that made a run, as an entry of the provenance records them."""

    solver: Code
    problem: Code | None

    def default(self, name: str, fallback: Any) -> Any:
        """Return the default that a parameter had in that code, or else the fallback."""
        known = (self.problem.defaults if self.problem else {}) | self.solver.defaults
        return json.loads(known[name]) if name in known else fallback

    def matches(self, other: "Origin") -> bool:
        """Return whether another origin has the same code for both functions."""
        return same_code(self.solver, other.solver) and same_code(self.problem, other.problem)


class Parameter(BaseModel):
    """How one solver's parameter varies, which decides how `sweep.load` lays it out.

    Attributes:
        swept: Whether it was ever written as a list, and so is an axis even with one value.
        group: The key of the parameters with which it varies, such as "a, b".
        expression: The text from which a derived value is computed.
        follows: The parameters that the expression uses, directly or through others.
        is_unused: Whether no function takes it, so that it is only stored.
        names_programs: Whether its values are files of code, which an analysis must not pool.
    """

    kind: Kind
    swept: bool
    group: str = ""
    expression: str = ""
    follows: list[str] = []
    is_unused: bool = False
    names_programs: bool = False


class SolverRecord(BaseModel):
    """One solver's latest code, and the columns that belong to it.

    Attributes:
        scalars: The names of its outputs that are columns.
        arrays: The dimensions of each of its outputs that are in the heap.
        not_held: The accuracies that the scorer was not given for some stored run.
        untracked: The digest of each program of the user's that its runs have started without
            declaring it, by its path from the study's folder.
    """

    code: Code
    parameters: dict[str, Parameter] = {}
    scalars: list[str] = []
    arrays: dict[str, list[str]] = {}
    not_held: list[str] = []
    untracked: dict[str, str] = {}


class StoreMetadata(BaseModel):
    """Everything in a store but its arrays.

    Attributes:
        study: The study as it was last run.
        source: The file or the built-in name by which it was run, if any.
        overrides: The values that then replaced those of that file.
        ending: The lines in which the last sweep said why it stopped, if it had a budget or
            explored.
        planned: The number of rows that there will be once that study is complete.
        inputs: A digest of the files for each parameter value that names some.
        provenance: The machines, versions and code to which the column `provenance` points.
        metric_columns: The column that holds each of `METRICS`.
    """

    name: str = ""
    study: dict[str, Any] = {}
    source: str = ""
    overrides: dict[str, Any] = {}
    ending: list[str] = []
    planned: int = 0
    problem: Code | None = None
    solvers: dict[str, SolverRecord] = {}
    inputs: dict[str, str] = {}
    provenance: list[dict[str, Any]] = []
    metric_columns: dict[str, str] = Field(default={}, alias="measures")

    @classmethod
    def read(cls, table: Table) -> "StoreMetadata":
        """Parse a table's attributes. A field that an older release lacked takes its default."""
        keys = {field.alias or k for k, field in cls.model_fields.items()} & table.attributes.keys()
        return cls.model_validate({key: json.loads(table.attributes[key]) for key in keys})

    @property
    def parameters(self) -> list[str]:
        """The names of all the solvers' parameters."""
        return list(dict.fromkeys(k for each in self.solvers.values() for k in each.parameters))

    @property
    def scalars(self) -> list[str]:
        """The names of all the solvers' outputs that are columns."""
        return list(dict.fromkeys(k for each in self.solvers.values() for k in each.scalars))

    @property
    def origins(self) -> list[Origin]:
        """The code in each entry of the provenance."""
        return list(map(Origin.model_validate, self.provenance))

    def read_metric(self, table: Table, metric: str, *, text: bool = False) -> NDArray[Any]:
        """Return a metric's column, or blanks if the table lacks it, as in the first release."""
        name = self.metric_columns.get(metric, "")
        return table.column(name) if name in table.names else blank_column(len(table), text=text)

    def timing_counts(self, table: Table) -> NDArray[np.float64]:
        """Return how often each row was timed. A blank counts as once."""
        return np.nan_to_num(self.read_metric(table, "repeats"), nan=1)

    def place_metrics(self, writer: Writer) -> None:
        """Give each metric a column whose name no parameter or output needs.

        A column that must make way is renamed in a commit of its own.
        """
        taken = set(self.parameters)
        for record in self.solvers.values():
            taken.update(record.scalars, record.arrays, *record.arrays.values())
        for metric in METRICS:
            name = old = self.metric_columns.get(metric, metric)
            if metric in self.metric_columns and old not in taken:
                continue
            while name in taken or name in writer.names:
                name += "_"
            if metric in self.metric_columns and old in writer.names:
                committed = StoreMetadata.read(writer)
                committed.metric_columns[metric] = name
                writer.rename_column(old, name)
                committed.commit(writer)
                writer.repair()
            self.metric_columns[metric] = name

    def commit(self, writer: Writer) -> None:
        """Commit these fields together with whatever the writer has staged."""
        # Text must be a coordinate: xarray's `where` fails on a variable of strings.
        parameters = self.parameters
        labels = [name for name in writer.names if writer.is_text(name) or name in parameters]
        writer.attributes |= {
            key: json.dumps(value) for key, value in self.model_dump(by_alias=True).items()
        }
        folders = map(writer.folder, labels)
        writer.attributes["coordinates"] = " ".join(name for name in folders if " " not in name)
        writer.commit()
