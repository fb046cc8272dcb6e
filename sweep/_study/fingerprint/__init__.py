"""Computes digests of a function and of the code and data that it reaches.

A store records them with its runs, and so can tell when a run was made by other code. An edit to
another solver, or to a comment, leaves them the same. Libraries' code counts by name only, and
their versions are recorded with each run. docs/limits.md lists the edits that go unnoticed.

A walk is a depth-first traversal of all that the function refers to, which feeds a hash. There are
two. The state walk also reads the state of libraries' objects, and decides whether code has
changed. The name walk is that of the first release, whose stores have no other digests. Stores know
their code by these digests alone, so neither walk may ever change what it feeds to the hash.
"""

import hashlib
import sys
from functools import cached_property

from sweep._common.digests import Fingerprint
from sweep._programs.command import Command
from sweep._programs.sources import Program
from sweep._study.fingerprint.names import NameWalk
from sweep._study.fingerprint.state import walk_state


class Walk:
    """What a function reaches. Make it while the study's modules can be imported.

    The files of its `program` enter every digest. A command counts by its definition, and not by
    proxsweep's code that runs it.

    Attributes:
        modules: The modules whose code was read.
        imports: The top-level packages that this code imports when it runs.
        state_fingerprint: The fingerprint without the digests of the name walk.
    """

    def __init__(self, function: object, program: Program | None = None) -> None:
        function = function.definition if isinstance(function, Command) else function
        self._function, self._name_walk = function, None
        self._program_digest = program.digest if program else ""
        state = walk_state(function, may_import=False)
        if state.has_skipped_import:
            # An import can change what a walk sees, and may be impossible later. So here the name
            # walk cannot wait: it goes first, as it did for the digests in released stores.
            self._name_walk = NameWalk(function, may_import=True)
            state = walk_state(function, may_import=True)
        self.modules, self.imports = state.modules, state.imports
        python = "{}.{}".format(*sys.version_info)
        self.state_fingerprint = Fingerprint(python, "", "", *self._with_program(state.digests))

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """The whole fingerprint, for which the name walk has to run."""
        walk = self._name_walk or NameWalk(self._function, may_import=False)
        bytecode, source = self._with_program(walk.digests)
        return self.state_fingerprint._replace(names_bytecode=bytecode, names_source=source)

    def _with_program(self, digests: tuple[str, str]) -> list[str]:
        """Return a walk's digests, combined with that of the program's files if there are any."""
        if not self._program_digest:
            return list(digests)
        texts = (digest + self._program_digest for digest in digests)
        return [hashlib.sha256(text.encode()).hexdigest()[:16] for text in texts]
