"""Computes digests of a function and of the code and data that it reaches.

A store records them with its runs, and so can tell when a run was made by other code. An edit to
another solver, or to a comment, leaves them the same. Libraries' code counts by name only, and
their versions are recorded with each run. docs/limits.md lists the edits that go unnoticed.

A walk is a depth-first traversal of all that the function refers to, which feeds a hash. There are
two. The state walk also reads the state of libraries' objects, and decides whether code has
changed. The name walk is that of the first release, whose stores have no other digests. Stores know
their code by these digests alone, so neither walk may ever change what it feeds to the hash.
"""

import sys
from functools import cached_property

from sweep._common.digests import Fingerprint
from sweep._study.fingerprint.names import NameWalk
from sweep._study.fingerprint.state import walk_state


class Walk:
    """What a function reaches. Make it while the study's modules can be imported.

    Attributes:
        modules: The modules whose code was read.
        imports: The top-level packages that this code imports when it runs.
        state_fingerprint: The fingerprint without the digests of the name walk.
    """

    def __init__(self, function: object) -> None:
        self._function, self._name_walk = function, None
        state = walk_state(function, may_import=False)
        if state.has_skipped_import:
            # An import can change what a walk sees, and may be impossible later. So here the name
            # walk cannot wait: it goes first, as it did for the digests in released stores.
            self._name_walk = NameWalk(function, may_import=True)
            state = walk_state(function, may_import=True)
        self.modules, self.imports = state.modules, state.imports
        python = "{}.{}".format(*sys.version_info)
        self.state_fingerprint = Fingerprint(python, "", "", *state.digests)

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """The whole fingerprint, for which the name walk has to run."""
        bytecode, source = (self._name_walk or NameWalk(self._function, may_import=False)).digests
        return self.state_fingerprint._replace(names_bytecode=bytecode, names_source=source)
