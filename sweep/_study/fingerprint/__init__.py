"""A digest of a function and of all the code and data that it reaches.

So an edit to one solver, or to a comment, leaves the results of another valid. Libraries' code
counts by name only; their versions are recorded with each run.
"""

import sys

from sweep._common.digests import Fingerprint
from sweep._study.fingerprint.names import NameWalk
from sweep._study.fingerprint.state import walk_state


class Walk:
    """Attributes: `modules`, whose code was read, and `imports`, which functions make when run."""

    def __init__(self, function: object) -> None:
        names, state = NameWalk(function), walk_state(function)
        self.modules, self.imports = names.modules | state.modules, names.imports | state.imports
        python = "{}.{}".format(*sys.version_info)
        self.fingerprint = Fingerprint(python, *names.digests, *state.digests)
