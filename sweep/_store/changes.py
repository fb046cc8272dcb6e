"""Finds the stored runs whose code or input files are no longer those of the plan."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._files import Files, file_digest
from sweep._store.ledger import Code, Ledger, Origin, SolverRecord, same_code
from sweep._study.functions import Function
from sweep._study.plan import Plan
from sweep._study.values import spelled
from sweep._text import counted

Rows = NDArray[np.bool_]


class Changes:
    """Brings the ledger's digests up to date. `having(name, text)` gives the rows with a value.

    Attributes:
        stale: The rows that other code or other files made.
        notes: A sentence for each change that affects a run with a result.
    """

    def __init__(
        self, plan: Plan, ledger: Ledger, having: Callable[[str, str], Rows], failed: Rows
    ) -> None:
        self._plan, self._ledger, self._having, self._failed = plan, ledger, having, failed
        self.stale = np.zeros_like(failed)
        self.notes: list[str] = []
        self._compare_functions()
        self._compare_inputs()

    def add_kept(self, provenance: NDArray[Any]) -> None:
        """Also the runs of other code that an earlier `keep` accepted."""
        ledger, origins = self._ledger, self._ledger.origins
        for solver in self._plan.solvers:
            now = Origin(solver=ledger.solvers[solver.label].code, problem=ledger.problem)
            other = [index for index, origin in enumerate(origins) if not origin.matches(now)]
            rows = self._having("solver", solver.label) & np.isin(provenance, other) & ~self.stale
            self._note(f"runs of the solver {solver.label!r} were kept from other code", rows)

    def _note(self, what: str, rows: Rows) -> None:
        self.stale |= rows
        if count := int((rows & ~self._failed).sum()):
            self.notes.append(f"{what} ({counted(count, 'run')})")

    def _code(self, function: Function) -> Code:
        fingerprint = self._plan.walks[function].fingerprint
        return Code(name=function.name, fingerprint=fingerprint, defaults=function.defaults)

    def _compare_functions(self) -> None:
        plan, ledger = self._plan, self._ledger
        problem = self._code(plan.problem) if plan.problem else None
        self._compare("the problem", ledger.problem, problem, np.ones_like(self.stale))
        ledger.problem = problem
        for solver in plan.solvers:
            code, label = self._code(solver.function), solver.label
            record = ledger.solvers.setdefault(label, SolverRecord(code=code))
            self._compare(f"the solver {label!r}", record.code, code, self._having("solver", label))
            record.code = code

    def _compare(self, role: str, old: Code | None, new: Code | None, rows: Rows) -> None:
        if same_code(old, new):
            return
        before, after = (code.name if code else "none" for code in (old, new))
        if before != after:
            self._note(f"{role} has changed from {before} to {after}", rows)
        else:
            self._note(f"the code of {role}, {after}, has changed", rows)

    def _compare_inputs(self) -> None:
        inputs = self._ledger.inputs
        known = dict(inputs)
        for axis in dict.fromkeys(axis for solver in self._plan.solvers for axis in solver.axes):
            if not isinstance(axis.arguments, list) or axis.kind in ("number", "bool"):
                continue
            for index, (value, files) in enumerate(zip(axis.values, axis.arguments, strict=True)):
                if not isinstance(files, Files):
                    continue
                key = spelled(value)
                rows = self._having(axis.name, key)
                if key not in known and files.form == "text" and (rows & ~self._failed).any():
                    axis.arguments[index] = value  # runs came before this file: they write it
                    continue
                digest = " ".join(file_digest(path)[:16] for path in files.paths)
                if inputs.setdefault(key, digest) != digest:
                    self._note(f"the input {key} has changed", rows)
                elif known.get(key, digest) != digest:  # noted already, for another axis
                    self.stale |= rows
                inputs[key] = digest
