"""Finds the stored runs whose code or input files are not those of the plan.

Without this, a sweep that resumes after an edit would mix old and new results unnoticed. Each row
of a store points to its origin, which has the fingerprints of the problem and the solver that made
it. The metadata also has the code as it was last run, and a digest of each input file. An origin
may differ from that code if the user chose to `keep` its runs after an edit.
"""

import json

import numpy as np
from numpy.typing import NDArray

from sweep._common.files import Files, file_digest
from sweep._common.text import plural
from sweep._common.values import value_text
from sweep._resume.stored import StoredRuns
from sweep._store.metadata import Code, SolverRecord, same_code
from sweep._study.functions import Function
from sweep._study.modules import built_in, top_level
from sweep._study.plan import Plan

Mask = NDArray[np.bool_]


class Changes:
    """Compares a plan with the stored runs, and puts the plan's digests in their metadata.

    Args:
        note_kept: Whether to note runs of other code even if an earlier `keep` accepted them.

    Attributes:
        stale: Whether each row was made by other code or other files, and is not already kept.
        notes: A sentence for each change that affects a run with a result.
    """

    def __init__(self, plan: Plan, runs: StoredRuns, *, note_kept: bool) -> None:
        self._plan, self._runs, self._note_kept = plan, runs, note_kept
        self._metadata = metadata = runs.metadata
        self._origins = metadata.origins
        self.stale = np.zeros_like(runs.failed)
        self.notes: list[str] = []

        stored = [metadata.problem, *(record.code for record in metadata.solvers.values())]
        stored += [code for origin in self._origins for code in (origin.problem, origin.solver)]
        self._fingerprints = {code.fingerprint for code in stored if code}
        self._codes = {
            function: Code(
                name=function.name,
                fingerprint=walk.state_fingerprint,
                defaults={name: json.dumps(value) for name, value in function.defaults.items()},
            )
            for function, walk in plan.walks.items()
        }
        if any(fingerprint.is_first_release for fingerprint in self._fingerprints):
            self.complete_fingerprints()
        self._compare_functions()
        self._compare_inputs()
        self._compare_untracked()

    def complete_fingerprints(self) -> None:
        """Add the digests of the first release's name walk to the plan's code.

        Those digests (see `Fingerprint`) are needed to compare the plan with a store of that
        release. They are also written to every store, since a later merge may meet such a store.
        They are computed only for code that is new to the store.
        """
        known = {f._replace(names_bytecode="", names_source=""): f for f in self._fingerprints}
        for function, code in self._codes.items():
            walk = self._plan.walks[function]
            code.fingerprint = known.get(walk.state_fingerprint) or walk.fingerprint

    def _compare_functions(self) -> None:
        """Find the runs of another problem or another solver, and record the plan's code."""
        plan, metadata = self._plan, self._metadata
        code = self._codes[plan.problem] if plan.problem else None
        rows = self._compare_origins("problem", code)
        self._note_code("the problem", metadata.problem, plan.problem, rows)
        metadata.problem = code
        for solver in plan.solvers:
            code, label = self._codes[solver.function], solver.label
            record = metadata.solvers.setdefault(label, SolverRecord(code=code))
            rows = self._runs.has_label(label) & self._compare_origins("solver", code)
            self._note_code(f"the solver {label!r}", record.code, solver.function, rows)
            if not same_code(record.code, code) and solver.function.program:
                record.untracked = {}  # it may have declared them since
            record.code = code

    def _compare_origins(self, role: str, code: Code | None) -> Mask:
        """Return the rows whose "problem" or "solver" was not this code.

        An origin of the first release that matches gets the whole fingerprint, so that from here
        on an edit to the state of an object is seen too.
        """
        others = []
        for index, origin in enumerate(self._origins):
            if not same_code(old := getattr(origin, role), code):
                others.append(index)
            elif code and old.fingerprint.is_first_release:
                self._metadata.provenance[index][role]["fingerprint"] = list(code.fingerprint)
        return np.isin(self._runs.column("provenance"), others)

    def _note_code(self, role: str, old: Code | None, new: Function | None, rows: Mask) -> None:
        """Say how the plan's function differs from the last sweep's, for the rows of other code."""
        before, after = (each.name if each else "none" for each in (old, new))
        if same_code(old, self._codes[new] if new else None):
            if self._note_kept:
                self._note(f"runs were kept from other code of {role}", rows)
        elif new is None or before != after:
            self._note(f"{role} has changed from {before} to {after}", rows)
        elif _is_proxsweeps((new.reference or "").partition(":")[0]):
            self._note(f"proxsweep has changed, and with it {role}, {after}", rows)
        else:
            if any(map(_is_proxsweeps, self._plan.walks[new].modules)):
                after += ", or that of proxsweep which it calls"
            self._note(f"the code of {role}, {after}, has changed", rows)

    def _compare_inputs(self) -> None:
        """Find the runs that name a changed file under any parameter, and record the digests."""
        inputs = self._metadata.inputs
        for key, digest in self._resolve_inputs().items():
            if inputs.get(key, digest) != digest:
                rows = np.zeros_like(self.stale)
                for name in self._metadata.parameters:
                    rows |= self._runs.has_text(name, key)
                self._note(f"the input {key} has changed", rows)
            inputs[key] = digest

    def _compare_untracked(self) -> None:
        """Find the runs of each solver that was seen to start a program which has changed since."""
        for solver in self._plan.solvers:
            programs = self._metadata.solvers[solver.label].untracked
            for name, digest in programs.items():
                path = self._plan.folder / name
                if path.is_file() and (now := file_digest(str(path))) != digest:
                    change = f"the program {name}, which {solver.label!r} starts, has changed"
                    self._note(change, self._runs.has_label(solver.label))
                    programs[name] = now

    def _resolve_inputs(self) -> dict[str, str]:
        """Return a digest for each value in the plan that names input files.

        Plain text that names a file counts as an input. But if stored runs had that value before
        the file existed, the file is their output. The plan's argument is then set back to text.
        """
        runs, digests = self._runs, {}
        axes = (axis for solver in self._plan.solvers for axis in solver.parameters.values())
        for axis in dict.fromkeys(axes):
            if not isinstance(axis.arguments, list) or axis.kind in ("number", "bool"):
                continue
            for index, (value, files) in enumerate(zip(axis.values, axis.arguments, strict=True)):
                if not isinstance(files, Files):
                    continue
                key = value_text(value)
                is_new_file = files.form == "text" and key not in self._metadata.inputs
                if is_new_file and (runs.has_text(axis.name, key) & ~runs.failed).any():
                    axis.arguments[index] = value
                else:
                    digests[key] = " ".join(file_digest(path)[:16] for path in files.paths)
        return digests

    def _note(self, change: str, rows: Mask) -> None:
        """Mark rows as stale, and note the change if any of them has a result."""
        self.stale |= rows
        if count := int((rows & ~self._runs.failed).sum()):
            self.notes.append(f"{change} ({plural(count, 'run')})")


def _is_proxsweeps(module: str) -> bool:
    """Return whether a module is in one of the packages of built-in problems and solvers."""
    return top_level(module) in built_in("code")
