"""Finds the stored runs whose code or input files are no longer those of the plan."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._common.files import Files, file_digest
from sweep._common.text import plural
from sweep._common.values import value_text
from sweep._store.metadata import Code, SolverRecord, StoreMetadata, same_code
from sweep._study.functions import Function, built_in, top_level
from sweep._study.plan import Plan

Rows = NDArray[np.bool_]


class Changes:
    """Brings the ledger's digests up to date.

    Args:
        having: having(name, text) gives the rows with that value in that column.
        provenance: The column of that name.
        also_kept: Whether runs of other code count although an earlier `keep` accepted them.

    Attributes:
        stale: The rows that other code or other files made.
        notes: A sentence for each change that affects a run with a result.
    """

    def __init__(
        self,
        plan: Plan,
        metadata: StoreMetadata,
        having: Callable[[str, str], Rows],
        failed: Rows,
        provenance: NDArray[Any],
        *,
        also_kept: bool,
    ) -> None:
        self._plan, self._metadata, self._having, self._failed = plan, metadata, having, failed
        self._provenance, self._origins, self._also_kept = provenance, metadata.origins, also_kept
        self.stale = np.zeros_like(failed)
        self.notes: list[str] = []
        self._compare_functions()
        self._compare_inputs()

    def _note(self, what: str, rows: Rows) -> None:
        self.stale |= rows
        if count := int((rows & ~self._failed).sum()):
            self.notes.append(f"{what} ({plural(count, 'run')})")

    def _code(self, function: Function) -> Code:
        defaults = {name: json.dumps(value) for name, value in function.defaults.items()}
        fingerprint = self._plan.walks[function].fingerprint
        return Code(name=function.name, fingerprint=fingerprint, defaults=defaults)

    def _made_by_other(self, role: str, code: Code | None) -> Rows:
        origins = enumerate(self._origins)
        others = []
        for index, origin in origins:
            if not same_code(old := getattr(origin, role), code):
                others.append(index)
            elif code and not old.fingerprint.full_bytecode:  # from now on, its state counts too
                self._metadata.provenance[index][role]["fingerprint"] = list(code.fingerprint)
        return np.isin(self._provenance, others)

    def _compare_functions(self) -> None:
        plan, metadata = self._plan, self._metadata
        problem = self._code(plan.problem) if plan.problem else None
        rows = self._made_by_other("problem", problem)
        self._compare("the problem", metadata.problem, problem, rows, plan.problem)
        metadata.problem = problem
        for solver in plan.solvers:
            code, label = self._code(solver.function), solver.label
            record = metadata.solvers.setdefault(label, SolverRecord(code=code))
            rows = self._having("solver", label) & self._made_by_other("solver", code)
            self._compare(f"the solver {label!r}", record.code, code, rows, solver.function)
            record.code = code

    def _compare(
        self, role: str, old: Code | None, new: Code | None, rows: Rows, function: Function | None
    ) -> None:
        before, after = (code.name if code else "none" for code in (old, new))
        if same_code(old, new):
            if self._also_kept:
                self._note(f"runs were kept from other code of {role}", rows)
        elif before != after:
            self._note(f"{role} has changed from {before} to {after}", rows)
        elif function and top_level((function.reference or "").split(":")[0]) in built_in("code"):
            self._note(f"proxsweep has changed, and with it {role}, {after}", rows)
        else:
            reached = map(top_level, self._plan.walks[function].modules) if function else ()
            ours = ", or that of proxsweep which it calls" * any(
                m in built_in("code") for m in reached
            )
            self._note(f"the code of {role}, {after}{ours}, has changed", rows)

    def _compare_inputs(self) -> None:
        inputs = self._metadata.inputs
        digests: dict[str, str] = {}
        for axis in dict.fromkeys(
            axis for solver in self._plan.solvers for axis in solver.parameters.values()
        ):
            if not isinstance(axis.arguments, list) or axis.kind in ("number", "bool"):
                continue
            for index, (value, files) in enumerate(zip(axis.values, axis.arguments, strict=True)):
                if not isinstance(files, Files):
                    continue
                key = value_text(value)
                unknown_text = key not in inputs and files.form == "text"
                if unknown_text and (self._having(axis.name, key) & ~self._failed).any():
                    axis.arguments[index] = value  # runs came before this file: they write it
                else:
                    digests[key] = " ".join(file_digest(path)[:16] for path in files.paths)
        for key, digest in digests.items():
            if inputs.get(key, digest) != digest:
                self._note(f"the input {key} has changed", self._reading(key))
            inputs[key] = digest

    def _reading(self, key: str) -> Rows:
        """The rows that name an input under any parameter, in the plan or not."""
        rows = np.zeros_like(self.stale)
        for name in self._metadata.parameters:
            rows |= self._having(name, key)
        return rows
