"""Digests of code, by which a store and a worker tell it from other code.

A store keeps a `Fingerprint` of each function that made its runs. A worker compares digests of
whole packages with the client's, before it makes any run.
"""

import hashlib
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from sweep._common.files import file_digest


class Fingerprint(NamedTuple):
    """Digests of a function and all that it reaches, by two walks (see `_study/fingerprint`).

    Each walk gives one digest with functions as bytecode, and one with them as source text. The
    first release had only the name walk, so its stores lack the last two entries. Later stores keep
    both walks' digests, because a merge with such a store has no code from which to compute them.
    """

    python: str  # The version, such as "3.11".
    names_bytecode: str
    names_source: str
    state_bytecode: str = ""
    state_source: str = ""

    @property
    def is_first_release(self) -> bool:
        """Whether it lacks the digests of the state walk."""
        return not self.state_bytecode

    def matches(self, other: "Fingerprint") -> bool:
        """Return whether both are of the same code, by the best digest that they share."""
        # Bytecode is what really runs, but only the source can be compared across versions.
        form = "bytecode" if self.python == other.python else "source"
        walk = "names" if self.is_first_release or other.is_first_release else "state"
        return getattr(self, f"{walk}_{form}") == getattr(other, f"{walk}_{form}")


def source_files(locations: Sequence[str]) -> list[Path]:
    """Return the Python files of a module or package."""
    roots = list(map(Path, locations))
    return sorted(f for root in roots for f in (root.rglob("*.py") if root.is_dir() else [root]))


def package_digest(name: str) -> str | None:
    """Return a digest of the source that `import name` would load here, or None if it has none."""
    if (spec := find_spec(name)) is None:
        return None
    files = source_files(list(spec.submodule_search_locations or [str(spec.origin)]))
    sources = [file_digest(str(file)) for file in files if file.suffix == ".py"]
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:16]
